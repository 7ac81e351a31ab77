"""The records of a received message: a list's items, a table's rows, or else its one value."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import pyarrow as pa

from .._encode import encode
from .._events import Input
from .._kinds import TYPED_ARRAYS, VALUE_COLUMN
from .._payload import Payload
from .._rows import read_records


class Row(NamedTuple):
    """A row of a table that a vertex has returned. It is sent with the table's own types."""

    table: pa.Table
    position: int


class Message:
    def __init__(self, event: Input, position: int) -> None:
        self.event = event
        #: Its place among the messages that are handled together.
        self.position = position

    @cached_property
    def records(self) -> list[Any]:
        value = self.event.value
        if isinstance(value, list):
            return value
        if isinstance(value, (pa.Table, pa.RecordBatch)):
            return rows_of(self.event.table)
        if isinstance(value, (pa.Array, pa.ChunkedArray)):
            return read_records("items:t", self.event.table) or []
        return [value]

    @cached_property
    def table(self) -> pa.Table:
        """It has one row for each record. Records that are no dicts are in the column `value`."""
        payload = self.event.payload
        table = payload.table
        if payload._kind == "empty":
            return pa.table({VALUE_COLUMN: pa.nulls(1)})
        if payload._kind in TYPED_ARRAYS:
            return Payload(b"".join(encode(self.records))).table
        return table


def rows_of(table: pa.Table) -> list[Any]:
    return read_records("rows:" + "t" * table.num_columns, table) or []
