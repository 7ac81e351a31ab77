"""Sends a message: a large one through shared memory, and any without waiting if it has credit."""

from __future__ import annotations

import contextlib
import math
import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any

from ._connection import Bytes
from ._direct.direct import Direct
from ._direct.outputs import Loan
from ._encode import frame_numbers, frame_tensor
from ._errors import HeadraceError, unsendable
from ._gateway import Gateway
from ._kinds import kind_for
from ._memory import MIN_SHARED, room_in
from ._tensors import ELEMENTS, code_of, shaped

_MAX_POST = 64 << 10

#: Its fields and its body.
Call = tuple[Sequence[str], Sequence[Bytes]]


class Sender:
    """Posts a message if it can, and otherwise makes a call."""

    def __init__(self, gateway: Gateway, direct: Direct | None) -> None:
        self._gateway, self._direct = gateway, direct

    def send(self, output: str, metadata: str, pieces: list[Bytes], context: str) -> None:
        size = sum(map(len, pieces))
        borrowed = _borrow(self._gateway, output, size, self._direct) if size >= MIN_SHARED else None
        if borrowed:
            _copy(pieces, borrowed[1])
        self._send(output, metadata, pieces, size, borrowed[0] if borrowed else None, context)

    def send_in_place(
        self,
        output: str,
        metadata: str,
        code: Any,
        length: int | Sequence[int],
        fill: Callable[[Any], object],
        context: str,
    ) -> None:
        shape = _shape_of(length)
        element = code_of(code)
        if not element or element == "?":
            codes = ", ".join(each for each in ELEMENTS if each != "?")
            raise unsendable("value", f"{code!r} is not the code of a number. Use one of {codes}.")
        size = math.prod(shape) * struct.calcsize(code)
        if size > 512 << 20:
            advice = "Give a number of items, up to 512 MiB in all."
            raise unsendable("value", f"its length is {length!r}. {advice}")
        is_tensor = len(shape) != 1 or code == "e"
        header, ending = (
            frame_tensor(element, shape, size) if is_tensor else frame_numbers(kind_for(code), size)
        )
        start, end = len(header), len(header) + size
        total = end + len(ending)
        borrowed = _borrow(self._gateway, output, total, self._direct) if total >= MIN_SHARED else None
        loan, room = borrowed or (None, memoryview(bytearray(total)))
        room[:start], room[end:total] = header, ending
        try:
            if is_tensor or not isinstance(length, int):
                fill(shaped(room[start:end], code, shape))
            else:
                fill(room[start:end].cast(code) if size else room[:0])
        except BaseException:
            if loan:
                with contextlib.suppress(HeadraceError):
                    self._gateway.call(("give-back", loan.path))
            raise
        self._send(output, metadata, [room], total, loan, context)

    def _send(
        self, output: str, metadata: str, pieces: list[Bytes], size: int, loan: Loan | None, context: str
    ) -> None:
        direct = self._direct
        fits = loan.serial if loan else size + len(metadata) < _MAX_POST
        # A post has no field for the author's own trace context.
        if direct and fits and not context:
            if direct.post(output, metadata, pieces, size, loan):
                return
            if direct.has_readers(output):
                self._gateway.call(("credit", output))
                if direct.post(output, metadata, pieces, size, loan):
                    return
        if loan:
            self._gateway.call(("send", output, metadata, loan.path, context, str(size)))
        else:
            self._gateway.call(("send", output, metadata, "", context), pieces)
        if direct:
            direct.read_grants()


def sending(gateway: Gateway, output: str, metadata: str, pieces: list[Bytes], context: str) -> Call:
    size = sum(map(len, pieces))
    borrowed = _borrow(gateway, output, size) if size >= MIN_SHARED else None
    if not borrowed:
        return ("send", output, metadata, "", context), pieces
    loan, room = borrowed
    _copy(pieces, room)
    return ("send", output, metadata, loan.path, context), ()


def _copy(pieces: list[Bytes], room: memoryview) -> None:
    at = 0
    for piece in pieces:
        room[at : at + len(piece)] = piece
        at += len(piece)


def _shape_of(length: Any) -> tuple[int, ...]:
    with contextlib.suppress(TypeError):
        shape = tuple(map(operator.index, length if isinstance(length, Sequence) else [length]))
        if len(shape) <= 64 and all(0 <= size < 2**53 for size in shape):
            return shape
    advice = "Give a number of items, or a shape of up to 64 whole numbers from 0."
    raise unsendable("value", f"its length is {length!r}. {advice}")


def _borrow(
    gateway: Gateway, output: str, size: int, direct: Direct | None = None
) -> tuple[Loan, memoryview] | None:
    loan = direct.spare(output, size) if direct else None
    if not loan:
        answer, *segment = gateway.call(("lend", output, str(size)))[0]
        if answer != "ok":
            return None
        loan = Loan(segment[0], int(segment[1]), "".join(segment[2:3]))
    try:
        return loan, room_in(loan.path, loan.capacity)
    except OSError:
        gateway.call(("give-back", loan.path))
        return None
