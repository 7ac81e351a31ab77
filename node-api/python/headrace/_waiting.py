"""Waits until one of several sockets can be read, in a thread or in a task."""

from __future__ import annotations

import select
from collections.abc import Sequence


def readable(descriptors: Sequence[int], timeout: float | None) -> list[int]:
    poll = select.poll()
    for descriptor in descriptors:
        poll.register(descriptor, select.POLLIN)
    return [descriptor for descriptor, _ in poll.poll(None if timeout is None else timeout * 1000)]


async def readable_async(descriptors: Sequence[int], timeout: float | None) -> list[int]:
    # Imported here, since a blocking node would start tens of milliseconds later for nothing.
    import asyncio

    loop = asyncio.get_running_loop()
    woken = asyncio.Event()
    timer = None if timeout is None else loop.call_later(timeout, woken.set)
    for descriptor in descriptors:
        loop.add_reader(descriptor, woken.set)
    try:
        await woken.wait()
    finally:
        for descriptor in descriptors:
            loop.remove_reader(descriptor)
        if timer:
            timer.cancel()
    return readable(descriptors, 0)
