"""A socket in this process that speaks the gateway's frames, so that the whole binding runs unchanged."""

from __future__ import annotations

import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from .._connection import _SIZES
from .._errors import HeadraceError

#: The fields and the body of a call or an answer.
Frame = tuple[Sequence[str], bytes]

_MAGIC = b"HEADRACE"


class Server:
    """Answers each connection in a thread of its own, since some calls wait."""

    def __init__(self, path: str, answer: Callable[[list[str], bytes], Frame]) -> None:
        self._path = path
        self._answer = answer
        self._closing = False
        self._connections: dict[socket.socket, threading.Thread] = {}
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.setblocking(True)
        self._listener.bind(path)
        self._listener.listen()
        self._accepting = threading.Thread(target=self._accept, daemon=True)
        self._accepting.start()

    def close(self) -> None:
        """Returns once its threads have ended."""
        self._closing = True
        # Only a connection wakes `accept` on every system.
        with socket.socket(socket.AF_UNIX) as waker:
            waker.connect(self._path)
            self._accepting.join()
        self._listener.close()
        for connection, thread in self._connections.items():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _accept(self) -> None:
        while True:
            connection, _ = self._listener.accept()
            if self._closing:
                return connection.close()
            connection.setblocking(True)
            thread = threading.Thread(target=self._serve, args=(connection,), daemon=True)
            self._connections[connection] = thread
            thread.start()

    def _serve(self, connection: socket.socket) -> None:
        with suppress(OSError), connection, connection.makefile("rb") as stream:
            stream.read(len(_MAGIC))
            while len(sizes := stream.read(_SIZES.size)) == _SIZES.size:
                head_size, body_size = _SIZES.unpack(sizes)
                fields = stream.read(head_size + -head_size % 8)[: head_size - 1].decode().split("\0")
                try:
                    answer = self._answer(fields, stream.read(body_size))
                except HeadraceError as error:
                    answer = ("refused", error.code, error.message), b""
                connection.sendall(bytes_of(answer))


def bytes_of(frame: Frame) -> bytes:
    fields, body = frame
    head = ("\0".join(fields) + "\0").encode()
    return _SIZES.pack(len(head), len(body)) + head + bytes(-len(head) % 8) + body
