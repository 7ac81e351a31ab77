"""Gathers emitted records into messages, and sends those that fail to the `error` output."""

from __future__ import annotations

import reprlib
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._encode import encode
from .._errors import HeadraceError
from .._node import Node
from .._sending import sending
from .._tracing import is_sampled
from .messages import Row, rows_of
from .shapes import MISMATCH, merge, snapshot

ERROR_OUTPUT = "error"
_MAX_RECORDS = 4096
#: No record waits longer than this for others, unless the code that follows it blocks.
GATHER_SECONDS = 0.001


class RecordFailure(HeadraceError):
    """A failure that no `error` output takes. The node fails with it."""


class _Emitted(NamedTuple):
    output: str
    record: Any
    shape: Any
    #: For a source that counts its records: this one's number, and the record as the source made it.
    mark: tuple[int, Any] | None
    #: The author's own span and baggage when it was emitted, as a field.
    context: str = ""


class Emitter:
    def __init__(self, node: Node, outputs: list[dict[str, Any]]) -> None:
        self._node = node
        self.outputs: list[str] = [output["name"] for output in outputs]
        self.main = next((name for name in self.outputs if name != ERROR_OUTPUT), None)
        self.pulled = {output["name"] for output in outputs if output["pulled"]}
        self.catches_failures = any(each["name"] == ERROR_OUTPUT and each["wired"] for each in outputs)
        #: The input of the current record.
        self.input = ""
        #: The position of the message whose trace is continued, where the event has several.
        self.cause: int | None = None
        #: How many records have been given to `emit`.
        self.count = 0
        #: Called before each send, with the mark of its last record.
        self.before_send: Callable[[tuple[int, Any] | None], None] = lambda _: None
        self._waiting: list[_Emitted] = []
        self._since = 0.0
        #: Why a flush has failed. It is raised again, since the author's code may have caught it.
        self._fatal: Exception | None = None

    @property
    def holds_records(self) -> bool:
        return bool(self._waiting)

    def output_for(self, output: str | None) -> str:
        if output is None:
            if self.main is None:
                raise RecordFailure(
                    "invalid", 'It emits records, but has no output. Add one to its "outputs".'
                )
            return self.main
        if output not in self.outputs:
            advice = 'Add it to its "outputs".'
            raise HeadraceError("invalid", f'Node "{self._node.id}" has no output "{output}". {advice}')
        return output

    def gather(self) -> None:
        """Call it when several records are about to come, so that the first is not sent alone."""
        self._since = time.monotonic()

    def emit(
        self, record: object, output: str | None = None, number: int | None = None, context: str | None = None
    ) -> None:
        """`context` is the trace context in which the record was made, if that is not the current one."""
        output = self.output_for(output)
        self.count += 1
        try:
            copy, shape = (record, id(record.table)) if isinstance(record, Row) else snapshot(record)
        except HeadraceError as error:
            self._add(self._failure(record, error, None if number is None else (number, record)))
        else:
            context = self._node._tracing.for_send() if context is None else context
            self._add(_Emitted(output, copy, shape, None if number is None else (number, copy), context))

    def reject(self, record: object, error: Exception) -> None:
        """Sends a record that has failed to the `error` output. Without one, it raises."""
        self._add(self._failure(record, error, None))

    def flush(self) -> None:
        if self._fatal:
            raise self._fatal
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return
        # A source's count holds only if its records leave in the order in which it made them.
        if waiting[0].mark is None:
            waiting.sort(key=lambda emitted: emitted.output)
        try:
            for run in _runs(waiting):
                self._send(run)
        except Exception as error:
            self._fatal = error
            raise
        self.gather()

    def _add(self, emitted: _Emitted) -> None:
        self._waiting.append(emitted)
        # On a pulled edge, one request is for one record.
        is_due = emitted.output in self.pulled or time.monotonic() - self._since > GATHER_SECONDS
        if is_due or len(self._waiting) >= _MAX_RECORDS:
            self.flush()

    def _send(self, run: list[_Emitted]) -> None:
        """A run that cannot be sent is halved until the records at fault are found."""
        output, first, *_ = run[0]
        # Tracing does not change how records are gathered, so a message continues only one of their spans.
        context = next((each.context for each in run if each.context and is_sampled(each.context)), None)
        gateway = self._node._gateway
        self.before_send(run[-1].mark)
        try:
            is_rows = isinstance(first, Row)
            value = first.table.slice(first.position, len(run)) if is_rows else [each.record for each in run]
            (*_, segment, _), body = sending(gateway, output, "", encode(value), "")
            position = "" if self.cause is None else str(self.cause)
            gateway.call(("emit", output, position, segment, context or run[0].context), body)
        except HeadraceError as error:
            if error.code == "unreachable":
                raise
            if len(run) == 1:
                self._send([self._in_place_of(run[0], error)])
            else:
                self._send(run[: len(run) // 2])
                self._send(run[len(run) // 2 :])

    def _in_place_of(self, unsent: _Emitted, error: HeadraceError) -> _Emitted:
        record = unsent.record
        if isinstance(record, Row):
            record = rows_of(record.table.slice(record.position, 1))[0]
        if unsent.output != ERROR_OUTPUT:
            return self._failure(record, error, unsent.mark)
        if not isinstance(record, dict) or isinstance(record.get("record", ""), str):
            raise RecordFailure("failed", str(error)) from error
        # The failed record is itself something that Arrow cannot hold.
        return unsent._replace(record={**record, "record": _show(record["record"])})

    def _failure(self, record: object, error: Exception, mark: tuple[int, Any] | None) -> _Emitted:
        if isinstance(error, RecordFailure):
            raise error
        if not self.catches_failures:
            advice = f'To go on without such records, wire an "{ERROR_OUTPUT}" output.'
            text = f"{message_of(error)}\nThe record was {_show(record)}\n{advice}"
            raise RecordFailure("failed", text) from error
        failure = {"node": self._node.id, "input": self.input, "error": message_of(error)}
        try:
            return _Emitted(ERROR_OUTPUT, *snapshot({**failure, "record": record}), mark)
        except HeadraceError:
            return _Emitted(ERROR_OUTPUT, *snapshot({**failure, "record": _show(record)}), mark)


def _runs(waiting: list[_Emitted]) -> Iterator[list[_Emitted]]:
    """Splits records, in order, into the longest runs that have one output and one shape."""
    start, shape = 0, waiting[0].shape
    for index, emitted in enumerate(waiting):
        first = waiting[start]
        # A null among dicts would turn their columns into one column of structs.
        is_alike = emitted.output == first.output and (emitted.record is None) == (first.record is None)
        shape = merge(shape, emitted.shape) if is_alike else MISMATCH
        if shape is MISMATCH:
            yield waiting[start:index]
            start, shape = index, emitted.shape
    yield waiting[start:]


def message_of(error: Exception) -> str:
    text = str(error) if isinstance(error, HeadraceError) else f"{type(error).__name__}: {error}"
    return text.removesuffix(": ").encode(errors="backslashreplace").decode()


def _show(record: object) -> str:
    shortener = reprlib.Repr()
    shortener.maxlevel, shortener.maxstring, shortener.maxother = 4, 200, 200
    shortener.maxdict = shortener.maxlist = shortener.maxtuple = 20
    return shortener.repr(record)
