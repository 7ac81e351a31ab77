"""The workload of workload.ts, in dora's Python API. The same file runs under dora and under Headrace."""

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
PACED_SECONDS = 2
MIN_PACED_SAMPLES = 120
FLOOD_BYTES = 2**30

node: Any = Node()


def now() -> float:
    return time.monotonic_ns() / 1000


def numbers_in(variable: str) -> list[int]:
    return [int(number) for number in os.environ.get(variable, "").split(",") if number]


def percentiles(samples: list[float], suffix: str = "") -> dict[str, float]:
    return {f"p{percent}{suffix}": sorted(samples)[len(samples) * percent // 100] for percent in (50, 99)}


def payload_of(kind: int, size: int) -> Any:
    return pa.Array.from_buffers(pa.uint8(), size, [None, pa.py_buffer(bytes([kind]) * size)])


def receipts(kind: int, payload: Any) -> tuple[float, list[list[float]]]:
    """Sends until every consumer has answered, since dora may lose messages. Also says when it sent."""
    found: dict[str, list[float]] = {}
    while True:
        start = now()
        node.send_output("out", payload)
        while (event := node.next(1.0))["type"] == "INPUT":
            answered, *receipt = event["value"].to_pylist()
            if answered == kind:
                found[event["id"]] = receipt
            if len(found) == int(os.environ["BENCH_FAN_OUT"]):
                return start, list(found.values())


def time_one(ping: Any) -> float:
    start, found = receipts(PING, ping)
    return max(arrival for arrival, _ in found) - start


def time_each(ping: Any) -> list[float]:
    samples: list[float] = []
    deadline = now() + LATENCY_SECONDS * 1e6
    while now() < deadline or len(samples) < MIN_SAMPLES:
        samples.append(time_one(ping))
    return samples


def time_paced(ping: Any, pace: int) -> list[float]:
    samples: list[float] = []
    while len(samples) < max(MIN_PACED_SAMPLES, pace * PACED_SECONDS):
        following = now() + 1e6 / pace
        samples.append(time_one(ping))
        time.sleep(max(0, following - now()) / 1e6)
    return samples


def time_flood(flood: Any, seconds: float) -> dict[str, float]:
    start, sent = now(), 0
    while now() - start < seconds * 1e6 and sent * len(flood) < FLOOD_BYTES:
        node.send_output("out", flood)
        sent += 1
    _, found = receipts(END, payload_of(END, 1))
    return {
        "rate": min(count * 1e6 / (arrival - start) for arrival, count in found),
        "lost": sum(sent - count for _, count in found),
    }


def lead() -> None:
    sizes = numbers_in("BENCH_SIZES")
    for size in sizes:
        ping, flood = payload_of(PING, size), payload_of(FLOOD, size)
        receipts(PING, ping)
        time_flood(flood, FLOOD_SECONDS / 2)
        for _ in range(6 if size == sizes[0] else 1):
            time_each(ping)
        latency = percentiles(time_each(ping))
        for pace in numbers_in("BENCH_PACES"):
            latency |= percentiles(time_paced(ping, pace), f"At{pace}")
        print("sample", json.dumps({"size": size, **latency, **time_flood(flood, FLOOD_SECONDS)}), flush=True)
    print("finished", flush=True)


def follow() -> None:
    count, arrival = 0, 0.0
    for event in node:
        if event["type"] != "INPUT":
            continue
        kind = event["value"][0].as_py()
        if kind != END:
            count, arrival = count + 1 if kind == FLOOD else 0, now()
        if kind != FLOOD:
            node.send_output("out", pa.array([kind, arrival, count], pa.float64()))


if os.environ["BENCH_ROLE"] == "lead":
    lead()
else:
    follow()
