"""The names under which a payload records what it holds, and Python's counterparts of typed arrays."""

from __future__ import annotations

import functools
import importlib
import sys
from typing import Any

import pyarrow as pa

from ._connection import Bytes

KIND_KEY = b"headrace.kind"
VALUE_COLUMN = "value"
MAX_DEPTH = 60

#: For each kind, the Arrow type of its elements and their code in `struct`.
TYPED_ARRAYS: dict[str, tuple[pa.DataType, Any]] = {
    "Buffer": (pa.uint8(), "B"),
    "Uint8Array": (pa.uint8(), "B"),
    "Uint8ClampedArray": (pa.uint8(), "B"),
    "Uint16Array": (pa.uint16(), "H"),
    "Uint32Array": (pa.uint32(), "I"),
    "BigUint64Array": (pa.uint64(), "Q"),
    "Int8Array": (pa.int8(), "b"),
    "Int16Array": (pa.int16(), "h"),
    "Int32Array": (pa.int32(), "i"),
    "BigInt64Array": (pa.int64(), "q"),
    "Float32Array": (pa.float32(), "f"),
    "Float64Array": (pa.float64(), "d"),
}
_KINDS = {code: kind for kind, (_, code) in TYPED_ARRAYS.items()}
_KINDS.update(B="Uint8Array", l="BigInt64Array", L="BigUint64Array")

#: The bytes in an element, for the types whose arrays are one buffer of numbers.
WIDTHS = {element.id: element.bit_width // 8 for element, _ in TYPED_ARRAYS.values()}


def describe(value: object) -> str:
    return f"of the type {type(value).__name__}"


def kind_in(metadata: dict[bytes, bytes] | None) -> str:
    return (metadata or {}).get(KIND_KEY, b"").decode(errors="replace")


def without_numpy(value: Any) -> object:
    """Turns numpy's numbers and booleans into Python's, which hold them exactly."""
    numpy = sys.modules.get("numpy")
    if numpy and isinstance(value, numpy.generic) and value.dtype.kind in "biuf" and value.itemsize <= 8:
        return value.item()
    return value


def kind_for(code: str) -> str:
    """The kind of a typed array whose elements have this code in `struct`."""
    return _KINDS[code]


def from_typed_array(kind: str, memory: Bytes) -> object:
    if kind == "Buffer":
        return bytes(memory)
    code = TYPED_ARRAYS[kind][1]
    view = memoryview(memory).toreadonly()
    numpy = optional_numpy()
    # By its size, so that 64 bits give numpy's usual int64 rather than its long long.
    return numpy.frombuffer(view, numpy.dtype(code).str) if numpy else view.cast(code)


def memory_of(array: pa.Array[Any]) -> Bytes:
    """The elements of an array whose type is in `WIDTHS`."""
    data = array.buffers()[1]
    if not data:
        return b""
    width = WIDTHS[array.type.id]
    start = array.offset * width
    return memoryview(data).cast("B")[start : start + len(array) * width]


def array_over(element: pa.DataType, memory: Bytes) -> pa.Array[Any]:
    buffers: list[Any] = [None, pa.py_buffer(memory)]
    return pa.Array.from_buffers(element, len(memory) // WIDTHS[element.id], buffers)


@functools.cache
def optional_numpy() -> Any:
    try:
        return importlib.import_module("numpy")
    except ImportError:
        return None
