"""One socket to the gateway, on which a call is written and its answer is read."""

from __future__ import annotations

import contextlib
import socket
import struct
from collections.abc import Iterator, Sequence
from typing import Union

import pyarrow as pa

from ._errors import HeadraceError

#: Flat bytes, so that `len` is their size.
Bytes = Union[bytes, memoryview]
#: The fields and the body of a frame.
Answer = tuple[list[str], Bytes]

_SIZES = struct.Struct("<II")
_MAX_HEAD = 1 << 20
_MAX_BODY = 512 << 20
#: The most pieces that one `sendmsg` takes, on Linux and on macOS.
_MAX_PIECES = 1024
_READ_AHEAD = 64 << 10
SEND_BUFFER = 4 << 20


class Connection:
    def __init__(self, path: str) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.setblocking(True)
        self._start = memoryview(bytearray(_READ_AHEAD))
        self._large_body: memoryview | None = None
        self._reads: list[int] = []
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER)
        try:
            self._socket.connect(path)
            self._socket.sendall(b"HEADRACE")
        except OSError as error:
            self.close()
            raise HeadraceError("unreachable", f"Cannot reach the daemon at {path}: {error}") from error

    @property
    def raw(self) -> socket.socket:
        return self._socket

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def answered(self) -> bool:
        """Some of the answer has been taken from the socket, which may so have nothing left to read."""
        return bool(self._reads)

    def close(self) -> None:
        self._socket.close()

    def write(self, fields: Sequence[str], body: Sequence[Bytes] = ()) -> None:
        """Makes a call. Its body goes to the socket from where the pieces lie."""
        head = ("\0".join(fields) + "\0").encode()
        size = sum(map(len, body))
        if head.count(0) != len(fields):
            raise HeadraceError("invalid", f'A name in the call "{fields[0]}" holds a NUL. Leave it out.')
        if size > _MAX_BODY or len(head) > _MAX_HEAD:
            limits = "512 MiB of data and 1 MiB of text"
            raise HeadraceError("invalid", f'The call "{fields[0]}" is past its limits of {limits}.')
        start = _SIZES.pack(len(head), size) + head + bytes(-len(head) % 8)
        pieces = [start, *body]
        self._reads.clear()
        try:
            sent = self._socket.sendmsg(pieces[:_MAX_PIECES])
            if sent < len(start) + size:
                self._write_rest(pieces, sent)
        except ConnectionError as error:
            raise _lost() from error

    def _write_rest(self, pieces: list[Bytes], sent: int) -> None:
        for piece in pieces:
            if sent < len(piece):
                self._socket.sendall(memoryview(piece)[sent:])
            sent = max(0, sent - len(piece))

    def read(self) -> Answer:
        """Waits for the answer. If a signal's handler raises meanwhile, another `read` takes up the work."""
        received = sum(self._reads)
        while received < _SIZES.size:
            received = self._receive(self._start[received:])
        head_size, body_size = _SIZES.unpack_from(self._start)
        head_end = _SIZES.size + head_size
        body_at = head_end + -head_size % 8
        if body_at > len(self._start):
            self._start = memoryview(bytearray(self._start).ljust(body_at, b"\0"))
        while received < body_at:
            received = self._receive(self._start[received:])
        fields = str(self._start[_SIZES.size : head_end - 1], "utf-8").split("\0")
        return fields, self._read_body(body_at, body_size, received) if body_size else b""

    def _read_body(self, at: int, size: int, received: int) -> Bytes:
        end = at + size
        if end <= len(self._start):
            while received < end:
                received = self._receive(self._start[received:])
            return self._start[at:end].tobytes()
        body = self._large_body
        if body is None:
            # Arrow's pool hands out aligned memory that is neither zeroed nor mapped afresh.
            body = memoryview(pa.allocate_buffer(size)).cast("B")
            body[: received - at] = self._start[at:received]
            self._large_body = body
        while received < end:
            received = self._receive(body[received - at :], socket.MSG_WAITALL)
        self._large_body = None
        return body

    def _receive(self, into: memoryview, flags: int = 0) -> int:
        """Returns how much of the answer has come so far."""
        try:
            # No bytecode runs between the read and its record, and so no signal's handler can part them.
            self._reads.extend(map(self._socket.recv_into, (into,), (0,), (flags,)))
        except ConnectionError as error:
            raise _lost() from error
        if self._reads[-1] == 0:
            raise _lost()
        return sum(self._reads)


def frames_in(parcel: bytes) -> Iterator[Answer]:
    at = 0
    while at < len(parcel):
        head_size, body_size = _SIZES.unpack_from(parcel, at)
        at += _SIZES.size
        body_at = at + head_size + -head_size % 8
        yield parcel[at : at + head_size - 1].decode().split("\0"), parcel[body_at : body_at + body_size]
        at = body_at + body_size + -body_size % 8


def _lost() -> HeadraceError:
    return HeadraceError("unreachable", "The daemon has gone.")
