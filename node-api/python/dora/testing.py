"""What `import dora.testing` finds."""

from headrace.dora.testing import MockNode

__all__ = ["MockNode"]
