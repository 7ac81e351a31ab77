"""`run_node`: it encodes what a test gives a node, runs that, and decodes what it has sent."""

from __future__ import annotations

import math
import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from .._encode import encode
from .._errors import HeadraceError
from .._events import Input
from .._metadata import encode_metadata
from .._vertices import messages
from .._vertices.decorators import Operator
from ._calls import Calls
from ._inputs import Encoded, Inputs
from ._process import Process
from ._server import Server
from ._storage import MemoryState
from ._types import Message, Outcome

#: A run replaces parts of the binding for the whole process, so those of several threads take turns.
_turn = threading.RLock()


def run_node(
    node: Operator | Callable[[], object] | str | os.PathLike[str],
    *,
    inputs: Mapping[str, Sequence[object]] | Iterable[Message] = (),
    outputs: Sequence[str] | None = None,
    params: Mapping[str, object] | None = None,
    state: object = None,
    save_state: bool = True,
    stop_after: int | None = None,
) -> Outcome:
    """Runs one node to its end in the calling thread, with no cluster. It raises the node's own error.

        outcome = run_node(vertex(lambda n: n * 2), inputs={"in": [1, 2, 3]})
        assert outcome.outputs["out"] == [2, 4, 6]

    The node is a source, a vertex or a sink; or a function that makes a `Node` or an `AsyncNode`; or the
    path of a script. `inputs` has the values of each input, or is a list of messages. All are waiting when
    the node starts. `outputs` is `["out"]` by default; list "error" to collect failed records. `state` is
    the saved state that it starts with. Without `save_state`, its state need not be picklable, and is not
    returned. `stop_after` stops the dataflow once the outputs hold that many values in all.
    """
    if stop_after is not None and stop_after < 1:
        raise HeadraceError("invalid", f'"stop_after" is 1 or more, not {stop_after}.')
    if isinstance(outputs, str):
        raise HeadraceError("invalid", f'"outputs" is a list of names, such as ["{outputs}"].')
    mode = node._options.mode if isinstance(node, Operator) else None
    if outputs is None:
        outputs = [] if mode == "sink" else ["out"]
    names, given = _encode_inputs(inputs)
    if not names and mode not in (None, "source"):
        names = ["left", "right"] if mode == "join" else ["in"]
    saved = MemoryState(state)
    calls = Calls(
        Inputs(names, given),
        outputs,
        params or {},
        saved,
        save_state=save_state,
        stop_after=stop_after or math.inf,
    )
    with _turn, ExitStack() as cleanup:
        path = os.path.join(cleanup.enter_context(tempfile.TemporaryDirectory()), "gateway")
        process = Process(path, cleanup)
        cleanup.callback(Server(path, calls.answer).close)
        cleanup.callback(calls.close)
        process.run(node.run if isinstance(node, Operator) else node)
        if calls.failure:
            raise calls.failure
        if saved.began_whole and not calls.emits_records:
            raise HeadraceError("invalid", 'The "state" of a custom node is a dict.')
        final = saved.restored(is_mapping=process.state_is_mapping) if save_state else None
    return _outcome(calls, outputs, final)


def _encode_inputs(
    inputs: Mapping[str, Sequence[object]] | Iterable[Message],
) -> tuple[list[str], list[Encoded]]:
    """Returns the names of the inputs, and their messages."""
    if isinstance(inputs, Mapping):
        for port, values in inputs.items():
            if isinstance(values, (str, bytes)) or not isinstance(values, Sequence):
                raise HeadraceError(
                    "invalid", f'Give input "{port}" a list, with one value for each message.'
                )
        given = [Message(port, value) for port, values in inputs.items() for value in values]
        names = list(inputs)
    else:
        given = list(inputs)
        if not all(isinstance(each, Message) for each in given):
            advice = 'For plain values, name the input: {"in": [1, 2]}.'
            raise HeadraceError("invalid", f'Each item of a list of "inputs" is a Message. {advice}')
        names = list(dict.fromkeys(each.port for each in given))
    return names, [
        Encoded(one.port, encode_metadata(one.metadata), b"".join(encode(one.value))) for one in given
    ]


def _outcome(calls: Calls, outputs: Sequence[str], state: object) -> Outcome:
    values: dict[str, list[Any]] = {name: [] for name in outputs}
    sent = []
    for port, metadata, body in calls.sent:
        event = Input(port, metadata, "", "0", body)
        values[port].extend(messages.Message(event, 0).records if calls.emits_records else [event.value])
        sent.append(Message(port, event.value, event.metadata))
    return Outcome(values, sent, state, calls.result)
