"""What a node's loop is given. Tell events apart by `type`, or by their class."""

from __future__ import annotations

import json
from datetime import datetime, timezone
from typing import Any, Literal, Union

import pyarrow as pa

from ._connection import Bytes
from ._encode import encode
from ._errors import HeadraceError
from ._gateway import Gateway
from ._metadata import decode_metadata
from ._payload import Payload


class _Event:
    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(shown)})"


class _Message(_Event):
    id: str
    payload: Payload
    #: Its `traceparent`, and on further lines its `tracestate` and baggage if it has any.
    _context: str

    @property
    def traceparent(self) -> str:
        """The W3C context of the span in which it is handled; empty if it is not traced."""
        return self._context.partition("\n")[0]

    @property
    def value(self) -> Any:
        """The message, as the same kind of value that was sent."""
        return self.payload.value

    @property
    def table(self) -> pa.Table:
        """The message as an Arrow table."""
        return self.payload.table

    @property
    def array(self) -> pa.Array[Any]:
        return self.payload.array


class Input(_Message):
    """A message, or a timer's tick."""

    type: Literal["input"] = "input"

    def __init__(self, id: str, metadata: str, context: str, sent_at: str, body: Bytes) -> None:
        self.id = id
        self._sent_at = sent_at
        self.payload = Payload(body)
        self._context = context
        self._metadata: str | dict[str, Any] = metadata

    @property
    def metadata(self) -> dict[str, Any]:
        """What the sender attached to the message."""
        if isinstance(self._metadata, str):
            self._metadata = decode_metadata(self._metadata)
        return self._metadata

    @property
    def sent_at(self) -> datetime:
        """On the coordinator's clock."""
        return datetime.fromtimestamp(int(self._sent_at) / 1e6, timezone.utc)


class Query(_Message):
    """Another node asks one of the `queryables`. Answer it once, now or later."""

    type: Literal["query"] = "query"

    def __init__(self, id: str, token: str, context: str, body: Bytes, gateway: Gateway) -> None:
        self.id = id
        self.payload = Payload(body)
        self._context = context
        self._token = token
        self._gateway = gateway

    def reply(self, value: object) -> None:
        """Answers the query."""
        self._gateway.call(("reply", self._token), encode(value))

    def fail(self, message: str) -> None:
        """Makes the caller's query raise an error with this message."""
        self._gateway.call(("fail", self._token, message.replace("\0", "\ufffd")))


class Changed(_Event):
    """A watched key of the store was written. `payload` is None if it was deleted."""

    type: Literal["changed"] = "changed"

    def __init__(self, id: str, key: str, revision: int, body: Bytes) -> None:
        self.id = id
        self.key = key
        self.revision = revision
        self.payload = Payload(body) if body else None

    @property
    def value(self) -> Any:
        """The new value, or None if the key was deleted."""
        return self.payload.value if self.payload else None


class InputNotice(_Event):
    """An input has closed, has fallen silent, or has a message again."""

    def __init__(self, type: Literal["input-closed", "input-timeout", "input-recovered"], id: str) -> None:
        self.type = type
        self.id = id


class DeadlineMissed(_Event):
    """The last message on this input was finished after its `deadline`."""

    type: Literal["deadline-missed"] = "deadline-missed"

    def __init__(self, id: str, late_ms: int) -> None:
        self.id = id
        self.late_ms = late_ms


class External(_Event):
    """An item of an iterable that was given to `merge`."""

    type: Literal["external"] = "external"

    def __init__(self, id: str, value: Any) -> None:
        self.id = id
        self.value = value


class Error(_Event):
    """Messages died with their producer, one was malformed, or a merged iterable raised."""

    type: Literal["error"] = "error"

    def __init__(self, id: str | None, error: Exception) -> None:
        self.id = id
        self.error = error


class Param(_Event):
    """`headrace param` has set the parameter `id`. `deleted` means that it has no value any more."""

    type: Literal["param"] = "param"

    def __init__(self, id: str, body: Bytes) -> None:
        self.id = id
        self.deleted = len(body) == 0
        self.value: Any = None if self.deleted else json.loads(bytes(body))


class Stop(_Event):
    """The dataflow is stopping. It is the last event."""

    type: Literal["stop"] = "stop"


class Timeout(_Event):
    """No event came within the time that `next` was given."""

    type: Literal["timeout"] = "timeout"


Event = Union[Input, Query, Changed, InputNotice, DeadlineMissed, External, Error, Param, Stop, Timeout]


def event_of(fields: list[str], body: Bytes, gateway: Gateway) -> Event | None:
    name: Any = fields[0]
    if name == "input":
        return Input(fields[1], fields[2], fields[3], fields[4], body)
    if name == "query":
        return Query(fields[1], fields[2], fields[3], body, gateway)
    if name == "changed":
        return Changed(fields[1], fields[2], int(fields[3]), body)
    if name in ("input-closed", "input-timeout", "input-recovered"):
        return InputNotice(name, fields[1])
    if name == "deadline-missed":
        return DeadlineMissed(fields[1], int(fields[2]))
    if name == "error":
        return Error(fields[1] or None, HeadraceError("failed", fields[2]))
    if name == "param":
        return Param(fields[1], body)
    if name == "stop":
        return Stop()
    if name == "timeout":
        return Timeout()
    if name == "end":
        return None
    raise HeadraceError("failed", f'The daemon sent the unknown event "{name}". Upgrade the Python package.')
