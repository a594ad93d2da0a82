"""The nodes' IQ writer. `waveforms` stands without Numba, so its one kernel is here."""

import math

import numpy as np
from numpy.typing import NDArray

from phy.arrays import Real
from phy.kernels import simd
from phy.kernels.jit import kernel
from waveforms.samples import Samples
from waveforms.writer import Writer

_SHORT_SUM = 1 << 12
"""Single precision rounds a sum of that many squares well."""


class SignalWriter(Writer):
    """Meters and scales samples near unit power in one pass, where NumPy takes five."""

    def _metered(self, values: Samples) -> tuple[NDArray[np.float32], float]:
        parts = simd.dense(values, np.complex64).view(np.float32)
        stored = np.empty_like(parts)
        most, energy, active = _meter_and_scale(parts, np.float32(self._scale), stored)
        if not 1e-12 < energy < 1e12:
            return super()._metered(values)
        self._meter.count(math.sqrt(most), energy, active)
        return stored, math.sqrt(most)


@kernel
def _meter_and_scale(parts: Real, scale: np.float32, stored: Real) -> tuple[float, float, int]:
    """Returns the samples' largest power, their energy, and how many are not zero."""
    lanes, zero = simd.FLOATS, simd.full(np.float32(0))
    totals, largest, energy, active = simd.aligned(lanes, np.float32), zero, 0.0, 0
    for first in range(0, len(parts), _SHORT_SUM):
        own = zero
        for at in range(first, min(first + _SHORT_SUM, len(parts)), 2 * lanes):
            left = len(parts) - at
            low = simd.load_first(parts, at, left)
            high = simd.load_first(parts, at + lanes, left - lanes)
            simd.store_first(stored, at, left, low * scale)
            simd.store_first(stored, at + lanes, left - lanes, high * scale)
            i, q = simd.deinterleave(low * low, high * high)
            own, largest = own + (i + q), simd.maximum(largest, i + q)
            active += simd.ones(simd.pack(i + q > 0))
        simd.store(totals, 0, own)
        for lane in range(lanes):
            energy += totals[lane]
    simd.store(totals, 0, largest)
    most = 0.0
    for lane in range(lanes):
        most = max(most, totals[lane])
    return most, energy, active
