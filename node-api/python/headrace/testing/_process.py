"""Runs a node in the test's process. The binding expects one to itself, so a few parts of it are replaced."""

from __future__ import annotations

import asyncio
import inspect
import os
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from .. import _node
from .._errors import HeadraceError
from .._ticket import Ticket
from .._vertices import decorators
from .._vertices.emitter import RecordFailure
from .._vertices.host import Host
from .._vertices.produce import Producer


class _Producer(Producer):
    """A source whose threads never end the process, and end with it."""

    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._threads: list[threading.Thread] = []

    def _run(self) -> None:
        try:
            super()._run()
        finally:
            self._gathered.set()

    def _end_when_unwanted(self) -> None:
        if self._host.ask("unwanted", "1"):
            self._over = True

    def _or_exit(self, work: Callable[[], None]) -> None:
        self._threads.append(threading.current_thread())
        # The emitter raises the error of a failed flush again, in the source's own thread.
        with suppress(Exception):
            work()


class Process:
    """Until `cleanup` closes, a `Node` that is made connects to the socket at `path`."""

    def __init__(self, path: str, cleanup: ExitStack) -> None:
        self._path = path
        self._cleanup = cleanup
        self._member: _node._Member | None = None
        self._host: Host | None = None
        self._producer: _Producer | None = None
        self._replace(_node, "find_ticket", self._find_ticket)
        self._replace(_node, "atexit", SimpleNamespace(register=self._note_member))
        self._replace(decorators, "Host", self._make_host)
        self._replace(decorators, "Producer", self._make_producer)
        cleanup.callback(self._release)

    @property
    def state_is_mapping(self) -> bool:
        return self._host is None or self._host.state.value is self._host.node.state

    def run(self, node: Callable[[], object] | str | os.PathLike[str]) -> None:
        """Runs the node to its end, and raises its own error."""
        error: BaseException | None = None
        try:
            returned = node() if callable(node) else self._run_script(Path(node).resolve())
            if inspect.iscoroutine(returned):
                asyncio.run(returned)
        except RecordFailure as failure:
            error = failure.__cause__ or failure
        except SystemExit as exit:
            if exit.code not in (None, 0):
                raise HeadraceError("failed", f"The node has exited with {exit.code!r}.") from exit
        if error:
            raise error
        if self._member is None:
            raise HeadraceError("invalid", "The node has ended without making a Node, or calling run().")
        self._member._begin_closing()

    def _run_script(self, script: Path) -> object:
        """It stays `__main__` until the cleanup, since its state may hold instances of its classes."""
        code = compile(script.read_bytes(), str(script), "exec", dont_inherit=True)
        module = ModuleType("__main__")
        module.__file__ = str(script)
        self._cleanup.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
        sys.modules["__main__"] = module
        self._replace(sys, "argv", [str(script)])
        self._replace(sys, "path", [str(script.parent), *sys.path])
        exec(code, vars(module))
        return None

    def _replace(self, module: ModuleType, name: str, value: object) -> None:
        self._cleanup.callback(setattr, module, name, getattr(module, name))
        setattr(module, name, value)

    def _find_ticket(self, *_: object) -> Ticket:
        if self._member:
            raise HeadraceError("invalid", "A node under test may make only one Node.")
        return Ticket(self._path, "", dynamic=False)

    def _note_member(self, leave: Any) -> None:
        self._member = leave.__self__

    def _make_host(self, *arguments: Any) -> Host:
        self._host = Host(*arguments)
        return self._host

    def _make_producer(self, host: Host) -> Producer:
        self._producer = _Producer(host)
        return self._producer

    def _release(self) -> None:
        # One that has yet to begin finds the gateway gone, and opens nothing.
        for thread in self._producer._threads if self._producer else []:
            thread.join()
        loop = self._host._loop if self._host else None
        if self._host and loop:
            if not loop.is_closed():
                self._host.close_loop()
            asyncio.set_event_loop(None)
        if self._member:
            self._member._tracing.enter(None)
            # A log handler may outlive the run. Its calls then find the gateway gone, which it expects.
            self._member._gateway._idle.clear()
            for connection in self._member._gateway._open.copy():
                connection.close()
