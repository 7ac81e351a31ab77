"""Posts: sends that get no answer, and that are written straight to the readers which keep up."""

from __future__ import annotations

import contextlib
import socket
from typing import NamedTuple

from .._connection import SEND_BUFFER, Bytes
from .frames import NO_SIGNAL, frame_of
from .journal import Journal
from .tracing import Tracer

_FEW_SPARES = 2
_NO_ENVELOPE = "\0\0\0\0"


class Loan(NamedTuple):
    """A segment of shared memory. It can be posted only if it has a serial number."""

    path: str
    capacity: int
    serial: str


class _Reader(NamedTuple):
    first_post: int
    #: What to add to a post's number, to get that of its message.
    offset: int
    token: str
    path: str


class _Output:
    def __init__(self) -> None:
        self.posts = self.limit = 0
        self.wakes = True
        self.readers: list[_Reader] = []
        self.spares: list[Loan] = []


class Outputs:
    """Its methods are called under the journal's lock."""

    def __init__(self, journal: Journal, tracer: Tracer) -> None:
        self._journal, self._tracer = journal, tracer
        self._outputs: dict[str, _Output] = {}
        #: By path.
        self._links: dict[str, socket.socket] = {}

    def grant(self, fields: list[str]) -> None:
        """Takes an `output` or a `spare` frame."""
        output = self._outputs.get(fields[1]) or self._outputs.setdefault(fields[1], _Output())
        if fields[0] == "spare":
            output.spares.append(Loan(fields[2], int(fields[3]), fields[4]))
            return
        output.limit, output.wakes = int(fields[2]), fields[3] == "1"
        readers = [
            _Reader(int(fields[at]), int(fields[at + 1]) - int(fields[at]), fields[at + 2], fields[at + 3])
            for at in range(4, len(fields), 4)
        ]
        if readers != output.readers:
            output.readers = readers
            self._relink()

    def spare(self, name: str, size: int) -> Loan | None:
        """A segment that has been lent ahead. The newest is the likeliest to be in the cache."""
        self._journal.read_grants()
        spares = self._outputs[name].spares if name in self._outputs else []
        while spares:
            loan = spares.pop()
            if size <= loan.capacity <= 2 * size:
                return loan
            self._journal.write(frame_of(f"give-back\0{loan.path}\0"))
        return None

    def has_readers(self, name: str) -> bool:
        return name in self._outputs and bool(self._outputs[name].readers)

    def post(self, name: str, metadata: str, body: Bytes, place: str, size: int) -> bool:
        """Returns False if there is no credit. `place` is the fields from `SIZE` to `SERIAL`."""
        journal = self._journal
        output = self._outputs.get(name)
        if output is None or output.posts >= output.limit:
            journal.read_grants()
            output = self._outputs.get(name)
            if output is None or output.posts >= output.limit:
                return False
        envelope = self._tracer.envelope()
        rest = f"{envelope or _NO_ENVELOPE}\0{metadata}\0{place}\0"
        journal.write(frame_of(f"post\0{name}\0\0{rest}", body))
        output.posts = number = output.posts + 1
        # Only a grant that is read after the record is written says where the message may go.
        journal.read_grants()
        missed = False
        for first_post, offset, token, path in output.readers:
            if number >= first_post:
                head = f"message\0{token}\0{number + offset}\0{rest}"
                missed = not (envelope and self._write(path, frame_of(head, body))) or missed
        if missed:
            journal.write(frame_of(f"missed\0{name}\0"))
        if missed or output.wakes or (not body and len(output.spares) <= _FEW_SPARES):
            journal.wake()
        else:
            journal.count(size)
        return True

    def close(self) -> None:
        while self._links:
            self._links.popitem()[1].close()

    def _write(self, path: str, frame: bytes) -> bool:
        link = self._links.get(path)
        if link is None:
            return False
        try:
            if link.send(frame, NO_SIGNAL) == len(frame):
                return True
        except OSError:
            pass
        # Nothing can follow a part of a frame.
        self._links.pop(path).close()
        return False

    def _relink(self) -> None:
        paths = {reader.path for output in self._outputs.values() for reader in output.readers}
        for path in self._links.keys() - paths:
            self._links.pop(path).close()
        for path in paths - self._links.keys():
            with contextlib.suppress(OSError), contextlib.ExitStack() as undo:
                link = undo.enter_context(socket.socket(socket.AF_UNIX))
                link.setblocking(False)
                link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER)
                link.connect(path)
                self._links[path] = link
                undo.pop_all()
