"""An array of every type that pyarrow can write, with nulls. As a program, it writes them to a folder."""

import datetime
import decimal
import pathlib
import sys
from typing import Any

import pyarrow as pa

LENGTH = 150


def cycle(items: list[Any], kind: Any) -> Any:
    return pa.array([None if n % 7 == 3 else items[n % len(items)] for n in range(LENGTH)], kind)


def arrays() -> list[Any]:
    integers = [pa.type_for_alias(f"{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)]
    units = ["s", "ms", "us", "ns"]
    counted = [*integers, pa.float32(), pa.float64(), pa.date32(), pa.time32("s"), pa.time32("ms")]
    counted += [pa.time64("us"), pa.time64("ns"), *map(pa.duration, units), *map(pa.timestamp, units)]
    counted += [pa.timestamp("us", "Europe/Oslo")]
    words = ["", "é", "longer than twelve bytes", "exactly 12 b", "z"]
    texts = [pa.utf8(), pa.large_utf8(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view()]
    decimals = [pa.decimal32(7, 2), pa.decimal64(12, 2), pa.decimal128(20, 2), pa.decimal256(50, 2)]
    item = pa.field("element", pa.utf8(), metadata={"unit": "m", "": "\0"})
    lists = [pa.list_(item), pa.large_list(item), pa.list_view(item), pa.large_list_view(item)]
    numbers, strings = cycle([1, 2, 3], pa.int16()), cycle(words, pa.utf8())
    choices = pa.array([5 if n % 3 else 9 for n in range(LENGTH)], pa.int8())
    places = pa.array(range(LENGTH), pa.int32())
    encoded = strings.dictionary_encode()
    nested = pa.ListArray.from_arrays([0, 2, 2, 9], encoded)
    plain = [
        pa.nulls(LENGTH),
        cycle([True, False, True], pa.bool_()),
        *(cycle([0, 1, 100], kind) for kind in counted),
        numbers.view(pa.float16()),
        cycle([datetime.date(2020, 2, 29)], pa.date64()),
        cycle([(1, -2, 3)], pa.month_day_nano_interval()),
        *(cycle([decimal.Decimal("-12.34"), decimal.Decimal(5)], kind) for kind in decimals),
        cycle([decimal.Decimal(1200)], pa.decimal128(5, -2)),
        *(cycle(words, kind) for kind in texts),
        pa.concat_arrays([cycle(words, pa.string_view())[:75], cycle(words[::-1], pa.string_view())[75:]]),
        cycle([b"abc", b"\0\0\1"], pa.binary(3)),
        cycle([b"0123456789abcdef"], pa.uuid()),
        *(cycle([[], ["a", None], ["bc"]], kind) for kind in lists),
        cycle([[True, None, False], [False] * 3], pa.list_(pa.bool_(), 3)),
        cycle([[("a", 1), ("b", None)], []], pa.map_(pa.utf8(), pa.int8(), keys_sorted=True)),
        cycle([{}], pa.struct([])),
        cycle([{"x": 1}, {"x": 2}], pa.struct([pa.field("x", pa.int8(), nullable=False)])),
        pa.UnionArray.from_sparse(choices, [numbers, strings], ["n", "s"], [9, 5]),
        pa.UnionArray.from_dense(choices, places, [numbers, strings], ["n", "s"], [9, 5]),
        encoded,
        pa.DictionaryArray.from_arrays(cycle([0, 140], pa.uint8()), strings[2:], ordered=True),
        pa.DictionaryArray.from_arrays(cycle([0, 2, 1], pa.int64()), nested),
        *(
            pa.RunEndEncodedArray.from_arrays(pa.array([1, 3, 4, 70, LENGTH], kind), strings[1:6])
            for kind in (pa.int16(), pa.int32(), pa.int64())
        ),
    ]
    offsets = pa.array([2, 5, 5, 6, 17, 80, 81, 90, 99, 120, 140], pa.int32())
    return [
        *plain,
        *(pa.ListArray.from_arrays(offsets, array[3:]) for array in plain),
        *(pa.StructArray.from_arrays([array[1:], encoded[1:]], ["a", "b"]) for array in plain),
    ]


def stream(batches: list[Any], schema: Any = None, **options: Any) -> bytes:
    sink = pa.BufferOutputStream()
    schema = batches[0].schema if schema is None else schema
    with pa.ipc.new_stream(sink, schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        for batch in batches:
            writer.write_batch(batch)
    return bytes(sink.getvalue())


def vector(array: Any) -> bytes:
    return stream([pa.record_batch([array], ["value"], metadata={"headrace.kind": "vector"})])


if __name__ == "__main__":
    for number, case in enumerate(arrays()):
        pathlib.Path(sys.argv[1], str(number)).write_bytes(vector(case[:9]))
