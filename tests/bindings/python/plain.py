"""Checks that plain values come back the same from a TypeScript node, and prints what is refused."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from headrace import HeadraceError, Node

moment = datetime(2020, 1, 2, 3, 4, 5, 6000, ZoneInfo("UTC"))
values = [
    *(None, True, 1, 2**64 - 1, -0.0, float("nan"), "é\0", moment, b"", b"abc", [], {}, [{}, {}], [None]),
    # Texts of one length have the same headers, and all but the first are read without Arrow's reader.
    *("", "a", "b", "seven..", "eight...", "nine.....", "\ufeffé", "😀" * 3000, ["a"], ["b"], {"a": "b"}),
    [[1, None], [], None],
    [{"a": 1, "b": {"c": [1.5]}}, {"a": None, "b": None}],
    [{"a": b"x"}, None],
    {"image": np.arange(3, dtype="uint8"), "rows": [np.ones(2, "float32"), None], "at": moment, "none": {}},
    *(np.arange(5, dtype=type) for type in ["u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f4", "f8"]),
    np.arange(6.0)[::2],
    np.zeros(0, "int16"),
]
metadata = {"big": 2**70, "$key": [moment, b"\xff", float("inf"), None], "nested": {"$date": "é"}}
circle = []
circle.append(circle)

node = Node()
for value in values * 2:
    node.send("out", value, metadata)
    event = node.next()
    assert repr(event.value) == repr(value), (value, event.value)
    assert event.metadata == metadata, event.metadata

for arguments in [
    ([{"delay": 1}, {"delay": 2.5}],),
    ({"tags": {1}},),
    ({1: 2},),
    (2**64,),
    (datetime(2020, 1, 1),),
    (np.zeros((2, 2), complex),),
    (np.ma.zeros(2),),
    (circle,),
    (None, {"a": [object()]}),
]:
    try:
        node.send("out", *arguments)
    except HeadraceError as error:
        print(error)
