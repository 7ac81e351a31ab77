"""Takes messages under a lease: from other programs' links, and from the copies on the proxy's feed."""

from __future__ import annotations

import contextlib
import select
import socket
from collections import deque

from .._connection import Bytes
from .._events import Input
from .._memory import view_of
from .frames import Frame, FrameReader, frame_of
from .journal import Journal
from .tracing import NO_CAUSE, Tracer

#: A copy from the proxy has this field, after those of any `message`.
_ARRIVED = 12


class _Stream:
    __slots__ = ("cyclic", "edge", "input", "keep", "next")

    def __init__(self, input: str, next: str, keep: str, edge: str, cyclic: str) -> None:
        self.input, self.next, self.edge, self.cyclic = input, int(next), edge, cyclic == "1"
        #: For a lossy input, the most messages that may be waiting.
        self.keep = int(keep) if keep else None


class Inputs:
    """All but `wait` are called under the journal's lock."""

    def __init__(
        self, journal: Journal, tracer: Tracer, feed: socket.socket, listener: socket.socket | None
    ) -> None:
        #: By token. None without a lease.
        self.streams: dict[str, _Stream] | None = None
        self._journal, self._tracer, self._listener = journal, tracer, listener
        self._feed = FrameReader(feed)
        self._readers = {feed.fileno(): self._feed}
        self._grants = journal.fileno()
        self._poll = select.poll()
        for source in (self._grants, feed, listener):
            if source is not None:
                self._poll.register(source, select.POLLIN)
        #: Waits for up to so many milliseconds, and returns what to give to `read`.
        self.wait = self._poll.poll
        self._queue: deque[Frame] = deque()
        self._lease = self._every = 0
        #: The size of the event in hand, or None between events.
        self._handling: int | None = None
        #: Since when the program has been waiting, if it is.
        self._idle_since = 0

    def read(self, ready: list[tuple[int, int]]) -> None:
        for descriptor, _ in ready:
            reader = self._readers.get(descriptor)
            if reader is None:
                self._journal.read_grants() if descriptor == self._grants else self._accept()
                continue
            frames = reader.read()
            if frames is None:
                self._drop(reader)
            elif reader is self._feed:
                self._follow(frames)
            else:
                self._queue.extend(frames)

    def take(self) -> Input | None:
        """The next message, if there is one. If the proxy has to decide, this ends the lease."""
        queue = self._queue
        while queue and (streams := self.streams) is not None:
            fields, frame, body_at = queue[0]
            stream = streams.get(fields[1])
            seq = int(fields[2])
            if stream and seq < stream.next:
                queue.popleft()
                continue
            is_next = stream and seq == stream.next and (stream.keep is None or len(queue) <= stream.keep)
            event = self._begin(stream, fields, frame, body_at) if stream and is_next else None
            if event:
                queue.popleft()
                return event
            self.streams = None
        return None

    def has_message(self) -> bool:
        self.read(self.wait(0))
        streams = self.streams or {}
        return any(
            fields[1] in streams and int(fields[2]) >= streams[fields[1]].next for fields, _, _ in self._queue
        )

    def finish(self) -> None:
        """Writes down that the program is about to wait."""
        if self._handling is None:
            return
        self._idle_since = self._tracer.now()
        self._tracer.begin(NO_CAUSE)
        self._journal.write(frame_of(f"done\0{self._idle_since}\0"))
        self._journal.count(self._handling, self._every)
        self._handling = None

    def hand_over(self) -> str:
        """Ends the lease, and gives the proxy what has not been taken. Returns the next lease's id."""
        self.streams = None
        self._lease += 1
        # Another thread may be waiting.
        with contextlib.suppress(RuntimeError):
            self.read(self.wait(0))
        if self._queue:
            self._journal.write(
                b"".join(frame for fields, frame, _ in self._queue if len(fields) <= _ARRIVED)
            )
            self._queue.clear()
        return str(self._lease)

    def answered(self, size: int | None) -> None:
        """The proxy has answered `lease`: with an event of this size, or with none."""
        self._handling, self._idle_since = size, self._tracer.now()

    def close(self) -> None:
        for reader in list(self._readers.values()):
            if reader is not self._feed:
                reader.socket.close()
        if self._listener:
            self._listener.close()

    def _begin(self, stream: _Stream, fields: list[str], frame: bytes, body_at: int) -> Input | None:
        body: Bytes
        if fields[10]:
            try:
                body = view_of(fields[10], int(fields[9]), int(fields[11]))
            except OSError:
                return None
        else:
            body = frame[body_at:]
        is_copy = len(fields) > _ARRIVED
        arrived = int(fields[_ARRIVED if is_copy else 3])
        taken = self._tracer.now(arrived)
        finished = self._handling
        # A message that came while the program waited arrived only now. Any other has lain in its queue.
        if finished is None and not is_copy and arrived >= self._idle_since:
            arrived = taken
        cause = self._tracer.handling(fields, stream.edge, stream.cyclic, arrived, taken)
        if cause is None:
            return None
        traceparent, tracestate, baggage, _ = cause
        took = frame_of(f"took\0{fields[1]}\0{fields[2]}\0{arrived}\0{taken}\0{traceparent}\0")
        self._journal.write(took if is_copy else frame + took)
        self._tracer.begin(cause)
        stream.next += 1
        self._handling = len(body)
        if finished is not None:
            self._journal.count(finished, self._every)
        context = f"{traceparent}\n{tracestate}\n{baggage}" if tracestate or baggage else traceparent
        return Input(stream.input, fields[8], context, fields[3], body)

    def _follow(self, frames: list[Frame]) -> None:
        for frame in frames:
            fields = frame[0]
            if fields[0] == "message":
                if self.streams is not None:
                    self._queue.append(frame)
            elif fields[0] == "recall":
                self.streams = None
            elif fields[0] == "lease" and int(fields[1]) == self._lease:
                self._every = int(fields[2])
                self.streams = {
                    fields[at]: _Stream(*fields[at + 1 : at + 6]) for at in range(3, len(fields), 6)
                }

    def _accept(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while self._listener:
                link, _ = self._listener.accept()
                reader = self._readers[link.fileno()] = FrameReader(link)
                self._poll.register(link, select.POLLIN)
                self._queue.extend(reader.read() or ())

    def _drop(self, reader: FrameReader) -> None:
        if reader is self._feed:
            raise ConnectionResetError
        self._poll.unregister(reader.socket)
        del self._readers[reader.socket.fileno()]
        reader.socket.close()
