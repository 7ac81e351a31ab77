"""Segments of shared memory, mapped through libc, since Python's `mmap` keeps a descriptor for each."""

from __future__ import annotations

import ctypes
import fcntl
import mmap
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

import pyarrow as pa

AVAILABLE = sys.platform == "linux"
#: Smaller payloads are never lent a segment.
MIN_SHARED = 64 << 10
_HEADER = 64
_MAX_OPEN = 32
_IDLE_SECONDS = 5.0
#: The top bytes of the entries in /proc/self/pagemap for a page that is absent, or present and the file's.
_UNWRITTEN = bytes(top for top in range(256) if top >> 5 in (0b000, 0b101))

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_ssize_t
_libc.mmap.argtypes = [
    ctypes.c_void_p,
    ctypes.c_size_t,
    ctypes.c_int,
    ctypes.c_int,
    ctypes.c_int,
    ctypes.c_long,
]
_libc.munmap.argtypes = [ctypes.c_ssize_t, ctypes.c_size_t]


class _Mapping:
    """It lasts for as long as a view refers to it, and with it any lock on its descriptor."""

    def __init__(self, descriptor: int, capacity: int, sharing: int) -> None:
        self.capacity = capacity
        self._unmap = _libc.munmap
        self._start: int = _libc.mmap(
            None, _HEADER + capacity, mmap.PROT_READ | mmap.PROT_WRITE, sharing, descriptor, 0
        )
        if self._start == -1:
            raise OSError(ctypes.get_errno(), "mmap failed")
        self.payload = self._start + _HEADER

    def is_written(self, pagemap: int) -> bool:
        """Whether a private mapping may have pages of its own, which would hide what is in the file."""
        length = 8 * -(-(_HEADER + self.capacity) // mmap.PAGESIZE)
        entries = os.pread(pagemap, length, self._start // mmap.PAGESIZE * 8)
        return len(entries) < length or bool(entries[7::8].translate(None, _UNWRITTEN))

    def __del__(self) -> None:
        if self._start != -1:
            self._unmap(self._start, _HEADER + self.capacity)


class _File:
    """A descriptor that is closed with its last reference."""

    descriptor = -1

    def __init__(self, path: str) -> None:
        self._close = os.close
        self.descriptor = os.open(path, os.O_RDONLY)

    def __del__(self) -> None:
        if self.descriptor != -1:
            self._close(self.descriptor)


class _Segment:
    """A segment that is open for reading. It serves one view at a time."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.file = _File(path)
        capacity = os.fstat(self.file.descriptor).st_size - _HEADER
        self.mapping = _Mapping(self.file.descriptor, capacity, mmap.MAP_PRIVATE)
        self.used_at = 0.0


class _Cache:
    """The segments that stay open between messages.

    A view may be freed on any thread, and in the middle of any of these methods. So they take no lock,
    and whoever removes a segment from `idle` owns it.
    """

    def __init__(self) -> None:
        #: Unlocked, and the least recently used first.
        self.idle: dict[str, _Segment] = {}
        #: Those that are idle, and those that will be when their views are freed.
        self.members: weakref.WeakSet[_Segment] = weakref.WeakSet()
        self._pagemap: _File | None = None
        self._expiry: threading.Thread | None = None

    def admit(self, segment: _Segment) -> bool:
        if len(self.members) >= _MAX_OPEN:
            for path in list(self.idle)[:1]:
                self.idle.pop(path, None)
            if len(self.members) >= _MAX_OPEN:
                return False
        try:
            # A sandbox may have no such file, or allow no more threads.
            self._pagemap = self._pagemap or _File("/proc/self/pagemap")
            if not (self._expiry and self._expiry.is_alive()):
                self._expiry = threading.Thread(target=self._expire, name="headrace-segments", daemon=True)
                self._expiry.start()
        except (OSError, RuntimeError):
            return False
        self.members.add(segment)
        return True

    def give_back(self, segment: _Segment) -> None:
        if segment not in self.members or not self._pagemap:
            return
        if not segment.mapping.is_written(self._pagemap.descriptor):
            fcntl.flock(segment.file.descriptor, fcntl.LOCK_UN)
            segment.used_at = time.monotonic()
            self.idle[segment.path] = segment

    def reset(self) -> None:
        """A fork shares locks between two processes, so neither may unlock: each only unmaps."""
        self.members.clear()
        self.idle.clear()

    def reset_in_child(self) -> None:
        self.reset()
        self._pagemap = None

    def _expire(self) -> None:
        """An open segment would keep its memory from the system after it has been removed."""
        while True:
            time.sleep(_IDLE_SECONDS / 2)
            before = time.monotonic() - _IDLE_SECONDS
            for path in [path for path, segment in self.idle.copy().items() if segment.used_at < before]:
                self.idle.pop(path, None)


_cache = _Cache()
if AVAILABLE:
    os.register_at_fork(
        before=_cache.reset, after_in_parent=_cache.reset, after_in_child=_cache.reset_in_child
    )


class _Loan:
    """What a view refers to. A segment that is not given back is unmapped, which also ends its lock."""

    def __init__(self, segment: _Segment) -> None:
        self._segment = segment

    def __del__(self, finalizing: Callable[[], bool] = sys.is_finalizing) -> None:
        if not finalizing():
            _cache.give_back(self._segment)


def view_of(path: str, size: int, serial: int | None = None) -> memoryview:
    """A received payload. What is written into it stays in this view.

    It raises OSError if the segment has gone, or holds another payload than that of `serial`.
    """
    cached = _cache.idle.pop(path, None)
    segment = cached or _Segment(path)
    descriptor, mapping = segment.file.descriptor, segment.mapping
    fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    owner = _Loan(segment) if cached or _cache.admit(segment) else mapping
    if size > mapping.capacity:
        raise OSError(f"The segment {path} is too short.")
    if serial is not None and int.from_bytes(os.pread(descriptor, 8, 0), "little") != serial:
        raise OSError(f"The segment {path} has been reused.")
    return memoryview(pa.foreign_buffer(mapping.payload, size, owner)).cast("B")


_rooms: dict[str, memoryview] = {}


def room_in(path: str, capacity: int) -> memoryview:
    """A segment that has been lent."""
    room = _rooms.get(path)
    if room is None:
        # A mapping would keep a removed segment's memory from the system.
        for gone in [each for each in list(_rooms) if not os.path.exists(each)]:
            _rooms.pop(gone, None)
        room = _rooms[path] = _map_to_write(path, capacity)
    return room


def _map_to_write(path: str, capacity: int) -> memoryview:
    descriptor = os.open(path, os.O_RDWR)
    try:
        mapping = _Mapping(descriptor, capacity, mmap.MAP_SHARED)
    finally:
        os.close(descriptor)
    memory: Any = (ctypes.c_ubyte * capacity).from_address(mapping.payload)
    memory.mapping = mapping
    return memoryview(memory).cast("B")
