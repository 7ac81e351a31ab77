"""Calls on the gateway. Each has a connection to itself, so that one which waits holds up no other."""

from __future__ import annotations

import math
import os
import socket
from collections.abc import Sequence

from ._connection import Answer, Bytes, Connection
from ._errors import HeadraceError
from ._memory import AVAILABLE
from ._waiting import readable_async

_VERSION = "1"


class Gateway:
    def __init__(self, path: str, secret: str) -> None:
        """Returns when the dataflow starts."""
        self._path = path
        self._secret = secret
        self._idle: list[Connection] = []
        self._open: set[Connection] = set()
        self.forked = False
        # This connection is never used again, and so stays open whatever becomes of the others.
        _, self.welcome = self._connect()
        os.register_at_fork(after_in_child=self._disown)

    def call(self, fields: Sequence[str], body: Sequence[Bytes] = ()) -> Answer:
        connection = self.begin(fields, body)
        try:
            answer = connection.read()
        except BaseException:
            self._discard(connection)
            raise
        return self.finish(connection, answer)

    async def call_async(self, fields: Sequence[str], body: Sequence[Bytes] = ()) -> Answer:
        """Only the wait is asynchronous: the gateway reads a call, and writes its answer, without a pause."""
        connection = self.begin(fields, body)
        try:
            await readable_async([connection.fileno()], None)
            answer = connection.read()
        except BaseException:
            self._discard(connection)
            raise
        return self.finish(connection, answer)

    def dedicate(self, call: Sequence[str]) -> tuple[socket.socket, list[str]]:
        """Makes a call that turns its connection to another use. Returns the socket, and the answer."""
        connection = self.begin(call)
        fields, _ = self.finish(connection, connection.read())
        self._idle.remove(connection)
        return connection.raw, fields

    def begin(self, fields: Sequence[str], body: Sequence[Bytes] = ()) -> Connection:
        try:
            connection = self._idle.pop()
        except IndexError:
            connection, _ = self._connect()
        try:
            connection.write(fields, body)
        except BaseException:
            self._discard(connection)
            raise
        return connection

    def finish(self, connection: Connection, answer: Answer) -> Answer:
        self._idle.append(connection)
        fields = answer[0]
        if fields[0] == "refused":
            raise HeadraceError(fields[1], fields[2])
        return answer

    def _connect(self) -> tuple[Connection, Answer]:
        if self.forked:
            raise HeadraceError("invalid", "A forked process cannot use its parent's node. Use a thread.")
        while True:
            connection = Connection(self._path)
            self._open.add(connection)
            # The last two fields say that it maps segments, and that it takes the whole trace context.
            connection.write(("hello", _VERSION, self._secret, str(os.getpid()), str(int(AVAILABLE)), "1"))
            fields, body = connection.read()
            if fields[0] == "ok":
                return connection, (fields, body)
            self._discard(connection)
            if fields[0] != "moved":
                raise HeadraceError(fields[1], fields[2])
            self._path = fields[1]

    def _discard(self, connection: Connection) -> None:
        self._open.discard(connection)
        connection.close()

    def _disown(self) -> None:
        """A child that kept the sockets would mix its calls with its parent's, and hide its parent's end."""
        self.forked = True
        self._idle.clear()
        while self._open:
            self._open.pop().close()


def milliseconds(seconds: float | None) -> str:
    """A timeout as the field of a call."""
    return "" if seconds is None or seconds == math.inf else str(max(0, math.ceil(seconds * 1000)))
