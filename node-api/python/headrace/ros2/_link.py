"""What each kind of bridge is given, and what it has to offer."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from .._events import Input, Query
from .._node import Node
from ._model import Fault

#: Calls or goals that are under way at once. Each has a thread.
MAX_CALLS = 16


class Link:
    #: It is joined last, so that a mistake on the ROS side fails the start.
    node: Node

    def __init__(self, ros: Any, settings: dict[str, Any]) -> None:
        self.ros = ros
        self.settings = settings
        self.timeout: float = settings["timeoutMs"] / 1000

    def report(self, subject: str, message: str) -> None:
        """Something was not bridged. The bridge goes on."""
        self.node.log.error(f"{subject}: {message}")
        if self.settings["reportsErrors"]:
            self.node.send("error", {"subject": subject, "message": message})

    @contextlib.contextmanager
    def reporting(self, subject: str) -> Iterator[None]:
        try:
            yield
        except Fault as fault:
            self.report(subject, str(fault))


class Side:
    """One kind of bridge. It makes its ROS entities, whose callbacks run once the node has joined."""

    #: The outputs on which ROS may have something to send, unasked.
    sources: list[str]
    #: It serves ROS until the stop, whatever else has ended.
    endless = False
    threads = 1

    def __init__(self, link: Link) -> None:
        self.link = link
        self.sources = []
        self.inputs: dict[str, Callable[[Input], None]] = {}
        self.on_query: Callable[[Query], None] | None = None

    def finish(self) -> None:
        """Nothing more comes from the dataflow. Completes what is under way, or gives it up at a stop."""
