"""How each sender's signal has turned since its channel was measured."""

from dataclasses import dataclass

import numpy as np

from phy.arrays import Complex, Index, Real
from phy.numerology import BINS, FFT_SIZE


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

    def phase(self, senders: Index, times: Real) -> Real:
        """Along straight lines, continued past both ends. The two arguments broadcast."""
        left = np.clip(np.searchsorted(self.times, times) - 1, 0, len(self.times) - 2)
        share = (times - self.times[left]) / (self.times[left + 1] - self.times[left])
        before, after = self.phases[senders, left], self.phases[senders, left + 1]
        phase: Real = before + share * (after - before)
        return phase

    def apply(self, symbols: Complex, senders: Index, times: Real, undo: bool = False) -> None:
        """Turn `symbols`, (subcarriers, streams, rows), in place.

        senders: (streams,). times: (streams, rows).
        """
        sign = -1j if undo else 1j
        slope = -2 * np.pi / FFT_SIZE * BINS[:, None] * self.delays[senders]
        symbols *= np.exp(sign * self.phase(senders[:, None], times)).astype(np.complex64)
        symbols *= np.exp(sign * slope).astype(np.complex64)[..., None]

    def rescaled(self, span: float) -> "Drift":
        """With time counted in units of `span`."""
        return Drift(self.times / span, self.phases, self.delays)
