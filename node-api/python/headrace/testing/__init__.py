"""Runs one node with no cluster, for its author's tests."""

from ._run import run_node
from ._types import Message, Outcome

__all__ = ["Message", "Outcome", "run_node"]
