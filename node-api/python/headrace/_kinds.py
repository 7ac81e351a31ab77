"""The names under which a payload records what it holds, and Python's counterparts of typed arrays."""

from __future__ import annotations

import functools
import importlib
import sys
from typing import Any

import pyarrow as pa

from ._connection import Bytes
from ._errors import unsendable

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


def as_typed_array(value: Any, path: str) -> tuple[str, Bytes] | None:
    """The kind and the memory of bytes, a memoryview or a numpy array."""
    if isinstance(value, bytes):
        return "Buffer", value
    if isinstance(value, bytearray):
        return "Buffer", memoryview(value)
    # Whoever has a numpy array has imported numpy.
    numpy = sys.modules.get("numpy")
    if numpy and isinstance(value, numpy.ndarray):
        if value.dtype.char not in _KINDS or not value.dtype.isnative or hasattr(value, "mask"):
            reason = f"it is a masked array, or its dtype {value.dtype} is not a plain number"
            raise unsendable(path, f"{reason}. Convert it with pyarrow.array().")
    elif not isinstance(value, memoryview):
        return None
    view = memoryview(value)
    if view.ndim != 1:
        advice = "Flatten it, and put its shape in the metadata."
        raise unsendable(path, f"it has {view.ndim} dimensions. {advice}")
    if view.format not in _KINDS:
        raise unsendable(path, f'its elements have the format "{view.format}". Copy it, or cast it.')
    return _KINDS[view.format], view.cast("B") if view.c_contiguous and view.nbytes else view.tobytes()


def kind_for(code: str) -> str:
    """The kind of a typed array whose elements have this code in `struct`."""
    if code not in _KINDS:
        raise unsendable("value", f"{code!r} is not the code of a number. Use one of {', '.join(_KINDS)}.")
    return _KINDS[code]


def from_typed_array(kind: str, memory: Bytes) -> object:
    if kind == "Buffer":
        return bytes(memory)
    code = TYPED_ARRAYS[kind][1]
    view = memoryview(memory).toreadonly()
    numpy = _numpy()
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
def _numpy() -> Any:
    try:
        return importlib.import_module("numpy")
    except ImportError:
        return None
