"""A recording's segments: the stretches between retunings and dropped samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise

MAX_GAP = 1 << 22
"""A longer run of dropped samples is a pause between recordings, and is not filled."""


@dataclass(frozen=True)
class Segment:
    """What holds from sample `start` to the next segment. SigMF calls this a capture."""

    start: int
    carrier_hz: float | None = None
    global_index: int | None = None
    """The receiver's own count of sample `start`, which jumps where samples were dropped."""
    datetime: str | None = None
    """The time of sample `start`, as the recorder wrote it."""


def gaps(segments: Sequence[Segment]) -> list[tuple[int, int]]:
    """(sample, how many were dropped before it), wherever `global_index` jumps.

    >>> gaps([Segment(0, global_index=40), Segment(500, global_index=1040)])
    [(500, 500)]
    """
    # A first segment that gives no index starts the count, as SigMF has it.
    leads = [
        (segment.start, (segment.global_index or segment.start) - segment.start)
        for number, segment in enumerate(segments)
        if segment.global_index is not None or not number
    ]
    jumps = ((start, lead - before) for (_, before), (start, lead) in pairwise(leads))
    return [(start, jump) for start, jump in jumps if 0 < jump <= MAX_GAP]


def late_starts(antennas: Sequence[Sequence[Segment]]) -> list[int]:
    """How long after the first each recording starts, if all count the same receiver's samples."""
    firsts = [s[0].global_index for s in antennas if s and s[0].global_index is not None]
    if len(firsts) < len(antennas) or max(firsts) - min(firsts) > MAX_GAP:
        return [0] * len(antennas)
    return [first - min(firsts) for first in firsts]


def utc(time_s: Fraction) -> str | None:
    """A Unix time as SigMF writes it. None for a clock that only counts from its own start.

    >>> utc(Fraction("1700000000.25"))
    '2023-11-14T22:13:20.250000000Z'
    """
    seconds, nanoseconds = divmod(round(time_s * 10**9), 10**9)
    if not 10**9 < seconds < 10**10:
        return None
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09}Z"


def rescaled(segments: Sequence[Segment], ratio: Fraction) -> tuple[Segment, ...]:
    """The same segments at a sample rate that is `ratio` times lower."""
    scaled = (
        replace(s, start=s.start // ratio, global_index=s.global_index and s.global_index // ratio)
        for s in segments
    )
    return tuple({segment.start: segment for segment in scaled}.values())


def delayed(segments: Sequence[Segment], samples: int) -> list[Segment]:
    """The same segments behind `samples` of padding, which has no time of its own."""
    first, *later = moved = [replace(s, start=s.start + samples) for s in segments]
    padding = Segment(0, first.carrier_hz)
    if not samples or first == replace(padding, start=samples):
        return [replace(first, start=0), *later]
    if first.global_index is not None and first.global_index >= samples:
        padding = replace(padding, global_index=first.global_index - samples)
    return [padding, *moved]
