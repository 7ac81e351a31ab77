"""Copies an emitted record, and decides which records may share a message.

A column has one type and every row has every column, so a record beside one of another shape would gain
keys, or be refused. A shape is None for a null, which fits anywhere, an `_Object`, a `_List`, or any other
value that stands for one type.
"""

from __future__ import annotations

from datetime import datetime
from typing import Any, NamedTuple

from .._errors import unsendable
from .._kinds import MAX_DEPTH, without_numpy
from .._state import State
from .._tensors import is_array, is_foreign_array, needs_tensor, to_numpy

_SCALARS = (bool, int, float, str, bytes)
#: What `merge` returns for shapes that cannot share a column.
MISMATCH = object()


class _Object(NamedTuple):
    keys: tuple[Any, ...]
    fields: tuple[Any, ...]


class _List(NamedTuple):
    item: Any


def snapshot(value: Any, depth: int = 0) -> tuple[Any, Any]:
    """Returns a copy and its shape. Most values that Arrow refuses are left for the encoder to report."""
    if type(value) in _SCALARS:
        return value, type(value)
    if value is None:
        return None, None
    if depth > MAX_DEPTH:
        raise unsendable("value", f"it is circular, or nested deeper than {MAX_DEPTH} levels. Flatten it.")
    if isinstance(value, dict) or type(value) is State:
        copies, shapes = zip(*[snapshot(each, depth + 1) for each in value.values()]) if value else ((), ())
        return dict(zip(value, copies)), _Object(tuple(value), shapes)
    if isinstance(value, (list, tuple)):
        return _snapshot_list(value, depth)
    if isinstance(value, datetime):
        return value, "microseconds" if value.microsecond % 1000 else "milliseconds"
    if isinstance(value, bytearray):
        return bytes(value), bytes
    if is_foreign_array(value):
        value = to_numpy(value, "value")
    if is_array(value):
        return _snapshot_array(value)
    value = without_numpy(value)
    return value, type(value)


def _snapshot_list(values: Any, depth: int) -> tuple[Any, Any]:
    copies, common = [], None
    for value in values:
        copy, shape = snapshot(value, depth + 1)
        copies.append(copy)
        if shape is not common:
            common = _merge_items(common, shape)
    return copies, _List(common)


def _snapshot_array(array: Any) -> tuple[Any, Any]:
    sizes = array.shape if needs_tensor(array) else "any length"
    if not isinstance(array, memoryview):
        return array.copy(), f"{array.dtype.str} {sizes}"
    try:
        view: Any = memoryview(array.tobytes())
        return view.cast(array.format, array.shape) if array.nbytes else array, f"{array.format} {sizes}"
    except (TypeError, ValueError) as error:
        raise unsendable("value", f"its memoryview cannot be copied: {error}. Use a numpy array.") from error


def merge(one: Any, other: Any) -> Any:
    """The shape that two records have together, or `MISMATCH`."""
    if one is None or other is None or one == other:
        return other if one is None else one
    if isinstance(one, _List) and isinstance(other, _List):
        item = merge(one.item, other.item)
        return MISMATCH if item is MISMATCH else _List(item)
    if isinstance(one, _Object) and isinstance(other, _Object) and one.keys == other.keys:
        fields = tuple(map(merge, one.fields, other.fields))
        return MISMATCH if MISMATCH in fields else _Object(one.keys, fields)
    return MISMATCH


def _merge_items(one: Any, other: Any) -> Any:
    """The shape of two items of one list. If their types differ it fits no other, and the encoder decides."""
    if one is None or other is None or one == other:
        return other if one is None else one
    if isinstance(one, _List) and isinstance(other, _List):
        return _List(_merge_items(one.item, other.item))
    if not (isinstance(one, _Object) and isinstance(other, _Object)):
        return object()
    if odd := set(one.keys) ^ set(other.keys):
        reason = (
            f"only some dicts of a list have the key {min(map(repr, odd))}. Give it to all, if only as None."
        )
        raise unsendable("value", reason)
    by_key = dict(zip(other.keys, other.fields))
    return _Object(one.keys, tuple(_merge_items(own, by_key[key]) for key, own in zip(one.keys, one.fields)))
