"""Seeded random pyarrow tables of every Arrow type, and a comparison that names the column that differs."""

import random
import struct
from decimal import Decimal

import pyarrow as pa

WORDS = ["", "a", "é", "\ufeffmark", "__proto__", "longer than twelve bytes", "日本語のテキストです", "\0"]
UNITS = ["s", "ms", "us", "ns"]
LEAVES = [
    pa.null(),
    pa.bool_(),
    *(pa.type_for_alias(f"{sign}int{bits}") for sign in ["", "u"] for bits in [8, 16, 32, 64]),
    *[pa.float16(), pa.float32(), pa.float64()],
    *[pa.string(), pa.large_string(), pa.string_view()],
    *[pa.binary(), pa.large_binary(), pa.binary_view(), pa.binary(3)],
    *[
        pa.decimal32(9, 2),
        pa.decimal64(18, 0),
        pa.decimal128(38, 10),
        pa.decimal128(5, -3),
        pa.decimal256(76, 40),
    ],
    *[pa.date32(), pa.date64(), pa.time32("s"), pa.time32("ms"), pa.time64("us"), pa.time64("ns")],
    *(pa.timestamp(unit, zone) for unit in UNITS for zone in [None, "Europe/Berlin"]),
    *(pa.duration(unit) for unit in UNITS),
    pa.month_day_nano_interval(),
]
NESTS = ["list", "large_list", "list_view", "large_list_view", "fixed", "struct", "map", "sparse", "dense"]
ENCODINGS = ["dictionary", "ordered", "runs", "extension"]


def value_of(chance, type):
    if pa.types.is_boolean(type):
        return chance.random() < 0.5
    if pa.types.is_integer(type):
        low = -(2 ** (type.bit_width - 1)) if pa.types.is_signed_integer(type) else 0
        high = low + 2**type.bit_width - 1
        return chance.choice([low, high, 0, chance.randint(low, high)])
    if pa.types.is_floating(type):
        code = {16: "e", 32: "f", 64: "d"}[type.bit_width]
        (value,) = struct.unpack(code, chance.randbytes(type.bit_width // 8))
        return chance.choice([value if value == value else 1.5, float("inf"), -0.0, 2.0**-24])
    if pa.types.is_decimal(type):
        return Decimal(f"{chance.randint(1 - 10**type.precision, 10**type.precision - 1)}e{-type.scale}")
    if pa.types.is_date(type):
        return chance.randint(-700_000, 2_900_000) * (86_400_000 if type == pa.date64() else 1)
    if pa.types.is_time(type):
        return chance.randrange(86_400 * 1000 ** UNITS.index(type.unit))
    if pa.types.is_timestamp(type) or pa.types.is_duration(type):
        return chance.randint(-(2**63), 2**63 - 1) // 1000 ** (3 - UNITS.index(type.unit))
    if pa.types.is_interval(type):
        return (chance.randint(-99, 99), chance.randint(-99, 99), chance.randint(-(2**63), 2**63 - 1))
    if pa.types.is_fixed_size_binary(type):
        return chance.randbytes(3)
    if "binary" in str(type):
        return chance.randbytes(chance.choice([0, 5, 12, 13, 40]))
    return chance.choice(WORDS) if "string" in str(type) else None


def leaf(chance, type, length):
    share = chance.choice([0, 0.3])
    return pa.array(
        [None if chance.random() < share else value_of(chance, type) for _ in range(length)], type
    )


def any_array(chance, length, depth):
    if depth == 0 or chance.random() < 0.3:
        return leaf(chance, chance.choice(LEAVES), length)
    return nested(chance, chance.choice(NESTS + ENCODINGS), length, depth)


def nested(chance, form, length, depth):
    def child(count):
        return any_array(chance, count, depth - 1)

    mask = pa.array([chance.random() < 0.2 for _ in range(length)], pa.bool_())
    offsets = [0]
    for _ in range(length):
        offsets.append(offsets[-1] + chance.randrange(4))
    if form in ("list", "large_list"):
        kind = pa.ListArray if form == "list" else pa.LargeListArray
        return kind.from_arrays(offsets, child(offsets[-1]), mask=mask)
    if form in ("list_view", "large_list_view"):
        kind, width = (pa.ListViewArray, "int32") if form == "list_view" else (pa.LargeListViewArray, "int64")
        starts, sizes = (pa.array([chance.randrange(4) for _ in range(length)], width) for _ in range(2))
        return kind.from_arrays(starts, sizes, child(6), mask=mask)
    if form == "fixed":
        return pa.FixedSizeListArray.from_arrays(child(2 * length), 2, mask=mask)
    if form == "struct":
        return pa.StructArray.from_arrays([child(length), child(length)], ["__proto__", "7"], mask=mask)
    if form == "map":
        keys = pa.array([chance.choice(WORDS) for _ in range(offsets[-1])], pa.string())
        return pa.MapArray.from_arrays(offsets, keys, child(offsets[-1]), mask=mask)
    if form in ("sparse", "dense"):
        ids = pa.array([chance.choice([3, 9]) for _ in range(length)], pa.int8())
        parts = [[child(length), child(length)], ["x", "y"], [3, 9]]
        if form == "sparse":
            return pa.UnionArray.from_sparse(ids, *parts)
        return pa.UnionArray.from_dense(ids, pa.array(range(length), pa.int32()), *parts)
    if form in ("dictionary", "ordered"):
        indices = [chance.choice([None, 4, 2, 1]) for _ in range(length)]
        index_type = chance.choice(["int8", "uint16", "int32", "int64"])
        return pa.DictionaryArray.from_arrays(pa.array(indices, index_type), WORDS, ordered=form == "ordered")
    if form == "runs":
        ends = sorted({length, *(chance.randint(0, length) for _ in range(5))} - {0})
        values = leaf(chance, chance.choice(LEAVES[1:]), len(ends))
        return pa.RunEndEncodedArray.from_arrays(
            pa.array(ends, chance.choice(["int16", "int32", "int64"])), values
        )
    storage = pa.FixedSizeListArray.from_arrays(pa.array(range(4 * length), pa.float32()), 4)
    return pa.ExtensionArray.from_storage(pa.fixed_shape_tensor(pa.float32(), [2, 2]), storage)


def random_table(seed, length=40):
    """It has every type, some nestings, an `id` that counts its rows, and a `group` from 0 to 4."""
    chance = random.Random(seed)
    arrays = [leaf(chance, type, length) for type in LEAVES]
    arrays += [nested(chance, form, length, depth) for form in NESTS + ENCODINGS for depth in (1, 3)]
    fields = [pa.field(f"c{n}", array.type, metadata={"n": str(n)}) for n, array in enumerate(arrays)]
    own = [
        pa.field("id", pa.int16(), nullable=False),
        pa.field("group", pa.int8()),
        pa.field("2026", pa.int8()),
    ]
    groups = [chance.randrange(5) for _ in range(length)]
    schema = pa.schema(fields + own, {"seed": "kept"})
    table = pa.Table.from_arrays([*arrays, range(length), groups, groups], schema=schema)
    table.validate(full=True)
    return table


def rows_of(table, indexes):
    """pyarrow's `take` lacks some types."""
    return pa.concat_tables([table.slice(index, 1) for index in indexes] or [table.slice(0, 0)])


def assert_same(name, got, expected):
    got.validate(full=True)
    assert got.schema.equals(expected.schema, check_metadata=True), (name, got.schema, expected.schema)
    for field, left, right in zip(got.schema, got.columns, expected.columns):
        assert left.equals(right), (name, field, left, right)
