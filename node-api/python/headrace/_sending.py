"""Sends a message: a large one through shared memory, and a small one without waiting if it has credit."""

from __future__ import annotations

import contextlib
import math
import operator
import struct
import time
from collections.abc import Callable, Sequence
from typing import Any

from ._connection import Bytes
from ._encode import frame_numbers, frame_tensor
from ._errors import HeadraceError, unsendable
from ._gateway import Gateway
from ._kinds import kind_for
from ._memory import MIN_SHARED, room_in
from ._pipelining import MAX_POST
from ._tensors import ELEMENTS, code_of, shaped

#: Its fields and its body.
Call = tuple[Sequence[str], Sequence[Bytes]]


def send(gateway: Gateway, output: str, metadata: str, pieces: list[Bytes], context: str) -> None:
    small = len(metadata) + sum(map(len, pieces)) < MAX_POST
    # A post has no field for the author's own trace context.
    if small and not context and gateway.pipelining.post(output, metadata, pieces):
        return
    asked_at = time.monotonic()
    answer, _ = gateway.call(*sending(gateway, output, metadata, pieces, context))
    gateway.pipelining.grant(output, int(answer[2]), asked_at)


def sending(gateway: Gateway, output: str, metadata: str, pieces: list[Bytes], context: str) -> Call:
    size = sum(map(len, pieces))
    loan = _borrow(gateway, output, size) if size >= MIN_SHARED else None
    if not loan:
        return ("send", output, metadata, "", context), pieces
    path, room = loan
    at = 0
    for piece in pieces:
        room[at : at + len(piece)] = piece
        at += len(piece)
    return ("send", output, metadata, path, context), ()


def sending_in_place(
    gateway: Gateway,
    output: str,
    metadata: str,
    code: Any,
    length: int | Sequence[int],
    fill: Callable[[Any], object],
    context: str,
) -> Call:
    shape = _shape_of(length)
    element = code_of(code)
    if not element or element == "?":
        codes = ", ".join(each for each in ELEMENTS if each != "?")
        raise unsendable("value", f"{code!r} is not the code of a number. Use one of {codes}.")
    size = math.prod(shape) * struct.calcsize(code)
    if size > 512 << 20:
        raise unsendable("value", f"its length is {length!r}. Give a number of items, up to 512 MiB in all.")
    is_tensor = len(shape) != 1 or code == "e"
    header, ending = frame_tensor(element, shape, size) if is_tensor else frame_numbers(kind_for(code), size)
    start, end = len(header), len(header) + size
    total = end + len(ending)
    loan = _borrow(gateway, output, total) if total >= MIN_SHARED else None
    path, room = loan or ("", memoryview(bytearray(total)))
    room[:start], room[end:total] = header, ending
    try:
        if is_tensor or not isinstance(length, int):
            fill(shaped(room[start:end], code, shape))
        else:
            fill(room[start:end].cast(code) if size else room[:0])
    except BaseException:
        if path:
            with contextlib.suppress(HeadraceError):
                gateway.call(("give-back", path))
        raise
    return ("send", output, metadata, path, context), () if path else [room]


def _shape_of(length: Any) -> tuple[int, ...]:
    with contextlib.suppress(TypeError):
        shape = tuple(map(operator.index, length if isinstance(length, Sequence) else [length]))
        if len(shape) <= 64 and all(0 <= size < 2**53 for size in shape):
            return shape
    advice = "Give a number of items, or a shape of up to 64 whole numbers from 0."
    raise unsendable("value", f"its length is {length!r}. {advice}")


def _borrow(gateway: Gateway, output: str, size: int) -> tuple[str, memoryview] | None:
    answer, *segment = gateway.call(("lend", output, str(size)))[0]
    if answer != "ok":
        return None
    try:
        return segment[0], room_in(segment[0], int(segment[1]))
    except OSError:
        gateway.call(("give-back", segment[0]))
        return None
