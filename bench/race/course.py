"""The course of course.ts, in dora's Python API. The same file runs under dora and under Headrace."""

import json
import os
import time
from typing import Any

import pyarrow as pa
from dora import Node

PING, FLOOD, END = 1, 2, 3
LATENCY_SECONDS = 0.5
FLOOD_SECONDS = 1.0
MIN_SAMPLES = 30
FLOOD_BYTES = 2**30

node: Any = Node()


def now() -> float:
    return time.monotonic_ns() / 1000


def payload_of(kind: int, size: int) -> Any:
    return pa.Array.from_buffers(pa.uint8(), size, [None, pa.py_buffer(bytes([kind]) * size)])


def receipts() -> list[list[float]]:
    found: list[list[float]] = []
    while len(found) < int(os.environ["BENCH_FAN_OUT"]):
        event = node.next()
        if event["type"] == "INPUT":
            found.append(event["value"].to_pylist())
    return found


def time_each(ping: Any) -> list[float]:
    samples: list[float] = []
    deadline = now() + LATENCY_SECONDS * 1e6
    while now() < deadline or len(samples) < MIN_SAMPLES:
        start = now()
        node.send_output("out", ping)
        samples.append(max(arrival for arrival, _ in receipts()) - start)
    return sorted(samples)


def time_flood(flood: Any, seconds: float) -> dict[str, float]:
    start, sent = now(), 0
    while now() - start < seconds * 1e6 and sent * len(flood) < FLOOD_BYTES:
        node.send_output("out", flood)
        sent += 1
    node.send_output("out", payload_of(END, 1))
    found = receipts()
    return {
        "rate": min(count * 1e6 / (arrival - start) for arrival, count in found),
        "lost": sum(sent - count for _, count in found),
    }


def lead() -> None:
    # dora may lose what is sent to another machine before the two have found each other.
    time.sleep(1)
    for size in map(int, os.environ["BENCH_SIZES"].split(",")):
        ping, flood = payload_of(PING, size), payload_of(FLOOD, size)
        time_each(ping)
        samples = time_each(ping)
        time_flood(flood, FLOOD_SECONDS / 2)
        latency = {"p50": samples[len(samples) // 2], "p99": samples[int(len(samples) * 0.99)]}
        print("lap", json.dumps({"size": size, **latency, **time_flood(flood, FLOOD_SECONDS)}), flush=True)
    print("finished", flush=True)


def follow() -> None:
    count = 0
    for event in node:
        if event["type"] != "INPUT":
            continue
        if event["value"][0].as_py() == FLOOD:
            count += 1
        else:
            node.send_output("out", pa.array([now(), count], pa.float64()))
            count = 0


if os.environ["BENCH_ROLE"] == "lead":
    lead()
else:
    follow()
