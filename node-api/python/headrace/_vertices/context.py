"""What the callbacks of sources, vertices and sinks are given."""

from __future__ import annotations

from typing import Any

from .host import Host


class Context:
    """The `ctx` of a source, a vertex or a sink: its parameters and state, and the ways to emit and log.

    A callback gets it as its last argument:

        @vertex(mode="aggregate", init=lambda: 0)
        def running_total(number, ctx):
            ctx.state += number
            ctx.emit(ctx.state)
    """

    def __init__(self, host: Host) -> None:
        self._host = host
        node = host.node
        self.id, self.dataflow, self.machine = node.id, node.dataflow, node.machine
        self.replica, self.replicas = node.replica, node.replicas
        self.durable, self.restart_count = node.durable, node.restart_count
        self.log, self.store = node.log, node.store
        #: The names of the inputs and the outputs that the file gives it.
        self.inputs, self.outputs = list(host.inputs), list(host.emitter.outputs)

    @property
    def params(self) -> dict[str, Any]:
        """The parameters from the file, with the values that `headrace param` has set."""
        return self._host.node.params

    @property
    def state(self) -> Any:
        """What `init` returned, or the state that an earlier attempt saved. It can be assigned."""
        return self._host.state.value

    @state.setter
    def state(self, value: Any) -> None:
        self._assign_state(value)

    @property
    def input(self) -> str:
        """The input that the current record came from, that has ticked, or that has closed."""
        return self._host.emitter.input

    @property
    def failed(self) -> bool:
        """Whether the dataflow is stopping because a node has failed."""
        return self._host.ask("failed")

    def emit(self, record: object, output: str | None = None) -> None:
        """Emits a copy of the record on the first output, or on the one named. It is not awaited."""
        self._host.emitter.emit(record, output)

    def query(self, name: str, value: object = None, *, timeout: float | None = None) -> Any:
        """Asks the queryable that the file names for this query, and returns its reply. It blocks."""
        return self._host.node.query(name, value, timeout=timeout).value

    def stop(self) -> None:
        """Ends this node once the present callback has returned."""
        self._host.stopped = True

    def stop_dataflow(self) -> None:
        """Stops the whole dataflow, as `headrace stop` does."""
        self._host.node.stop_dataflow()

    def _assign_state(self, value: object) -> None:
        self._host.state.value = value
