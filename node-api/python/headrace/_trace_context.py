"""Keeps OpenTelemetry's current context in step with the event that a node is handling."""

from __future__ import annotations

from opentelemetry import baggage, context, trace
from opentelemetry.baggage.propagation import W3CBaggagePropagator
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

_HEADERS = ("traceparent", "tracestate", "baggage")
_TRACE_CONTEXT = TraceContextTextMapPropagator()
_BAGGAGE = W3CBaggagePropagator()


class CurrentContext:
    def __init__(self) -> None:
        #: What was current around the node's loop, and what the last event has put in its place.
        self._outer = self._entered = context.Context()

    def enter(self, field: str) -> None:
        """`field` holds the three headers, one on each line. It is empty for an event that has no trace."""
        if context.get_current() is not self._entered:
            self._outer = context.get_current()
        self._entered = self._context_of(field)
        # It is replaced rather than detached, since the next event may be taken in another task or thread.
        context.attach(self._entered)

    def enter_task(self, field: str) -> None:
        context.attach(self._context_of(field))

    def _context_of(self, field: str) -> context.Context:
        entered = self._outer
        if field:
            traceparent, _, rest = field.partition("\n")
            tracestate, _, entries = rest.partition("\n")
            span = trace.SpanContext(
                trace_id=int(traceparent[3:35], 16),
                span_id=int(traceparent[36:52], 16),
                is_remote=False,
                trace_flags=trace.TraceFlags(int(traceparent[53:], 16)),
                trace_state=trace.TraceState.from_header([tracestate]) if tracestate else None,
            )
            entered = trace.set_span_in_context(trace.NonRecordingSpan(span), entered)
            if entries:
                entered = _BAGGAGE.extract({"baggage": entries}, entered)
        return entered

    def own(self) -> str:
        """The current context as a field, if the author has changed it from the event's."""
        current = context.get_current()
        if current is self._entered and current is not self._outer:
            return ""
        if trace.get_current_span(current) is trace.INVALID_SPAN and not baggage.get_all(current):
            return ""
        headers: dict[str, str] = {}
        _TRACE_CONTEXT.inject(headers, current)
        _BAGGAGE.inject(headers, current)
        return "\n".join(headers.get(name, "") for name in _HEADERS)
