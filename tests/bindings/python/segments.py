"""Reads segments that it writes itself, in the folder that it is given."""

import ctypes
import fcntl
import os
import sys
import time
import unittest
from pathlib import Path

import pyarrow as pa
from headrace import _memory
from headrace._memory import view_of

SIZE = 100_000
FOLDER = sys.argv.pop()
_memory._IDLE_SECONDS = 1.0


def write(path: str, serial: int) -> bool:
    """Fills the segment with its serial number, unless a reader has it."""
    with open(os.open(path, os.O_RDWR | os.O_CREAT), "r+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        file.write(serial.to_bytes(64, "little") + payload(serial))
    return True


def payload(serial: int) -> bytes:
    return bytes([serial]) * SIZE


def mappings(path: str) -> list[str]:
    return [line for line in Path("/proc/self/maps").read_text().splitlines() if path in line]


class Segments(unittest.TestCase):
    def setUp(self) -> None:
        self.path = os.path.join(FOLDER, self.id())
        write(self.path, 1)

    def test_a_view_holds_its_segment_and_the_mapping_outlasts_it(self) -> None:
        part = view_of(self.path, SIZE, 1)[5:]
        before = mappings(self.path)
        self.assertFalse(write(self.path, 2))
        del part
        self.assertTrue(write(self.path, 2))
        self.assertEqual(mappings(self.path), before)
        self.assertEqual(view_of(self.path, SIZE, 2), payload(2))

    def test_a_write_reaches_no_other_view_and_no_later_message(self) -> None:
        first, second = view_of(self.path, SIZE), view_of(self.path, SIZE)
        ctypes.memset(pa.py_buffer(second).address + SIZE - 1, 9, 1)
        self.assertEqual(first, payload(1))
        del first, second
        self.assertTrue(write(self.path, 2))
        self.assertEqual(view_of(self.path, SIZE), payload(2))

    def test_another_serial_number_or_a_greater_size_is_refused(self) -> None:
        self.assertRaisesRegex(OSError, "reused", view_of, self.path, SIZE, 2)
        self.assertRaisesRegex(OSError, "too short", view_of, self.path, SIZE + 1, 1)
        self.assertTrue(write(self.path, 2))

    def test_a_forked_child_keeps_its_view(self) -> None:
        view = view_of(self.path, SIZE)
        waiting, done = os.pipe()
        if (child := os.fork()) == 0:
            os.close(done)
            os.read(waiting, 1)
            os._exit(0)
        del view
        written = write(self.path, 2)
        os.close(done)
        os.waitpid(child, 0)
        self.assertEqual([written, write(self.path, 2)], [False, True])

    def test_descriptors_are_bounded_and_idle_segments_are_closed(self) -> None:
        before = len(os.listdir("/proc/self/fd"))
        paths = [f"{self.path}-{index}" for index in range(80)]
        views = [view_of(path, SIZE) for path in paths if write(path, 1)]
        self.assertLessEqual(len(os.listdir("/proc/self/fd")), before + 33)
        self.assertFalse(any(write(path, 2) for path in paths))
        views.clear()
        deadline = time.monotonic() + 20
        while mappings(self.path):
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.05)


unittest.main()
