"""What `import dora.builder` finds."""

from headrace.dora.builder import DataflowBuilder, Node, Operator, Output

__all__ = ["DataflowBuilder", "Node", "Operator", "Output"]
