"""Runs an async vertex or sink for several records at once.

The calls run in rounds. A round is one event: it takes in further messages as calls end, and is over when all
of them have ended. So whenever state is committed or handed over, no call is under way. A round stops taking
in messages after a while, which bounds how long a commit, a timer's tick or a handover has to wait.
"""

from __future__ import annotations

import asyncio
import time
from datetime import datetime
from typing import Any

from .._errors import HeadraceError
from .._tracing import is_sampled
from .context import Context
from .host import Host
from .messages import Message
from .shapes import snapshot

#: A round takes in messages for this many times its slowest call, so that its end idles the slots briefly.
_ROUND_CALLS = 8
_MIN_ROUND_SECONDS = 0.1
#: For each slot, this many records may be waiting for their key, or for an earlier result.
_BACKLOG_PER_SLOT = 8


class _Call(Context):
    """One record's call, and its context: `input` is its own, and what it emits waits for its turn."""

    def __init__(self, host: Host, message: Message, record: Any) -> None:
        super().__init__(host)
        self._message = message
        self._record = record
        self._key = _key_of(host, message, record)
        self._task: asyncio.Task[None] | None = None
        self._ended = False
        #: Each record with its output, or with the reason why it has failed, and its trace context.
        self._outcomes: list[tuple[Any, str | Exception, str]] = []

    @property
    def input(self) -> str:
        return self._message.event.id

    def emit(self, record: object, output: str | None = None) -> None:
        if self._ended:
            raise HeadraceError("invalid", "This call has ended, so it cannot emit. Await what it starts.")
        output = self._host.emitter.output_for(output)
        try:
            self._outcomes.append((snapshot(record)[0], output, self._host.node._tracing.for_send()))
        except HeadraceError as error:
            self._outcomes.append((record, error, ""))


class Rounds:
    def __init__(self, host: Host) -> None:
        self._host = host
        #: Ends when a message may have come. It outlives a round, since a call cannot be taken back.
        self._arrival: asyncio.Task[Any] | None = None

    async def run(self, first: Message) -> None:
        current = _Round(self._host, first)
        current.start_calls()
        while current.calls:
            if current.wants_messages and (self._arrival is None or self._arrival.done()):
                self._arrival = asyncio.create_task(self._host.node._gateway.call_async(("await-another",)))
            due = current.take_due()
            if due:
                # A send waits while an edge is full, and the calls must go on meanwhile.
                await asyncio.to_thread(current.emit, due)
            else:
                arrival = [self._arrival] if self._arrival and current.wants_messages else []
                await asyncio.wait([*current.running, *arrival], return_when=asyncio.FIRST_COMPLETED)
            current.start_calls()


class _Round:
    def __init__(self, host: Host, first: Message) -> None:
        self._host = host
        #: The calls whose results have not been emitted, in the order of their records.
        self.calls: list[_Call] = []
        self.running: set[asyncio.Task[None]] = set()
        #: Whether a slot is free, and no message was waiting for it.
        self.wants_messages = False
        self._began = time.monotonic()
        self._slowest: float | None = None
        self._message = first
        self._position = 0
        self._busy_keys: set[object] = set()
        #: For each message, how many of its records have been emitted.
        self._emitted: dict[Message, int] = {}
        self._fatal: BaseException | None = None

    def start_calls(self) -> None:
        if self._fatal:
            raise self._fatal
        concurrency = self._host.options.concurrency
        self.wants_messages = False
        for index in range(concurrency * _BACKLOG_PER_SLOT):
            if len(self.running) >= concurrency or (index == len(self.calls) and not self._add_call()):
                return
            call = self.calls[index]
            if call._task is None and call._key not in self._busy_keys:
                if call._key is not None:
                    self._busy_keys.add(call._key)
                call._task = asyncio.create_task(self._work(call))
                self.running.add(call._task)

    def take_due(self) -> list[_Call]:
        due: list[_Call] = []
        rest: list[_Call] = []
        for call in self.calls:
            (due if call._ended and not (rest and self._host.options.ordered) else rest).append(call)
        self.calls = rest
        return due

    def emit(self, due: list[_Call]) -> None:
        emitter = self._host.emitter
        for index, call in enumerate(due):
            message = call._message
            emitter.input, emitter.cause = message.event.id, message.position
            emitter.gather()
            for record, outcome, context in call._outcomes:
                if isinstance(outcome, str):
                    emitter.emit(record, outcome, context=context)
                else:
                    emitter.reject(record, outcome)
            # The results of two messages never share one, so that each continues its own trace.
            if index + 1 == len(due) or due[index + 1]._message is not message:
                emitter.flush()
            self._emitted[message] = self._emitted.get(message, 0) + 1
            if self._emitted[message] == len(message.records) and is_sampled(message.event.traceparent):
                self._host.node._gateway.call(("handled", str(message.position)))

    def _add_call(self) -> bool:
        """Adds the call for the next record, if there is one that this round may take."""
        if self._host.stopped:
            return False
        while self._position == len(self._message.records):
            # Until the first call has ended, nothing says how long a round should be.
            age = time.monotonic() - self._began
            if self._slowest is not None and age > max(_MIN_ROUND_SECONDS, _ROUND_CALLS * self._slowest):
                return False
            event = self._host.node._inbox.another()
            if event is None:
                self.wants_messages = True
                return False
            self._message, self._position = Message(event, self._message.position + 1), 0
        self.calls.append(_Call(self._host, self._message, self._message.records[self._position]))
        self._position += 1
        return True

    async def _work(self, call: _Call) -> None:
        options = self._host.options
        began = time.monotonic()
        try:
            self._host.node._tracing.enter_task(call._message.event)
            result = await options.function(call._record, call)
            if options.mode == "transform" and result is not None:
                call.emit(result)
        except Exception as error:
            call._outcomes.append((call._record, error, ""))
        except BaseException as error:
            # A call that was cancelled, say, must not count as one that had no result.
            self._fatal = error
        call._ended = self._fatal is None
        self.running.discard(call._task)
        self._busy_keys.discard(call._key)
        self._slowest = max(self._slowest or 0, time.monotonic() - began)


def _key_of(host: Host, message: Message, record: object) -> str | None:
    """The key by which `partition_by` divides this input: a field or, failing that, one in the metadata."""
    field = host.inputs[message.event.id]["partitionBy"]
    if field is None:
        return None
    key = record.get(field) if isinstance(record, dict) else None
    if key is None:
        key = message.event.metadata.get(field)
    if isinstance(key, datetime):
        key = key.timestamp()
    # Keys compare as text, so 7, 7.0 and "7" are one.
    if isinstance(key, bool):
        return str(key).lower()
    return str(int(key) if isinstance(key, float) and key.is_integer() else key)
