"""Write Headrace nodes in Python."""

from ._errors import HeadraceError
from ._events import Changed, DeadlineMissed, Error, Event, External, Input, InputNotice, Query, Stop, Timeout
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
    "Node",
    "Payload",
    "Query",
    "Stop",
    "Timeout",
]
