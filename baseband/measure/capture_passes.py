"""How often each frame of a looped downlink lies inside a recording, found or not.

A frame's place in the downlink follows from the plan, so any frame that is found dates its whole
pass. The passes from the first that is seen to the last count. Outside them, nothing says that the
transmitter was on.
"""

from collections import Counter
from itertools import pairwise

from baseband.frames.cadence import Cadence
from baseband.frames.data import DataShape
from baseband.frames.header import Kind
from baseband.frames.messages import control_symbols
from baseband.plan.plan import Plan
from baseband.relays.registry import relay_of
from baseband.workflow.budget import by_cohort, radio_samples
from phy.numerology import PREFIX, SYMBOL
from waveforms.formats import PADDING

_MOST_SFO = 1e-4
_MOST_GUESSED = 8
"""A longer gap that only the file's length would explain may as well be a pause."""


class Passes:
    """Follows the data frames of a cohort's `plan` through a recording of `length` samples."""

    def __init__(self, plan: Plan, length: int) -> None:
        self._spans, self._length = _spans(plan), length
        downlinks = by_cohort(plan.whole or plan, lambda each: radio_samples(each, False).downlink)
        self._file_samples = sum(downlinks) + 2 * PADDING
        self._origins: list[float] = []
        self._first = self._last = 0
        self._last_origin = 0.0

    def note(self, sequence: int, start: float) -> None:
        """Take the next data frame that was found, and the sample at which it starts."""
        if sequence >= len(self._spans):
            return
        origin = start - self._spans[sequence].start
        if not self._origins:
            self._first, self._origins = sequence, [origin]
        elif sequence <= self._last or origin - self._last_origin > self._file_samples / 2:
            self._origins.append(origin)
        self._last, self._last_origin = sequence, origin

    def count(self) -> int:
        """The passes, with those that are cut short, and those missed between two that are seen."""
        gaps = [later - earlier for earlier, later in pairwise(self._origins)]
        period = min(gaps, default=0.0)
        if 0 < _multiple(period, self._file_samples) <= _MOST_GUESSED:
            period = self._file_samples
        missed = (max(_multiple(gap, period) - 1, 0) for gap in gaps if period > 0)
        return len(self._origins) + sum(missed)

    def inside(self) -> Counter[int]:
        """By sequence number, the copies that lie wholly inside the recording."""
        copies: Counter[int] = Counter()
        count = self.count()
        for n, span in enumerate(self._spans if count else ()):
            early = n < self._first and self._origins[0] + span.start < -PREFIX
            late = n >= self._last and self._last_origin + span.stop > self._length
            copies[n] = count - early - late
        return copies


def _multiple(gap: float, period: float) -> int:
    """How many periods make up the gap, or 0 if no whole number does."""
    count = round(gap / period)
    return count * (abs(gap - count * period) < PREFIX + _MOST_SFO * gap)


def _spans(plan: Plan) -> list[range]:
    """The samples of each data frame in the cohort's downlink, by sequence number."""
    cadence, spans, stop = Cadence(), [], 0
    for burst in relay_of(plan).planned().whole_downlink(framed=True):
        if cadence.control_due():
            cadence.forget_beams()
            stop += control_symbols(plan, Kind.CSI_BROADCAST) * SYMBOL
        shape = DataShape(plan, Kind.DOWNLINK, burst, cadence.beam_pilots(burst.stage))
        spans.append(range(stop, stop + shape.symbols * SYMBOL))
        stop = spans[-1].stop
    return spans
