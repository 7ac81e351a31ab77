"""Builds a dataflow and runs it, and then tests a node with a mock."""

import dora
from dora.builder import DataflowBuilder, Operator
from dora.testing import MockNode

with DataflowBuilder() as flow:
    ticks = flow.add_node("clock", path="builtin:///timer", params={"period": "1s"}).add_output("out")
    show = flow.add_node("show").path("builtin:///print")
    show.env({"NO": "no", "TEXT": 'a: "é"\n\u2028', "SMALL": 1e-7, "DIGITS": "007"})
    show.add_input("in", ticks, queue_size=1)
    brake = Operator("op", python="brake.py")
    brake.config["inputs"] = {"in": str(ticks)}
    flow.add_node("brake").add_operator(brake)
    flow.to_yaml("built.yml")
dora.run("built.yml")

node = MockNode([("in", 1), ("in", 2)], metadata={"factor": 2})
for event in node:
    if event["type"] == "INPUT":
        node.send_output("out", event["value"] * event["metadata"]["factor"])
assert event["type"] == "STOP" and node.next() is None
print(node.outputs)
