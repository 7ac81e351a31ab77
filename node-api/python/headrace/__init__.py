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
from ._vertices.context import Context
from ._vertices.decorators import sink, source, vertex

__all__ = [
    "AsyncNode",
    "Changed",
    "Context",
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
    "sink",
    "source",
    "vertex",
]
