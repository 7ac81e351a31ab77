"""Takes a node's events. A `next` that is given up leaves its call open for the following one."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import Optional

from ._connection import Answer, Bytes, Connection, frames_in
from ._direct.direct import Direct
from ._events import Event, Input, Stop, Timeout, event_of
from ._feeds import Feeds
from ._gateway import Gateway, milliseconds
from ._memory import view_of
from ._waiting import readable, readable_async

#: Yields the sockets to wait for and for how long, and is sent those that can be read.
_Steps = Generator[tuple[list[int], Optional[float]], list[int], Optional[Event]]

#: `poll` takes no more than 24 days.
_LONGEST_WAIT = 86_400.0
_STOP_CHECK = 0.1


class Inbox:
    def __init__(self, gateway: Gateway, direct: Direct | None) -> None:
        self._gateway = gateway
        self._direct = direct
        self._unanswered: deque[Connection] = deque()
        self._feeds: Feeds | None = None
        #: The connection on which a `lease` call is open.
        self._leasing: Connection | None = None
        self._ended = False
        self._turn = threading.Lock()
        #: The last fields of each `next` call, which may ask for a batch. None is for a lease.
        self.mode: tuple[str, ...] | None = None
        #: The events of a batch that are behind the one that was returned.
        self.rest: deque[Input] = deque()

    def merge(self, id: str, items: Iterable[object]) -> None:
        self._feeds = self._feeds or Feeds()
        self._feeds.add(id, items)

    def pending(self) -> bool:
        sockets = [connection.fileno() for connection in self._unanswered.copy()]
        if readable([*sockets, self._feeds.fileno()] if self._feeds else sockets, 0):
            return True
        # A thread that is in `next` takes what comes on the links at once.
        if self._direct and self._turn.acquire(False):
            try:
                if self._direct.pending():
                    return True
            finally:
                self._turn.release()
        return self._gateway.call(("pending",))[0][1] == "1"

    def next(self, timeout: float | None) -> Event | None:
        if not (self._unanswered or self._feeds):
            return self._next_directly(timeout)
        with closing(self._steps(timeout)) as steps:
            try:
                wait = next(steps)
                while True:
                    wait = steps.send(readable(*wait))
            except StopIteration as done:
                event: Event | None = done.value
                return event

    def another(self) -> Input | None:
        """Adds a waiting message to the current event, if there is one that may join it."""
        event = self._read(self._gateway.begin(("another",)))
        return event if isinstance(event, Input) else None

    def _next_directly(self, timeout: float | None) -> Event | None:
        if not self._turn.acquire(True, -1 if timeout is None else min(max(timeout, 0), _LONGEST_WAIT)):
            return Timeout()
        try:
            if self.rest:
                return self.rest.popleft()
            if self._direct and self.mode is None:
                return self._next_leased(self._direct, timeout)
            return self._read(self._ask(timeout))
        finally:
            self._turn.release()

    def _next_leased(self, direct: Direct, timeout: float | None) -> Event | None:
        deadline = None if timeout is None else time.monotonic() + timeout
        while not (event := direct.take(deadline)):
            left = None if deadline is None else deadline - time.monotonic()
            if not direct.is_open:
                return self._read(self._ask(left))
            self._leasing = self._gateway.begin(("lease", milliseconds(left), direct.before_call()))
            event = self._read(self._leasing)
            if not isinstance(event, Timeout) or (deadline is not None and time.monotonic() >= deadline):
                break
        return event

    def _ask(self, timeout: float | None) -> Connection:
        if self._direct:
            self._direct.before_call()
        return self._gateway.begin(("next", milliseconds(timeout), *(self.mode or ())))

    async def next_async(self, timeout: float | None) -> Event | None:
        with closing(self._steps(timeout)) as steps:
            try:
                wait = next(steps)
                while True:
                    wait = steps.send(await readable_async(*wait))
            except StopIteration as done:
                event: Event | None = done.value
                return event

    def _steps(self, timeout: float | None) -> _Steps:
        if self.rest:
            return self.rest.popleft()
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            feeds = self._feeds if self._feeds and self._feeds.count else None
            if self._ended and not (feeds or self._unanswered):
                return None
            sockets = [feeds.fileno()] if feeds else []
            left = max(0.0, deadline - time.monotonic())
            limit: float | None = min(left, _LONGEST_WAIT)
            connection = self._inherit()
            if not (connection or self._ended):
                connection = self._ask(left)
                # The gateway keeps the time, so that a timeout of 0 still gets an event that is waiting.
                limit = None
            event: Event | None
            if connection and (yield from self._answered(connection, sockets, limit)):
                event = self._read(connection)
                if event is None or (isinstance(event, Timeout) and limit is not None):
                    continue
                return event
            if feeds and not connection:
                # The gateway has no more events, and so will not tell of the stop unasked.
                if self._gateway.call(("stopping",))[0][1] == "1":
                    self._feeds = None
                    return Stop()
                yield sockets, min(left, _STOP_CHECK)
            if feeds and (event := feeds.take()):
                return event
            if time.monotonic() >= deadline:
                return Timeout()

    def _inherit(self) -> Connection | None:
        try:
            return self._unanswered.popleft()
        except IndexError:
            return None

    def _answered(
        self, connection: Connection, others: list[int], limit: float | None
    ) -> Generator[tuple[list[int], float | None], list[int], bool]:
        answered = False
        try:
            answered = connection.answered or connection.fileno() in (
                yield [connection.fileno(), *others], limit
            )
            return answered
        finally:
            if not answered:
                self._unanswered.appendleft(connection)

    def _read(self, connection: Connection) -> Event | None:
        try:
            fields, body = connection.read()
            if fields[0] == "input" and len(fields) > 5 and fields[5]:
                body = _mapped(connection, fields[5], int(fields[6]))
            batch = _frames_of_batch(connection, body) if fields[0] == "batch" else []
        except BaseException:
            self._unanswered.appendleft(connection)
            raise
        self._gateway.finish(connection, (fields, body))
        if batch:
            self.rest.extend(Input(one[1], one[2], one[3], one[4], data) for one, data in batch[1:])
            fields, body = batch[0]
        event = Timeout() if fields[0] == "leased" else event_of(fields, body, self._gateway)
        if self._direct and self._leasing is connection:
            self._leasing = None
            self._direct.after_lease(fields, event)
        if event is None:
            self._ended = True
        elif isinstance(event, Stop):
            self._ended = True
            self._feeds = None
        return event


def _frames_of_batch(connection: Connection, parcel: Bytes) -> list[Answer]:
    frames: list[Answer] = []
    segments = 0
    for fields, body in frames_in(bytes(parcel)):
        if len(fields) > 5:
            frames.append((fields, _mapped(connection, fields[5], int(fields[6]), segments)))
            segments += 1
        else:
            frames.append((fields, body))
    return frames


def _mapped(connection: Connection, path: str, size: int, index: int = 0) -> Bytes:
    try:
        return view_of(path, size)
    except OSError:
        connection.write(("bytes", str(index)))
        return connection.read()[1]
