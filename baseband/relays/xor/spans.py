"""Runs of bytes, kept as ranges in rising order."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate


class Spans:
    def __init__(self, ranges: Iterable[range] = ()) -> None:
        self.ranges = [run for run in ranges if run]
        self._ends: list[int] | None = None

    def __len__(self) -> int:
        return sum(map(len, self.ranges))

    def within(self, run: range) -> list[range]:
        """The parts of these spans that lie in `run`."""
        touched = self.ranges[self._touched(run)]
        return [range(max(one.start, run.start), min(one.stop, run.stop)) for one in touched]

    def remove(self, run: range) -> None:
        touched = self._touched(run)
        if found := self.ranges[touched]:
            ends = (range(found[0].start, run.start), range(run.stop, found[-1].stop))
            self.ranges[touched], self._ends = [end for end in ends if end], None

    def locate(self, start: int, count: int) -> Iterator[tuple[int, range]]:
        """Where `count` bytes from `start` lie, if the spans are read end to end.

        Yields each run, after its offset within those bytes. Past the last span there are none.
        """
        ends = self._ends = self._ends or list(accumulate(map(len, self.ranges)))
        for index in range(bisect_right(ends, start), len(ends)):
            run = self.ranges[index]
            offset = ends[index] - len(run) - start
            if offset >= count:
                return
            yield max(offset, 0), run[max(-offset, 0) : count - offset]

    def _touched(self, run: range) -> slice:
        first = bisect_right(self.ranges, run.start, key=lambda one: one.stop)
        last = bisect_left(self.ranges, run.stop, key=lambda one: one.start)
        return slice(first, last if run else first)
