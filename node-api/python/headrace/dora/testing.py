"""A stand-in for dora's `Node`, for unit tests that need no daemon."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

__all__ = ["MockNode"]


class MockNode:
    """Gives an `INPUT` event for each `(id, value)` pair and then `STOP`, and keeps what is sent.

    >>> node = MockNode([("in", pa.array([1]))])
    >>> double(node)
    >>> node.outputs["out"]
    """

    def __init__(self, inputs: Iterable[tuple[str, Any]], metadata: Mapping[str, Any] | None = None) -> None:
        #: For each output, the values that were sent on it.
        self.outputs: dict[str, list[Any]] = {}
        self._waiting: deque[dict[str, Any]] = deque(
            {"type": "INPUT", "id": name, "value": value, "metadata": {**(metadata or {})}}
            for name, value in inputs
        )
        self._waiting.append({"type": "STOP"})

    def next(self, timeout: float | None = None) -> dict[str, Any] | None:
        """The next event, or None after `STOP`. It never waits."""
        return self._waiting.popleft() if self._waiting else None

    async def recv_async(self, timeout: float | None = None) -> dict[str, Any] | None:
        """The same as `next`."""
        return self.next()

    def send_output(self, output_id: str, data: Any, metadata: Mapping[str, Any] | None = None) -> None:
        """Adds `data` to `outputs`."""
        self.outputs[output_id] = [*self.outputs.get(output_id, ()), data]

    def __iter__(self) -> MockNode:
        return self

    def __next__(self) -> dict[str, Any]:
        if not self._waiting:
            raise StopIteration
        return self._waiting.popleft()
