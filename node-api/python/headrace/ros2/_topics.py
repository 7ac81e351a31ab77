"""Topics: subscriptions that feed outputs, and inputs that are published."""

from __future__ import annotations

import importlib
import time
from typing import Any

from rclpy.duration import Duration
from rclpy.impl.implementation_singleton import rclpy_implementation

from .._events import Input
from ._from_arrow import from_arrow
from ._link import Link, Side
from ._model import Fault, load
from ._qos import mismatch, profile_of
from ._to_arrow import to_arrow

try:
    _events = importlib.import_module("rclpy.event_handler")
    _HAS_INFO = True
except ImportError:
    # Humble, which also tells a callback nothing about its message.
    _events = importlib.import_module("rclpy.qos_event")
    _HAS_INFO = False

_LAST_ACKS_SECONDS = 2


class Topics(Side):
    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._publishers: list[Any] = []
        for topic in link.settings["topics"]:
            if topic["direction"] == "publish":
                self._publish(topic)
            else:
                self._subscribe(topic)

    def finish(self) -> None:
        for publisher in self._publishers:
            if not publisher.wait_for_all_acked(Duration(seconds=_LAST_ACKS_SECONDS)):
                self.link.report(publisher.topic_name, "a subscriber has not acknowledged the last messages.")

    def _subscribe(self, topic: dict[str, Any]) -> None:
        link, name, output = self.link, topic["name"], topic["port"]
        gaps = _Gaps()

        def receive(message: Any, info: Any) -> None:
            if missed := gaps.before(info):
                link.node.log.warn(f"{name}: {missed} messages were lost in ROS.", {"lost": missed})
            link.node.send(output, to_arrow(message))

        link.ros.create_subscription(
            load(topic["type"], "msg"),
            name,
            receive if _HAS_INFO else lambda message: receive(message, {}),
            profile_of(topic["qos"]),
            event_callbacks=_events.SubscriptionEventCallbacks(
                incompatible_qos=lambda event: link.report(name, mismatch("publisher", event))
            ),
        )
        self.sources.append(output)

    def _publish(self, topic: dict[str, Any]) -> None:
        link, name, message_type = self.link, topic["name"], load(topic["type"], "msg")
        publisher = link.ros.create_publisher(
            message_type,
            name,
            profile_of(topic["qos"]),
            event_callbacks=_events.PublisherEventCallbacks(
                incompatible_qos=lambda event: link.report(name, mismatch("subscriber", event))
            ),
        )
        self._publishers.append(publisher)

        def publish(event: Input) -> None:
            for message in from_arrow(event.payload, message_type):
                _publish_within(publisher, message, topic["qos"]["maxBlockingMs"] / 1000)

        self.inputs[topic["port"]] = publish


def _publish_within(publisher: Any, message: Any, seconds: float) -> None:
    """rclpy cannot set how long the middleware waits for room, so this asks again."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            publisher.publish(message)
            return
        except rclpy_implementation.RCLError as error:
            if time.monotonic() >= deadline:
                raise Fault(f'ROS did not take it within "max_blocking_time": {error}') from None
            time.sleep(0.001)


class _Gaps:
    """Counts the messages that the middleware dropped, by each publisher's own numbers."""

    def __init__(self) -> None:
        self._last: dict[str, int] = {}

    def before(self, info: Any) -> int:
        number, publisher = info.get("publication_sequence_number"), info.get("publisher_gid")
        if number is None or publisher is None:
            return 0
        last: int = self._last.get(str(publisher), number)
        self._last[str(publisher)] = number
        return max(0, int(number) - last - 1)
