"""A node's saved state: a mapping of picklable values, of which the gateway keeps a copy."""

from __future__ import annotations

import pickle
import sys
import threading
from collections.abc import Iterator, MutableMapping
from typing import Any

from ._errors import HeadraceError
from ._gateway import Gateway

#: Fixed, since the node's next attempt may be on a machine with an older Python.
_PROTOCOL = 5
_IMMUTABLE = (type(None), bool, int, float, str, bytes)
_UNREAD = object()


class State(MutableMapping[str, Any]):
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._lock = threading.RLock()
        self._values: dict[str, Any] = dict.fromkeys(gateway.call(("state-keys",))[0][1:], _UNREAD)
        #: The keys whose values may have changed, and what was last written of each since then.
        self._touched: dict[str, bytes | None] = {}

    def __getitem__(self, key: str) -> Any:
        with self._lock:
            value = self._values[key]
            if value is _UNREAD:
                value = self._values[key] = pickle.loads(self._gateway.call(("state-get", key))[1])
            if type(value) not in _IMMUTABLE:
                self._touched.setdefault(key, None)
            return value

    def __setitem__(self, key: str, value: Any) -> None:
        if not isinstance(key, str) or "\0" in key:
            raise HeadraceError("invalid", f"A key of the state is a string with no NUL, unlike {key!r}.")
        with self._lock:
            self._values[key] = value
            self._touched.setdefault(key, None)

    def __delitem__(self, key: str) -> None:
        with self._lock:
            del self._values[key]
            self._touched.pop(key, None)
            self._gateway.call(("state-delete", key))

    def __contains__(self, key: object) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._values))

    def __len__(self) -> int:
        return len(self._values)

    def _save(self, *, within_event: bool) -> None:
        """Writes what has changed. A value is watched until its event ends, and for as long as it is held."""
        if not self._touched:
            return
        with self._lock:
            for key, written in list(self._touched.items()):
                pickled = self._pickled(key)
                if pickled != written:
                    self._gateway.call(("state-set", key), [pickled])
                if type(self._values[key]) not in _IMMUTABLE and (within_event or self._is_held(key)):
                    self._touched[key] = pickled
                else:
                    del self._touched[key]

    def _is_held(self, key: str) -> bool:
        # One reference is the mapping's, and one the argument's.
        return sys.getrefcount(self._values[key]) > 2

    def _pickled(self, key: str) -> bytes:
        try:
            return pickle.dumps(self._values[key], _PROTOCOL)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            advice = "Keep only picklable values in the state."
            raise HeadraceError("invalid", f'Cannot save the state\'s "{key}": {error}. {advice}') from error
