"""What a test gives to `run_node`, and what it gets back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Message:
    """One message, on an input or an output. To a vertex or a sink, a list is a run of records."""

    #: The name of the input or the output.
    port: str
    value: Any
    metadata: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    """What a node has done."""

    #: For each output, the values that were sent; or the records, if the node is a source, vertex or sink.
    outputs: dict[str, list[Any]]
    #: All that was sent, in order and with its metadata.
    messages: list[Message]
    #: The final state, saved and read back.
    state: Any
    #: A sink's result, in JSON's terms, as the dataflow's status has it.
    result: Any
