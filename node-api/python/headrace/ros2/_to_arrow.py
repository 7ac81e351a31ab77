"""A ROS message as one Arrow struct. An array of numbers is copied whole, and never looked into."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from .._encode import OneObject
from .._kinds import KIND_KEY, kind_for
from ._model import Field, fields_of, load


def dtype_of(element: str) -> np.dtype[Any] | None:
    """None unless the element is a number."""
    if "/" in element or element in ("bool", "string"):
        return None
    return np.dtype("uint8" if element in ("byte", "char") else element)


def to_arrow(message: Any) -> OneObject:
    struct, plain = _codec_of(message.__class__)
    row: Any = pa.array([plain(message)], struct)
    return OneObject(pa.RecordBatch.from_struct_array(row))


@functools.cache
def _codec_of(message_type: Any) -> tuple[pa.StructType, Callable[[Any], dict[str, Any]]]:
    columns = [_column_of(field) for field in fields_of(message_type)]
    steps = [(field.name, convert) for field, convert in columns]

    def plain(message: Any) -> dict[str, Any]:
        return {name: convert(getattr(message, name)) for name, convert in steps}

    return pa.struct([field for field, _ in columns]), plain


def _column_of(field: Field) -> tuple[pa.Field[Any], Callable[[Any], Any]]:
    dtype = dtype_of(field.element)
    is_byte = field.element == "byte"
    item: pa.DataType
    convert: Callable[[Any], Any] = ord if is_byte else lambda value: value
    if dtype is not None:
        item = pa.from_numpy_dtype(dtype)
    elif "/" in field.element:
        item, convert = _codec_of(load(field.element, "msg"))
    else:
        item = pa.bool_() if field.element == "bool" else pa.string()

    if not field.is_array:
        return pa.field(field.name, item), convert
    if dtype is None:
        return pa.field(field.name, pa.list_(item)), lambda values: [convert(value) for value in values]

    def numbers(values: Any) -> Any:
        # rclpy holds a byte[], unlike a uint8[], as a list of one-byte strings.
        return np.frombuffer(b"".join(values) if isinstance(values, list) else values, dtype)

    return pa.field(field.name, pa.list_(item), metadata={KIND_KEY: kind_for(dtype.char).encode()}), numbers
