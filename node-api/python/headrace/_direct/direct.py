"""
What the rest of the binding sees of the direct link.

A step that is cut short, by an error or by a signal's handler, may leave a frame half read or written.
The journal is then closed, and the node goes on through its proxy, which loses nothing.
"""

from __future__ import annotations

import contextlib
import os
import socket
import time
from collections.abc import Iterator, Sequence

from .._connection import Bytes
from .._errors import HeadraceError
from .._events import Event, Input, Timeout
from .._gateway import Gateway
from .inputs import Inputs
from .journal import Journal
from .outputs import Loan, Outputs
from .tracing import NO_CAUSE, Cause, Tracer, monotonic_us

#: A signal's handler that has interrupted a step would wait for the lock for ever.
_LOCK_SECONDS = 0.01
#: `poll` takes no more than 24 days.
_LONGEST_WAIT = 86_400.0
_IN_FRAME = "\0\0"


class Direct:
    def __init__(self, own: socket.socket, feed: socket.socket, listener: socket.socket | None) -> None:
        self._tracer = Tracer()
        self._journal = Journal(own, feed, self._on_grant)
        self._lock = self._journal.lock
        self._outputs = Outputs(self._journal, self._tracer)
        self._inputs = Inputs(self._journal, self._tracer, feed, listener)
        os.register_at_fork(after_in_child=self._disown)
        self.read_grants()

    @classmethod
    def open(cls, gateway: Gateway) -> Direct | None:
        """None if the daemon does not offer it."""
        try:
            own, (answer, *path) = gateway.dedicate(("journal", str(monotonic_us())))
        except HeadraceError as error:
            if error.code == "not-found":
                return None
            raise
        if answer != "ok":
            return None
        listener = _listen(path[0]) if path[0] else None
        feed, _ = gateway.dedicate(("feed", "1" if listener else "0"))
        return cls(own, feed, listener)

    @property
    def is_open(self) -> bool:
        return self._journal.open

    def post(self, output: str, metadata: str, pieces: Sequence[Bytes], size: int, loan: Loan | None) -> bool:
        """Returns False if the message has to be sent with a call. With a `loan`, it is in that segment."""
        if not (self._journal.open and self._lock.acquire(True, _LOCK_SECONDS)):
            return False
        try:
            if loan:
                return self._outputs.post(output, metadata, b"", f"{size}\0{loan.path}\0{loan.serial}", size)
            return self._outputs.post(output, metadata, b"".join(pieces), _IN_FRAME, size)
        except BaseException as error:
            self._give_up(error)
            raise
        finally:
            self._lock.release()

    def has_readers(self, output: str) -> bool:
        """Whether it writes the output's messages to some reader itself."""
        return self._journal.open and self._outputs.has_readers(output)

    def spare(self, output: str, size: int) -> Loan | None:
        with self._step() as is_usable:
            return self._outputs.spare(output, size) if is_usable else None

    def read_grants(self) -> None:
        with self._step() as is_usable:
            if is_usable:
                self._journal.read_grants()

    def take(self, deadline: float | None) -> Event | None:
        """Finishes the current event, and takes a message or times out. None means: ask the proxy."""
        inputs, lock = self._inputs, self._lock
        ready = inputs.wait(0) if self._journal.open else []
        while True:
            with lock:
                if not self._journal.open:
                    return None
                try:
                    if ready:
                        inputs.read(ready)
                    event = inputs.take()
                    if event or inputs.streams is None:
                        return event
                    inputs.finish()
                except BaseException as error:
                    self._give_up(error)
                    raise
            if deadline is None:
                ready = inputs.wait()
                continue
            left = deadline - time.monotonic()
            ready = inputs.wait(max(0, min(left, _LONGEST_WAIT)) * 1000)
            if not ready and left <= _LONGEST_WAIT:
                return Timeout()

    def pending(self) -> bool:
        with self._step() as is_usable:
            return is_usable and self._inputs.has_message()

    def before_call(self) -> str:
        """Call it before asking the proxy for an event. Returns the id for a `lease` call."""
        with self._step(-1) as is_usable:
            self._tracer.begin(None)
            return self._inputs.hand_over() if is_usable else ""

    def after_lease(self, fields: list[str], event: Event | None) -> None:
        """Takes the answer to a `lease` call."""
        with self._step(-1):
            if isinstance(event, Input):
                self._tracer.begin(Cause(event.traceparent, *fields[7:10]))
            elif fields[0] in ("leased", "timeout"):
                self._tracer.begin(NO_CAUSE)
            self._inputs.answered(len(event.payload.encoded) if isinstance(event, Input) else None)

    @contextlib.contextmanager
    def _step(self, seconds: float = _LOCK_SECONDS) -> Iterator[bool]:
        if not (self._journal.open and self._lock.acquire(True, seconds)):
            yield False
            return
        try:
            yield self._journal.open
        except BaseException as error:
            self._give_up(error)
            raise
        finally:
            self._lock.release()

    def _give_up(self, error: BaseException) -> None:
        self._journal.close()
        self._outputs.close()
        if isinstance(error, ConnectionError):
            raise HeadraceError("unreachable", "The daemon has gone.") from error

    def _on_grant(self, fields: list[str]) -> None:
        if fields[0] == "node":
            self._tracer.configure(fields)
        elif fields[0] in ("output", "spare"):
            self._outputs.grant(fields)

    def _disown(self) -> None:
        """The gateway closes its own connections in a forked child."""
        self._journal.open = False
        self._outputs.close()
        self._inputs.close()


def _listen(path: str) -> socket.socket | None:
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(path)
        listener.listen(socket.SOMAXCONN)
    except OSError:
        listener.close()
        return None
    listener.setblocking(False)
    return listener
