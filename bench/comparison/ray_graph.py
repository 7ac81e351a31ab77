"""The latency of workload.py, between two actors of one of Ray's compiled graphs."""

import json
import os
import time
from typing import Any

import numpy as np
import ray
from ray.dag import InputNode

WARM_UP_SECONDS = 3.0
LATENCY_SECONDS = 0.5
MIN_SAMPLES = 30
SIZE = int(os.environ["BENCH_SIZES"])


class Stage:
    def __init__(self) -> None:
        self.payload = np.ones(SIZE, np.uint8)

    def lead(self, _: int) -> tuple[int, Any]:
        """Returning is how an actor sends."""
        return time.monotonic_ns(), self.payload

    def follow(self, message: tuple[int, Any]) -> float:
        start, payload = message
        assert payload[0] == 1
        return (time.monotonic_ns() - start) / 1000


def time_each(seconds: float) -> list[float]:
    samples: list[float] = []
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline or len(samples) < MIN_SAMPLES:
        samples.append(ray.get(graph.execute(0)))
    return sorted(samples)


ray.init(include_dashboard=False, _node_ip_address="127.0.0.1", log_to_driver=False)
lead, follower = (ray.remote(num_cpus=0)(Stage).remote() for _ in range(2))
with InputNode() as trigger:
    last = follower.follow.bind(lead.lead.bind(trigger))
graph = last.experimental_compile(_buffer_size_bytes=SIZE + 2**16)
time_each(WARM_UP_SECONDS)
samples = time_each(LATENCY_SECONDS)
latency = {"p50": samples[len(samples) // 2], "p99": samples[int(len(samples) * 0.99)]}
print("sample", json.dumps({"size": SIZE, **latency}), flush=True)
