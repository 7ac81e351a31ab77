"""Sends seeded random arrays of every type, rank and layout. numpy and stock pyarrow judge what returns."""

import math
import sys

import numpy as np
import pyarrow as pa
from headrace import HeadraceError, Node

DTYPES = ["u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8", "?"]
chance = np.random.default_rng(int(sys.argv[1]))
node = Node()


class Converts:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


class Exports:
    def __init__(self, array, device=1):
        self.array, self.device = array, device

    def __dlpack__(self, **options):
        return self.array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.device, 0


def random_array(least_rank=0):
    """Its bits are random, so floats include NaNs and subnormal numbers."""
    dtype = np.dtype(chance.choice(DTYPES))
    shape = chance.choice([0, 1, 2, 3, 5, 7], chance.integers(least_rank, 6), p=[0.05, *[0.19] * 5])
    bits = chance.integers(0, 2 if dtype.kind == "b" else 256, math.prod(shape) * dtype.itemsize, "u1")
    array = bits.view(dtype).reshape(shape)
    layouts = [
        array,
        array.transpose(chance.permutation(array.ndim)),
        array[(*(slice(None, None, chance.choice([-2, -1, 1, 2])) for _ in shape), ...)],
        np.broadcast_to(array, (2, *shape)),
        array.byteswap().view(dtype.newbyteorder()),
    ]
    return layouts[chance.integers(len(layouts))]


def assert_same(got, sent):
    if isinstance(sent, dict):
        assert list(got) == list(sent), (got, sent)
        assert_same(list(got.values()), list(sent.values()))
    elif isinstance(sent, list):
        assert len(got) == len(sent), (got, sent)
        for pair in zip(got, sent):
            assert_same(*pair)
    elif isinstance(sent, np.ndarray):
        native = sent if sent.dtype.isnative else sent.byteswap().view(sent.dtype.newbyteorder())
        assert (got.dtype, got.shape, got.tobytes()) == (native.dtype, native.shape, native.tobytes()), (
            got,
            sent,
        )
    else:
        assert got == sent, (got, sent)


def assert_stock_pyarrow_reads(payload, sent):
    table = pa.ipc.open_stream(payload.encoded).read_all()
    table.validate(full=True)
    column = table.column(0).chunk(0)
    if sent.ndim == 1 and sent.dtype.char not in "e?":
        assert column.type == pa.from_numpy_dtype(sent.dtype.newbyteorder("="))
        return
    assert column.type.extension_name == "arrow.fixed_shape_tensor" and len(column) == 1
    # pyarrow's own tensors cannot hold booleans.
    if sent.dtype.kind == "b":
        assert_same(column.storage.values.to_pylist(), sent.ravel().tolist())
        assert tuple(column.type.shape) == sent.shape
    else:
        assert_same(column[0].to_numpy(), sent)


def returned(output, value):
    node.send(output, value)
    return node.next()


for _ in range(150):
    array = random_array()
    for output in ("untouched", "rebuilt"):
        event = returned(output, array)
        assert_same(event.value, array)
        assert not event.value.flags.writeable
        assert_stock_pyarrow_reads(event.payload, array)
    assert_same(returned("rebuilt", {"in": Converts(array)}).value, {"in": array})
    plain = array.astype(array.dtype.newbyteorder("="), order="F")
    assert_same(returned("rebuilt", Exports(plain)).value, plain)
    nested = [
        {"n": 1, "same": array, "any": random_array(2), "deep": {"list": [random_array(2), None, array]}},
        {"n": 2, "same": None, "any": None, "deep": None},
        {"n": 3, "same": array, "any": random_array(2), "deep": {"list": []}},
    ]
    for output in ("untouched", "rebuilt"):
        event = returned(output, nested)
        assert_same(event.value, nested)
        event.table.validate(full=True)

many_shapes = [np.full((n, 1), n) for n in range(300)]
assert_same(returned("rebuilt", many_shapes).value, many_shapes)
grid = np.arange(6, dtype="i4").reshape(2, 3)
assert_same(returned("rebuilt", memoryview(grid)).value, grid)

frame = chance.integers(0, 256, (480, 640, 3), "u1")
for filled in (frame, grid, np.array(1.5), np.ones(3, "f2"), np.ones((0, 2))):
    node.send_in_place(
        "rebuilt", filled.dtype.char, filled.shape, lambda into, filled=filled: np.copyto(into, filled)
    )
    assert_same(node.next().value, filled)

for got in (returned("rebuilt", frame).value, returned("rebuilt", {"frame": frame}).value["frame"]):
    with open("/proc/self/maps") as maps:
        ranges = [line.split()[0].split("-") for line in maps if "/dev/shm/" in line]
    assert any(int(start, 16) <= got.ctypes.data < int(end, 16) for start, end in ranges), "it was copied"

for refused in [
    lambda: node.send("rebuilt", {"a": [np.zeros((1, 1), "c8")]}),
    lambda: node.send("rebuilt", np.zeros((1, 1), "datetime64[s]")),
    lambda: node.send("rebuilt", Converts(np.ma.zeros((1, 1)))),
    lambda: node.send("rebuilt", {"a": Exports(grid, device=2)}),
    lambda: node.send("rebuilt", {"a": pa.array([1, None])}),
    lambda: node.send("rebuilt", [grid, b"x"]),
    lambda: node.send_in_place("rebuilt", "f", (2, -1), print),
    lambda: node.send_in_place("rebuilt", "?", (2, 2), print),
]:
    try:
        refused()
    except HeadraceError as error:
        print(error)
