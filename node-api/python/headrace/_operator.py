"""Runs the `class Operator` of a file: `python -m headrace._operator FILE`."""

from __future__ import annotations

import importlib.util
import sys
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from typing import Any

from .dora import DoraStatus, Node


def _load(file: Path) -> Any:
    sys.path.insert(0, str(file.parent))
    # Under its own name its classes can be pickled, but it must not displace a module that is in use.
    name = f"{file.stem}_operator" if file.stem in sys.modules else file.stem
    loader = SourceFileLoader(name, str(file))
    module = importlib.util.module_from_spec(ModuleSpec(name, loader, origin=str(file)))
    module.__file__ = str(file)
    sys.modules[name] = module
    loader.exec_module(module)
    if not hasattr(getattr(module, "Operator", None), "on_event"):
        sys.exit(f'{file} needs a "class Operator" with the method "on_event(self, event, send_output)".')
    return module.Operator()


def _run(file: Path) -> None:
    # Made first, so that the dataflow starts only once a model has been loaded.
    operator = _load(file)
    node = Node()
    operator.dataflow_descriptor = node.dataflow_descriptor()
    for event in node:
        if event["type"] == "STOP" and event["id"] == "ALL_INPUTS_CLOSED":
            return
        returned = operator.on_event(event, node.send_output)
        try:
            status = DoraStatus(returned.value)
        except (AttributeError, ValueError):
            sys.exit(f"{file}: on_event must return a DoraStatus, not {returned!r}.")
        if status is DoraStatus.STOP_ALL:
            node._node.stop_dataflow()
        if status is not DoraStatus.CONTINUE:
            return


if __name__ == "__main__":
    _run(Path(sys.argv[1]).absolute())
