"""A node's structured log."""

from __future__ import annotations

from collections.abc import Mapping

from ._gateway import Gateway
from ._metadata import encode_metadata


class Log:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    def debug(self, text: str, fields: Mapping[str, object] | None = None) -> None:
        self._write("debug", text, fields)

    def info(self, text: str, fields: Mapping[str, object] | None = None) -> None:
        self._write("info", text, fields)

    def warn(self, text: str, fields: Mapping[str, object] | None = None) -> None:
        self._write("warn", text, fields)

    def error(self, text: str, fields: Mapping[str, object] | None = None) -> None:
        self._write("error", text, fields)

    def _write(self, level: str, text: str, fields: Mapping[str, object] | None) -> None:
        self._gateway.call(("log", level, text.replace("\0", "\ufffd"), encode_metadata(fields)))
