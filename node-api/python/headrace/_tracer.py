"""A tracer provider for OpenTelemetry's Python API, so that a node's own spans need no SDK."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import wraps
from typing import Any

from opentelemetry import context as context_api
from opentelemetry import trace

from ._spans import Attributes, OwnSpan, Recorder
from ._trace_context import CurrentContext

_SAMPLED = trace.TraceFlags(trace.TraceFlags.SAMPLED)


def provide_tracers(recorder: Recorder, current: CurrentContext) -> None:
    """A provider that the author sets, before this call or after it, is in charge, with its own exporters."""
    provider = trace.get_tracer_provider()
    if isinstance(provider, _Provider):
        # A process may run one node after another, as tests do, and its tracers outlive them.
        provider.recorder, provider.current = recorder, current
    elif isinstance(provider, trace.ProxyTracerProvider):
        # `set_tracer_provider` works only once, and that one call is left to the author.
        trace._TRACER_PROVIDER = ours = _Provider(recorder, current)
        if trace.get_tracer_provider() is not ours:
            trace.set_tracer_provider(ours)


class _Provider(trace.ProxyTracerProvider):
    """Libraries take a provider of this base class to mean that they may still set their own."""

    def __init__(self, recorder: Recorder, current: CurrentContext) -> None:
        self.recorder = recorder
        self.current = current

    def get_tracer(
        self,
        instrumenting_module_name: str,
        instrumenting_library_version: str | None = None,
        schema_url: str | None = None,
        attributes: Attributes = None,
    ) -> trace.Tracer:
        return _Tracer(self, instrumenting_module_name, instrumenting_library_version, schema_url)


class _Tracer(trace.Tracer):
    def __init__(self, provider: _Provider, name: str, version: str | None, schema_url: str | None) -> None:
        self._provider = provider
        self._identity = (name, version, schema_url)
        given = {"version": version, "schemaUrl": schema_url}
        self._scope = {"name": str(name or ""), **{key: str(text) for key, text in given.items() if text}}
        #: The same tracer from a provider that the author has set since.
        self._successor: trace.Tracer | None = None

    def start_span(
        self,
        name: str,
        context: context_api.Context | None = None,
        kind: trace.SpanKind = trace.SpanKind.INTERNAL,
        attributes: Any = None,
        links: Sequence[trace.Link] | None = None,
        start_time: int | None = None,
        record_exception: bool = True,
        set_status_on_exception: bool = True,
    ) -> trace.Span:
        if trace.get_tracer_provider() is not self._provider:
            self._successor = self._successor or trace.get_tracer_provider().get_tracer(*self._identity)
            return self._successor.start_span(
                name, context, kind, attributes, links, start_time, record_exception, set_status_on_exception
            )
        if context is None:
            context = self._provider.current.inherited()
        parent = trace.get_current_span(context).get_span_context()
        own = self._context_under(parent)
        if not own.trace_flags.sampled:
            return trace.NonRecordingSpan(own)
        span = OwnSpan(
            self._provider.recorder,
            own,
            parent,
            kind,
            {"name": str(name), "scope": self._scope},
            start_time,
            record_exception=record_exception,
            set_status_on_exception=set_status_on_exception,
        )
        span.set_attributes(attributes)
        for link in links or ():
            span.add_link(link.context, link.attributes)
        return span

    def start_as_current_span(
        self,
        name: str,
        context: context_api.Context | None = None,
        kind: trace.SpanKind = trace.SpanKind.INTERNAL,
        attributes: Any = None,
        links: Sequence[trace.Link] | None = None,
        start_time: int | None = None,
        record_exception: bool = True,
        set_status_on_exception: bool = True,
        end_on_exit: bool = True,
    ) -> Any:
        on_exception = (record_exception, set_status_on_exception)

        def enter(stack: ExitStack) -> trace.Span:
            inherited = self._provider.current.inherited() if context is None else None
            if inherited is not None:
                stack.callback(context_api.detach, context_api.attach(inherited))
            span = self.start_span(name, context, kind, attributes, links, start_time, *on_exception)
            return stack.enter_context(trace.use_span(span, end_on_exit, *on_exception))

        return _SpanScope(enter)

    def _context_under(self, parent: trace.SpanContext) -> trace.SpanContext:
        """Only a span that begins a trace, or continues one from outside Headrace, has to ask the sampler."""
        recorder = self._provider.recorder
        if not parent.is_valid:
            trace_id = _random_id(16)
            sampled = recorder.sample(trace_id, None)
        elif parent.is_remote:
            trace_id = parent.trace_id
            sampled = recorder.sample(trace_id, parent.trace_flags.sampled)
        elif parent.trace_flags.sampled:
            trace_id, sampled = parent.trace_id, True
        else:
            return parent
        flags = _SAMPLED if sampled else trace.DEFAULT_TRACE_OPTIONS
        return trace.SpanContext(trace_id, _random_id(8), False, flags, parent.trace_state)


class _SpanScope:
    """What `start_as_current_span` returns: a context manager that also decorates a function."""

    def __init__(self, enter: Callable[[ExitStack], trace.Span]) -> None:
        self._enter = enter

    def __enter__(self) -> trace.Span:
        with ExitStack() as stack:
            span = self._enter(stack)
            self._stack = stack.pop_all()
        return span

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def __call__(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: object, **keywords: object) -> Any:
            with _SpanScope(self._enter):
                return function(*arguments, **keywords)

        async def call_async(*arguments: object, **keywords: object) -> Any:
            with _SpanScope(self._enter):
                return await function(*arguments, **keywords)

        return wraps(function)(call_async if inspect.iscoroutinefunction(function) else call)


def _random_id(size: int) -> int:
    """Not from `random`, which gives each replica the same ids once the author has seeded it."""
    return int.from_bytes(os.urandom(size), "big")
