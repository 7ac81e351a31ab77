"""What `import dora` finds under a Headrace daemon, which puts this folder first on the path."""

from headrace.dora import DoraStatus, Node

__all__ = ["DoraStatus", "Node"]
