"""Waits, on a thread that is not the executor's, for what ROS will do."""

from __future__ import annotations

import threading
from typing import Any

from ._model import Fault


def result_of(future: Any, seconds: float, silent: str) -> Any:
    """`silent` is who has not answered."""
    done = threading.Event()
    future.add_done_callback(lambda _: done.set())
    if not done.wait(seconds):
        raise Fault(f"{silent} did not answer within {seconds:g}s.")
    return future.result()


def absent(subject: str, seconds: float) -> Fault:
    advice = 'Check its name, its type and ROS_DOMAIN_ID, or raise "timeout"'
    return Fault(f"{subject} did not appear within {seconds:g}s. {advice}.")
