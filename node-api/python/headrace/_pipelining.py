"""What a busy node is offered: copies of the next messages, and credit for sends that get no answer."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

from ._connection import Answer, Bytes, Connection, frames_in

_OFFER_SECONDS = 0.005
MAX_POST = 8 << 10


class Pipelining:
    def __init__(self, connect: Callable[[], Connection]) -> None:
        self._connect = connect
        self._posting: Connection | None = None
        self._lock = threading.Lock()
        #: For each output, how many posts may follow and until when.
        self._credit: dict[str, list[float]] = {}
        self._shown: deque[Answer] = deque()
        self._shown_until = 0.0
        self._taken = 0
        self._posts = 0
        #: The counts that the gateway is known to have acted on.
        self.confirmed = (0, 0)

    @property
    def counts(self) -> tuple[int, int]:
        return self._taken, self._posts

    def grant(self, output: str, credit: int, asked_at: float) -> None:
        self._credit[output] = [credit, asked_at + _OFFER_SECONDS]

    def post(self, output: str, metadata: str, body: Sequence[Bytes]) -> bool:
        """Returns False if the message has to be sent in the ordinary way."""
        credit = self._credit.get(output)
        # A signal's handler that has interrupted a post would wait for the lock for ever.
        if not credit or credit[0] <= 0 or self._lock.locked():
            return False
        with self._lock:
            self._posting = self._posting or self._connect()
            if time.monotonic() > credit[1]:
                return False
            credit[0] -= 1
            self._posting.write(("post", output, metadata, str(self._taken)), body)
            self._posts += 1
        return True

    def show(self, parcel: Bytes) -> Answer:
        """Keeps the copies, and returns the event that came before them."""
        self._shown = deque(frames_in(bytes(parcel)))
        self._shown_until = time.monotonic() + _OFFER_SECONDS
        return self._shown.popleft()

    def take(self) -> Answer | None:
        if not self._shown:
            return None
        if time.monotonic() > self._shown_until:
            self._shown.clear()
            return None
        self._taken += 1
        return self._shown.popleft()
