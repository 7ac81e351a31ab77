"""Frames on sockets that never block, where any number may come in one read."""

from __future__ import annotations

import socket
import struct

from .._connection import Bytes

#: A frame's fields, all its bytes, and where its body begins in those.
Frame = tuple[list[str], bytes, int]

_SIZES = struct.Struct("<II")
_pack, _unpack_from = _SIZES.pack, _SIZES.unpack_from
_PADDING = [bytes(-size % 8) for size in range(8)]
_READ_BYTES = 64 << 10
#: A closed socket then raises an error, whatever the program has made of SIGPIPE.
NO_SIGNAL: int = getattr(socket, "MSG_NOSIGNAL", 0)


def frame_of(head: str, body: Bytes = b"") -> bytes:
    """`head` is the fields, each ended by a NUL."""
    text = head.encode()
    size = len(text)
    return b"".join((_pack(size, len(body)), text, _PADDING[size & 7], body))


class FrameReader:
    def __init__(self, source: socket.socket) -> None:
        source.setblocking(False)
        self.socket = source
        self._rest = b""

    def read(self) -> list[Frame] | None:
        """The whole frames that have come, or None once the other end has closed."""
        data = self._receive()
        if data is None:
            return None
        if self._rest:
            data = self._rest + data
        frames: list[Frame] = []
        at, size = 0, len(data)
        while at + 8 <= size:
            head_size, body_size = _unpack_from(data, at)
            body_at = 8 + (head_size + 7 & -8)
            end = at + body_at + body_size
            if end > size:
                break
            frames.append((data[at + 8 : at + 7 + head_size].decode().split("\0"), data[at:end], body_at))
            at = end
        self._rest = data[at:]
        return frames

    def _receive(self) -> bytes | None:
        pieces: list[bytes] = []
        try:
            while True:
                piece = self.socket.recv(_READ_BYTES)
                if len(piece) < _READ_BYTES and not pieces:
                    return piece or None
                pieces.append(piece)
                if len(piece) < _READ_BYTES:
                    break
        except BlockingIOError:
            pass
        except ConnectionError:
            return b"".join(pieces) or None
        return b"".join(pieces)
