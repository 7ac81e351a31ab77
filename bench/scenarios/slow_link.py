"""A link with a rate and a delay, between two TUN devices that it makes. Not every kernel has netem.

Usage: slow_link.py DEVICE DEVICE BITS_PER_SECOND DELAY_SECONDS
"""

import contextlib
import fcntl
import os
import select
import struct
import sys
import time
from collections import deque

TUNSETIFF = 0x400454CA
IFF_TUN_NO_PI = 0x1001
MAX_PACKET_BYTES = 65535
# A packet that would wait longer than this for its turn is dropped, as a router with a full buffer would.
MAX_WAIT_SECONDS = 0.05


def open_device(name: str) -> int:
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN_NO_PI))
    return device


class Direction:
    def __init__(self, source: int, target: int) -> None:
        self.source = source
        self.target = target
        self.busy_until = 0.0
        self.packets: deque[tuple[float, bytes]] = deque()

    def accept(self, rate: float, delay: float) -> None:
        packet = os.read(self.source, MAX_PACKET_BYTES)
        now = time.monotonic()
        if self.busy_until - now <= MAX_WAIT_SECONDS:
            self.busy_until = max(self.busy_until, now) + len(packet) * 8 / rate
            self.packets.append((self.busy_until + delay, packet))

    def deliver(self) -> None:
        while self.packets and self.packets[0][0] <= time.monotonic():
            # A device that is not up yet refuses the packet.
            with contextlib.suppress(OSError):
                os.write(self.target, self.packets.popleft()[1])


def main() -> None:
    one, other = (open_device(name) for name in sys.argv[1:3])
    rate, delay = (float(figure) for figure in sys.argv[3:5])
    directions = [Direction(one, other), Direction(other, one)]
    print("ready", flush=True)
    while True:
        due = [direction.packets[0][0] for direction in directions if direction.packets]
        timeout = max(0, min(due) - time.monotonic()) if due else None
        readable, _, _ = select.select([one, other], [], [], timeout)
        for direction in directions:
            if direction.source in readable:
                direction.accept(rate, delay)
            direction.deliver()


main()
