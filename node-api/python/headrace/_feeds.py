"""Iterables whose items join a node's events. Each is read by a thread, a little ahead of the node."""

from __future__ import annotations

import queue
import socket
import threading
from collections.abc import Iterable

from ._events import Error, Event, External


class Feeds:
    def __init__(self) -> None:
        #: Of the iterables whose end has not been taken.
        self.count = 0
        self._items: queue.Queue[Event | None] = queue.Queue(1)
        # One byte for each item, so that a wait for the gateway can also be a wait for them.
        self._bell, self._rope = socket.socketpair()
        self._bell.setblocking(False)

    def fileno(self) -> int:
        return self._bell.fileno()

    def add(self, id: str, items: Iterable[object]) -> None:
        threading.Thread(target=self._pump, args=(id, iter(items)), name=f"merge {id}", daemon=True).start()
        self.count += 1

    def take(self) -> Event | None:
        try:
            self._bell.recv(1)
        except BlockingIOError:
            return None
        event = self._items.get_nowait()
        if event is None:
            self.count -= 1
        return event

    def _pump(self, id: str, items: Iterable[object]) -> None:
        try:
            for item in items:
                self._put(External(id, item))
        except Exception as error:
            self._put(Error(id, error))
        finally:
            self._put(None)

    def _put(self, event: Event | None) -> None:
        self._items.put(event)
        self._rope.send(b"\0")
