"""The messages that wait for a node under test. It hands them out in the order of the real runtime."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._kinds import TYPED_ARRAYS
from .._payload import Payload
from ._server import Frame, bytes_of

#: A batch takes no more messages once those behind its first hold this much.
_MAX_BATCH_BYTES = 256 << 20


class Encoded(NamedTuple):
    port: str
    metadata: str
    body: bytes

    @property
    def record_count(self) -> int:
        payload = Payload(self.body)
        rows = payload.table.num_rows
        return 1 if payload._kind == "empty" or payload._kind in TYPED_ARRAYS else rows

    @property
    def frame(self) -> Frame:
        return ("input", self.port, self.metadata, "", str(time.time_ns() // 1000)), self.body


class Inputs:
    def __init__(self, names: Sequence[str], messages: Iterable[Encoded]) -> None:
        self.names = list(names)
        #: For each input whose close has not been announced, its messages with their places among all.
        self._open: dict[str, deque[tuple[int, Encoded]]] = {name: deque() for name in names}
        for place, message in enumerate(messages):
            self._open[message.port].append((place, message))

    @property
    def pending(self) -> bool:
        return any(self._open.values())

    def take(self, port: str | None = None) -> Encoded | None:
        """Takes the oldest message of one input, or of any."""
        queues = [queue for name, queue in self._open.items() if queue and port in (None, name)]
        return min(queues, key=lambda queue: queue[0][0]).popleft()[1] if queues else None

    def next(self, size: int, *, of_records: bool) -> Frame | None:
        """Returns a close, a message or a batch. A batch of records is from one input. None is the end."""
        for name, queue in self._open.items():
            if not queue:
                del self._open[name]
                return ("input-closed", name), b""
        first = self.take()
        if first is None:
            return None
        batch, room = [first], _MAX_BATCH_BYTES
        count = first.record_count if of_records else 1
        while count < size and room > 0 and (message := self.take(first.port if of_records else None)):
            batch.append(message)
            count += message.record_count if of_records else 1
            room -= len(message.body)
        if len(batch) == 1:
            return first.frame
        return ("batch",), b"".join(bytes_of(each.frame) + bytes(-len(each.body) % 8) for each in batch)
