"""Arrays of any number of dimensions, as columns of Arrow's type `arrow.fixed_shape_tensor` and back."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import pyarrow as pa

from ._connection import Bytes
from ._errors import HeadraceError, unsendable
from ._kinds import KIND_KEY, TYPED_ARRAYS, describe, kind_for, kind_in, optional_numpy

#: The kind of a field whose values were sent as tensors. A table's own column of the type has none.
_KIND = "Tensor"
#: The types of elements, by their codes in `struct`.
ELEMENTS: dict[str, Any] = {code: element for element, code in TYPED_ARRAYS.values()}
ELEMENTS.update({"e": pa.float16(), "?": pa.bool_()})
_CODES = {element.id: code for code, element in ELEMENTS.items()}
_SYNONYMS = {"l": "q", "L": "Q"}
#: DLPack's numbers for main memory, and for main memory that CUDA or ROCm has pinned.
_HOST_DEVICES = (1, 3, 11)
_PLAIN = (str, bytes, int, float, datetime, dict, list, tuple)


class Tensor(NamedTuple):
    """The elements in row-major order. A boolean takes a byte."""

    code: str
    shape: tuple[int, ...]
    memory: Bytes


def is_foreign_array(value: object) -> bool:
    """Whether it is another library's array, which numpy can convert."""
    if isinstance(value, _PLAIN) or not (hasattr(type(value), "__array__") or hasattr(value, "__dlpack__")):
        return False
    numpy = sys.modules.get("numpy")
    return not (numpy and isinstance(value, (numpy.ndarray, numpy.generic)))


def to_numpy(value: Any, path: str) -> Any:
    """Another library's array as a numpy array, which shares its memory where that library allows."""
    # numpy would drop the columns' names, give them one type, and turn missing values into NaN.
    is_nullable = hasattr(value, "null_count") or hasattr(getattr(value, "dtype", None), "na_value")
    if is_nullable or hasattr(value, "columns"):
        advice = "Convert it to a numpy array, or send it by itself as Arrow data."
        raise unsendable(path, f"it is {describe(value)}, which has columns or may have nulls. {advice}")
    numpy = optional_numpy()
    if not numpy:
        raise unsendable(path, f"it is {describe(value)}, which only numpy can convert. Install numpy.")
    try:
        if not hasattr(value, "__dlpack_device__") or value.__dlpack_device__()[0] in _HOST_DEVICES:
            # PyTorch exports no tensor that records its gradient.
            source = value.detach() if getattr(value, "requires_grad", False) else value
            return numpy.asanyarray(source) if hasattr(source, "__array__") else numpy.from_dlpack(source)
    except Exception as error:
        raise unsendable(path, f"it is {describe(value)}, which numpy cannot convert: {error}") from error
    raise unsendable(path, "it is not in the CPU's memory. Copy it there first, as with .cpu().")


def is_array(value: object) -> bool:
    # Whoever has a numpy array has imported numpy.
    numpy = sys.modules.get("numpy")
    return isinstance(value, (memoryview, numpy.ndarray) if numpy else memoryview)


def needs_tensor(array: Any) -> bool:
    """Whether no typed array can hold this numpy array or memoryview."""
    code = array.format if isinstance(array, memoryview) else array.dtype.char
    return array.ndim != 1 or code in ("e", "?")


def code_of(code: object) -> str | None:
    """The key in `ELEMENTS` for a code in `struct`."""
    known = _SYNONYMS.get(code, code) if isinstance(code, str) else None
    return known if known in ELEMENTS else None


def tensor_of(array: Any, path: str) -> Tensor:
    """It refers to the memory of a numpy array or a memoryview, and copies only to put that in order."""
    if isinstance(array, memoryview):
        code = code_of(array.format)
        if not code:
            raise unsendable(path, f'its elements have the format "{array.format}". Copy it, or cast it.')
        memory = array.cast("B") if array.c_contiguous and array.nbytes else array.tobytes()
        return Tensor(code, tuple(array.shape or ()), memory)
    if hasattr(array, "mask"):
        raise unsendable(path, "it is a masked array. Fill it, or convert it with pyarrow.array().")
    code = code_of(array.dtype.char)
    if not code:
        advice = "Convert it with astype() or pyarrow.array()."
        raise unsendable(
            path, f"its dtype {array.dtype} is not bool, an integer or a float of up to 64 bits. {advice}"
        )
    if array.dtype.isnative and array.flags.c_contiguous and array.size:
        return Tensor(code, array.shape, memoryview(array).cast("B"))
    ordered = sys.modules["numpy"].asarray(array, array.dtype.newbyteorder("="), order="C")
    return Tensor(code, array.shape, memoryview(ordered.reshape(-1).view("B")))


def as_typed_array(value: Any, path: str) -> tuple[str, Bytes] | None:
    """The kind and the memory of bytes, or of a memoryview or a numpy array that needs no tensor."""
    if isinstance(value, bytes):
        return "Buffer", value
    if isinstance(value, bytearray):
        return "Buffer", memoryview(value)
    if not is_array(value) or needs_tensor(value):
        return None
    code, _, memory = tensor_of(value, path)
    return kind_for(code), memory


def tensor_field(name: str, code: str, shape: tuple[int, ...]) -> pa.Field[Any]:
    type = pa.fixed_shape_tensor(ELEMENTS[code], list(shape))
    return pa.field(name, type, metadata={KIND_KEY: _KIND.encode()})


def write_tensors(
    name: str, tensors: Sequence[Tensor | None], validity: Any
) -> tuple[pa.Field[Any], pa.Array[Any]]:
    """The tensors have one type and shape. A null takes as much room as they do."""
    code, shape, first = next(tensor for tensor in tensors if tensor)
    parts = [tensor.memory if tensor else bytes(len(first)) for tensor in tensors]
    buffers: list[Any] = [None, pa.py_buffer(parts[0] if len(parts) == 1 else b"".join(parts))]
    count = math.prod(shape) * len(tensors)
    items = pa.Array.from_buffers(pa.uint8() if code == "?" else ELEMENTS[code], count, buffers)
    field: Any = tensor_field(name, code, shape)
    children = [items.cast(pa.bool_()) if code == "?" else items]
    storage = pa.Array.from_buffers(field.type.storage_type, len(tensors), [validity], children=children)
    return field, pa.ExtensionArray.from_storage(field.type, storage)


def is_tensor_field(field: pa.Field[Any]) -> bool:
    type = field.type
    return (
        isinstance(type, pa.FixedShapeTensorType)
        and kind_in(field.metadata) == _KIND
        and type.value_type.id in _CODES
        and list(type.permutation or ()) == sorted(type.permutation or ())
    )


def holds_tensors(field: pa.Field[Any]) -> bool:
    """Whether tensors were sent in the field, at any depth."""
    children = (field.type.field(index) for index in range(field.type.num_fields))
    return is_tensor_field(field) or any(map(holds_tensors, children))


def read_tensors(array: Any) -> list[Any]:
    """A read-only view on the message for each row. Only booleans are copied, since Arrow stores bits."""
    code, shape = _CODES[array.type.value_type.id], tuple(array.type.shape)
    size = math.prod(shape)
    items = array.storage.values.slice(array.offset * size, len(array) * size)
    if items.null_count and array.storage.flatten().null_count:
        raise HeadraceError(
            "invalid", "cannot read the payload: a tensor has nulls in it. Read it as a table."
        )
    if code == "?":
        items = items.cast(pa.uint8())
    width = items.type.bit_width // 8
    memory = memoryview(items.buffers()[1] or b"").cast("B").toreadonly()[items.offset * width :]
    step = size * width
    return [shaped(memory[row * step : (row + 1) * step], code, shape) for row in range(len(array))]


def shaped(memory: memoryview, code: Any, shape: tuple[int, ...]) -> Any:
    """A numpy array over the memory, or a memoryview where numpy is not installed."""
    numpy = optional_numpy()
    if numpy:
        # By its size, so that 64 bits give numpy's usual int64 rather than its long long.
        return numpy.frombuffer(memory, numpy.dtype(code).str).reshape(shape)
    try:
        return memory.cast(code, list(shape))
    except (TypeError, ValueError) as error:
        reason = f"A memoryview cannot hold a tensor of {ELEMENTS[code]} with the shape {list(shape)}"
        raise HeadraceError("invalid", f"{reason}. Install numpy.") from error
