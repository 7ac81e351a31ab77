"""A message's metadata as JSON, in which what JSON lacks is an object with one tag."""

from __future__ import annotations

import base64
import json
import math
import re
from collections.abc import Mapping
from datetime import datetime, timezone
from typing import Any, Callable

from ._errors import unsendable
from ._kinds import MAX_DEPTH, describe, without_numpy

_MAX_SIZE = 64 << 10
#: JavaScript would round a larger number.
_MAX_EXACT = 2**53 - 1

_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
_TAGS: dict[str, Callable[[str], object]] = {
    "$bigint": int,
    "$number": float,
    "$date": lambda text: datetime.fromisoformat(re.sub(r"(\.\d{6})\d+", r"\1", text).replace("Z", "+00:00")),
    "$bytes": base64.b64decode,
}


def encode_metadata(metadata: Mapping[str, object] | None) -> str:
    if metadata is None:
        return ""
    if not isinstance(metadata, (dict, Mapping)):
        raise unsendable("metadata", f"it is {describe(metadata)}. Use a dict.")
    if not metadata:
        return ""
    text = _to_json(_tagged(metadata, "metadata", 0))
    if len(text) > _MAX_SIZE:
        raise unsendable("metadata", "it is larger than 64 KiB. Put large data in the value.")
    return text


def _tagged(value: object, path: str, depth: int) -> object:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, int):
        return value if abs(value) <= _MAX_EXACT else {"$bigint": str(value)}
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$number": _to_json(value)}
    if isinstance(value, datetime):
        if value.utcoffset() is None:
            raise unsendable(path, "it is a datetime without a time zone. Give it one.")
        return {"$date": value.astimezone(timezone.utc).isoformat()}
    if isinstance(value, (bytes, bytearray)):
        return {"$bytes": base64.b64encode(value).decode()}
    if depth >= MAX_DEPTH:
        raise unsendable("metadata", f"it is circular, or nested deeper than {MAX_DEPTH} levels. Flatten it.")
    if isinstance(value, (list, tuple)):
        return [_tagged(item, f"{path}[]", depth + 1) for item in value]
    if isinstance(value, Mapping):
        return {_escaped(key, path): _tagged(item, f"{path}.{key}", depth + 1) for key, item in value.items()}
    plain = without_numpy(value)
    if plain is value:
        raise unsendable(path, f"it is {describe(value)}. Use JSON values, datetimes or bytes.")
    return _tagged(plain, path, depth)


def _escaped(key: object, path: str) -> str:
    if not isinstance(key, str):
        raise unsendable(path, f"it has a key {describe(key)}. Use a string.")
    return f"${key}" if key.startswith("$") else key


def decode_metadata(text: str) -> dict[str, Any]:
    if not text:
        return {}
    # A dollar sign may also be written as an escape.
    hook = _revived if "$" in text or "\\u0024" in text else None
    metadata: dict[str, Any] = json.loads(text, object_hook=hook)
    return metadata


def _revived(entries: dict[str, Any]) -> object:
    if len(entries) == 1:
        [(key, text)] = entries.items()
        if key in _TAGS:
            return _TAGS[key](text)
    return {key[1:] if key.startswith("$$") else key: value for key, value in entries.items()}
