"""The times, trace contexts and journeys that a proxy would otherwise make."""

from __future__ import annotations

import os
import sys
import time
from typing import NamedTuple

#: It must be the clock of Node's `process.hrtime`.
_CLOCK = time.CLOCK_MONOTONIC_RAW if sys.platform == "darwin" else time.CLOCK_MONOTONIC
_MAX_SENDS_IN_TRACE = 100
_MAX_LOOP_HOPS = 32
_MAX_JOURNEY = 2000
_HOPS = "headrace="
_ODD = "13579bdf"
_gettime = time.clock_gettime_ns


def monotonic_us() -> int:
    return _gettime(_CLOCK) // 1000


class Cause(NamedTuple):
    """What the sends of an event go on from."""

    traceparent: str
    tracestate: str
    baggage: str
    #: If it ends with a comma, it lacks the time of the send.
    journey: str


#: Outside any event, each send begins a trace.
NO_CAUSE = Cause("", "", "", "")


class Tracer:
    def __init__(self) -> None:
        #: None while only the proxy knows what a send continues, as in a batch.
        self.cause: Cause | None = NO_CAUSE
        self._sends = 0
        self._offset = self._latest = self._share = self._allowance = 0
        self._follows_parent = True
        self._mark = ""
        self._digits, self._used = "", 0

    def configure(self, fields: list[str]) -> None:
        """Takes a `node` frame."""
        offset = int(fields[1])
        # A clock that is set back by more than a second is not waited for.
        if offset < self._offset - 1_000_000:
            self._latest = 0
        self._offset, self._share, self._allowance = offset, int(fields[2]), int(fields[4])
        self._follows_parent, self._mark = fields[3] == "1", fields[5]

    def now(self, after: int = 0) -> int:
        """Cluster time, in microseconds. It is later than `after`, and than any time that it gave before."""
        now = _gettime(_CLOCK) // 1000 + self._offset
        if now <= after < now + 1_000_000:
            now = after + 1
        self._latest = now = now if now > self._latest else self._latest + 1
        return now

    def begin(self, cause: Cause | None) -> None:
        self.cause, self._sends = cause, 0

    def handling(self, fields: list[str], edge: str, cyclic: bool, arrived: int, taken: int) -> Cause | None:
        """The cause that a `message` frame is to its consumer, or None if that is left to the proxy."""
        _, _, _, sent, traceparent, tracestate, baggage, journey = fields[:8]
        if cyclic:
            count = tracestate[len(_HOPS) :]
            if tracestate and not (tracestate.startswith(_HOPS) and count.isdigit()):
                return None
            hops = int(count or 0) + 1
            if hops > _MAX_LOOP_HOPS:
                traceparent = tracestate = journey = ""
            else:
                tracestate = f"{_HOPS}{hops}"
        if len(journey) > _MAX_JOURNEY:
            return None
        if journey:
            origin = int(journey.partition(";")[0])
            times = f"{max(0, int(sent) - origin)},{max(0, arrived - origin)},{max(0, taken - origin)}"
        else:
            origin, journey = int(sent), sent
            times = f"0,{max(0, arrived - origin)},{max(0, taken - origin)}"
        return Cause(self._child_of(traceparent), tracestate, baggage, f"{journey};{edge},{times},")

    def envelope(self) -> str | None:
        """The fields of a send from `SENT_AT` to `JOURNEY`, or None if that is left to the proxy."""
        if self.cause is None:
            return None
        traceparent, tracestate, baggage, journey = self.cause
        now = self.now()
        self._sends += 1
        if self._sends > _MAX_SENDS_IN_TRACE and traceparent and self._may_be_recorded(traceparent):
            traceparent = tracestate = ""
        if journey and journey[-1] == ",":
            journey += str(max(0, now - int(journey.partition(";")[0])))
        return f"{now}\0{self._child_of(traceparent)}\0{tracestate}\0{baggage}\0{journey}"

    def _may_be_recorded(self, traceparent: str) -> bool:
        return traceparent[54] in _ODD or (self._mark != "" and traceparent.startswith(self._mark, 17))

    def _child_of(self, parent: str) -> str:
        """The context of work that follows `parent`, or that begins a trace if there is none."""
        if not parent:
            digits, mark = self._random(48), self._mark
            trace = f"{digits[:14]}{mark}{digits[14 + len(mark) : 32]}"
            sampled = self._allowance > 0 and int(trace[24:], 16) < self._share
            self._allowance -= sampled
            return f"00-{trace}-{digits[32:]}-0{sampled:d}"
        was_sampled = parent[54] in _ODD
        sampled = was_sampled if self._follows_parent else int(parent[27:35], 16) < self._share
        return f"{parent[:36]}{self._random(16)}-0{sampled:d}" if sampled or was_sampled else parent

    def _random(self, length: int) -> str:
        start = self._used
        if start + length > len(self._digits):
            self._digits, start = os.urandom(2048).hex(), 0
        self._used = start + length
        return self._digits[start : start + length]
