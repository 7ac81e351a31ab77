"""`@source`, `@vertex` and `@sink`, which make a node of a function."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal, overload

from .._node import Node
from .consume import Consumer
from .host import Host
from .options import Function, Options, invalid
from .produce import Producer


class Operator:
    """A decorated function. To call it calls only that function, as in a unit test."""

    def __init__(self, function: Function, options: Options) -> None:
        functools.update_wrapper(self, function, updated=())
        self._function = function
        self._options = options

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._function(*arguments, **named)

    def run(self, id: str | None = None, *, dataflow: str | None = None) -> None:
        """Joins the dataflow, and returns when this node has ended. Only one started by hand needs `id`."""
        with Node(id, dataflow=dataflow) as node:
            host = Host(node, self._options)
            if self._options.mode == "source":
                Producer(host)._run()
            else:
                Consumer(host).run()
            host.close_loop()


def _decorate(
    mode: str, function: Function | None, **options: Any
) -> Operator | Callable[[Function], Operator]:
    def decorate(function: Function) -> Operator:
        return Operator(function, Options(mode, function, **options))

    return decorate if function is None else decorate(function)


@overload
def source(function: Function, /) -> Operator: ...
@overload
def source(
    *,
    init: Function | None = None,
) -> Callable[[Function], Operator]: ...
def source(
    function: Function | None = None,
    /,
    *,
    init: Function | None = None,
) -> Operator | Callable[[Function], Operator]:
    """Makes a source of a function that yields or returns its records, or calls `ctx.emit` for each.

        @source
        def numbers():
            for n in range(1000):
                yield {"n": n}

        numbers.run()

    What `init` returns becomes `ctx.state`, which is saved with each record.
    """
    return _decorate("source", function, init=init)


@overload
def vertex(function: Function, /) -> Operator: ...
@overload
def vertex(
    *,
    mode: Literal["transform", "aggregate", "join"] = "transform",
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
) -> Callable[[Function], Operator]: ...
def vertex(
    function: Function | None = None,
    /,
    *,
    mode: Literal["transform", "aggregate", "join"] = "transform",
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
) -> Operator | Callable[[Function], Operator]:
    """Makes a vertex of a function of a record and, if it has a parameter for that, a `Context`.

        @vertex(batch=32)
        def embed(texts):
            return model(texts)

        embed.run()

    What it returns is emitted, unless that is None. In the modes "aggregate" and "join" it calls `ctx.emit`.
    With `batch` it gets a list of up to that many records, or with `table` an Arrow table, and returns one
    result for each; the oldest waits up to `wait` seconds for a full batch. `concurrency` overlaps the calls
    of an `async def`, whose results keep their order if `ordered`. What `init` returns becomes `ctx.state`.
    `tick` is called for a timer input, `closed` when an input has closed, and `finish` after the last record.
    """
    if mode not in ("transform", "aggregate", "join"):
        raise invalid(f"""A vertex's mode is "transform", "aggregate" or "join", not {mode!r}.""")
    return _decorate(
        mode,
        function,
        init=init,
        tick=tick,
        closed=closed,
        finish=finish,
        queryables=queryables,
        batch=batch,
        wait=wait,
        table=table,
        concurrency=concurrency,
        ordered=ordered,
    )


@overload
def sink(function: Function, /) -> Operator: ...
@overload
def sink(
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
) -> Callable[[Function], Operator]: ...
def sink(
    function: Function | None = None,
    /,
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
) -> Operator | Callable[[Function], Operator]:
    """Makes a sink of a function of a record. What `finish` returns is its result.

        @sink(init=lambda: 0, finish=lambda ctx: ctx.state)
        def total(record, ctx):
            ctx.state += record["n"]

        total.run()

    The options are those of `vertex`.
    """
    return _decorate(
        "sink",
        function,
        init=init,
        tick=tick,
        closed=closed,
        finish=finish,
        queryables=queryables,
        batch=batch,
        wait=wait,
        table=table,
        concurrency=concurrency,
        ordered=ordered,
    )
