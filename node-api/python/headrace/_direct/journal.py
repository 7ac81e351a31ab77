"""The connection on which a program writes down what it has done, and is told what it may do."""

from __future__ import annotations

import contextlib
import select
import socket
import threading
from collections.abc import Callable

from .frames import NO_SIGNAL, FrameReader, frame_of

_WAKE = frame_of("wake\0")
#: The proxy is woken once this many bytes of messages are unreported.
_MAX_UNREPORTED_BYTES = 128 << 10
_MAX_UNREPORTED = 256


class Journal:
    def __init__(
        self, own: socket.socket, feed: socket.socket, on_grant: Callable[[list[str]], None]
    ) -> None:
        #: Held while a record is written, and for all that must agree with the order of the records.
        self.lock = threading.Lock()
        self.open = True
        self._socket, self._feed = own, feed
        self._reader = FrameReader(own)
        self._on_grant = on_grant
        self._poll = select.poll()
        self._poll.register(own, select.POLLIN)
        self._records = self._bytes = 0

    def fileno(self) -> int:
        return self._socket.fileno()

    def write(self, records: bytes) -> None:
        try:
            sent = self._socket.send(records, NO_SIGNAL)
        except BlockingIOError:
            sent = 0
        if sent < len(records):
            self.wake()
            self._socket.setblocking(True)
            self._socket.sendall(records[sent:], NO_SIGNAL)
            self._socket.setblocking(False)

    def count(self, size: int, every: int = _MAX_UNREPORTED) -> None:
        """Notes a message that has been sent or finished, and wakes the proxy if it is time."""
        self._records += 1
        # A large message is in a segment, and takes no room in the journal.
        self._bytes += size if size < 64 << 10 else max(16 << 10, size // 100)
        if self._records >= every or self._bytes >= _MAX_UNREPORTED_BYTES:
            self.wake()

    def wake(self) -> None:
        self._records = self._bytes = 0
        # If the socket is full, the proxy has been woken already.
        with contextlib.suppress(BlockingIOError):
            self._feed.send(_WAKE, NO_SIGNAL)

    def read_grants(self) -> None:
        if not self._poll.poll(0):
            return
        frames = self._reader.read()
        if frames is None:
            raise ConnectionResetError
        for fields, _, _ in frames:
            self._on_grant(fields)

    def close(self) -> None:
        """Leaves all to the proxy from now on. It sends again whatever may not have arrived."""
        self.open = False
        for each in (self._socket, self._feed):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_WR if each is self._socket else socket.SHUT_RDWR)
