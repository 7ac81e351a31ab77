"""Builds a dataflow file in Python, with the names of `dora.builder`."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ._yaml import to_yaml

__all__ = ["DataflowBuilder", "Node", "Operator", "Output"]

_QUEUE_POLICIES = ("backpressure", "drop_oldest", "pull")


def _given(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


@dataclass(frozen=True)
class Output:
    """An output of a node. As text it is the source that inputs name."""

    node: Node
    output_id: str

    def __str__(self) -> str:
        return "/".join((self.node.id, self.output_id))


class Operator:
    """An entry of a node's `operators`. `config` holds its keys."""

    def __init__(
        self,
        id: str,
        name: str | None = None,
        description: str | None = None,
        build: str | None = None,
        python: str | None = None,
        shared_library: str | None = None,
        send_stdout_as: str | None = None,
    ) -> None:
        self.id = id
        about = {"id": id, "name": name, "description": description}
        program = {"build": build, "python": python, "shared-library": shared_library}
        self.config = _given({**about, **program, "send_stdout_as": send_stdout_as})

    def to_dict(self) -> dict[str, Any]:
        """Its keys in the file."""
        return dict(self.config)


class Node:
    """A node of the file. Keyword arguments are its keys, and each method that sets one returns the node."""

    def __init__(self, id: str, **keys: Any) -> None:
        self.id = id
        self.config: dict[str, Any] = {"id": id, **keys}
        self.operators: list[Operator] = []

    def path(self, path: str) -> Node:
        """Sets the program."""
        return self._set(path=path)

    def args(self, args: str) -> Node:
        """Sets the program's arguments."""
        return self._set(args=args)

    def env(self, env: dict[str, Any]) -> Node:
        """Sets all its environment variables."""
        return self._set(env=env)

    def build(self, build_command: str) -> Node:
        """Sets the script that runs before it starts."""
        return self._set(build=build_command)

    def git(
        self, url: str, branch: str | None = None, tag: str | None = None, rev: str | None = None
    ) -> Node:
        """Takes its code from a repository."""
        return self._set(git=url, branch=branch, tag=tag, rev=rev)

    def add_operator(self, operator: Operator) -> Node:
        """Adds an operator, in place of a `path`."""
        self.operators.append(operator)
        return self

    def add_output(self, output_id: str) -> Output:
        """Declares an output, and returns it for other nodes' `add_input`."""
        self._set(outputs=list(dict.fromkeys([*self.config.get("outputs", ()), output_id])))
        return Output(self, output_id)

    def add_input(
        self,
        input_id: str,
        source: str | Output,
        queue_size: int | None = None,
        queue_policy: str | None = None,
    ) -> Node:
        """Adds an input that reads an output, a timer or `dora/logs`."""
        place = f'Input "{input_id}" of node "{self.id}"'
        if queue_policy not in (None, *_QUEUE_POLICIES):
            raise ValueError(f"{place}: queue_policy is one of {_QUEUE_POLICIES}, not {queue_policy!r}.")
        if queue_size is not None and queue_size < 1:
            raise ValueError(f"{place}: queue_size is 1 or more, not {queue_size}.")
        queue = _given({"queue_size": queue_size, "queue_policy": queue_policy})
        entry = {"source": str(source), **queue} if queue else str(source)
        return self._set(inputs={**self.config.get("inputs", {}), input_id: entry})

    def to_dict(self) -> dict[str, Any]:
        """Its keys in the file."""
        operators = [operator.to_dict() for operator in self.operators]
        return {**self.config, **_given({"operators": operators or None})}

    def _set(self, **keys: Any) -> Node:
        self.config.update(_given(keys))
        return self


class DataflowBuilder:
    """Collects nodes, and writes them as a dataflow file.

    >>> flow = DataflowBuilder()
    >>> frames = flow.add_node("camera", path="camera.py").add_output("frames")
    >>> flow.add_node("viewer", path="viewer.py").add_input("frames", frames)
    >>> flow.to_yaml("dataflow.yml")
    """

    def __init__(self, name: str = "dora-dataflow") -> None:
        #: As in dora, it is not written to the file.
        self.name = name
        self.nodes: list[Node] = []

    def add_node(self, id: str, **keys: Any) -> Node:
        """Adds a node with these keys, and returns it."""
        self.nodes.append(Node(id, **keys))
        return self.nodes[-1]

    def to_yaml(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Writes the file to `path`. Without one, it returns the text."""
        text = to_yaml({"nodes": [node.to_dict() for node in self.nodes]})
        if not path:
            return text
        Path(path).write_text(text, encoding="utf-8")
        return None

    def __enter__(self) -> DataflowBuilder:
        return self

    def __exit__(self, *_exception: object) -> None:
        pass
