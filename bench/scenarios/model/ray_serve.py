"""The encoder behind Ray Serve's `@serve.batch`, called through a handle. It reports as client.ts does."""

import asyncio
import os
import statistics
import time
from typing import Any

import ray
from encoder import Encoder
from ray import serve
from texts import texts

UNDER_WAY = int(os.environ["BENCH_UNDER_WAY"])


@serve.deployment(max_ongoing_requests=UNDER_WAY, logging_config={"enable_access_log": False})
class Embed:
    def __init__(self) -> None:
        self._encode = Encoder(threads=1)

    # Like Headrace, it takes what is waiting. Ray's default would add 10 ms to a lone text.
    @serve.batch(max_batch_size=32, batch_wait_timeout_s=0)  # type: ignore[untyped-decorator]
    async def __call__(self, batch: list[str]) -> list[Any]:
        return list(self._encode(batch))


async def measure(handle: Any) -> float:
    all_texts = texts()
    remaining = iter(all_texts)
    trips: list[tuple[float, float]] = []

    async def keep_asking() -> None:
        for text in remaining:
            began = time.perf_counter()
            await handle.remote(text)
            trips.append((began, time.perf_counter()))

    await asyncio.gather(*(keep_asking() for _ in range(UNDER_WAY)))
    counted = trips[len(trips) // 4 :]
    if UNDER_WAY == 1:
        return statistics.median(end - began for began, end in counted) * 1000
    return (len(counted) - 1) / (counted[-1][1] - counted[0][1])


ray.init(include_dashboard=False, _node_ip_address="127.0.0.1", log_to_driver=False)
serve.start(proxy_location="Disabled")
print("result", asyncio.run(measure(serve.run(Embed.bind()))), flush=True)  # type: ignore[attr-defined]
ray.shutdown()
