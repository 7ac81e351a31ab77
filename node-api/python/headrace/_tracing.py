"""Joins a node to OpenTelemetry's Python API. A program that has not imported that pays next to nothing."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

from ._gateway import Gateway

if TYPE_CHECKING:
    from ._events import Event
    from ._trace_context import CurrentContext


class Tracing:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._context: CurrentContext | None = None

    def enter(self, event: Event | None) -> None:
        """Makes the event's span and baggage the current ones, until the next event."""
        if "opentelemetry.context" in sys.modules:
            self._joined().enter(getattr(event, "_context", ""))

    def enter_task(self, event: Event) -> None:
        """The same for a task that runs beside others. It leaves the node's loop as it is."""
        if "opentelemetry.context" in sys.modules:
            self._joined().enter_task(getattr(event, "_context", ""))

    def for_send(self) -> str:
        """The field that tells the gateway of the author's own span and baggage, or "" if there are none."""
        return self._joined().own() if "opentelemetry.context" in sys.modules else ""

    def _joined(self) -> CurrentContext:
        if self._context is None:
            from ._trace_context import CurrentContext

            self._context = CurrentContext()
            try:
                from ._spans import export_through
            except ImportError:
                # Without the SDK there are no spans to export, but the context is still passed on.
                pass
            else:
                export_through(self._gateway)
        return self._context
