"""One direction of a measured channel, with all its draws."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baseband.sim.channel.sionna import used_subcarriers
from phy.arrays import Real
from phy.channel.paths import Paths, Spectrum


class Draws:
    """The realisations of one direction of a measured channel.

    Args:
        gains: (draws, paths or bins, antennas, users), in the type that they were saved in.
        delays_s: (paths,), or shaped as the gains where each link has its own, or None for bins.
        has_dc: Whether the bins are a whole FFT's, and not just cmir's subcarriers.

    Attributes:
        from_parts: Whether the gains were saved as a real and an imaginary part.
    """

    def __init__(self, gains: NDArray[Any], delays_s: Real | None, has_dc: bool = False) -> None:
        self.gains, self._delays_s, self.has_dc = gains, delays_s, has_dc
        self.from_parts = False
        # A Spectrum remembers its fitted paths, which cost more than a short trial.
        self._last = lru_cache(maxsize=1)(self._draw)

    def __len__(self) -> int:
        return len(self.gains)

    def __getitem__(self, index: int) -> Paths | Spectrum:
        """After the last draw the first comes again."""
        return self._last(index % len(self))

    def _draw(self, index: int) -> Paths | Spectrum:
        gains = np.array(self.gains[index], np.complex128, order="C")
        if self._delays_s is None:
            return Spectrum(used_subcarriers(gains) if self.has_dc else gains)
        if self._delays_s.ndim == 1:
            return Paths(gains, self._delays_s)
        # Each link has no gain at the others' delays.
        _, antenna, user = present = gains.nonzero()
        delays_s, path = np.unique(self._delays_s[index][present], return_inverse=True)
        shared = np.zeros((len(delays_s), *gains.shape[1:]), complex)
        np.add.at(shared, (path, antenna, user), gains[present])
        return Paths(shared, delays_s)
