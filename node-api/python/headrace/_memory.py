"""Segments of shared memory, mapped through libc, since Python's `mmap` keeps a descriptor for each."""

from __future__ import annotations

import ctypes
import fcntl
import mmap
import os
import sys
from typing import Any

import pyarrow as pa

AVAILABLE = sys.platform == "linux"
#: Smaller payloads are never lent a segment.
MIN_SHARED = 64 << 10
_HEADER = 64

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

    def __init__(self, descriptor: int, size: int, sharing: int) -> None:
        self._size = _HEADER + size
        self._unmap = _libc.munmap
        self._start: int = _libc.mmap(
            None, self._size, mmap.PROT_READ | mmap.PROT_WRITE, sharing, descriptor, 0
        )
        if self._start == -1:
            raise OSError(ctypes.get_errno(), "mmap failed")
        self.payload = self._start + _HEADER

    def __del__(self) -> None:
        if self._start != -1:
            self._unmap(self._start, self._size)


def view_of(path: str, size: int) -> memoryview:
    """A received payload. What is written into it stays in this process."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        mapping = _Mapping(descriptor, size, mmap.MAP_PRIVATE)
    finally:
        os.close(descriptor)
    return memoryview(pa.foreign_buffer(mapping.payload, size, mapping)).cast("B")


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
