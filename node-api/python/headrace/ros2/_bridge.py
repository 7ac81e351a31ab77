"""A bridge's life. The main thread takes the dataflow's events, and another spins ROS's executor."""

from __future__ import annotations

import os
import threading
import time
import traceback
from typing import Any

import rclpy
from rclpy.exceptions import NameValidationException
from rclpy.executors import MultiThreadedExecutor, SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from .._node import Node
from ._actions import ActionClient, ActionServer
from ._link import Link, Side
from ._model import Fault
from ._services import ServiceClient, ServiceServer, Unanswered
from ._topics import Topics

_POLL_SECONDS = 0.1
_SIDES = {
    ("service", "client"): ServiceClient,
    ("service", "server"): ServiceServer,
    ("action", "client"): ActionClient,
    ("action", "server"): ActionServer,
}


def run(settings: dict[str, Any]) -> None:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        ros = rclpy.create_node(
            settings["nodeName"], namespace=settings["namespace"], start_parameter_services=False
        )
        link = Link(ros, settings)
        side = _side_of(link)
    except NameValidationException as error:
        raise Fault(str(error)) from None
    executor = MultiThreadedExecutor(side.threads) if side.threads > 1 else SingleThreadedExecutor()
    executor.add_node(ros)

    link.node = Node()
    over = threading.Event()
    spinner = threading.Thread(target=_spin, args=(executor, over), daemon=True)
    spinner.start()
    if side.inputs or side.on_query:
        _take_events(link, side)
    while not link.node.stopping and (side.endless or any(map(link.node.wanted, side.sources))):
        time.sleep(_POLL_SECONDS)
    side.finish()
    over.set()
    spinner.join()
    executor.shutdown()
    ros.destroy_node()
    rclpy.shutdown()
    link.node.close()


def _side_of(link: Link) -> Side:
    for (kind, role), side in _SIDES.items():
        if link.settings.get(kind, {}).get("role") == role:
            return side(link)
    return Topics(link)


def _take_events(link: Link, side: Side) -> None:
    for event in link.node:
        if event.type == "input":
            with link.reporting(f'a message on "{event.id}" was not bridged'):
                side.inputs[event.id](event)
        elif event.type == "query" and side.on_query:
            side.on_query(event)
        elif event.type == "error":
            link.node.log.error(str(event.error))


def _spin(executor: Any, over: threading.Event) -> None:
    while not over.is_set():
        try:
            executor.spin_once(_POLL_SECONDS)
        except Unanswered:
            continue
        except BaseException:
            # The main thread may be waiting for an event, and would never hear that nothing is bridged.
            traceback.print_exc()
            os._exit(1)
