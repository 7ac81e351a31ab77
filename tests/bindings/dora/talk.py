"""Sends each kind of value and of metadata, one at a time, since dora may drop part of a burst."""

from datetime import datetime, timezone

import pyarrow as pa
from dora import Node
from record import record

node = Node()
structs = pa.array([{"a": 1, "b": ["x"]}, None, {"a": None, "b": []}])
for data in [
    *(b"bytes", b"", pa.array([]), pa.array([], pa.int8()), pa.array([1.5, None], pa.float32())),
    *(pa.array(["é", None]), structs, structs[1:], pa.array(["p", "q", "p"]).dictionary_encode()),
    *(pa.record_batch({"value": [1, 2]}), pa.array(range(5000))[7:]),
]:
    record("talk", node.next())
    node.send_output(output_id="out", data=data)

moment = datetime(2020, 1, 2, 3, 4, 5, 15625, timezone.utc)
for value in [
    *(True, 1, 2**62, 1.0, float("nan"), "é", [1, 2], [1.0, 2], ["a"], [], (1, 2), moment),
    *(moment.replace(tzinfo=None), None, {"a": 1}, b"x", [True], [[1]]),
]:
    node.next()
    node.send_output("out", b"", {"$key": value})

node.next()
node.send_output("undeclared", b"")
for data in ["text", None, [1], pa.chunked_array([[1]])]:
    try:
        node.send_output("out", data)
    except RuntimeError:
        record("talk", "refused")
