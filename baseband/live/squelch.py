"""A squelch: energy detection that spares an idle node the search for preambles.

The power of W samples of noise scatters by 1/sqrt(W) of its mean, which is 3% here. The weakest
frame that can be read adds some 40%.
"""

import numpy as np

from phy.arrays import Complex, Real

IDLE = 1 << 19
"""Samples without a frame before the squelch closes, and for which it then trusts its level."""

_WINDOW = 1024
_RISE = 1.2
_ONES = np.ones(_WINDOW, np.complex64)


class Squelch:
    """Tells the noise that a search has found empty from anything louder. Times count samples."""

    def __init__(self) -> None:
        self._limit: Real = np.zeros((1, 1))
        self._idle_from, self._closed_until = IDLE, 0

    def mutes(self, samples: Complex, now: int) -> bool:
        """Whether these samples, (antennas, count), which end at `now`, need no search."""
        if now < self._closed_until and (_powers(samples) < self._limit).all():
            return True
        self._closed_until = 0
        return False

    def heard_frame(self, end: int) -> None:
        """Stay open for a while. Frames that follow one another show no rise in power."""
        self._idle_from = end + IDLE

    def heard_noise(self, samples: Complex, now: int) -> None:
        """Take the level of samples that hold no frame, and no interferer that could mask one."""
        if now >= self._idle_from and samples.shape[1] >= _WINDOW:
            self._limit = _RISE * np.median(_powers(samples), axis=1, keepdims=True)
            self._closed_until = now + IDLE


def _powers(samples: Complex) -> Real:
    """The energy about the mean in each window, up to the last sample: (antennas, windows)."""
    windows = samples[:, samples.shape[1] % _WINDOW :].reshape(len(samples), -1, _WINDOW)
    with np.errstate(all="ignore"):
        steady = np.abs(np.vecdot(_ONES, windows)) ** 2 / _WINDOW
        return np.asarray(np.vecdot(windows, windows).real - steady)
