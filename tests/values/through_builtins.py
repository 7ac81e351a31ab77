"""By its role, sends a random table as a node, saves it as files, or checks what came out."""

import sys

import pyarrow as pa
import pyarrow.parquet as pq
from as_json import assert_same_json
from tables import assert_same, random_table, rows_of

role, seed = sys.argv[1], int(sys.argv[2])
table = random_table(seed)
groups = table["group"].to_pylist()
labels = pa.table({"group": pa.array([0, 1, 2], pa.int8()), "label": pa.array([7, 8, 9], pa.timestamp("ns"))})


def parquet_columns():
    """Those that pyarrow can write as Parquet and read back."""
    for field, column in zip(table.schema, table.columns):
        buffer = pa.BufferOutputStream()
        try:
            pq.write_table(pa.table([column], [field.name]), buffer)
            pq.read_table(buffer.getvalue())
        except (pa.ArrowException, OSError):
            continue
        yield field.name


def saved(name):
    open_ = pa.ipc.open_stream if name.endswith("s") else pa.ipc.open_file
    return open_(name).read_all()


def by_id(got):
    ids = got["id"].to_pylist()
    return rows_of(got, sorted(range(len(ids)), key=ids.__getitem__))


def joined(left):
    known = [group if group < 3 else None for group in left["group"].to_pylist()]
    both = left.append_column("label", labels["label"].take(pa.array(known, pa.int32())))
    return both.select(["group", *(name for name in both.column_names if name != "group")])


if role == "send":
    from headrace import Node

    node = Node()
    node.send("labels", labels)
    for part in (table[:0], table[:7], pa.concat_tables([table[7:20], table[20:]])):
        node.send("rows", part)
elif role == "save":
    for name, new, codec in [
        ("lz4.arrow", pa.ipc.new_file, "lz4"),
        ("zstd.arrows", pa.ipc.new_stream, "zstd"),
    ]:
        with new(name, table.schema, options=pa.ipc.IpcWriteOptions(compression=codec)) as writer:
            writer.write_table(table, max_chunksize=16)
    pq.write_table(table.select(list(parquet_columns())), "table.parquet", row_group_size=16)
else:
    every = range(len(groups))
    expected = {
        "direct.arrow": table,
        "lz4-copy.arrows": table,
        "zstd-copy.arrow": table,
        "whole.arrow": table,
        "filter.arrows": rows_of(table, [row for row in every if groups[row] >= 2]),
        "sort.arrow": rows_of(table, sorted(every, key=lambda row: -groups[row])),
        "spill.arrow": rows_of(table, sorted(every, key=lambda row: -groups[row])),
        "dedupe.arrow": rows_of(table, sorted(map(groups.index, set(groups)))),
    }
    for name, wanted in expected.items():
        assert_same(name, saved(name), wanted)
    assert_same("join", by_id(saved("join.arrow")), joined(table))
    assert_same_json("direct.jsonl", table)
    parquet, copy = pq.read_table("table.parquet"), saved("parquet-copy.arrow")
    assert parquet.num_columns > 40
    assert_same_json("parquet.jsonl", parquet)
    for field in parquet.schema:
        if not pa.types.is_nested(field.type) and not pa.types.is_dictionary(field.type):
            assert copy[field.name].equals(parquet[field.name]), field
    print("equal")
