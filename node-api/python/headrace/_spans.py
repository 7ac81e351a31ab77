"""The spans of OpenTelemetry's Python API. The gateway records them, and they leave with Headrace's own."""

from __future__ import annotations

import json
import logging
import math
import numbers
import time
import traceback
from abc import abstractmethod
from collections.abc import Mapping
from types import TracebackType
from typing import Any, Optional

from opentelemetry import trace

from ._errors import HeadraceError
from ._gateway import Gateway

Attributes = Optional[Mapping[str, object]]
#: Some of the fields of a span, as the gateway reads them.
Fields = dict[str, Any]

#: A span keeps its newest events and links, as many as in OpenTelemetry's SDK.
_MAX_ITEMS = 128


class Recorder:
    """Makes the gateway's calls for tracing. None raises, since tracing must never fail a node."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._warned = False

    def sample(self, trace_id: int, parent: bool | None) -> bool:
        """Asks the node's sampler. `parent` is the decision of a caller outside Headrace, if there is one."""
        call = ("sample", trace.format_trace_id(trace_id), "" if parent is None else str(int(parent)))
        try:
            return self._gateway.call(call)[0][1] == "1"
        except HeadraceError:
            return False

    def record(self, span: Fields) -> None:
        self._call(f'The span "{span["name"]}"', span, "span")

    def annotate(self, span_id: int, changes: Fields) -> None:
        self._call("A change to the handler's span", changes, "annotate", trace.format_span_id(span_id))

    def _call(self, what: str, fields: Fields, name: str, *rest: str) -> None:
        body = json.dumps(fields).encode()
        try:
            self._gateway.call((name, str(time.time_ns() // 1000), *rest), [body])
        except HeadraceError as error:
            if not self._warned:
                logging.getLogger("headrace").warning("%s is dropped: %s", what, error)
            self._warned = True


class _SampledSpan(trace.Span):
    #: It is no part of the API, but the instrumentations of web servers read it from any span that records.
    kind = trace.SpanKind.CONSUMER

    def __init__(self, recorder: Recorder, context: trace.SpanContext) -> None:
        self._recorder = recorder
        self._context = context

    @abstractmethod
    def _change(self, changes: Fields) -> None:
        """Attributes, events and links are added to those that the span has. Other fields are replaced."""

    def get_span_context(self) -> trace.SpanContext:
        return self._context

    def set_attribute(self, key: str, value: object) -> None:
        self.set_attributes({key: value})

    def set_attributes(self, attributes: Mapping[str, object]) -> None:
        self._change({"attributes": _attributes(attributes)})

    def add_event(self, name: str, attributes: Attributes = None, timestamp: int | None = None) -> None:
        event = {"name": str(name), "time": _milliseconds(timestamp), "attributes": _attributes(attributes)}
        self._change({"events": [event]})

    def add_link(self, context: trace.SpanContext, attributes: Attributes = None) -> None:
        if context.is_valid:
            self._change({"links": [{**_identity(context), "attributes": _attributes(attributes)}]})

    def update_name(self, name: str) -> None:
        self._change({"name": str(name)})

    def set_status(self, status: trace.Status | trace.StatusCode, description: str | None = None) -> None:
        if isinstance(status, trace.Status):
            description, status = status.description, status.status_code
        if status is trace.StatusCode.OK:
            self._change({"ok": True})
        elif status is trace.StatusCode.ERROR:
            self._change({"error": str(description or "")})

    def record_exception(
        self,
        exception: BaseException,
        attributes: Attributes = None,
        timestamp: int | None = None,
        escaped: bool = False,
    ) -> None:
        kind = type(exception)
        details = {
            "exception.type": f"{kind.__module__}.{kind.__qualname__}".removeprefix("builtins."),
            "exception.message": str(exception),
            "exception.stacktrace": "".join(
                traceback.format_exception(kind, exception, exception.__traceback__)
            ),
            "exception.escaped": str(escaped),
        }
        self.add_event("exception", {**details, **(attributes or {})}, timestamp)


class HandlerSpan(_SampledSpan):
    """The `process` or `tick` span. Each change goes to the gateway at once, so that a crash loses none."""

    def _change(self, changes: Fields) -> None:
        self._recorder.annotate(self._context.span_id, changes)

    def is_recording(self) -> bool:
        return True

    def end(self, end_time: int | None = None) -> None:
        """The gateway ends it, when its event is finished."""


class OwnSpan(_SampledSpan):
    """A span that the author or a library has begun. It goes to the gateway when it ends."""

    def __init__(
        self,
        recorder: Recorder,
        context: trace.SpanContext,
        parent: trace.SpanContext,
        kind: trace.SpanKind,
        fields: Fields,
        start_time: int | None,
        *,
        record_exception: bool,
        set_status_on_exception: bool,
    ) -> None:
        super().__init__(recorder, context)
        self.kind = kind
        self._on_exception = (record_exception, set_status_on_exception)
        self._ended = False
        self._fields: Fields = {**fields, **_identity(context), "attributes": {}, "events": [], "links": []}
        self._fields.update(kind=kind.name.lower(), start=_milliseconds(start_time))
        if parent.is_valid:
            self._fields["parentId"] = trace.format_span_id(parent.span_id)
        if parent.is_valid and parent.is_remote:
            self._fields["remoteParent"] = True

    def _change(self, changes: Fields) -> None:
        if self._ended:
            return
        for name, value in changes.items():
            if name == "attributes":
                self._fields[name].update(value)
            elif name in ("events", "links"):
                self._fields[name] += value
                del self._fields[name][:-_MAX_ITEMS]
            else:
                self._fields[name] = value
        # As the specification says, OK is final.
        if "ok" in self._fields:
            self._fields.pop("error", None)

    def is_recording(self) -> bool:
        return not self._ended

    def end(self, end_time: int | None = None) -> None:
        if not self._ended:
            self._ended = True
            self._recorder.record({**self._fields, "end": _milliseconds(end_time)})

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _traceback: TracebackType | None
    ) -> None:
        records, sets_status = self._on_exception
        if isinstance(error, Exception) and records:
            self.record_exception(error, escaped=True)
        if isinstance(error, Exception) and sets_status:
            self.set_status(trace.StatusCode.ERROR, f"{type(error).__name__}: {error}")
        self.end()


def _milliseconds(nanoseconds: int | None) -> float:
    return (time.time_ns() if nanoseconds is None else nanoseconds) / 1e6


def _identity(context: trace.SpanContext) -> Fields:
    ids = {
        "traceId": trace.format_trace_id(context.trace_id),
        "spanId": trace.format_span_id(context.span_id),
    }
    return {**ids, "traceState": context.trace_state.to_header()} if context.trace_state else ids


def _attributes(attributes: Attributes) -> Fields:
    return {
        str(name): [_scalar(item) for item in value] if isinstance(value, (list, tuple)) else _scalar(value)
        for name, value in (attributes or {}).items()
        if value is not None
    }


def _scalar(value: object) -> object:
    """What JSON cannot carry exactly, such as NaN or a huge integer, becomes text."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, (str, bool)):
        return value
    # These two take in numpy's numbers.
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) < 2**53 else str(value)
    return float(value) if isinstance(value, numbers.Real) and math.isfinite(value) else str(value)
