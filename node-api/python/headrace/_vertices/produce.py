"""Runs a source: it emits the author's records until they end, or nobody wants more."""

from __future__ import annotations

import os
import sys
import threading
import time
import traceback
from collections.abc import AsyncIterable, Callable, Generator, Iterable, Mapping
from contextlib import suppress
from typing import Any, NoReturn

import pyarrow as pa

from .context import Context
from .emitter import GATHER_SECONDS
from .host import Host
from .options import invalid
from .replay import Replay

#: How long a source gets to run its `finally` blocks once no more is wanted.
_UNWIND_SECONDS = 0.5
#: A source takes no events, so it asks for its parameters when it reads them, at most this often.
_PARAMS_SECONDS = 0.1
#: These can be iterated, but their items are not what their author takes for records.
_NOT_RECORDS = (str, bytes, Mapping, pa.Table, pa.RecordBatch)


class _Enough(BaseException):
    """Raised in a source that goes on emitting when nobody wants more."""


class Producer(Context):
    """A source's context, which also runs it."""

    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._has_state = host.options.init is not None
        self._replay = Replay(host) if self.durable and not self._has_state else None
        self._over = False
        self._params_at = time.monotonic()
        #: Held by the thread that is using the emitter.
        self._emitting = threading.Lock()
        #: Taken for good by the thread that ends the source.
        self._ending = threading.Lock()
        self._gathered = threading.Event()

    @property
    def params(self) -> dict[str, Any]:
        if time.monotonic() - self._params_at > _PARAMS_SECONDS:
            self._host.node.refresh_params()
            self._params_at = time.monotonic()
        return self._host.node.params

    def emit(self, record: object, output: str | None = None) -> None:
        emitter, replay = self._host.emitter, self._replay
        with self._emitting:
            if self._over:
                raise _Enough
            output = emitter.output_for(output)
            if replay and replay.skips(record):
                return
            emitter.emit(record, output, replay.count if replay else None)
            # The state is committed with each send, and matches the records only at this moment.
            if self._has_state:
                emitter.flush()
            elif emitter.holds_records and not self._gathered.is_set():
                self._gathered.set()
        self._await_demand()

    def _assign_state(self, value: object) -> None:
        if not self._has_state:
            raise invalid('A source that keeps a state needs an "init" that returns it.')
        super()._assign_state(value)

    def _run(self) -> None:
        host = self._host
        if host.options.init:
            host.state.adopt(host.call(host.options.init, self))
            host.emitter.before_send = lambda _: host.state.save()
        elif self._replay:
            host.emitter.before_send = self._replay.save
        for work in (self._flush_gathered, self._end_when_unwanted):
            threading.Thread(target=self._or_exit, args=(work,), daemon=True).start()
        try:
            with suppress(_Enough):
                self._pump()
        finally:
            self._ending.acquire()
            was_cut_short, self._over = self._over, True
        if self._replay and not was_cut_short:
            self._replay.check_end()
        with self._emitting:
            host.emitter.flush()

    def _pump(self) -> None:
        host = self._host
        self._await_demand()
        records = None if self._over else host.call(host.options.function, self)
        if isinstance(records, AsyncIterable):
            host.call(self._pump_async, records)
        elif isinstance(records, Iterable) and not isinstance(records, _NOT_RECORDS):
            for record in records:
                self.emit(record)
                if self._over:
                    break
            if isinstance(records, Generator):
                records.close()
        elif records is not None:
            raise invalid("A source must yield its records, return them in a list, or return nothing.")

    async def _pump_async(self, records: AsyncIterable[object]) -> None:
        async for record in records:
            self.emit(record)
            if self._over:
                break

    def _await_demand(self) -> None:
        """On a pulled edge, a record is not even made until it is asked for."""
        host = self._host
        main = host.emitter.output_for(None)
        refused = main in host.emitter.pulled and not host.node.wanted(main)
        if host.stopped or (refused and host.ask("unwanted", "0")):
            self._over = True

    def _flush_gathered(self) -> None:
        """Sends what has been gathered, also while the author's code waits for something."""
        while self._gathered.wait():
            time.sleep(GATHER_SECONDS)
            with self._emitting:
                self._gathered.clear()
                if self._ending.locked():
                    return
                self._host.emitter.flush()

    def _end_when_unwanted(self) -> None:
        """A source that waits for something outside must not hold up the stop."""
        self._host.ask("unwanted", "1")
        self._over = True
        time.sleep(_UNWIND_SECONDS)
        if self._ending.acquire(blocking=False):
            with self._emitting:
                self._host.emitter.flush()
                self._host.node._gateway.call(("close",))
                _exit(0)

    def _or_exit(self, work: Callable[[], None]) -> None:
        """The author's code may be waiting for a long time, so a failure cannot be left for it to raise."""
        try:
            work()
        except Exception:
            # The gateway goes away when the node has closed.
            if not self._host.node._closed:
                traceback.print_exc()
                _exit(1)


def _exit(code: int) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(code)
