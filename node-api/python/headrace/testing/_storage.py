"""The saved state and the shared store of a node under test, in memory."""

from __future__ import annotations

import pickle
from typing import Any

from .._errors import HeadraceError
from .._state import _PROTOCOL
from .._vertices.state import BY_KEY, WHOLE
from ._server import Frame

OK: Frame = ("ok",), b""
ABSENT: Frame = ("absent",), b""

_MAX_KEY_BYTES = 256
_MAX_VALUE_BYTES = 512 << 10


class MemoryState:
    def __init__(self, initial: object) -> None:
        #: Whether the initial state is one that only a source, a vertex or a sink can have.
        self.began_whole = initial is not None and type(initial) is not dict
        self._entries: dict[str, bytes] = {}
        self._own = b""
        if self.began_whole:
            self._own = pickle.dumps((WHOLE, initial), _PROTOCOL)
        elif isinstance(initial, dict):
            if not all(isinstance(key, str) for key in initial):
                raise HeadraceError("invalid", 'The keys of a "state" that is a dict are strings.')
            self._entries = {key: pickle.dumps(value, _PROTOCOL) for key, value in initial.items()}
            self._own = pickle.dumps((BY_KEY, None), _PROTOCOL)

    def restored(self, *, is_mapping: bool) -> Any:
        """What a restart would bring back. `is_mapping` says that the node's state is saved by key."""
        form, whole = pickle.loads(self._own) if self._own else ("", None)
        if form == WHOLE or not (is_mapping or self._entries):
            return whole
        return {key: pickle.loads(value) for key, value in self._entries.items()}

    def answer(self, name: str, fields: list[str], body: bytes) -> Frame:
        if name == "state-keys":
            return ("ok", *self._entries), b""
        if name == "state-delete":
            return OK if self._entries.pop(fields[0], None) else ABSENT
        if name == "state-set":
            self._entries[fields[0]] = body
        elif name == "own-state-set":
            self._own = body
        else:
            saved = self._own if name == "own-state-get" else self._entries.get(fields[0])
            return (("ok",), saved) if saved else ABSENT
        return OK


class MemoryStore:
    def __init__(self) -> None:
        self._entries: dict[str, tuple[int, bytes]] = {}
        self._revision = 0

    def answer(self, name: str, fields: list[str], body: bytes) -> Frame:
        key = fields[0]
        if len(key.encode()) > _MAX_KEY_BYTES or len(body) > _MAX_VALUE_BYTES:
            limits = "keys of up to 256 bytes, and values of up to 512 KiB"
            raise HeadraceError("invalid", f"Cannot use the key {key!r}: the store takes {limits}.")
        if name == "store-keys":
            return ("ok", *sorted(each for each in self._entries if each.startswith(key))), b""
        revision, value = self._entries.get(key, (0, b""))
        if name == "store-get":
            return (("ok", str(revision)), value) if revision else ABSENT
        if fields[1] not in ("", str(revision)):
            return ("conflict",), b""
        self._revision += 1
        if name == "store-set":
            self._entries[key] = self._revision, body
        else:
            self._entries.pop(key, None)
        return ("ok", str(self._revision)), b""
