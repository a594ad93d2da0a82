"""Running peak and mean power, at any level that float32 can hold."""

import math
from dataclasses import dataclass

import numpy as np

from waveforms.samples import Samples


@dataclass
class Meter:
    """Totals over all samples added. NaNs and infinities are counted and left out."""

    peak: float = 0.0
    """The largest magnitude."""
    energy: float = 0.0
    active: int = 0
    """Samples that are not zero."""
    not_finite: int = 0

    @property
    def power(self) -> float:
        """The mean over active samples, so that padding and pauses do not lower it."""
        return self.energy / max(self.active, 1)

    def add(self, samples: Samples) -> tuple[Samples, float]:
        """Returns `samples`, (count,), with zeros for what is not finite, and their peak."""
        with np.errstate(all="ignore"):
            sizes = np.abs(samples)
            peak = float(sizes.max())
            if not math.isfinite(peak):
                finite = np.isfinite(samples)
                self.not_finite += len(samples) - int(np.count_nonzero(finite))
                samples = np.where(finite, samples, 0)
            if peak and not 1e-12 < peak < 1e12:  # Squares would leave float32's range.
                sizes = np.abs(samples.astype(np.complex128))
                peak = float(sizes.max())
        active = int(np.count_nonzero(sizes.view(f"i{sizes.itemsize}")))
        self.count(peak, float(sizes @ sizes), active)
        return samples, peak

    def count(self, peak: float, energy: float, active: int) -> None:
        """Add finite samples by their own totals."""
        self.peak = max(self.peak, peak)
        self.energy += energy
        self.active += active
