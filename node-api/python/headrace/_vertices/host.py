"""What the parts of a running source, vertex or sink share: its node, ports, state and event loop."""

from __future__ import annotations

import json
from collections.abc import Awaitable
from typing import TYPE_CHECKING, Any

from .._gateway import milliseconds
from .._node import Node
from .emitter import Emitter
from .options import Function, Options, invalid
from .state import SavedState

if TYPE_CHECKING:
    import asyncio


class Host:
    def __init__(self, node: Node, options: Options) -> None:
        self.node = node
        self.options = options
        size = "" if options.batch is None else str(options.batch)
        call = ("records", size, milliseconds(options.wait), str(options.concurrency))
        ports = json.loads(bytes(node._gateway.call(call)[1]))
        #: For each input: the `kind` of its source, and its `partitionBy`.
        self.inputs: dict[str, dict[str, Any]] = {each["name"]: each for each in ports["inputs"]}
        self.emitter = Emitter(node, ports["outputs"])
        self.state = SavedState(node)
        #: Whether the author has called `ctx.stop`.
        self.stopped = False
        self._loop: asyncio.AbstractEventLoop | None = None
        self._check(ports["queryables"])

    def ask(self, *fields: str) -> bool:
        """Makes a call whose answer is a flag."""
        return self.node._gateway.call(fields)[0][1] == "1"

    def call(self, function: Function, *arguments: object) -> Any:
        """Calls a callback, and waits for it if it is async. All of them share one event loop."""
        result = function(*arguments)
        if not isinstance(result, Awaitable):
            return result
        if self._loop is None:
            # Imported here, since a blocking node would start tens of milliseconds later for nothing.
            import asyncio

            self._loop = asyncio.new_event_loop()
            asyncio.set_event_loop(self._loop)
        return self._loop.run_until_complete(result)

    def close_loop(self) -> None:
        if self._loop is None:
            return
        import asyncio

        tasks = asyncio.all_tasks(self._loop)
        for task in tasks:
            task.cancel()
        self._loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))
        self._loop.run_until_complete(self._loop.shutdown_asyncgens())
        self._loop.close()

    def _check(self, queryables: list[str]) -> None:
        mode = self.options.mode
        fed = sum(each["kind"] == "output" for each in self.inputs.values())
        if mode == "join" and fed < 2:
            raise invalid(f"A join needs two or more inputs, and it has {fed}.")
        if mode == "source" and self.inputs:
            raise invalid(
                f'A source takes no input, but the file gives it "{min(self.inputs)}". Use a vertex.'
            )
        if mode == "source" and self.emitter.main is None:
            raise invalid('A source needs an output. Add one to its "outputs".')
        for name in queryables:
            if name not in self.options.queryables:
                raise invalid(
                    f'It is asked "{name}", but has no handler for that. Add it to its "queryables".'
                )
