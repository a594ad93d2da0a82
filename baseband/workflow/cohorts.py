"""The cohorts' turns on one common timeline, and finding them in the base station's captures."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from baseband.frames.scan import frames_of, scan
from baseband.plan.plan import Plan
from baseband.workflow.budget import by_cohort, radio_samples
from phy.arrays import Complex
from phy.errors import NotFoundError
from phy.numerology import SUBCARRIERS, SYMBOL
from phy.receiver.skew import MAX_SKEW
from waveforms.capture import Capture
from waveforms.samples import Samples

Item = TypeVar("Item")

_SILENCE_SYMBOLS = 1024
_MARGIN = 2 * SYMBOL

log = logging.getLogger("cmir")


def in_its_turn(
    cohort: Plan, frames: Iterable[tuple[Item, Complex]]
) -> Iterator[tuple[Item | None, Complex]]:
    """A user's uplink grids, with silence for as long as the other cohorts send."""
    turns = []
    if cohort.whole and not cohort.in_turn:
        turns = by_cohort(cohort.whole, lambda each: radio_samples(each, False).uplink // SYMBOL)
    yield from _silence(sum(turns[: cohort.place]))
    yield from frames
    yield from _silence(sum(turns[cohort.place + 1 :]))


def _silence(symbols: int) -> Iterator[tuple[None, Complex]]:
    for start in range(0, symbols, _SILENCE_SYMBOLS):
        yield None, np.zeros((1, min(_SILENCE_SYMBOLS, symbols - start), SUBCARRIERS), np.complex64)


def in_order(
    plan: Plan,
    captures: Sequence[Capture],
    serve: Callable[[Plan, Sequence[Capture]], Iterable[Item]],
) -> Iterator[Item]:
    """What `serve` makes of each cohort and the stretches of `captures` that hold its uplink.

    A cohort that cannot be served is passed over with a warning, unless none can be.
    """
    if not plan.network.cohort:
        yield from serve(plan, captures)
        return
    stretches, problems = _stretches(plan, captures), []
    for cohort in plan.cohorts:
        try:
            if not stretches[cohort.tag]:
                raise NotFoundError("Its uplink was not found. Record the whole timeline.")
            yield from serve(cohort, stretches[cohort.tag])
        except NotFoundError as error:
            problems.append(f"{cohort.name.capitalize()} is not served. {error}")
    if len(problems) == len(plan.cohorts):
        raise NotFoundError(problems[0])
    for problem in problems:
        log.warning("Warning: %s", problem[0].lower() + problem[1:])


def _stretches(plan: Plan, captures: Sequence[Capture]) -> dict[bytes, list[Capture]]:
    """By tag: of each capture, all from a cohort's first frame to its last."""
    stretches: dict[bytes, list[Capture]] = {cohort.tag: [] for cohort in plan.cohorts}
    for capture in captures:
        ends: dict[bytes, tuple[int, int]] = {}
        for frame in scan(capture):
            tag, start = frame.header.plan, int(frame.acquisition.timing.start)
            if tag in stretches and frame.header.kind.role == "uplink":
                margin = _MARGIN + MAX_SKEW * bool(frame.skew)
                first = ends[tag][0] if tag in ends else start - margin
                ends[tag] = first, start + int(1.001 * frame.header.symbols * SYMBOL) + margin
        if not ends:
            next(frames_of(capture, plan, "uplink", capture.name))  # Says what it holds instead.
        for tag, (first, last) in ends.items():
            stretches[tag].append(_Stretch(capture, max(first, 0), min(last, capture.length)))
    return stretches


class _Stretch(Capture):
    def __init__(self, whole: Capture, start: int, stop: int) -> None:
        self._whole, self._start = whole, start
        self.name = f"{whole.name} (from sample {start:,})" if start else whole.name
        self.channels, self.length = whole.channels, stop - start
        self.sample_rate_hz, self.sample_types = whole.sample_rate_hz, whole.sample_types

    def _read_into(self, start: int, out: Samples) -> None:
        out[:] = self._whole.read(self._start + start, out.shape[1])
