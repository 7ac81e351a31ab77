"""dora's Python API, on a Headrace node."""

from enum import Enum

from ._node import Node

__all__ = ["DoraStatus", "Node"]


class DoraStatus(Enum):
    """What an operator's `on_event` returns."""

    CONTINUE = 0
    STOP = 1
    STOP_ALL = 2
