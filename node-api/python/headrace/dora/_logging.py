"""Sends what a dora node writes with `logging` to its structured log."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

import headrace

_LEVELS = {"debug": logging.DEBUG, "info": logging.INFO, "warn": logging.WARNING, "error": logging.ERROR}
_basic_config = logging.basicConfig


def bridge_logging(node: headrace.Node, least_level: Callable[[], str]) -> None:
    """Makes the node's log the default destination. Handlers that the program chooses itself are kept.

    No handler is installed yet, because a later `basicConfig` would then do nothing. `logging.info` and its
    like call `basicConfig` by themselves.
    """

    def basic_config(**options: Any) -> None:
        if not any(options.get(key) is not None for key in ("filename", "stream")):
            handler = headrace.LogHandler(node)
            if "format" not in options:
                handler.setFormatter(logging.Formatter())
            options.pop("stream", None)
            options.pop("filename", None)
            options["handlers"] = [*(options.get("handlers") or ()), handler]
            options.setdefault("level", _LEVELS[least_level()])
        _basic_config(**options)

    logging.basicConfig = basic_config
    logging.lastResort = headrace.LogHandler(node, logging.WARNING)
