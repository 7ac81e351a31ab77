"""Sees a tick, and the stop."""

from dora import Node
from record import record

node = Node()
record("clock", node.next())
for event in node:
    if event["type"] != "INPUT":
        record("clock", event)
