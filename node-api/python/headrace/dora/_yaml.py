"""Writes plain values as YAML, so that the builder needs no other package."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterator, Mapping

_PLAIN = re.compile(r"[A-Za-z_][\w./-]*", re.ASCII)
#: Some YAML readers take these for booleans or for null.
_RESERVED = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}
#: JSON leaves these characters as they are, but YAML refuses them or takes them for line breaks.
_UNPRINTABLE = re.compile("[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]")


def to_yaml(document: Mapping[str, object]) -> str:
    return "".join(f"{line}\n" for line in _lines(document))


def _lines(value: object) -> Iterator[str]:
    if isinstance(value, Mapping) and value:
        for key, item in value.items():
            if isinstance(item, (Mapping, list, tuple)) and item:
                yield f"{_scalar(key)}:"
                yield from (f"  {line}" for line in _lines(item))
            else:
                yield f"{_scalar(key)}: {_scalar(item)}"
    elif isinstance(value, (list, tuple)) and value:
        for item in value:
            yield from (("  " if index else "- ") + line for index, line in enumerate(_lines(item)))
    else:
        yield _scalar(value)


def _scalar(value: object) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str) and _PLAIN.fullmatch(value) and value.lower() not in _RESERVED:
        return value
    if isinstance(value, float) and math.isfinite(value):
        # YAML 1.1 reads 1e-07 as text, and 1.0e-07 as a number.
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value)))
    text = json.dumps(value, ensure_ascii=False, allow_nan=False)
    return _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)
