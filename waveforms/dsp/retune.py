"""Frequency shift and DC removal, for a capture made with offset tuning.

The receiver's DC comes out first. After the shift it would be a tone.
"""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from waveforms.capture import Capture
from waveforms.dsp.dc import dc_levels
from waveforms.samples import CF32, Samples

_CELL = 1 << 17
"""DC is estimated in fixed cells of about this many samples, so that overlapping reads agree."""
_STEP = 1 << 14


class RetunedCapture(Capture):
    """`source`, recorded at `rate_hz`, as if the receiver had been tuned `shift_hz` lower.

    y[n] = (x[n] - dc[n]) exp(2 pi j n shift_hz / rate_hz). For a receiver that was retuned,
    `shift_hz` maps each first sample of a tuning, from 0 on, to its shift.
    """

    def __init__(
        self, source: Capture, shift_hz: float | Mapping[int, float], rate_hz: float
    ) -> None:
        vars(self).update({name: value for name, value in vars(source).items() if name[0] != "_"})
        shifts = dict(shift_hz) if isinstance(shift_hz, Mapping) else {0: shift_hz}
        self._source, self._edges = source, [*shifts, source.length]
        self._cycles = [Fraction(shift) / Fraction(rate_hz) for shift in shifts.values()]
        self._levels = lru_cache(256)(lambda *cell: _cell_levels(source, *cell))
        self.carrier_hz = source.carrier_hz and source.carrier_hz - shifts[0]
        self.segments = tuple(replace(s, carrier_hz=self.carrier_hz) for s in source.segments)
        self.sample_types = (CF32,) * self.channels

    def _read_into(self, start: int, out: Samples) -> None:
        while out.shape[1]:
            tuning = bisect_right(self._edges, start) - 1
            first, stop = _cell(start, *self._edges[tuning : tuning + 2])
            count = min(stop - start, out.shape[1])
            part, out = out[:, :count], out[:, count:]
            levels = self._levels(first, stop)
            self._source._read_into(start, part)
            with np.errstate(all="ignore"):
                for row, pieces in zip(part, levels, strict=True):
                    for begin, end, level in pieces:
                        row[max(begin - start, 0) : max(end - start, 0)] -= level
                _shift(part, start, self._cycles[tuning])
            start += count


def _cell(sample: int, first: int, stop: int) -> tuple[int, int]:
    """The cell that holds `sample`, in a tuning from `first` to `stop`. The last one is longer."""
    last = max((stop - first) // _CELL - 1, 0)
    number = min((sample - first) // _CELL, last)
    return first + number * _CELL, stop if number == last else first + (number + 1) * _CELL


def _cell_levels(source: Capture, first: int, stop: int) -> list[list[tuple[int, int, complex]]]:
    """For each antenna, (start, stop, level) of each stretch of constant DC."""
    antennas = []
    for row in source.read(first, stop - first):
        starts, levels = zip(*dc_levels(row), strict=True)
        edges = [*(first + start for start in starts), stop]
        antennas.append(list(zip(edges, edges[1:], levels, strict=False)))
    return antennas


def _shift(samples: Samples, start: int, cycles: Fraction) -> None:
    """Multiply in place by a tone whose phase is exact however late `start` is."""
    for at in range(0, samples.shape[1] if cycles else 0, _STEP):
        part = samples[:, at : at + _STEP]
        turns = (start + at) * cycles.numerator % cycles.denominator / cycles.denominator
        part *= _tone(float(cycles))[: part.shape[1]] * np.complex64(np.exp(2j * np.pi * turns))


@lru_cache(8)
def _tone(cycles: float) -> Samples:
    return np.asarray(np.exp(2j * np.pi * cycles * np.arange(_STEP)), np.complex64)
