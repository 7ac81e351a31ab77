"""Keeps OpenTelemetry's current context in step with the event that a node is handling."""

from __future__ import annotations

from contextvars import ContextVar

from opentelemetry import baggage, context, trace
from opentelemetry.baggage.propagation import W3CBaggagePropagator
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from ._spans import HandlerSpan, Recorder

_HEADERS = ("traceparent", "tracestate", "baggage")
_TRACE_CONTEXT = TraceContextTextMapPropagator()
_BAGGAGE = W3CBaggagePropagator()
#: In a task that runs beside others, the context of its own message.
_OF_TASK: ContextVar[context.Context] = ContextVar("headrace_task_context")


class CurrentContext:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        #: What was current around the node's loop, and what the last event has put in its place.
        self._outer = self._entered = context.Context()
        #: The context of the event in hand, for threads, which inherit none.
        self.for_threads: context.Context | None = None

    def enter(self, field: str) -> None:
        """`field` holds the three headers, one on each line. It is empty for an event that has no trace."""
        if context.get_current() is not self._entered:
            self._outer = context.get_current()
        self._entered = self._context_of(field)
        self.for_threads = self._entered if field else None
        # It is replaced rather than detached, since the next event may be taken in another task or thread.
        context.attach(self._entered)

    def enter_task(self, field: str) -> None:
        # Several messages are in hand, and nothing tells for which of them a thread works.
        self.for_threads = None
        entered = self._context_of(field)
        _OF_TASK.set(entered)
        context.attach(entered)

    def inherited(self) -> context.Context | None:
        """Where no span is current, the event's context with what has been set here. Otherwise None."""
        event, current = self.for_threads, context.get_current()
        if event is None or trace.get_current_span(current).get_span_context().is_valid:
            return None
        return trace.set_span_in_context(trace.get_current_span(event), context.Context({**event, **current}))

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
            sampled = span.trace_flags.sampled
            handler = HandlerSpan(self._recorder, span) if sampled else trace.NonRecordingSpan(span)
            entered = trace.set_span_in_context(handler, entered)
            if entries:
                entered = _BAGGAGE.extract({"baggage": entries}, entered)
        return entered

    def own(self) -> str:
        """The current context as a field, if the author has changed it from the event's."""
        current, entered = context.get_current(), _OF_TASK.get(self._entered)
        if entered is not self._outer and (current is entered or _propagate_alike(current, entered)):
            return ""
        if trace.get_current_span(current) is trace.INVALID_SPAN and not baggage.get_all(current):
            return ""
        headers: dict[str, str] = {}
        _TRACE_CONTEXT.inject(headers, current)
        _BAGGAGE.inject(headers, current)
        return "\n".join(headers.get(name, "") for name in _HEADERS)


def _propagate_alike(one: context.Context, other: context.Context) -> bool:
    """In a trace that is not sampled, the author's spans have the very context of the handler's."""
    first, second = (trace.get_current_span(each).get_span_context() for each in (one, other))
    return first is second and baggage.get_all(one) == baggage.get_all(other)
