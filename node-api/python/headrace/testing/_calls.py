"""Answers the calls of a node under test, in place of its gateway."""

from __future__ import annotations

import json
import sys
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import HeadraceError
from ._inputs import Encoded, Inputs
from ._server import Frame
from ._storage import ABSENT, OK, MemoryState, MemoryStore

#: These concern traces, the blame for a crash, or changes of parameters, none of which a test has.
_ACCEPTED = ("continue", "handled", "span", "annotate", "blame", "watch-params")
#: There is no shared memory, no direct link, no earlier crash, and no producer that has failed.
_ABSENT = ("lend", "journal", "narrowed", "input-failure")
_STORE = ("store-get", "store-set", "store-delete", "store-keys")
#: How the binding's warning of a state that it cannot save ends.
_NOT_SAVED = " A restart will not bring it back."
_MAX_RESULT_BYTES = 64 << 10


class Calls:
    def __init__(
        self,
        inputs: Inputs,
        outputs: Sequence[str],
        params: Mapping[str, object],
        state: MemoryState,
        *,
        save_state: bool,
        stop_after: float,
    ) -> None:
        self.sent: list[Encoded] = []
        self.result: Any = None
        #: Whether the node is a source, a vertex or a sink.
        self.emits_records = False
        #: It fails the run even if the node has caught it.
        self.failure: HeadraceError | None = None
        self._inputs, self._outputs, self._state = inputs, outputs, state
        self._params = json.dumps(dict(params), allow_nan=False).encode()
        self._save_state, self._left_until_stop = save_state, stop_after
        self._store = MemoryStore()
        self._batch_size = 0
        self._stopping = self._ended = self._closed = False
        self._changed = threading.Condition()

    def answer(self, call: list[str], body: bytes) -> Frame:
        name, *fields = call
        with self._changed:
            if name in _ACCEPTED or name in _ABSENT:
                return OK if name in _ACCEPTED else ABSENT
            if name in _STORE:
                return self._store.answer(name, fields, body)
            if name.startswith(("state-", "own-state-")):
                return self._state.answer(name, fields, body)
            method = getattr(self, f"_on_{name.replace('-', '_')}", None)
            if method is None:
                features = {
                    "query": f'The query "{"".join(fields[:1])}"',
                    "store-watch": "A watch on the store",
                }
                raise self._refuse(features.get(name, f'The call "{name}"'))
            answer: Frame | None = method(body, *fields)
            return answer or OK

    def close(self) -> None:
        """Ends the calls that wait."""
        with self._changed:
            self._on_close(b"")

    def _refuse(self, feature: str) -> HeadraceError:
        advice = "Test this node in a dataflow."
        error = HeadraceError("invalid", f"{feature} needs a cluster, and run_node has none. {advice}")
        self.failure = self.failure or error
        return error

    def _on_hello(self, _: bytes, *_fields: str) -> Frame:
        return ("ok", "node", "test", "test", "test", "0", "1", "0", "0"), self._params

    def _on_params(self, _: bytes) -> Frame:
        return ("ok",), self._params

    def _on_records(self, _: bytes, size: str, *_fields: str) -> Frame:
        self.emits_records, self._batch_size = True, int(size or 0)
        ports = {
            "inputs": [{"name": name, "kind": "output", "partitionBy": None} for name in self._inputs.names],
            "outputs": [{"name": name, "wired": True, "pulled": False} for name in self._outputs],
            "queryables": [],
        }
        return ("ok",), json.dumps(ports).encode()

    def _on_next(self, _: bytes, timeout: str, _unused: str = "", size: str = "", *_fields: str) -> Frame:
        # With no input that could close, only the stop ends the events.
        if not self._inputs.names and not self._changed.wait_for(
            lambda: self._stopping or self._ended, int(timeout) / 1000 if timeout else None
        ):
            return ("timeout",), b""
        if self._ended:
            return ("end",), b""
        of_records = not size and self._batch_size > 0
        event = self._inputs.next(int(size or self._batch_size), of_records=of_records)
        self._ended = event is None
        return event or (("stop" if self._stopping else "end",), b"")

    def _on_another(self, _: bytes) -> Frame:
        message = None if self._ended else self._inputs.take()
        return message.frame if message else (("timeout",), b"")

    def _on_await_another(self, _: bytes) -> None:
        """Every message was there at the start, so none comes."""
        self._changed.wait_for(lambda: self._closed)

    def _on_pending(self, _: bytes) -> Frame:
        return _flag(self._inputs.pending and not self._ended)

    def _on_request(self, _: bytes, input: str, _count: str) -> None:
        raise self._refuse(f'A request on the input "{input}"')

    def _on_send(self, body: bytes, output: str, metadata: str, *_fields: str) -> Frame:
        self._check_output(output)
        if self._closed:
            raise HeadraceError("failed", f'Cannot send on "node/{output}": the node is closed.')
        message = Encoded(output, metadata, body)
        self._left_until_stop -= message.record_count if self.emits_records else 1
        self.sent.append(message)
        if self._left_until_stop <= 0:
            self._on_stop_dataflow(b"")
        # With no credit, the binding waits for the answer to each send.
        return ("ok", str(int(self._stopping)), "0"), b""

    def _on_emit(self, body: bytes, output: str, *_fields: str) -> None:
        self._on_send(body, output, "")

    def _on_wanted(self, _: bytes, output: str) -> Frame:
        self._check_output(output)
        return _flag(not self._stopping)

    def _check_output(self, output: str) -> None:
        if output not in self._outputs:
            raise HeadraceError("invalid", f'Node "node" has no output "{output}". Add it to its "outputs".')

    def _on_log(self, _: bytes, level: str, text: str, fields: str) -> None:
        if self._save_state and text.endswith(_NOT_SAVED):
            advice = "If the node need not survive a restart, test it with save_state=False."
            error = HeadraceError("invalid", f"{text.removesuffix(_NOT_SAVED)} {advice}")
            self.failure = self.failure or error
        else:
            print(f"{level}: {text} {fields}".rstrip(), file=sys.stderr)

    def _on_stop_dataflow(self, _: bytes) -> None:
        self._stopping = True
        self._changed.notify_all()

    def _on_stopping(self, _: bytes) -> Frame:
        return _flag(self._stopping)

    def _on_unwanted(self, _: bytes, waits: str) -> Frame:
        self._changed.wait_for(lambda: waits != "1" or self._stopping or self._closed)
        return _flag(self._stopping)

    def _on_failed(self, _: bytes) -> Frame:
        return _flag(False)

    def _on_sample(self, _: bytes, *_fields: str) -> Frame:
        return _flag(False)

    def _on_quit(self, _: bytes) -> None:
        self._ended = True

    def _on_result(self, body: bytes) -> None:
        result = json.loads(body)
        if len(json.dumps(result, separators=(",", ":"), ensure_ascii=False)) <= _MAX_RESULT_BYTES:
            self.result = result
        else:
            self._on_log(b"", "warn", "The result is left out: as JSON it is larger than 64 KiB.", "")

    def _on_close(self, _: bytes) -> None:
        self._ended = self._closed = True
        self._changed.notify_all()


def _flag(value: bool) -> Frame:
    return ("ok", str(int(value))), b""
