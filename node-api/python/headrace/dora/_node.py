"""dora's `Node`: events are dictionaries, and values are Arrow arrays."""

from __future__ import annotations

import functools
import json
import os
import time
import uuid
from collections.abc import Iterable, Mapping
from datetime import datetime, timezone
from typing import Any

import headrace
import pyarrow as pa

from .._kinds import memory_of
from ._descriptor import config_of, descriptor_of
from ._logging import bridge_logging
from ._sample import SampleHandler

_NOTICES = {
    "input-closed": "INPUT_CLOSED",
    "input-timeout": "INPUT_CLOSED",
    "input-recovered": "INPUT_RECOVERED",
}
_LEVELS = {"trace": "debug", "debug": "debug", "warn": "warn", "warning": "warn", "error": "error"}


class _Input(dict[str, Any]):
    def __missing__(self, key: str) -> bytes:
        """Early releases had the bytes of a message under `data`."""
        if key != "data" or self["value"].type not in (pa.uint8(), pa.null()):
            raise KeyError(key)
        return bytes(memory_of(self["value"])) if len(self["value"]) else b""


class Node:
    """Joins the dataflow, and returns when that starts. Only a dynamic node needs `node_id`."""

    def __init__(self, node_id: str | None = None, daemon_port: int | None = None) -> None:
        """`daemon_port` has no use here: a dynamic node finds its daemon through the coordinator."""
        self._node = headrace.Node(node_id)
        self._stopped = False
        self._warned: set[str] = set()
        #: The close of an input, while the `NODE_FAILED` event that goes before it is being handled.
        self._held: dict[str, Any] | None = None
        self._failed_nodes: set[str] = set()
        bridge_logging(self._node, self._least_level)

    def next(self, timeout: float | None = None) -> dict[str, Any] | None:
        """The next event, an `ERROR` event after `timeout` seconds, or None at the end."""
        if self._held:
            return self._take_held()
        event = self._node.next(timeout)
        while _is_foreign(event):
            event = self._node.next(timeout)
        return self._translate(event)

    async def recv_async(self, timeout: float | None = None) -> dict[str, Any] | None:
        """`next`, for asyncio."""
        if self._held:
            return self._take_held()
        while True:
            self._node._finish_event()
            event = await self._node._inbox.next_async(timeout)
            self._node._tracing.enter(event)
            if not _is_foreign(event):
                return self._translate(event)

    def try_recv(self) -> dict[str, Any] | None:
        """The next event if there is one already."""
        if self._held:
            return self._take_held()
        event = self._node.next(0)
        while _is_foreign(event):
            event = self._node.next(0)
        return None if isinstance(event, headrace.Timeout) else self._translate(event)

    def drain(self) -> list[dict[str, Any]]:
        """The events that are there already."""
        events: list[dict[str, Any]] = []
        # Each event that is taken makes room for another, so a fast sender could keep this going for ever.
        while len(events) < self._capacity and (event := self.try_recv()):
            events.append(event)
        return events

    def is_empty(self) -> bool:
        return not (self._held or self._node.pending)

    def __iter__(self) -> Node:
        return self

    def __next__(self) -> dict[str, Any]:
        event = self.next()
        if event is None:
            raise StopIteration
        return event

    def send_output(self, output_id: str, data: Any, metadata: Mapping[str, object] | None = None) -> None:
        if not isinstance(data, (pa.Array, bytes, pa.RecordBatch)):
            if not hasattr(data, "__arrow_c_array__"):
                reason = f"data must be bytes or an Arrow array, not {type(data).__name__}"
                raise headrace.HeadraceError("invalid", f'Cannot send on "{output_id}": {reason}.')
            data = pa.array(data)
        self._send(output_id, data, metadata)

    def send_output_raw(
        self, output_id: str, data_length: int, metadata: Mapping[str, object] | None = None
    ) -> SampleHandler:
        """Returns a message of that many bytes, to fill and then send.

        >>> with node.send_output_raw("frame", 4) as buffer:
        ...     struct.pack_into("<I", buffer, 0, 7)
        """
        if output_id not in self._outputs:
            reason = "it is not among the node's outputs"
        elif not 0 <= data_length <= 512 << 20:
            reason = f"a message has up to 512 MiB, not {data_length} bytes"
        else:
            kept = dict(metadata or {})
            return SampleHandler(data_length, lambda data: self._send(output_id, data, kept))
        raise headrace.HeadraceError("invalid", f'Cannot send on "{output_id}": {reason}.')

    def send_service_request(
        self, output_id: str, data: Any, metadata: Mapping[str, object] | None = None
    ) -> str:
        """Sends with a new `request_id` in the metadata, and returns that id."""
        if metadata and "request_id" in metadata:
            self._warn_once('send_service_request replaces the "request_id" that it is given.')
        request_id = _new_request_id()
        self.send_output(output_id, data, {**(metadata or {}), "request_id": request_id})
        return request_id

    def send_service_response(self, output_id: str, data: Any, metadata: Mapping[str, object]) -> None:
        """Sends a response. Pass the request's metadata, whose `request_id` the client looks for."""
        if "request_id" not in metadata:
            self._warn_once(f'A response on "{output_id}" has no "request_id", so no client can match it.')
        self.send_output(output_id, data, metadata)

    def is_restart(self) -> bool:
        """Whether this replica has been started before."""
        return self._node.restart_count > 0

    def restart_count(self) -> int:
        """How often this replica has been started before."""
        return self._node.restart_count

    def _send(self, output_id: str, data: object, metadata: Mapping[str, object] | None) -> None:
        if metadata:
            metadata = {key: self._parameter(key, value) for key, value in metadata.items()}
        try:
            self._node.send(output_id, data, metadata)
        except headrace.HeadraceError as error:
            if error.code == "unreachable" or output_id in self._outputs:
                raise
            self._warn_once(f'What is sent on "{output_id}" is ignored: it is not among the outputs.')

    def merge_external_events(self, subscription: Iterable[object]) -> None:
        """Makes each item of an iterable an event of the kind `external`."""
        self._node.merge("external", subscription)

    def dataflow_id(self) -> str:
        return self._node.dataflow_id

    def dataflow_descriptor(self) -> dict[str, Any]:
        return descriptor_of(self._graph)

    def node_config(self) -> dict[str, Any]:
        return config_of(self._graph, self._node.id)

    def timestamp(self) -> datetime:
        return datetime.now(timezone.utc)

    def log(
        self, level: str, message: str, target: str | None = None, fields: Mapping[str, str] | None = None
    ) -> None:
        details = {**(fields or {}), **({"target": target} if target else {})}
        self._node.log._write(_LEVELS.get(level.lower(), "info"), message, details)

    def log_error(self, message: str) -> None:
        self.log("error", message)

    def log_warn(self, message: str) -> None:
        self.log("warn", message)

    def log_info(self, message: str) -> None:
        self.log("info", message)

    def log_debug(self, message: str) -> None:
        self.log("debug", message)

    def log_trace(self, message: str) -> None:
        self.log("trace", message)

    @functools.cached_property
    def _graph(self) -> dict[str, Any]:
        graph: dict[str, Any] = json.loads(bytes(self._node._gateway.call(("graph",))[1]))
        return graph

    @functools.cached_property
    def _outputs(self) -> list[str]:
        outputs: list[str] = self.node_config()["outputs"]
        return outputs

    @functools.cached_property
    def _own_node(self) -> dict[str, Any]:
        nodes: dict[str, dict[str, Any]] = {node["id"]: node for node in self._graph["nodes"]}
        return nodes[self._node.id.partition("/")[0]]

    @functools.cached_property
    def _capacity(self) -> int:
        """The most events that can wait: full queues, their closes, and the stop."""
        return 1 + sum(int(each["queueSize"]) + 2 for each in self._own_node["inputs"])

    def _least_level(self) -> str:
        """A forked process cannot ask for the graph, and logging must work there too."""
        try:
            return str(self._own_node.get("log", {}).get("level", "info"))
        except (headrace.HeadraceError, KeyError):
            return "info"

    def _take_held(self) -> dict[str, Any] | None:
        event, self._held = self._held, None
        return event

    def _failure_behind(self, input_id: str) -> dict[str, Any] | None:
        """The `NODE_FAILED` event, the first time that an input closes because its producer has failed."""
        try:
            answer, *fields = self._node._gateway.call(("input-failure", input_id))[0]
        except headrace.HeadraceError:
            # The daemon has gone, or is too old to say. The next call reports the former.
            return None
        if answer != "ok" or fields[0] in self._failed_nodes:
            return None
        source, error, *affected = fields
        self._failed_nodes.add(source)
        value = {"source_node_id": source, "error": error, "affected_input_ids": affected}
        return {"kind": "dora", "type": "NODE_FAILED", "id": source, "value": value}

    def _translate(self, event: headrace.Event | None) -> dict[str, Any] | None:
        if isinstance(event, headrace.Input):
            metadata = {"timestamp": event.sent_at, **event.metadata}
            return _Input(kind="dora", type="INPUT", id=event.id, value=event.array, metadata=metadata)
        if isinstance(event, headrace.InputNotice):
            notice = {"kind": "dora", "type": _NOTICES[event.type], "id": event.id}
            if event.type == "input-closed" and (failure := self._failure_behind(event.id)):
                self._held = notice
                return failure
            return notice
        if isinstance(event, headrace.Param):
            if event.deleted:
                return {"kind": "dora", "type": "PARAM_DELETED", "id": event.id}
            return {"kind": "dora", "type": "PARAM_UPDATE", "id": event.id, "value": event.value}
        if isinstance(event, headrace.External):
            return {"kind": "external", "value": event.value}
        if isinstance(event, headrace.Error):
            return {"kind": "dora", "type": "ERROR", "error": str(event.error)}
        if isinstance(event, headrace.Timeout):
            return {
                "kind": "dora",
                "type": "ERROR",
                "error": "Timeout event stream error: Receiver timed out",
            }
        if self._stopped:
            return None
        self._stopped = True
        return {"kind": "dora", "type": "STOP", "id": "MANUAL" if event else "ALL_INPUTS_CLOSED"}

    def _parameter(self, key: str, value: object) -> object:
        """Metadata has dora's types, so that a receiver finds what it would find there."""
        if isinstance(value, (int, float, str)):
            return value
        if isinstance(value, datetime):
            return value.astimezone(timezone.utc)
        if isinstance(value, (list, tuple)):
            if all(type(item) is int for item in value) or all(isinstance(item, str) for item in value):
                return value
            if all(isinstance(item, float) or type(item) is int for item in value):
                return [float(item) for item in value]
        self._warn_once(f'The metadata "{key}" is sent as text, since dora has no type for it.')
        return str(value)

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._node.log.warn(text)


def _new_request_id() -> str:
    """A UUID of version 7: the time in milliseconds, and then random bits."""
    data = bytearray((time.time_ns() // 1_000_000).to_bytes(6, "big") + os.urandom(10))
    data[6] = 0x70 | data[6] & 0x0F
    data[8] = 0x80 | data[8] & 0x3F
    return str(uuid.UUID(bytes=bytes(data)))


def _is_foreign(event: headrace.Event | None) -> bool:
    """dora has no such event. A query is failed, so that its caller need not wait."""
    if isinstance(event, headrace.Query):
        event.fail("a node on dora's API cannot answer queries")
        return True
    return isinstance(event, headrace.DeadlineMissed)
