"""A received Arrow stream, decoded only when, and only as far as, somebody asks."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

import pyarrow as pa

from ._connection import Bytes
from ._errors import HeadraceError
from ._kinds import KIND_KEY, VALUE_COLUMN, WIDTHS, array_over, from_typed_array, kind_in, memory_of
from ._plain import holds_typed_array, read_column
from ._rows import read_records

_UNREAD: Any = object()
_TABULAR = ("object", "records", "batch")
_header_size = struct.Struct("<4xI").unpack_from
_OFFSETS = struct.Struct("<II")


class _Numbers(NamedTuple):
    """Where a stream that is one column of numbers, with no nulls, has them."""

    kind: str
    element: pa.DataType
    place: slice


#: By a stream's headers and its size. One like a stream that was seen before needs no Arrow reader.
_known: dict[tuple[bytes, int], _Numbers] = {}
#: The headers of streams that are one string, with no null. Its two offsets follow them, and then its text.
_known_texts: set[bytes] = set()
_MAX_KNOWN = 1024
_MAX_HEADERS = 1024


class Payload:
    """Given to `send`, `reply` or the store, it is passed on as it came."""

    __slots__ = ("_array", "_kind", "_table", "_value", "encoded")

    def __init__(self, encoded: Bytes) -> None:
        #: The Arrow IPC stream.
        self.encoded = encoded
        self._kind = ""
        self._table: pa.Table | None = None
        self._array: pa.Array[Any] | None = None
        self._value = _UNREAD

    @property
    def table(self) -> pa.Table:
        """The message as an Arrow table, whose buffers are views on its bytes."""
        if self._table is None:
            try:
                reader = pa.ipc.open_stream(pa.py_buffer(self.encoded))
                batches = list(reader)
                for batch in batches:
                    batch.validate()
            except (pa.ArrowException, OSError) as error:
                raise HeadraceError("invalid", f"cannot read the payload: {error}") from error
            metadata: dict[Any, Any] = dict(reader.schema.metadata or {})
            self._kind = kind_in(metadata)
            metadata.pop(KIND_KEY, None)
            self._table = pa.Table.from_batches(batches, reader.schema.with_metadata(metadata))
        return self._table

    @property
    def array(self) -> pa.Array[Any]:
        """The only column of a value that is not tabular, and otherwise the rows as structs."""
        if self._array is None:
            key = (self._headers(), len(self.encoded))
            numbers = _known.get(key)
            if numbers:
                self._kind = numbers.kind
                self._array = array_over(numbers.element, memoryview(self.encoded)[numbers.place])
            else:
                self._array = self._read_array()
                self._remember(key, self._array)
        return self._array

    @property
    def value(self) -> Any:
        """The same kind of thing that was sent, or the table if no kind is recorded that fits."""
        if self._value is _UNREAD:
            headers = self._headers()
            text = self._text_after(headers) if headers in _known_texts else None
            self._value = self._read_value(headers) if text is None else text
            if text is None and type(self._value) is str:
                self._remember_text(headers)
        return self._value

    def _headers(self) -> bytes:
        """The schema and the header of the first batch, or nothing if they are long or cut short."""
        try:
            end = 8 + _header_size(self.encoded)[0]
            end += 8 + _header_size(self.encoded, end)[0]
        except struct.error:
            return b""
        return bytes(self.encoded[:end]) if end <= _MAX_HEADERS else b""

    def _remember(self, key: tuple[bytes, int], array: pa.Array[Any]) -> None:
        if not key[0] or array.type.id not in WIDTHS or array.null_count or len(array) == 0:
            return
        if self._kind.startswith("items:"):
            return
        start = len(key[0])
        size = len(memory_of(array))
        data = array.buffers()[1]
        in_place = data is not None and data.address == pa.py_buffer(self.encoded).address + start
        if in_place and key[1] == start + size + -size % 8 + 8:
            if len(_known) >= _MAX_KNOWN:
                _known.clear()
            _known[key] = _Numbers(self._kind, array.type, slice(start, start + size))

    def _text_after(self, headers: bytes) -> str | None:
        """The string, if the stream has the layout that `_known_texts` describes."""
        start = len(headers) + _OFFSETS.size
        try:
            first, size = _OFFSETS.unpack_from(self.encoded, len(headers))
            is_whole = first == 0 and len(self.encoded) == start + size + -size % 8 + 8
            return str(self.encoded[start : start + size], "utf-8") if is_whole else None
        except (struct.error, UnicodeDecodeError):
            return None

    def _remember_text(self, headers: bytes) -> None:
        _, offsets, *text = self.array.buffers()
        start = pa.py_buffer(self.encoded).address + len(headers)
        places = [buffer.address for buffer in (offsets, *text) if buffer is not None]
        if headers and self.array.type == pa.string() and places == [start, start + _OFFSETS.size]:
            if len(_known_texts) >= _MAX_KNOWN:
                _known_texts.clear()
            _known_texts.add(headers)

    def _is_column(self) -> bool:
        names = self.table.column_names
        return len(names) == 1 and (not self._is_tabular() if self._kind else names[0] == VALUE_COLUMN)

    def _is_tabular(self) -> bool:
        return self._kind in _TABULAR or self._kind.startswith("rows:")

    def _read_array(self) -> pa.Array[Any]:
        table = self.table
        if table.num_columns == 0 and not self._is_tabular():
            return pa.nulls(table.num_rows)
        if self._is_column():
            return _whole(table.column(0))
        columns = [_whole(column) for column in table.columns]
        no_nulls: list[Any] = [None]
        return pa.Array.from_buffers(
            pa.struct(list(table.schema)), table.num_rows, no_nulls, children=columns
        )

    def _read_value(self, headers: bytes) -> object:
        if (headers, len(self.encoded)) not in _known:
            table = self.table
            if (records := read_records(self._kind, table)) is not None:
                return records
            if self._kind == "empty" and table.num_columns == 0:
                return None
            if self._kind == "vector" and table.num_columns == 1 and table.column(0).num_chunks != 1:
                return table.column(0)
            if self._kind == "batch" and len(batches := table.to_batches()) == 1:
                return batches[0]
            if not self._kind or not (self._kind in _TABULAR or self._is_column()):
                return table
        array, kind = self.array, self._kind
        if kind == "vector":
            return array
        if holds_typed_array(kind, array):
            return from_typed_array(kind, memory_of(array))
        if kind in ("array", "records") or (kind in ("scalar", "object") and len(array) == 1):
            field = pa.field("", array.type) if kind in _TABULAR else self.table.field(0)
            values = read_column(field, array)
            return values if kind in ("array", "records") else values[0]
        return self.table


def _whole(column: Any) -> pa.Array[Any]:
    chunks: list[pa.Array[Any]] = column.chunks or [pa.nulls(0, column.type)]
    return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
