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
        if "opentelemetry.context" in sys.modules:
            self._joined()

    def enter(self, event: Event | None) -> None:
        """Makes the event's span and baggage the current ones, until the next event."""
        if "opentelemetry.context" in sys.modules:
            self._joined().enter(getattr(event, "_context", ""))

    def enter_task(self, event: Event) -> None:
        """The same for a task that runs beside others. It leaves the node's loop as it is."""
        if "opentelemetry.context" in sys.modules:
            self._joined().enter_task(getattr(event, "_context", ""))

    def finish_event(self) -> None:
        """From now on, a span that another thread begins is no part of the last event."""
        if self._context:
            self._context.for_threads = None

    def for_send(self) -> str:
        """The field that tells the gateway of the author's own span and baggage, or "" if there are none."""
        return self._joined().own() if "opentelemetry.context" in sys.modules else ""

    def _joined(self) -> CurrentContext:
        if self._context is None:
            from ._spans import Recorder
            from ._trace_context import CurrentContext
            from ._tracer import provide_tracers

            recorder = Recorder(self._gateway)
            self._context = CurrentContext(recorder)
            provide_tracers(recorder, self._context)
        return self._context


def is_sampled(context: str) -> bool:
    """Whether a field that begins with a `traceparent` is that of a recorded trace."""
    return context.startswith("00-") and context[54] in "13579bdf"
