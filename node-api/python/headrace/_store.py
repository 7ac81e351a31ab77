"""The key-value store that the nodes of a dataflow share."""

from __future__ import annotations

from typing import Any, Callable, NamedTuple

from ._connection import Answer
from ._encode import encode
from ._gateway import Gateway
from ._payload import Payload


class Entry(NamedTuple):
    """One key of the store, with its value and revision."""

    key: str
    value: Any
    #: 0 if the key is absent.
    revision: int


class _Watching:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    def watch(self, id: str, key: str = "", *, prefix: bool = False) -> None:
        """Makes the key's present value and its changes `changed` events. With no key, it watches all."""
        self._gateway.call(("store-watch", id, key, "1" if prefix or not key else "0"))


class Store(_Watching):
    def entry(self, key: str, default: object = None) -> Entry:
        return _entry(key, default, self._gateway.call(("store-get", key)))

    def get(self, key: str, default: object = None) -> Any:
        return self.entry(key, default).value

    def set(self, key: str, value: object) -> int:
        """Returns the new revision."""
        return int(self._gateway.call(("store-set", key, ""), encode(value))[0][1])

    def compare_and_set(self, key: str, revision: int, value: object) -> bool:
        return _written(self._gateway.call(("store-set", key, str(revision)), encode(value)))

    def update(self, key: str, change: Callable[[Any], object], default: object = None) -> Any:
        """Stores and returns `change(value)`, which is called again whenever another write came between."""
        while True:
            entry = self.entry(key, default)
            value = change(entry.value)
            if self.compare_and_set(key, entry.revision, value):
                return value

    def delete(self, key: str, revision: int | None = None) -> bool:
        return _written(self._gateway.call(("store-delete", key, _condition(revision))))

    def keys(self, prefix: str = "") -> list[str]:
        return self._gateway.call(("store-keys", prefix))[0][1:]


class AsyncStore(_Watching):
    async def entry(self, key: str, default: object = None) -> Entry:
        return _entry(key, default, await self._gateway.call_async(("store-get", key)))

    async def get(self, key: str, default: object = None) -> Any:
        return (await self.entry(key, default)).value

    async def set(self, key: str, value: object) -> int:
        return int((await self._gateway.call_async(("store-set", key, ""), encode(value)))[0][1])

    async def compare_and_set(self, key: str, revision: int, value: object) -> bool:
        return _written(await self._gateway.call_async(("store-set", key, str(revision)), encode(value)))

    async def update(self, key: str, change: Callable[[Any], object], default: object = None) -> Any:
        while True:
            entry = await self.entry(key, default)
            value = change(entry.value)
            if await self.compare_and_set(key, entry.revision, value):
                return value

    async def delete(self, key: str, revision: int | None = None) -> bool:
        return _written(await self._gateway.call_async(("store-delete", key, _condition(revision))))

    async def keys(self, prefix: str = "") -> list[str]:
        return (await self._gateway.call_async(("store-keys", prefix)))[0][1:]


def _entry(key: str, default: object, answer: Answer) -> Entry:
    fields, body = answer
    return Entry(key, Payload(body).value, int(fields[1])) if fields[0] == "ok" else Entry(key, default, 0)


def _written(answer: Answer) -> bool:
    return answer[0][0] == "ok"


def _condition(revision: int | None) -> str:
    return "" if revision is None else str(revision)
