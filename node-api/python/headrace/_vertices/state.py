"""Saves `ctx.state`. A dict from `init` is saved key by key, and any other value as a whole."""

from __future__ import annotations

import pickle
from typing import Any

from .._errors import HeadraceError
from .._node import Node
from .._state import _PROTOCOL

#: What the replica's own entry holds, as the first of a pair: the whole state, a note that the state is in
#: the other entries, or how far a source with no state has come. This is a stored format.
WHOLE, BY_KEY, POSITION = "whole", "by key", "position"


class SavedState:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.value: Any = None
        (answer, *_), body = node._gateway.call(("own-state-get",))
        self._written = bytes(body)
        self._restored: tuple[str, Any] = pickle.loads(body) if answer == "ok" else ("", None)
        self._unsavable = False

    def restored(self, form: str) -> Any:
        return self._restored[1] if self._restored[0] == form else None

    def adopt(self, initial: object) -> None:
        """Takes what `init` made, unless an earlier attempt left something in its place."""
        entries = self._node.state
        if self._restored[0] == WHOLE:
            self.value = self._restored[1]
        elif self._restored[0] == BY_KEY or entries:
            self.value = entries
        elif type(initial) is dict:
            entries.update(initial)
            self.value = entries
            # Without this note, a state whose keys have all been deleted would begin afresh.
            if initial:
                self.write(BY_KEY, None)
        else:
            self.value = initial

    def save(self) -> None:
        entries = self._node.state
        if self.value is entries:
            if self._written:
                self.write(BY_KEY, None)
            entries._save(within_event=False)
        elif not self._unsavable and (self.value is not None or self._written or entries):
            for key in entries:
                del entries[key]
            self._save_whole()

    def write(self, form: str, value: object) -> None:
        pickled = pickle.dumps((form, value), _PROTOCOL)
        if pickled != self._written:
            self._node._gateway.call(("own-state-set",), [pickled])
            self._written = pickled

    def _save_whole(self) -> None:
        """Only a durable node must be able to save. Any other may keep a connection, and start afresh."""
        try:
            self.write(WHOLE, self.value)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            problem = f"Cannot save the state: {error}."
            if self._node.durable:
                raise HeadraceError("invalid", f"{problem} Keep only picklable values in it.") from error
            self._unsavable = True
            self.write("", None)
            self._node.log.warn(f"{problem} A restart will not bring it back.")
