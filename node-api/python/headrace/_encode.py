"""A value as the pieces of an Arrow IPC stream. Large buffers are referred to, and not copied."""

from __future__ import annotations

import functools
from typing import Any

import pyarrow as pa

from ._connection import Bytes
from ._errors import unsendable
from ._kinds import KIND_KEY, TYPED_ARRAYS, VALUE_COLUMN, WIDTHS, array_over, memory_of
from ._payload import Payload
from ._plain import write_column
from ._tensors import Tensor, as_typed_array, is_array, is_foreign_array, tensor_of, to_numpy, write_tensors

#: The end of a stream, after 0 to 7 bytes of padding.
_ENDINGS = [bytes(padding) + b"\xff\xff\xff\xff\0\0\0\0" for padding in range(8)]
_ELEMENTS = {element.id: element for element, _ in TYPED_ARRAYS.values()}
#: Below this size, a copy costs less than a call into Python for each buffer.
_COPY_BELOW = 64 << 10
#: Whatever the environment asks of pyarrow, the gateway takes only the current format.
_OPTIONS = pa.ipc.IpcWriteOptions()


class OneObject:
    """A batch of one row, which receivers get as a plain object. Unlike a dict, it has its Arrow types."""

    def __init__(self, batch: pa.RecordBatch) -> None:
        self.batch = batch


def encode(value: Any) -> list[Bytes]:
    if isinstance(value, pa.Array):
        element = value.type.id
        if element in WIDTHS and value.null_count == 0:
            return _numbers("vector", element, memory_of(value))
        return _stream(pa.RecordBatch.from_arrays([value], [VALUE_COLUMN]), "vector")
    if isinstance(value, Payload):
        return [value.encoded]
    typed = as_typed_array(value, "value")
    if typed:
        kind, memory = typed
        return _numbers(kind, TYPED_ARRAYS[kind][0].id, memory)
    if value is None:
        return _nothing()
    if isinstance(value, pa.ChunkedArray):
        return _stream(pa.Table.from_arrays([value], [VALUE_COLUMN]), "vector")
    if isinstance(value, pa.RecordBatch):
        return _stream(value, "batch")
    if isinstance(value, pa.Table):
        return _stream(value, "")
    if isinstance(value, OneObject):
        return _stream(value.batch, "object")
    if is_foreign_array(value):
        return encode(to_numpy(value, "value"))
    if is_array(value) and (tensor := tensor_of(value, "value")).code != "?":
        header, ending = frame_tensor(tensor.code, tensor.shape, len(tensor.memory))
        return [header, tensor.memory, ending]
    return _plain(value)


def _plain(value: object) -> list[Bytes]:
    if isinstance(value, (list, tuple)):
        records = len(value) > 0 and all(isinstance(item, dict) for item in value)
        kind = "records" if records else "array"
        field, array = write_column(VALUE_COLUMN, value, "value[]")
    else:
        kind = "object" if isinstance(value, dict) else "scalar"
        field, array = write_column(VALUE_COLUMN, [value], "value")
    if kind in ("records", "object") and isinstance(array, pa.StructArray):
        return _stream(pa.RecordBatch.from_struct_array(array), kind)
    return _stream(pa.RecordBatch.from_arrays([array], schema=pa.schema([field])), kind)


_headers: dict[tuple[object, ...], bytes] = {}
_MAX_HEADERS = 1024


def _numbers(kind: str, element: int, memory: Bytes) -> list[Bytes]:
    """All that precedes the numbers follows from their type and their count, so pyarrow writes it once."""
    size = len(memory)
    ending = _ENDINGS[-size % 8]
    header = _headers.get((kind, element, size))
    if header is None:
        batch = pa.RecordBatch.from_arrays([array_over(_ELEMENTS[element], memory)], [VALUE_COLUMN])
        header = _keep_header((kind, element, size), _stream(batch, kind), size + len(ending))
    return [header, memory, ending]


def _keep_header(key: tuple[object, ...], pieces: list[Bytes], rest: int) -> bytes:
    """Remembers all of a stream but its last `rest` bytes."""
    size = sum(map(len, pieces)) - rest
    if len(_headers) >= _MAX_HEADERS:
        _headers.clear()
    header = _headers[key] = b"".join(piece[:size] for piece in pieces)[:size]
    return header


def frame_tensor(code: str, shape: tuple[int, ...], size: int) -> tuple[Bytes, Bytes]:
    """What comes before and after the elements of a tensor of numbers, which take this many bytes."""
    ending = _ENDINGS[-size % 8]
    header = _headers.get((code, shape))
    if header is None:
        if size >= 2**31:
            raise unsendable("value", "it takes 2 GiB or more. Send it in parts.")
        field, array = write_tensors(VALUE_COLUMN, [Tensor(code, shape, bytes(size))], None)
        batch = pa.RecordBatch.from_arrays([array], schema=pa.schema([field]))
        header = _keep_header((code, shape), _stream(batch, "scalar"), size + len(ending))
    return header, ending


def frame_numbers(kind: str, size: int) -> tuple[Bytes, Bytes]:
    """What comes before and after a typed array of this many bytes."""
    element = TYPED_ARRAYS[kind][0].id
    header = _headers.get((kind, element, size))
    if header is None:
        header = bytes(_numbers(kind, element, bytes(size))[0])
    return header, _ENDINGS[-size % 8]


@functools.cache
def _nothing() -> list[Bytes]:
    return _stream(pa.table({}), "empty")


def _stream(data: pa.RecordBatch | pa.Table, kind: str) -> list[Bytes]:
    metadata: dict[Any, Any] = dict(data.schema.metadata or {})
    metadata.pop(KIND_KEY, None)
    if kind:
        metadata[KIND_KEY] = kind
    sink: Any = pa.BufferOutputStream() if data.get_total_buffer_size() < _COPY_BELOW else _Pieces()
    with pa.ipc.new_stream(sink, data.schema.with_metadata(metadata), options=_OPTIONS) as writer:
        writer.write(data)
    return sink.pieces if isinstance(sink, _Pieces) else [memoryview(sink.getvalue()).cast("B")]


class _Pieces:
    """A file that keeps the buffers which it is given."""

    closed = False

    def __init__(self) -> None:
        self.pieces: list[Bytes] = []

    def write(self, piece: bytes | pa.Buffer) -> None:
        if len(piece):
            self.pieces.append(memoryview(piece).cast("B"))
