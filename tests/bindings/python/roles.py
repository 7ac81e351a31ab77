"""The conformance roles."""

import json
import os
import re
import sys
from itertools import count as numbers
from pathlib import Path

from headrace import HeadraceError, Node


def relay(node):
    for event in node:
        if event.type == "input":
            node.send("out", event.payload, event.metadata)
        elif event.type != "query":
            print(f"{event.type} {getattr(event, 'id', '')}".strip())
        elif event.table.num_rows:
            event.reply(event.payload)
        else:
            event.fail("nothing asked")
    print("end")


def recode(node):
    for event in node:
        if event.type == "input":
            node.send("out", event.array)


def count(node, limit):
    for n in range(int(limit)) or numbers():
        if limit == "0" and node.stopping:
            return print("stopping")
        node.send("out", bytes([n % 256]) * 1000, {"n": n})
        if limit != "0":
            print(f"sent {n}")


def tally(node):
    crashed = Path(os.environ["CRASHED"])
    # Changed in place, and never read again from the state.
    counts = node.state.setdefault("counts", {"count": 0})
    for event in node:
        if event.type == "input":
            counts["count"] += 1
            node.send("out", b"", counts)
            if counts["count"] == 3 and not crashed.exists():
                crashed.touch()
                sys.exit(3)


def keep(node):
    kept = {}
    for n, event in enumerate(event for event in node if event.type == "input"):
        if n % 10 == 0:
            kept[n] = event.array
        filling = bytes([event.array[0].as_py() + 1]) * (2 << 20)
        node.send_in_place(
            "out", "B", 2 << 20, lambda items, new=filling: items.__setitem__(slice(None), new)
        )
    if all(array.buffers()[1].to_pybytes() == bytes([n]) * (2 << 20) for n, array in kept.items()):
        print("kept intact")
    if re.search("r[w-]-p .*headrace-", Path("/proc/self/maps").read_text()):
        print("mapped")


def print_refusal(call, *arguments):
    try:
        call(*arguments)
    except HeadraceError as error:
        print("refused", error)


def ask(node):
    store = node.store
    print(node.id, node.machine, node.replica, node.replicas, json.dumps(node.params, separators=(",", ":")))
    print(node.next(0.05).type)
    print_refusal(node.send, "nowhere")
    print("reply", node.query("echo", b"ping").value.decode())
    print_refusal(node.query, "echo", b"")
    print(store.get("k", "absent"))
    store.set("k", b"v")
    if not store.compare_and_set("k", 0, b"w"):
        print("conflict")
    print("stored", store.get("k").decode())
    print("keys", *store.keys())
    store.watch("watcher", "k")
    for last in (False, True):
        event = node.next()
        print(f"{event.type} {event.id} {event.key} {(event.value or b'').decode()}".strip())
        if not last:
            store.delete("k")
    node.log.warn("careful")


try:
    globals()[sys.argv[1]](Node(), *sys.argv[2:])
except HeadraceError as error:
    if error.code != "unreachable":
        raise
    print("lost")
    sys.exit(1)
