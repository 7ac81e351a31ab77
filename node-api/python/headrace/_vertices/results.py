"""A sink's result as JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from datetime import date
from typing import Any

from .._errors import HeadraceError
from .._kinds import MAX_DEPTH, describe, without_numpy
from .._tensors import is_array


def encode_result(result: object) -> bytes:
    return json.dumps(_plain(result, 0)).encode()


def _plain(value: Any, depth: int) -> object:
    """A number that JSON would not hold exactly becomes text."""
    value = without_numpy(value)
    if depth > MAX_DEPTH:
        raise HeadraceError("invalid", f"The sink's result is circular, or deeper than {MAX_DEPTH} levels.")
    if value is None or isinstance(value, (bool, str)):
        return value
    if isinstance(value, int):
        return value if abs(value) < 2**53 else str(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else json.dumps(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return {str(key): _plain(each, depth + 1) for key, each in value.items()}
    if isinstance(value, (list, tuple, set, frozenset, bytes)):
        return [_plain(each, depth + 1) for each in value]
    if is_array(value):
        return _plain(value.tolist(), depth)
    raise HeadraceError("invalid", f"The sink's result holds {describe(value)}. Convert it to plain data.")
