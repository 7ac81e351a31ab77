"""Sends, or checks, a column of every Arrow type: whole, sliced, empty, large and in chunks, with nulls."""

import sys
from datetime import date
from decimal import Decimal
from uuid import UUID

import pyarrow as pa
from headrace import Node


def column(first, second, type):
    return pa.array([first, None, second, first, None, second, second, first, None, second, first], type)


def columns():
    for name in ["int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"]:
        yield column(1, 127, name)
    for name in ["float16", "float32", "float64"]:
        yield column(1.5, -2.0, name)
    for name in ["string", "large_string", "string_view"]:
        yield column("é", "longer than twelve bytes", name)
    for name in ["binary", "large_binary", "binary_view"]:
        yield column(b"", b"longer than twelve bytes", name)
    for name in ["time32[s]", "time32[ms]", "time64[us]", "time64[ns]"]:
        yield column(1, 2, name)
    for unit in ["s", "ms", "us", "ns"]:
        yield from (column(1, -2, type) for type in [pa.timestamp(unit), pa.duration(unit)])
    for decimal in [pa.decimal32, pa.decimal64, pa.decimal128, pa.decimal256]:
        yield column(Decimal("1.25"), Decimal("-3.00"), decimal(7, 2))
    for nest in [pa.list_, pa.large_list, pa.list_view, pa.large_list_view]:
        yield column([1, None], [], nest(pa.int16()))
    yield pa.nulls(11)
    yield column(True, False, pa.bool_())
    yield column(b"abc", b"def", pa.binary(3))
    yield from (column(date(2020, 1, 2), date(1960, 3, 4), type) for type in [pa.date32(), pa.date64()])
    yield column(1, 2, pa.timestamp("us", "+02:00"))
    yield column((1, 2, 3), (-4, 5, 6), pa.month_day_nano_interval())
    yield column([1, None], [3, 4], pa.list_(pa.int8(), 2))
    yield column({"a": 1, "b": ["x", None]}, {"a": None, "b": []}, None)
    yield column({}, {}, pa.struct([]))
    yield column([("a", 1), ("b", None)], [], pa.map_(pa.string(), pa.int32()))
    words, counts = column("p", "q", pa.string()), column(1, 2, pa.int32())
    yield words.dictionary_encode()
    yield pa.DictionaryArray.from_arrays(column(1, 0, pa.uint8()), ["low", "high"], ordered=True)
    yield pa.ListArray.from_arrays(range(12), words.dictionary_encode())
    choices = pa.array([n % 2 for n in range(11)], pa.int8())
    yield pa.UnionArray.from_sparse(choices, [words, counts])
    yield pa.UnionArray.from_dense(choices, pa.array(range(11), pa.int32()), [words, counts])
    runs = pa.RunEndEncodedArray.from_arrays([2, 5, 11], ["a", None, "b"])
    yield runs
    yield pa.StructArray.from_arrays([runs], ["inner"])
    for type, storage in [
        (pa.uuid(), column(UUID(int=1).bytes, UUID(int=2).bytes, pa.binary(16))),
        (pa.json_(), column("1", "{}", pa.string())),
        (pa.bool8(), column(1, 0, pa.int8())),
        (pa.opaque(pa.int32(), "thing", "vendor"), counts),
        (pa.fixed_shape_tensor(pa.int8(), [1, 2]), column([1, 2], [3, 4], pa.list_(pa.int8(), 2))),
    ]:
        yield pa.ExtensionArray.from_storage(type, storage)


def values():
    for whole in columns():
        part = whole[3:9]
        yield from (("whole", whole), ("slice", part), ("empty", whole[5:5]))
        yield "chunks", pa.chunked_array([part, whole])
        yield "batch", pa.record_batch([part], names=["c"], metadata={"mine": "kept"})
        yield "table", pa.table({"a": part, "b": whole[:6]}, metadata={"mine": "kept"})
    # Each comes twice, since the second of a shape takes a shorter way on both sides.
    for start in (1, 2):
        yield "numbers", pa.array(range(9), pa.int16())[start : start + 3]
        yield "large", pa.array(range(300_000))[start : start + 200_001]
        yield "large", pa.array([None, "some text"] * 20_000)[start:]
    yield "many", pa.table({f"c{n}": pa.array([None, *range(20)]) for n in range(1500)})


node = Node()
if sys.argv[1] == "send":
    for form, value in values():
        node.send("out", value, {"form": form, "type": str(getattr(value, "type", ""))})
else:
    events = (event for event in node if event.type == "input")
    for form, sent in values():
        got = next(events).value
        got.validate(full=True)
        assert type(got) is type(sent) and got.equals(sent), (form, sent, got)
        assert not hasattr(sent, "schema") or got.schema.equals(sent.schema, check_metadata=True), sent.schema
    assert next(events, None) is None
    print(len(list(columns())))
