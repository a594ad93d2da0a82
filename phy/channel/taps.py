"""One direction's paths, applied to time samples."""

import numpy as np

from phy.arrays import Complex
from phy.channel.filters import Convolver, delay_taps
from phy.channel.paths import Paths
from phy.errors import CmirError

_ERROR = 2e-5
"""The most that a fading tap is off, against its RMS."""
_MAX_DOPPLER = 1e-3
"""Cycles a sample: a quarter of the subcarrier spacing."""


class Taps:
    """y[n] = sum over k of taps(n)[k] @ x[n - delay - k], for k up to `memory`.

    The uplink takes the paths' users to their antennas, and the downlink the reverse.
    """

    def __init__(self, paths: Paths, sample_rate_hz: float, uplink: bool) -> None:
        weights, self.delay = delay_taps(paths.delays_s * sample_rate_hz)
        self.memory = len(weights) - 1
        self._still: Convolver | None = None
        if paths.doppler:
            taps = np.tensordot(weights, paths.doppler.sinusoids(paths.gains), axes=(1, 1))
            self._sinusoids = np.ascontiguousarray(np.moveaxis(taps if uplink else taps.mT, 1, 0))
            self._speeds = 2 * np.pi * paths.doppler.shifts_hz / sample_rate_hz
        else:
            taps = np.tensordot(weights, paths.gains, axes=1)
            self._still = Convolver(taps if uplink else taps.mT)

    def __call__(self, samples: Complex, time: float) -> Complex:
        """(inputs, memory + n) to (outputs, n). The first output is at `time`, in samples."""
        if self._still:
            return self._still(samples)
        count = samples.shape[1] - self.memory
        step = int(min(count, 2 / self._speeds.max()))
        pieces = (
            self._fade(samples[:, start : start + step + self.memory], time + start)
            for start in range(0, count, step)
        )
        return np.hstack(list(pieces))

    def _fade(self, samples: Complex, time: float) -> Complex:
        """Expands the taps as a Taylor series about the middle. Each term is a fixed filter."""
        count = samples.shape[1] - self.memory
        half = count / 2
        angles = self._speeds * half
        terms = [np.exp(1j * self._speeds * (time + half))]
        while np.abs(term := terms[-1] * 1j * angles / len(terms)).max() > _ERROR:
            terms.append(term)
        taps = np.hstack(list(np.tensordot(np.array(terms), self._sinusoids, axes=1)))
        filtered = Convolver(taps)(samples).reshape(len(terms), -1, count)
        # Real multiplications on I and Q, by Horner's rule.
        rails = filtered.view(np.float32)
        ramp = np.repeat(np.arange(count, dtype=np.float32) / np.float32(half) - 1, 2)
        for order in range(len(terms) - 1, 0, -1):
            rails[order] *= ramp
            rails[order - 1] += rails[order]
        return np.asarray(filtered[0])


def check_paths(paths: Paths, sample_rate_hz: float) -> None:
    """Refuses paths that are too long or fade too fast to be simulated at this rate."""
    delay_taps(paths.delays_s * sample_rate_hz)
    if paths.doppler and paths.doppler.max_hz > (most := _MAX_DOPPLER * sample_rate_hz):
        raise CmirError(
            f"--doppler-hz {paths.doppler.max_hz:g} is too fast for this --sample-rate; "
            f"give at most {most:g}."
        )
