"""The loop of a vertex or a sink: it takes the node's events, and calls the author's callbacks."""

from __future__ import annotations

from collections.abc import Iterable

from .._errors import HeadraceError
from .._events import Changed, Error, Event, Input, InputNotice, Query
from .batches import Batches
from .context import Context
from .emitter import RecordFailure, message_of
from .host import Host
from .messages import Message
from .results import encode_result


class Consumer:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._context = Context(host)
        options = host.options
        self._batches = None if options.batch is None else Batches(host, self._context, options.batch)
        self._rounds = None
        if options.concurrency > 1:
            from .concurrent import Rounds

            self._rounds = Rounds(host)

    def run(self) -> None:
        host, context = self._host, self._context
        node, options = host.node, host.options
        # It takes no lease, since the gateway must know which message its records belong to.
        node._inbox.mode = ()
        host.state.adopt(host.call(options.init, context) if options.init else None)
        self._end_callback()
        for event in node:
            self._dispatch(event)
            self._end_callback()
        result = host.call(options.finish, context) if options.finish and not context.failed else None
        self._end_callback()
        if options.mode == "sink" and result is not None:
            node._gateway.call(("result",), [encode_result(result)])

    def _end_callback(self) -> None:
        host = self._host
        host.emitter.flush()
        host.emitter.cause = None
        host.state.save()
        if host.stopped:
            host.node._gateway.call(("quit",))

    def _dispatch(self, event: Event) -> None:
        host, context = self._host, self._context
        options, log = host.options, host.node.log
        if isinstance(event, Input):
            host.emitter.input = event.id
            if host.inputs[event.id]["kind"] != "timer":
                self._process(event)
            elif options.tick:
                host.call(options.tick, context)
        elif isinstance(event, Query):
            self._answer(event)
        elif isinstance(event, Error):
            log.warn(str(event.error))
        elif isinstance(event, Changed):
            raise HeadraceError("invalid", "A vertex or a sink cannot watch the store. Use a Node.")
        elif isinstance(event, InputNotice):
            host.emitter.input = event.id
            if event.type == "input-timeout":
                log.warn(f'Input "{event.id}" has timed out.')
            elif event.type == "input-recovered":
                log.info(f'Input "{event.id}" has recovered.')
            elif options.closed and not context.failed:
                host.call(options.closed, context)

    def _answer(self, query: Query) -> None:
        try:
            query.reply(self._host.call(self._host.options.queryables[query.id], query.value, self._context))
        except Exception as error:
            query.fail(message_of(error))

    def _process(self, event: Input) -> None:
        host = self._host
        node = host.node
        messages = [Message(each, position) for position, each in enumerate(node._batch_from(event))]
        first = messages[0]
        count = self._batches.count(first) if self._batches else len(first.records)
        if len(messages) == 1 and count > 1:
            answer, *set_aside = node._gateway.call(("narrowed",))[0]
            if answer == "ok":
                return self._narrow(first, sorted(set(range(count)) - set(map(int, set_aside))))
        if self._batches:
            self._batches.process(messages)
        elif self._rounds:
            host.call(self._rounds.run, first)
        else:
            if count > 1:
                host.emitter.gather()
            for position in range(count):
                if not host.stopped:
                    self._process_one(first, position)

    def _narrow(self, message: Message, positions: Iterable[int]) -> None:
        """This message has crashed the node, so each record is named before it is handled, and sent alone."""
        gateway = self._host.node._gateway
        for position in positions:
            if not self._host.stopped:
                gateway.call(("blame", str(position)))
                self._process_one(message, position)
                self._host.emitter.flush()
        gateway.call(("blame", ""))

    def _process_one(self, message: Message, position: int) -> None:
        host = self._host
        emitter = host.emitter
        try:
            if self._batches:
                [result] = self._batches.call([(message, position)])
                if isinstance(result, Exception):
                    raise result
            else:
                result = host.call(host.options.function, message.records[position], self._context)
            if host.options.mode == "transform" and result is not None:
                emitter.emit(result)
        except Exception as error:
            # A `RecordFailure` may be that of an earlier record, which was sent only now.
            if not emitter.catches_failures and not isinstance(error, RecordFailure):
                host.node._gateway.call(("blame", str(position)))
            emitter.reject(message.records[position], error)
