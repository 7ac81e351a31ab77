"""The bridge from Python's `logging` to a node's structured log."""

from __future__ import annotations

import logging
import sys
from typing import TYPE_CHECKING

from ._errors import HeadraceError

if TYPE_CHECKING:
    from ._node import AsyncNode, Node

_LEVELS = ((logging.ERROR, "error"), (logging.WARNING, "warn"), (logging.INFO, "info"))


class LogHandler(logging.Handler):
    """Writes each record as a log entry of the node, with its level and the id of the current trace.

    >>> logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=[LogHandler(node)])
    """

    def __init__(self, node: Node | AsyncNode, level: int = logging.NOTSET) -> None:
        super().__init__(level)
        self._log = node.log

    def emit(self, record: logging.LogRecord) -> None:
        """Writes the record to the node's log, with its level."""
        level = next((name for least, name in _LEVELS if record.levelno >= least), "debug")
        try:
            text = self.format(record)
            try:
                self._log._write(level, text, {"target": record.name})
            except HeadraceError:
                # The node has closed, or this is a forked process. The daemon still reads standard error.
                print(text, file=sys.stderr)
        except Exception:
            self.handleError(record)
