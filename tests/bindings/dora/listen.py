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


def poll(take):
    while not (taken := take()):
        time.sleep(0.001)
    return taken


def drain_one():
    [event] = poll(node.drain)
    return event


for take in [node.next, lambda: asyncio.run(receive()), lambda: poll(node.try_recv), drain_one]:
    node.send_output("go", b"")
    record("listen", take())
node.send_output("go", b"")
poll(lambda: not node.is_empty())
for event in node:
    record("listen", event)
    if event["type"] == "INPUT":
        node.send_output("go", b"")
record("listen", node.next())
