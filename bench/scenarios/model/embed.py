"""The encoder as a node: in batches of 32, or one message at a time."""

from encoder import Encoder
from headrace import Node

encode = Encoder(threads=1)
node = Node()
if node.params["batched"]:
    for batch in node.batches(size=32):
        for vector in encode([event.value for event in batch]):
            node.send("out", vector)
else:
    for event in node:
        if event.type == "input":
            node.send("out", encode([event.value])[0])
