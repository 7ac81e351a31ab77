"""Plain data as Arrow columns and back. Left to itself, pyarrow would make floats of ints among floats."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from itertools import accumulate
from typing import Any

import pyarrow as pa

from ._errors import unsendable
from ._kinds import (
    KIND_KEY,
    MAX_DEPTH,
    TYPED_ARRAYS,
    array_over,
    describe,
    from_typed_array,
    kind_in,
    memory_of,
    without_numpy,
)
from ._tensors import (
    Tensor,
    as_typed_array,
    holds_tensors,
    is_array,
    is_foreign_array,
    is_tensor_field,
    needs_tensor,
    read_tensors,
    tensor_of,
    to_numpy,
    write_tensors,
)

_SCALARS = {"bool": pa.bool_(), "float": pa.float64(), "str": pa.string()}
#: A bool is also an int, so it comes first.
_CLASSES = (bool, int, float, str, datetime, dict, list)
#: A union has at most this many children. Further shapes go into a union that is its last child.
_MAX_UNION_CHILDREN = 127


def write_column(
    name: str, values: Sequence[Any], path: str, depth: int = 0
) -> tuple[pa.Field[Any], pa.Array[Any]]:
    if depth > MAX_DEPTH:
        raise unsendable("value", f"it is circular, or nested deeper than {MAX_DEPTH} levels. Flatten it.")
    samples = {type(value): value for value in values if value is not None}
    if any(without_numpy(sample) is not sample for sample in samples.values()):
        return write_column(name, [without_numpy(value) for value in values], path, depth)
    if any(map(is_foreign_array, samples.values())):
        values = [to_numpy(value, path) if is_foreign_array(value) else value for value in values]
        return write_column(name, values, path, depth)
    forms = sorted({_form_of(sample, path) for sample in samples.values()})
    try:
        if forms == ["typed array"]:
            if any(is_array(value) and needs_tensor(value) for value in values):
                if not all(map(is_array, samples.values())):
                    _refuse_mixture(["bytes", "tensor"], path)
                tensors = [None if value is None else tensor_of(value, path) for value in values]
                return _tensors(name, tensors, path, depth)
            kind, array = _typed_arrays(values, path)
            return pa.field(name, array.type, metadata={KIND_KEY: kind.encode()}), array
        _refuse_mixture(forms, path)
        array = _array_of(forms[0], values, path, depth) if forms else pa.nulls(len(values))
        return pa.field(name, array.type), array
    except (OverflowError, UnicodeError, pa.ArrowException) as error:
        raise unsendable(path, f"Arrow cannot hold it: {error}") from error


def _form_of(value: object, path: str) -> str:
    for candidate in _CLASSES:
        if isinstance(value, candidate):
            return candidate.__name__
    if isinstance(value, tuple):
        return "list"
    if isinstance(value, (bytes, bytearray)) or is_array(value):
        return "typed array"
    raise unsendable(path, f"it is {describe(value)}. Convert it to plain data, or send Arrow data.")


def _refuse_mixture(forms: list[str], path: str) -> None:
    if len(forms) > 1:
        raise unsendable(path, f"it mixes {' and '.join(forms)}. Give it one type, or use two fields.")


def _array_of(form: str, values: Sequence[Any], path: str, depth: int) -> Any:
    if form in _SCALARS:
        return pa.array(values, _SCALARS[form])
    present = [value for value in values if value is not None]
    if form == "int":
        return pa.array(values, pa.uint64() if max(present) >= 2**63 else pa.int64())
    if form == "datetime":
        if any(value.utcoffset() is None for value in present):
            raise unsendable(path, "it is a datetime without a time zone. Give it one.")
        finer = any(value.microsecond % 1000 for value in present)
        return pa.array(values, pa.timestamp("us", "UTC") if finer else pa.timestamp("ms", "UTC"))
    if form == "list":
        items = [item for value in present for item in value]
        lengths = [None if value is None else len(value) for value in values]
        return _lists(*write_column("item", items, f"{path}[]", depth + 1), lengths)
    return _structs(values, present, path, depth)


def _structs(values: Sequence[Any], present: list[dict[Any, Any]], path: str, depth: int) -> Any:
    fields, children = [], []
    for key in {key: None for value in present for key in value}:
        if not isinstance(key, str):
            raise unsendable(path, f"it has a key {describe(key)}. Use a string.")
        column = [None if value is None else value.get(key) for value in values]
        field, child = write_column(key, column, f"{path}.{key}", depth + 1)
        fields.append(field)
        children.append(child)
    return pa.Array.from_buffers(pa.struct(fields), len(values), [_validity(values)], children=children)


def _lists(field: pa.Field[Any], items: pa.Array[Any], lengths: list[int | None]) -> Any:
    offsets = pa.array([0, *accumulate(length or 0 for length in lengths)], pa.int32())
    buffers = [_validity(lengths), offsets.buffers()[1]]
    return pa.Array.from_buffers(pa.list_(field), len(lengths), buffers, children=[items])


def _validity(values: Sequence[object]) -> Any:
    present = [value is not None for value in values]
    return None if all(present) else pa.array(present, pa.bool_()).buffers()[1]


def _typed_arrays(values: Sequence[Any], path: str) -> tuple[str, Any]:
    typed = [as_typed_array(value, path) for value in values]
    kinds = sorted({each[0] for each in typed if each})
    _refuse_mixture(kinds, path)
    element = TYPED_ARRAYS[kinds[0]][0]
    if element == pa.uint8():
        return kinds[0], pa.array([each and each[1] for each in typed], pa.binary())
    items = array_over(element, b"".join(each[1] for each in typed if each))
    lengths = [None if value is None else len(value) for value in values]
    return kinds[0], _lists(pa.field("item", element), items, lengths)


def _tensors(
    name: str, tensors: Sequence[Tensor | None], path: str, depth: int
) -> tuple[pa.Field[Any], pa.Array[Any]]:
    """Tensors that differ in type or shape make a union, with a child for each."""
    types = {tensor[:2]: None for tensor in tensors if tensor}
    if len(types) == 1:
        return write_tensors(name, tensors, _validity(tensors))
    if depth >= MAX_DEPTH:
        raise unsendable(path, "its tensors have too many different shapes. Send it in parts.")
    child_of = {type: min(index, _MAX_UNION_CHILDREN - 1) for index, type in enumerate(types)}
    groups: list[list[Tensor | None]] = [[] for _ in range(min(len(types), _MAX_UNION_CHILDREN))]
    ids = [child_of[tensor[:2]] if tensor else 0 for tensor in tensors]
    offsets = []
    for child, tensor in zip(ids, tensors):
        offsets.append(len(groups[child]))
        groups[child].append(tensor)
    fields, children = zip(*(_tensors(str(id), group, path, depth + 1) for id, group in enumerate(groups)))
    buffers: list[Any] = [
        None,
        pa.array(ids, pa.int8()).buffers()[1],
        pa.array(offsets, pa.int32()).buffers()[1],
    ]
    type = pa.dense_union(list(fields))
    return pa.field(name, type), pa.Array.from_buffers(type, len(tensors), buffers, children=list(children))


def _read_union(type: Any, array: Any) -> list[Any]:
    children = {
        code: read_column(type[index], array.field(index)) for index, code in enumerate(type.type_codes)
    }
    # The array's own `type_codes` and `offsets` take no account of where a slice begins.
    numbers: Any = (
        pa.Array.from_buffers(integer, len(array), [None, buffer], offset=array.offset).to_pylist()
        for integer, buffer in zip((pa.int8(), pa.int32()), array.buffers()[1:3])
    )
    return [children[id][offset] for id, offset in zip(*numbers)]


def read_column(field: pa.Field[Any], array: Any) -> list[Any]:
    kind = kind_in(field.metadata)
    values: list[Any]
    type = field.type
    if isinstance(type, pa.FixedShapeTensorType) and is_tensor_field(field):
        values = read_tensors(array)
    elif isinstance(type, pa.DenseUnionType) and holds_tensors(field):
        return _read_union(type, array)
    elif pa.types.is_struct(type):
        names = [child.name for child in field.type]
        columns = [read_column(child, array.field(index)) for index, child in enumerate(field.type)]
        values = [dict(zip(names, row)) for row in (zip(*columns) if columns else [()] * len(array))]
    elif pa.types.is_list(type):
        offsets = array.offsets.to_pylist() if len(array) else []
        ranges = [slice(start, end) for start, end in zip(offsets, offsets[1:])]
        if holds_typed_array(kind, array.values):
            values = [from_typed_array(kind, memory_of(array.values[part])) for part in ranges]
        else:
            items = read_column(field.type.value_field, array.values)
            values = [items[part] for part in ranges]
    elif kind == "Uint8Array" and pa.types.is_binary(field.type):
        values = [from_typed_array(kind, value or b"") for value in array.to_pylist()]
    else:
        return list(array.to_pylist())
    if array.null_count == 0:
        return values
    return [value if valid else None for value, valid in zip(values, array.is_valid().to_pylist())]


def holds_typed_array(kind: str, array: pa.Array[Any]) -> bool:
    return kind in TYPED_ARRAYS and array.type == TYPED_ARRAYS[kind][0] and array.null_count == 0
