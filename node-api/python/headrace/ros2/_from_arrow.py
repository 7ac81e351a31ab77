"""Arrow structs as ROS messages. An absent or null field keeps its default. No value is changed to fit."""

from __future__ import annotations

import array
import functools
from typing import Any

import numpy as np
import pyarrow as pa

from .._errors import HeadraceError
from .._payload import Payload
from ._model import Fault, Field, fields_of, hint, load, name_of
from ._to_arrow import dtype_of

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def from_arrow(payload: Payload, message_type: Any) -> list[Any]:
    """A message for each row. An empty payload is one message of defaults."""
    try:
        rows = payload.array
    except HeadraceError as error:
        raise Fault(str(error)) from None
    if pa.types.is_null(rows.type) and payload.table.num_columns == 0:
        return [message_type()]
    return [_message(row, message_type, name_of(message_type)) for row in rows]


def one_from_arrow(payload: Payload, message_type: Any) -> Any:
    messages = from_arrow(payload, message_type)
    if len(messages) != 1:
        raise Fault(f"it has {len(messages)} rows, where one {name_of(message_type)} belongs")
    return messages[0]


@functools.cache
def _plan(message_type: Any) -> dict[str, tuple[Field, Any]]:
    """For each field, also the class of its messages or the dtype of its numbers."""
    return {
        field.name: (field, load(field.element, "msg") if "/" in field.element else dtype_of(field.element))
        for field in fields_of(message_type)
    }


def _message(value: Any, message_type: Any, path: str) -> Any:
    message = message_type()
    if isinstance(value, pa.TimestampScalar) and name_of(message_type) == "builtin_interfaces/Time":
        if value.value is None:
            raise _misfit(path, value, "a time")
        seconds, message.nanosec = divmod(value.value * _NANOSECONDS[value.type.unit], 10**9)
        message.sec = _numbers(pa.array([seconds]), np.dtype("int32"), f"{path}.sec").item()
        return message
    if not (isinstance(value, pa.StructScalar) and value.is_valid):
        raise _misfit(path, value, "a struct")
    plan = _plan(message_type)
    for name, cell in value.items():
        if name not in plan:
            raise Fault(f'{path} has no field "{name}".{hint(name, plan)}')
        if cell.is_valid:
            field, element = plan[name]
            convert = _array if field.is_array else _single
            setattr(message, name, convert(cell, field, element, f"{path}.{name}"))
    return message


def _single(cell: Any, field: Field, element: Any, path: str) -> Any:
    if isinstance(element, np.dtype):
        # Most numbers come as the very type that is wanted.
        exact = cell.type == pa.from_numpy_dtype(element)
        number = cell.as_py() if exact else _numbers(pa.repeat(cell, 1), element, path).item()
        return bytes([number]) if field.element == "byte" else number
    if element is not None:
        return _message(cell, element, path)
    try:
        value = cell.as_py()
    except UnicodeDecodeError:
        raise Fault(f"{path} is not valid UTF-8.") from None
    if not isinstance(value, bool if field.element == "bool" else str):
        raise _misfit(path, cell, f"a {field.element}")
    if isinstance(value, str) and "\0" in value:
        raise Fault(f"{path} holds a NUL, at which ROS would cut it off.")
    if isinstance(value, str) and field.max_text is not None and len(value.encode()) > field.max_text:
        raise Fault(f"{path} has {len(value.encode())} bytes, and may have {field.max_text}.")
    return value


def _array(cell: Any, field: Field, element: Any, path: str) -> Any:
    items: Any
    if isinstance(cell, pa.BinaryScalar) and not isinstance(cell, pa.StringScalar):
        memory = cell.as_buffer()
        no_nulls: Any = None
        items = pa.Array.from_buffers(pa.uint8(), memory.size, [no_nulls, memory])
    elif isinstance(cell, pa.ListScalar):
        items = cell.values
    else:
        raise _misfit(path, cell, "a list")
    if field.length not in (None, len(items)):
        raise Fault(f"{path} has {len(items)} items, and must have {field.length}.")
    if field.max_length is not None and len(items) > field.max_length:
        raise Fault(f"{path} has {len(items)} items, and may have {field.max_length}.")
    if items.null_count > 0:
        raise Fault(f"{path} holds a null, which ROS lacks.")
    if not isinstance(element, np.dtype):
        return [_single(item, field, element, f"{path}[{index}]") for index, item in enumerate(items)]

    numbers = _numbers(items, element, f"{path}[]")
    if field.element == "byte":
        return [bytes([number]) for number in numbers]
    if field.length is not None:
        return numbers.copy()
    # rclpy takes only an array of its own code without checking each item.
    sequence = array.array({"l": "q", "L": "Q"}.get(element.char, element.char))
    sequence.frombytes(memoryview(numbers).cast("B") if len(numbers) else b"")
    return sequence


def _numbers(items: Any, dtype: np.dtype[Any], path: str) -> Any:
    """JavaScript has only doubles, so any number will do that fits. A float32 is rounded."""
    if len(items) == 0:
        return np.empty(0, dtype)
    if not (pa.types.is_integer(items.type) or pa.types.is_floating(items.type)):
        raise _misfit(path, items[0], "a number")
    given = items.to_numpy()
    if given.dtype == dtype:
        return given
    with np.errstate(all="ignore"):
        numbers = given.astype(dtype)
    if dtype.kind == "f":
        unfit = np.isinf(numbers) & ~np.isinf(given)
    else:
        limits = np.iinfo(dtype)
        # A cast may wrap around and back, or saturate at what rounds to the same double.
        unfit = (numbers.astype(given.dtype) != given) | ((given < 0) != (numbers < 0))
        if given.dtype.kind == "f":
            unfit |= given >= float(limits.max + 1)
    if unfit.any():
        raise Fault(f"{path} is {given[unfit][0]}, which does not fit {dtype.name}.")
    return numbers


def _misfit(path: str, value: Any, wanted: str) -> Fault:
    return Fault(
        f"{path} is {f'of the type {value.type}' if value.is_valid else 'null'}, and must be {wanted}."
    )
