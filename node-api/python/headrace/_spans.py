"""Hands the spans of OpenTelemetry's Python SDK to the daemon, which exports them with Headrace's own."""

from __future__ import annotations

import json
import logging
import math
import os
import time
from collections.abc import Mapping

from opentelemetry import trace
from opentelemetry.sdk.trace import ReadableSpan, SpanProcessor, TracerProvider

from ._errors import HeadraceError
from ._gateway import Gateway


def export_through(gateway: Gateway) -> None:
    """A provider that the author has chosen stays in charge, with its own exporters."""
    if "OTEL_PYTHON_TRACER_PROVIDER" in os.environ:
        return
    if isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider):
        provider = TracerProvider(shutdown_on_exit=False)
        provider.add_span_processor(_Forwarder(gateway))
        trace.set_tracer_provider(provider)


class _Forwarder(SpanProcessor):
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._warned = False

    def on_end(self, span: ReadableSpan) -> None:
        record = json.dumps(_record_of(span)).encode()
        try:
            self._gateway.call(("span", str(time.time_ns() // 1000)), [record])
        except HeadraceError as error:
            # Tracing must never fail the work that it observes.
            if not self._warned:
                logging.getLogger("headrace").warning('The span "%s" is dropped: %s', span.name, error)
            self._warned = True


def _record_of(span: ReadableSpan) -> dict[str, object]:
    scope, status, parent = span.instrumentation_scope, span.status, span.parent
    return _present(
        **_identity(span.context),
        parentId=parent and trace.format_span_id(parent.span_id),
        remoteParent=(parent and parent.is_remote) or None,
        name=span.name,
        kind=span.kind.name.lower(),
        start=(span.start_time or 0) / 1e6,
        end=(span.end_time or 0) / 1e6,
        attributes=_attributes(span.attributes),
        scope=scope
        and _present(name=scope.name, version=scope.version or None, schemaUrl=scope.schema_url or None),
        links=[
            _present(**_identity(link.context), attributes=_attributes(link.attributes))
            for link in span.links
        ],
        events=[
            {"name": event.name, "time": event.timestamp / 1e6, "attributes": _attributes(event.attributes)}
            for event in span.events
        ],
        error=(status.description or "") if status.status_code is trace.StatusCode.ERROR else None,
        ok=status.status_code is trace.StatusCode.OK or None,
    )


def _identity(context: trace.SpanContext) -> dict[str, object]:
    return {
        "traceId": trace.format_trace_id(context.trace_id),
        "spanId": trace.format_span_id(context.span_id),
        "traceState": context.trace_state.to_header() or None,
    }


def _present(**fields: object) -> dict[str, object]:
    return {name: value for name, value in fields.items() if value is not None}


def _attributes(attributes: Mapping[str, object] | None) -> dict[str, object]:
    return {
        name: [_scalar(item) for item in value] if isinstance(value, (list, tuple)) else _scalar(value)
        for name, value in (attributes or {}).items()
    }


def _scalar(value: object) -> object:
    """What JSON cannot carry exactly, such as NaN or a huge integer, becomes text."""
    exact = (isinstance(value, int) and abs(value) < 2**53) or (
        isinstance(value, float) and math.isfinite(value)
    )
    return value if exact else str(value)
