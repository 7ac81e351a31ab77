"""Threads, signals, forks and tasks on one node, whose output comes back as its input."""

import asyncio
import os
import signal
import sys
import threading

from headrace import AsyncNode, HeadraceError, Node


def interrupt(*_):
    raise KeyboardInterrupt


def blocking():
    node = Node()
    senders = [
        threading.Thread(target=lambda name=name: [node.send("out", n, {"by": name}) for n in range(100)])
        for name in "abcd"
    ]
    # The loop is waiting in `next` by the time that they start.
    threading.Timer(0.05, lambda: [sender.start() for sender in senders]).start()
    got = {name: [] for name in "abcd"}
    for _ in range(400):
        event = node.next()
        got[event.metadata["by"]].append(event.value)
    assert all(each == list(range(100)) for each in got.values()), got

    signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 0.05)
    try:
        node.next()
    except KeyboardInterrupt:
        assert node.next(0.01).type == "timeout"
        node.send("out", "after the signal")
    print(node.next().value)

    if os.fork() == 0:
        try:
            node.send("out")
        except HeadraceError as error:
            print(error)
        sys.exit()
    os.wait()

    node.merge("letters", "xy")
    print(*(node.next().value for _ in range(2)))
    node.send("out", "after the merge")
    print(node.next().value)


async def awaiting():
    async with await AsyncNode.init() as node:
        try:
            await asyncio.wait_for(node.next(), 0.05)
        except asyncio.TimeoutError:
            await node.send("out", "after the cancel")
        print((await node.next()).value)
        print((await node.next(0.01)).type)

        sending = asyncio.gather(*(node.send("out", n) for n in range(200)))
        got = []
        while len(got) < 200:
            taking = asyncio.ensure_future(node.next())
            # Many of these are cancelled, some with their event already on its way.
            asyncio.get_running_loop().call_later(len(got) % 3 / 5000, taking.cancel)
            await asyncio.wait([taking])
            if not taking.cancelled():
                got.append(taking.result().value)
            else:
                got.append((await node.next()).value)
        await sending
        assert got == list(range(200)), got

        await asyncio.gather(*(node.store.update("sum", lambda sum: sum + 1, 0) for _ in range(5)))
        print(await node.store.get("sum"), await node.store.keys(), await node.store.delete("sum"))


blocking() if sys.argv[1] == "blocking" else asyncio.run(awaiting())
