"""Each sender's drift in phase and delay since its channel was measured: residual CFO and SFO.

At time t the subcarrier with bin k has turned by exp(j phase(t) - 2j pi k delay / 256).
"""

from dataclasses import dataclass

import numpy as np

from phy.arrays import Complex, Index, Real, checked
from phy.kernels import complexes as cx
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.numerology import SUBCARRIERS
from phy.ofdm import cis, phasors


@dataclass(frozen=True, eq=False)
class Drift:
    """Unwrapped `phases`, (senders, times), at rising `times`; `delays`, (senders,), in samples."""

    times: Real
    phases: Real
    delays: Real

    @property
    def rates(self) -> Real:
        """Each sender's mean turn in one unit of time."""
        return np.asarray((self.phases[:, -1] - self.phases[:, 0]) / np.ptp(self.times))

    def phase(self, senders: Index, time: float) -> Real:
        """Of each of the `senders`, at a time between the first and the last."""
        return np.array([np.interp(time, self.times, self.phases[sender]) for sender in senders])

    def apply(self, symbols: Complex, senders: Index, times: Real, undo: bool = False) -> None:
        """Turn `symbols`, (subcarriers, streams, rows), in place, as their senders drifted.

        senders: (streams,). times: (streams or 1, rows). Between this drift's own times the phase
        follows straight lines, which continue past both ends.
        """
        dense = checked(symbols, np.complex64, "symbols", (SUBCARRIERS, len(senders), "rows"))
        sign = -1.0 if undo else 1.0
        _rotate(
            dense,
            checked(times, np.float64, "times", ("streams", dense.shape[2])),
            checked(self.times, np.float64, "times", (self.phases.shape[1],)),
            simd.dense(sign * self.phases[senders], np.float64),
            phasors(np.zeros(len(senders)), simd.dense(sign * self.delays[senders], np.float64)),
        )
        if dense is not symbols:
            symbols[...] = dense

    def rescaled(self, span: float) -> "Drift":
        """With time counted in units of `span`."""
        return Drift(self.times / span, self.phases, self.delays)


@kernel
def _rotate(symbols: Complex, times: Real, knots: Real, phases: Real, slopes: Complex) -> None:
    """phases: (streams, knots). slopes: the response of each delay, (streams, subcarriers)."""
    _, streams, rows = symbols.shape
    turns = simd.aligned(rows, np.complex64)
    cx.store(turns, rows, cx.full(0))  # Stale subnormal numbers would be slow.
    for stream in range(streams):
        left = 0
        for row in range(rows):
            time = times[stream % len(times), row]
            left = left if time > knots[left] else 0
            while left < len(knots) - 2 and time > knots[left + 1]:
                left += 1
            share = (time - knots[left]) / (knots[left + 1] - knots[left])
            turns[row] = cis((1 - share) * phases[stream, left] + share * phases[stream, left + 1])
        for subcarrier in range(SUBCARRIERS):
            start, slope = (subcarrier * streams + stream) * rows, slopes[stream, subcarrier]
            for row in range(0, rows, cx.LANES):
                value = cx.load_first(symbols, start + row, rows - row) * cx.load(turns, row)
                cx.store_first(symbols, start + row, rows - row, value * slope)
