"""Calls a vertex or a sink with batches of records, as lists or as Arrow tables."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pyarrow as pa

from .._kinds import describe
from .._rows import read_records
from .._tensors import is_array, is_foreign_array, to_numpy
from .context import Context
from .emitter import RecordFailure, message_of
from .host import Host
from .messages import Message, Row

#: A record, as its message and its position in that.
Place = tuple[Message, int]


class Batches:
    def __init__(self, host: Host, context: Context, size: int) -> None:
        self._host = host
        self._context = context
        self._size = size
        self._warned = False

    def process(self, messages: list[Message]) -> None:
        emitter = self._host.emitter
        several = len(messages) > 1
        for batch in self._divide(messages):
            results = self._results(batch, several)
            # The results of each message leave as a message of their own, which continues that one's trace.
            for message, pairs in groupby(zip(batch, results), lambda pair: pair[0][0]):
                self._continue(message, several)
                emitter.gather()
                for (_, position), result in pairs:
                    if isinstance(result, Exception):
                        emitter.reject(message.records[position], result)
                    elif result is not None:
                        emitter.emit(result)
            emitter.flush()
            if self._host.stopped:
                return

    def count(self, message: Message) -> int:
        return message.table.num_rows if self._host.options.table else len(message.records)

    def call(self, batch: list[Place]) -> list[Any]:
        """Returns one result for each record: what is to be emitted, None, or an exception."""
        options = self._host.options
        given = _table_of(batch) if options.table else [message.records[at] for message, at in batch]
        returned = self._host.call(options.function, given, self._context)
        if options.mode != "transform":
            return [None] * len(batch)
        results = _list_of(returned)
        if results is None or len(results) != len(batch):
            what = describe(returned) if results is None else f"{len(results)} results"
            advice = "Return a list with one result for each, or None in its place."
            raise RecordFailure(
                "invalid", f"It was given {len(batch)} records, and returned {what}. {advice}"
            )
        return results

    def _divide(self, messages: list[Message]) -> Iterator[list[Place]]:
        batch: list[Place] = []
        for message in messages:
            # To join tables whose columns differ would change their records.
            if batch and self._host.options.table and message.table.schema != batch[0][0].table.schema:
                yield batch
                batch = []
            for position in range(self.count(message)):
                batch.append((message, position))
                if len(batch) == self._size:
                    yield batch
                    batch = []
        if batch:
            yield batch

    def _results(self, batch: list[Place], several: bool) -> list[Any]:
        emitter = self._host.emitter
        self._continue(batch[0][0], several)
        emitted = emitter.count
        try:
            return self.call(batch)
        except Exception as error:
            if isinstance(error, RecordFailure) or (len(batch) > 1 and not emitter.catches_failures):
                raise
            # Calling again would emit the same records twice.
            if len(batch) == 1 or emitter.count > emitted:
                return [error] * len(batch)
            if not self._warned:
                self._host.node.log.warn(
                    f"It raised for a batch of {len(batch)}, so it is called again for each record alone. "
                    f"Whatever it had changed by then is changed twice. The error: {message_of(error)}"
                )
            self._warned = True
        return [self._results([place], several)[0] for place in batch]

    def _continue(self, message: Message, several: bool) -> None:
        self._host.emitter.flush()
        self._host.emitter.cause = message.position if several else None
        if several:
            self._host.node._tracing.enter(message.event)


def _table_of(batch: list[Place]) -> pa.Table:
    parts = []
    for message, places in groupby(batch, lambda place: place[0]):
        positions = [position for _, position in places]
        parts.append(message.table.slice(positions[0], len(positions)))
    return pa.concat_tables(parts)


def _list_of(returned: Any) -> list[Any] | None:
    if isinstance(returned, (list, tuple)):
        return list(returned)
    if isinstance(returned, (pa.Table, pa.RecordBatch)):
        table = returned if isinstance(returned, pa.Table) else pa.Table.from_batches([returned])
        return [Row(table, position) for position in range(table.num_rows)]
    if isinstance(returned, (pa.Array, pa.ChunkedArray)):
        return read_records("items:t", pa.table({"value": returned}))
    if is_foreign_array(returned):
        returned = to_numpy(returned, "the results")
    return list(returned) if is_array(returned) and returned.ndim > 0 else None
