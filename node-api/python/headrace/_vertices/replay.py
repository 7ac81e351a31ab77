"""Lets a durable source that keeps no state go on after a restart.

It runs again from its beginning, and the records that are committed already are skipped. That is right only
if it repeats itself, so that is checked.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from .._errors import HeadraceError
from .._tensors import is_array
from .emitter import RecordFailure
from .host import Host
from .shapes import snapshot
from .state import POSITION

_ADVICE = 'To go on from where it was, keep its position in the state that "init" returns.'


class Replay:
    def __init__(self, host: Host) -> None:
        self._host = host
        position: tuple[int, str, str] = host.state.restored(POSITION) or (0, "", "")
        #: How many records an earlier attempt has committed, and the digests of the first and the last.
        self._committed, self._first, self._last = position
        #: How many records the source has made in this attempt.
        self.count = 0

    def skips(self, record: object) -> bool:
        """Call it for each record that the source makes."""
        self.count += 1
        if self.count == 1:
            self._begin(_digest(record))
        if self.count == self._committed and _digest(record) != self._last:
            raise _diverged(self.count)
        return self.count <= self._committed

    def save(self, mark: tuple[int, Any] | None) -> None:
        """Notes how far the next send goes. The note is committed together with that send."""
        if mark:
            self._host.state.write(POSITION, (mark[0], self._first, _digest(mark[1])))

    def check_end(self) -> None:
        if self.count < self._committed:
            raise _diverged(self.count + 1)

    def _begin(self, first: str) -> None:
        if self._committed and first != self._first:
            self._committed = 0
            problem = "Its first record differs from its last attempt's, so all its records are taken as new."
            self._host.node.log.warn(f"{problem} {_ADVICE}")
        self._first = first


def _diverged(number: int) -> HeadraceError:
    problem = f"Run again, it began as before, but its record number {number} differs."
    return RecordFailure("failed", f"{problem} {_ADVICE}")


def _digest(record: object) -> str:
    try:
        copy = snapshot(record)[0]
    except HeadraceError:
        return "unsendable"
    return hashlib.sha256(b"\0".join(_pieces(copy))).hexdigest()[:32]


def _pieces(value: Any) -> Iterator[bytes]:
    """Unlike a pickle or a `repr`, these are whole, and the same in each process."""
    if isinstance(value, (dict, list, tuple)):
        yield f"{type(value).__name__} {len(value)}".encode()
        for each in value.items() if isinstance(value, dict) else value:
            yield from _pieces(each)
    elif is_array(value):
        yield str(value.shape).encode() + value.tobytes()
    elif isinstance(value, datetime):
        yield value.isoformat().encode()
    elif value is None or isinstance(value, (int, float, str, bytes)):
        yield ascii(value).encode()
    else:
        yield type(value).__name__.encode()
