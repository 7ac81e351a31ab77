"""What an author has said of a source, a vertex or a sink, checked before it joins a dataflow."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from .._errors import HeadraceError

Function = Callable[..., Any]


class Options:
    """`mode` is a vertex's, or "source" or "sink". Each callback here takes the context last."""

    def __init__(
        self,
        mode: str,
        function: Function,
        *,
        init: Function | None = None,
        tick: Function | None = None,
        closed: Function | None = None,
        finish: Function | None = None,
        queryables: Mapping[str, Function] | None = None,
        batch: int | None = None,
        wait: float = 0,
        table: bool = False,
        concurrency: int = 1,
        ordered: bool = True,
    ) -> None:
        self.mode = mode
        name = "The decorated function"
        self.function = _with_context(name, function, 0) if mode == "source" else _callback(name, function, 1)
        self.init, self.tick, self.closed, self.finish = (
            None if callback is None else _callback(f'"{name}"', callback, 0)
            for name, callback in {"init": init, "tick": tick, "closed": closed, "finish": finish}.items()
        )
        self.queryables = {
            name: _callback(f'The queryable "{name}"', handler, 1)
            for name, handler in (queryables or {}).items()
        }
        self.batch, self.wait, self.table = batch, wait, table
        self.concurrency, self.ordered = concurrency, ordered
        self._check(function)

    def _check(self, function: Function) -> None:
        batch, wait, concurrency = self.batch, self.wait, self.concurrency
        if batch is not None and not (type(batch) is int and 1 <= batch <= 32_768):
            raise invalid(f'"batch" is a whole number from 1 to 32,768, not {batch!r}.')
        if not (isinstance(wait, (int, float)) and 0 <= wait <= 60):
            raise invalid(f'"wait" is from 0 to 60 seconds, not {wait!r}.')
        if batch is None and (wait or self.table):
            raise invalid('"wait" and "table" are for batches. Give "batch" too.')
        if not (type(concurrency) is int and 1 <= concurrency <= 4096):
            raise invalid(f'"concurrency" is a whole number from 1 to 4,096, not {concurrency!r}.')
        if concurrency > 1 and batch is not None:
            raise invalid(
                '"concurrency" is not for batches. To run several at once, give the node "replicas".'
            )
        if concurrency > 1 and not inspect.iscoroutinefunction(function):
            raise invalid('"concurrency" needs an "async def". Call blocking code with asyncio.to_thread.')


def invalid(message: str) -> HeadraceError:
    return HeadraceError("invalid", message)


def _callback(name: str, function: Function, arguments: int) -> Function:
    if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
        raise invalid(f"{name} yields, which only a source may. Call ctx.emit for each record.")
    return _with_context(name, function, arguments)


def _with_context(name: str, function: Function, arguments: int) -> Function:
    """A function gets the context after its other arguments, if it has a parameter for that."""
    if not callable(function):
        raise invalid(f"{name} must be a function, not {function!r}.")
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        # Built-in classes such as dict have no signature.
        parameters = []
    positional = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    if any(
        each.default is each.empty or each.name == "ctx" for each in positional[arguments : arguments + 1]
    ):
        return function
    return lambda *given: function(*given[:arguments])
