"""`Node`, whose calls block, and `AsyncNode`, whose calls are awaited."""

from __future__ import annotations

import atexit
import json
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ._direct.direct import Direct
from ._encode import encode
from ._errors import HeadraceError
from ._events import Changed, Error, Event, External, Input, Param, Query
from ._gateway import Gateway, milliseconds
from ._inbox import Inbox
from ._log import Log
from ._metadata import encode_metadata
from ._payload import Payload
from ._sending import Sender, sending
from ._state import State
from ._store import AsyncStore, Store
from ._ticket import find_ticket
from ._tracing import Tracing

if TYPE_CHECKING:
    import asyncio


class _Member:
    """What never waits for another node."""

    def __init__(self, id: str | None, dataflow: str | None, *, direct: bool) -> None:
        ticket = find_ticket(id, dataflow)
        self._dynamic = ticket.dynamic
        self._gateway = Gateway(ticket.socket, ticket.secret)
        fields, params = self._gateway.welcome
        self.id, self.dataflow, self.dataflow_id, self.machine = fields[1:5]
        self.replica, self.replicas = int(fields[5]), int(fields[6])
        self.durable = fields[7] == "1"
        #: How often this replica has been started before: after a failure, a change or a move.
        self.restart_count = int(fields[8]) if len(fields) > 8 else 0
        #: From the file, with the values of `headrace param` as of the last event or `refresh_params`.
        self.params: dict[str, Any] = json.loads(bytes(params))
        self.state = State(self._gateway)
        self.log = Log(self._gateway)
        self._direct = Direct.open(self._gateway) if direct else None
        self._inbox = Inbox(self._gateway, self._direct)
        self._tracing = Tracing(self._gateway)
        self._reads_events = False
        self._batch: list[Input] = []
        self._closed = False
        self._failed = False
        atexit.register(self._leave)
        # A daemon that does not send the restart count has no runtime parameters either.
        if len(fields) > 8:
            self._gateway.call(("watch-params",))

    @property
    def stopping(self) -> bool:
        """Whether the dataflow has been asked to stop."""
        return self._gateway.call(("stopping",))[0][1] == "1"

    @property
    def pending(self) -> bool:
        """Whether a message or a tick is waiting."""
        return self._inbox.pending()

    def request(self, input: str, count: int = 1) -> None:
        """Asks a pulled input for messages."""
        self._gateway.call(("request", input, str(count)))

    def merge(self, id: str, items: Iterable[object]) -> None:
        """Makes each item an `external` event. The iterable is read in a thread of its own."""
        self._inbox.merge(id, items)

    def refresh_params(self) -> dict[str, Any]:
        """Brings `params` up to date, and returns it. Only a node that takes no events needs this."""
        latest = json.loads(bytes(self._gateway.call(("params",))[1]))
        self.params.update(latest)
        for key in self.params.keys() - latest.keys():
            del self.params[key]
        return self.params

    def stop_dataflow(self) -> None:
        """Stops the whole dataflow, as `headrace stop` does. This node too gets the stop."""
        self._gateway.call(("stop-dataflow",))

    def _noted(self, event: Event | None) -> Event | None:
        self._tracing.enter(event)
        if isinstance(event, Param):
            if event.deleted:
                self.params.pop(event.id, None)
            else:
                self.params[event.id] = event.value
        return event

    def _begin_batches(self, size: int, wait: float) -> None:
        if not (isinstance(size, int) and 1 <= size <= 32_768):
            raise HeadraceError(
                "invalid", f"A batch's size is a whole number from 1 to 32,768, not {size!r}."
            )
        if not 0 <= wait <= 60:
            raise HeadraceError("invalid", f"A batch's wait is from 0 to 60 seconds, not {wait!r}.")
        self._inbox.mode = ("", str(size), milliseconds(wait))

    def _batch_from(self, first: Input) -> list[Input]:
        self._batch = [first, *self._inbox.rest]
        self._inbox.rest.clear()
        return list(self._batch)

    def _handle_by_default(self, event: Event) -> None:
        """An event that carries something for the node must not be passed over in silence."""
        if isinstance(event, Error):
            self.log.warn(str(event.error))
        elif isinstance(event, (Query, External, Changed)):
            raise HeadraceError(
                "invalid",
                f'"{event.id}" has brought a "{event.type}" event, which no batch holds. '
                'Give node.batches an "on_event".',
            )

    def _continue_from(self, cause: Input | None) -> None:
        if cause is None:
            return
        if cause not in self._batch:
            raise HeadraceError("invalid", 'The "cause" of a send must be an event of the current batch.')
        if len(self._batch) > 1:
            self._gateway.call(("continue", str(self._batch.index(cause))))

    def _finish_event(self) -> None:
        self._batch = []
        self._reads_events = True
        self._tracing.finish_event()
        self.state._save(within_event=False)

    def _begin_closing(self) -> bool:
        if self._closed:
            return False
        self.state._save(within_event=False)
        self._closed = True
        return True

    def _ends_well(self, error: BaseException | None) -> bool:
        """A close would finish the event in hand, so there is none on the way to a crash."""
        self._failed = not (error is None or (isinstance(error, SystemExit) and error.code in (None, 0)))
        return not self._failed

    def _leave(self) -> None:
        # The interpreter sets `last_value` when it prints an exception that nobody caught.
        failed = self._failed or hasattr(sys, "last_value")
        if self._gateway.forked:
            return
        try:
            if not failed and self._begin_closing() and self._dynamic:
                self._gateway.call(("close",))
        except HeadraceError as error:
            if error.code != "unreachable":
                raise


class Node(_Member):
    """A node: a program that receives events and sends messages.

    Making one joins the dataflow, and returns when that starts. Only a node started by hand needs `id`.

        node = Node()
        for event in node:
            if event.type == "input":
                node.send("doubled", event.value * 2)
    """

    def __init__(self, id: str | None = None, *, dataflow: str | None = None) -> None:
        super().__init__(id, dataflow, direct=True)
        self.store = Store(self._gateway)
        self._sender = Sender(self._gateway, self._direct)

    def next(self, timeout: float | None = None) -> Event | None:
        """Finishes the current event. Returns the next, `Timeout` after the seconds, or None at the end."""
        self._finish_event()
        return self._noted(self._inbox.next(timeout))

    def batches(
        self, size: int = 32, wait: float = 0, *, on_event: Callable[[Event], object] | None = None
    ) -> Iterator[list[Input]]:
        """Yields the waiting input events, up to `size` at a time. Asking for a batch finishes the last.

        The oldest waits up to `wait` seconds for a full batch. `on_event` handles all other events.
        """
        self._begin_batches(size, wait)
        try:
            while (event := self.next()) is not None:
                if isinstance(event, Input):
                    yield self._batch_from(event)
                else:
                    (on_event or self._handle_by_default)(event)
        finally:
            self._inbox.mode = None

    def send(
        self,
        output: str,
        value: object = None,
        metadata: Mapping[str, object] | None = None,
        *,
        cause: Input | None = None,
    ) -> None:
        """Waits while an edge is full. In a batch, `cause` names the event whose trace it continues."""
        self._continue_from(cause)
        self.state._save(within_event=self._reads_events)
        self._sender.send(output, encode_metadata(metadata), encode(value), self._tracing.for_send())

    def send_in_place(
        self,
        output: str,
        code: str,
        length: int | tuple[int, ...],
        fill: Callable[[Any], object],
        metadata: Mapping[str, object] | None = None,
    ) -> None:
        """Sends numbers that `fill` writes into the message. `code` is their type, as in `struct`.

        With a shape in place of the length, `fill` gets a numpy array of that shape.
        """

        def fill_and_save(items: Any) -> None:
            fill(items)
            self.state._save(within_event=self._reads_events)

        text = encode_metadata(metadata)
        self._sender.send_in_place(output, text, code, length, fill_and_save, self._tracing.for_send())

    def query(self, name: str, value: object = None, *, timeout: float | None = None) -> Payload:
        """Asks the queryable that the file names for this query, and returns its reply."""
        return Payload(self._gateway.call(("query", name, milliseconds(timeout)), encode(value))[1])

    def wanted(self, output: str) -> bool:
        """Waits until a send would not. False means that none will be wanted."""
        return self._gateway.call(("wanted", output))[0][1] == "1"

    def close(self) -> None:
        """Ends the inputs, and waits until all that was sent has been handled."""
        if self._begin_closing():
            self._gateway.call(("close",))

    def __iter__(self) -> Node:
        return self

    def __next__(self) -> Event:
        event = self.next()
        if event is None:
            raise StopIteration
        return event

    def __enter__(self) -> Node:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if self._ends_well(error):
            self.close()


class AsyncNode(_Member):
    """`Node` for asyncio. Make it with `await AsyncNode.init()`."""

    def __init__(self, id: str | None = None, *, dataflow: str | None = None) -> None:
        super().__init__(id, dataflow, direct=False)
        self.store = AsyncStore(self._gateway)
        self._turns: dict[str, asyncio.Lock] = {}

    @classmethod
    async def init(cls, id: str | None = None, *, dataflow: str | None = None) -> AsyncNode:
        import asyncio

        return await asyncio.to_thread(cls, id, dataflow=dataflow)

    async def next(self, timeout: float | None = None) -> Event | None:
        """If it is cancelled, the following call gets its event."""
        self._finish_event()
        return self._noted(await self._inbox.next_async(timeout))

    async def batches(
        self, size: int = 32, wait: float = 0, *, on_event: Callable[[Event], object] | None = None
    ) -> AsyncIterator[list[Input]]:
        """As `Node.batches`. What `on_event` returns is awaited, if it can be."""
        self._begin_batches(size, wait)
        try:
            while (event := await self.next()) is not None:
                if isinstance(event, Input):
                    yield self._batch_from(event)
                elif isinstance(result := (on_event or self._handle_by_default)(event), Awaitable):
                    await result
        finally:
            self._inbox.mode = None

    async def send(
        self,
        output: str,
        value: object = None,
        metadata: Mapping[str, object] | None = None,
        *,
        cause: Input | None = None,
    ) -> None:
        """Sends on one output leave in the order in which they began."""
        if output not in self._turns:
            import asyncio

            self._turns[output] = asyncio.Lock()
        async with self._turns[output]:
            self._continue_from(cause)
            self.state._save(within_event=self._reads_events)
            call = sending(
                self._gateway, output, encode_metadata(metadata), encode(value), self._tracing.for_send()
            )
            await self._gateway.call_async(*call)

    async def query(self, name: str, value: object = None, *, timeout: float | None = None) -> Payload:
        """Asks the queryable that the file names for this query, and returns its reply."""
        _, reply = await self._gateway.call_async(("query", name, milliseconds(timeout)), encode(value))
        return Payload(reply)

    async def wanted(self, output: str) -> bool:
        return (await self._gateway.call_async(("wanted", output)))[0][1] == "1"

    async def close(self) -> None:
        if self._begin_closing():
            await self._gateway.call_async(("close",))

    def __aiter__(self) -> AsyncNode:
        return self

    async def __anext__(self) -> Event:
        event = await self.next()
        if event is None:
            raise StopAsyncIteration
        return event

    async def __aenter__(self) -> AsyncNode:
        return self

    async def __aexit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if self._ends_well(error):
            await self.close()
