"""Compares the C codec, whose library is the argument, with pyarrow. It prints how many arrays it tried."""

import ctypes
import sys
from collections.abc import Callable
from typing import Any

import pyarrow as pa
from arrow_cases import arrays, stream, vector

codec = ctypes.CDLL(sys.argv[1])
codec.headrace_error.restype = ctypes.c_char_p
Take = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_size_t)


def structures() -> tuple[Any, Any]:
    return (ctypes.c_int64 * 10)(), (ctypes.c_int64 * 9)()


def decode(payload: bytes, kind: Any = pa.Array, index: int = -1) -> Any:
    array, schema = structures()
    result = codec.decode(payload, ctypes.c_size_t(len(payload)), index, array, schema)
    if result < 0:
        raise ValueError(codec.headrace_error().decode())
    if index >= 0 and result == 0:
        return None
    return kind._import_from_c(ctypes.addressof(array), ctypes.addressof(schema))


def encode(value: Any, as_table: bool = False) -> Any:
    array, schema = structures()
    value._export_to_c(ctypes.addressof(array), ctypes.addressof(schema))
    written: list[bytes] = []
    if codec.encode(array, schema, as_table, Take(lambda *view: written.append(ctypes.string_at(*view)))) < 0:
        raise ValueError(codec.headrace_error().decode())
    return pa.ipc.open_stream(written[0]).read_next_batch()


def same(got: Any, wanted: Any) -> None:
    got.validate(full=True)
    assert got.type.equals(wanted.type, check_metadata=True), (got.type, wanted.type)
    assert got.equals(wanted), (wanted.type, wanted.offset, got, wanted)


def refuses(text: str, work: Callable[[], Any]) -> None:
    try:
        work()
    except ValueError as error:
        assert text in str(error), error
    else:
        raise AssertionError(f"not refused: {text}")


tried = 0
for whole in arrays():
    for part in (whole, whole[1:], whole[3:4], whole[5:-1], whole[8:77], whole[:2], whole[4:4]):
        same(encode(part).column("value"), part)
        same(decode(vector(part)), part)
        tried += 1
    empty = decode(stream([], pa.schema([("value", whole.type)], {"headrace.kind": "vector"})))
    empty.validate(full=True)
    assert (len(empty), empty.type) == (0, whole.type)

fields = [
    pa.field("value", pa.int8(), False, {"unit": "m"}),
    pa.field("é", pa.dictionary(pa.int8(), pa.utf8())),
]
schema = pa.schema(fields, {"origin": "test"})
first, second = (pa.record_batch([[1, 2, 3], list(names)], schema=schema) for names in ("aba", "abc"))
assert encode(first[1:], True).equals(first[1:], check_metadata=True)
assert decode(stream([first]), pa.RecordBatch).equals(first, check_metadata=True)
assert decode(stream([first.select([0])]), pa.RecordBatch).equals(first.select([0]))
assert [decode(stream([first, second]), pa.RecordBatch, n) for n in range(3)] == [first, second, None]
assert encode(first.replace_schema_metadata({"headrace.kind": "records"}), True).schema.metadata is None
assert encode(pa.array([1])).schema.metadata == {b"headrace.kind": b"vector"}
assert encode(pa.array(["x" * 10_000, "y"])[1:]).get_total_buffer_size() < 100

union = next(array for array in arrays() if pa.types.is_union(array.type))
old = stream([pa.record_batch([union], ["u"])], metadata_version=pa.ipc.MetadataVersion.V4)
same(decode(old).field(0), union)

deep = pa.int8()
for _ in range(70):
    deep = pa.list_(deep)
refuses("nested over 64", lambda: encode(pa.array([], deep)))
refuses("has 2 batches", lambda: decode(stream([first, second])))
refuses("compressed", lambda: decode(stream([first], compression="zstd")))
refuses("delta", lambda: decode(stream([first, second], emit_dictionary_deltas=True), index=1))
refuses("cut short", lambda: decode(stream([first])[:-9]))
refuses("without nulls", lambda: encode(pa.array([{"a": 1}, None]), True))
print(tried)
