"""The records in a message of rows, which a built-in sends with the column types that they came with."""

from __future__ import annotations

import re
import warnings
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any

import pyarrow as pa

from ._errors import HeadraceError
from ._plain import read_column
from ._tensors import holds_tensors

#: A kind such as `rows:ttp` has a letter for each column: from a table, from a file (f or w), or plain data.
_KIND = re.compile(r"(rows|items):([tfwp]*)")
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def read_records(kind: str, table: pa.Table) -> list[Any] | None:
    """None unless the kind is that of such a message, and fits the table."""
    match = _KIND.fullmatch(kind)
    if not match or len(match[2]) != table.num_columns or (match[1] == "items" and table.num_columns != 1):
        return None
    columns = [
        [value for chunk in column.chunks for value in _read(style, field, chunk)]
        for style, field, column in zip(match[2], table.schema, table.columns)
    ]
    if match[1] == "items":
        return columns[0]
    names = table.column_names
    if len(set(names)) < len(names):
        warnings.warn("Two columns have one name, and a record has only the last.", stacklevel=1)
    return [dict(zip(names, row)) for row in (zip(*columns) if columns else [()] * table.num_rows)]


def _read(style: str, field: pa.Field[Any], array: Any) -> list[Any]:
    if style == "p" or holds_tensors(field):
        return read_column(field, array)
    if pa.types.is_integer(field.type) or pa.types.is_floating(field.type) or pa.types.is_string(field.type):
        return list(array.to_pylist())
    column = _Column(field.name, from_file=style != "t")
    try:
        return [column.value_of(scalar) for scalar in array]
    except (OverflowError, ValueError) as error:
        advice = "Read the event's table instead."
        raise HeadraceError("invalid", f'cannot read column "{field.name}": {error}. {advice}') from error


class _Column:
    """A column of a table gives pyarrow's values. One of a file gives plain data, as in TypeScript."""

    def __init__(self, name: str, from_file: bool) -> None:
        self._name = name
        self._from_file = from_file

    def value_of(self, scalar: Any) -> object:
        type = scalar.type
        if not scalar.is_valid:
            return None
        if pa.types.is_dictionary(type) or pa.types.is_union(type) or pa.types.is_run_end_encoded(type):
            return self.value_of(scalar.value)
        if isinstance(type, pa.BaseExtensionType) and self._from_file:
            return self.value_of(scalar.value)
        if pa.types.is_struct(type):
            return {field.name: self.value_of(scalar[index]) for index, field in enumerate(type)}
        if pa.types.is_map(type):
            return self._map_of(scalar.values)
        if pa.types.is_nested(type):
            return [self.value_of(item) for item in scalar.values]
        if self._from_file:
            return self._file_value_of(scalar)
        if getattr(type, "unit", "") == "ns" and scalar.value % 1000:
            return pa.scalar(self._microseconds(scalar) * 1000, type).as_py()
        return scalar.as_py()

    def _file_value_of(self, scalar: Any) -> object:
        if pa.types.is_timestamp(scalar.type):
            return _EPOCH + timedelta(microseconds=self._microseconds(scalar))
        if pa.types.is_time(scalar.type) or pa.types.is_duration(scalar.type):
            return scalar.value
        value = scalar.as_py()
        if isinstance(value, date):
            return datetime(value.year, value.month, value.day, tzinfo=timezone.utc)
        if not isinstance(value, Decimal):
            return value
        if Decimal(repr(float(value))) != value:
            self._warn("decimals are rounded to fit a float")
        return float(value)

    def _map_of(self, entries: Any) -> dict[object, object]:
        pairs = [(self.value_of(entry[0]), self.value_of(entry[1])) for entry in entries]
        mapped = {repr(key) if isinstance(key, (dict, list)) else key: value for key, value in pairs}
        if len(mapped) < len(pairs):
            self._warn("a map has a key twice, and only its last value is kept")
        return mapped

    def _microseconds(self, scalar: Any) -> int:
        microseconds, rest = divmod(int(scalar.value) * 10**6, _PER_SECOND[scalar.type.unit])
        if rest:
            self._warn("times are cut to whole microseconds")
        return microseconds

    def _warn(self, loss: str) -> None:
        warnings.warn(f"""In column "{self._name}", {loss}. The event's table has all.""", stacklevel=1)
