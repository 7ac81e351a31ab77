"""Write Headrace nodes in Python."""

from ._errors import HeadraceError
from ._events import (
    Changed,
    DeadlineMissed,
    Error,
    Event,
    External,
    Input,
    InputNotice,
    Param,
    Query,
    Stop,
    Timeout,
)
from ._log_handler import LogHandler
from ._node import AsyncNode, Node
from ._payload import Payload
from ._store import Entry

__all__ = [
    "AsyncNode",
    "Changed",
    "DeadlineMissed",
    "Entry",
    "Error",
    "Event",
    "External",
    "HeadraceError",
    "Input",
    "InputNotice",
    "LogHandler",
    "Node",
    "Param",
    "Payload",
    "Query",
    "Stop",
    "Timeout",
]
