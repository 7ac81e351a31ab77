"""Tries each way to wait while nothing comes, and then each way to take an event."""

import asyncio
import time

from dora import Node
from record import record

node = Node()


async def receive(timeout=None):
    return await node.recv_async(timeout)


for seen in [node.next(0.02), asyncio.run(receive(0.02)), node.try_recv(), node.drain(), node.is_empty()]:
    record("listen", seen)
config = node.node_config()
record("listen", (config["inputs"], config["outputs"], type(node.dataflow_id())))
record("listen", [(each["id"], each.get("path")) for each in node.dataflow_descriptor()["nodes"]])
node.log("info", "listening", fields={"to": "echo"})
node.send_output("go", b"")

record("listen", node.next())
record("listen", asyncio.run(receive()))
for take in [lambda: [event] if (event := node.try_recv()) else [], node.drain]:
    while not (events := take()):
        time.sleep(0.001)
    for event in events:
        record("listen", event)
for event in node:
    record("listen", event)
record("listen", node.next())
