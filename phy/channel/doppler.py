"""Fading in time, with the Jakes spectrum.

A path's gain is a sum of sinusoids, g(t) = sum over n of c[n] exp(2j pi f_d cos(a[n]) t), for
angles of arrival a[n] spread evenly round the user. The c[n] are Gaussian, so g is a Gaussian
process, and E[g(t + s) conj(g(t))] is the midpoint rule for the integral that defines
J0(2 pi f_d s). It is within 1e-4 of J0 for 17 Doppler periods, and about 0.1 in size after that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from phy.arrays import Complex, Index, Real

SINUSOIDS = 64
_COSINES = np.cos(np.pi * (np.arange(SINUSOIDS) + 0.5) / SINUSOIDS)


@dataclass(frozen=True, eq=False)
class Doppler:
    """How one direction's paths fade. A user's sinusoids are drawn only when they are needed."""

    max_hz: float
    scattered: Real
    """(paths, users): the mean power of the part that fades."""
    sight: Complex
    """(antennas, users): the first path's line of sight, which has one shift and does not fade."""
    correlation: float
    """Between neighbouring antennas."""
    seeds: Index
    """(users,)"""

    @classmethod
    def draw(
        cls,
        max_hz: float,
        scattered: Real,
        sight: Complex,
        correlation: float,
        rng: np.random.Generator,
    ) -> Self:
        seeds = np.asarray(rng.integers(2**63, size=sight.shape[1]))
        return cls(max_hz, scattered, sight, correlation, seeds)

    @property
    def shifts_hz(self) -> Real:
        """(SINUSOIDS,)"""
        return self.max_hz * _COSINES

    @property
    def powers(self) -> Real:
        """Each user's mean power gain: (users,)."""
        return np.asarray(self.scattered.sum(axis=0) + (np.abs(self.sight) ** 2).mean(axis=0))

    def sinusoids(self, gains: Complex) -> Complex:
        """The c[n], (SINUSOIDS, paths, antennas, users), drawn given that they sum to `gains`."""
        rngs = [np.random.default_rng(seed) for seed in self.seeds]
        shape = (SINUSOIDS, *gains.shape[:2], 2)
        drawn = np.concatenate([rng.standard_normal(shape).view(complex) for rng in rngs], axis=-1)
        drawn *= np.sqrt(self.scattered / (2 * SINUSOIDS))[:, None]
        correlate(drawn, self.correlation)
        for user, rng in enumerate(rngs):
            drawn[rng.integers(SINUSOIDS), 0, :, user] += self.sight[:, user]
        # Equal shares of the shortfall condition independent Gaussians on their sum.
        return np.asarray(drawn + (gains - drawn.sum(axis=0)) / SINUSOIDS)

    def scaled(self, amplitudes: Real) -> Self:
        scattered = self.scattered * amplitudes**2
        return replace(self, scattered=scattered, sight=self.sight * amplitudes)

    def of_users(self, users: Sequence[int]) -> Self:
        names = ("scattered", "sight", "seeds")
        return replace(self, **{name: getattr(self, name)[..., list(users)] for name in names})


def correlate(gains: Complex, correlation: float) -> None:
    """Correlates antennas i and j by correlation ** |i - j|, in place: (..., antennas, users)."""
    if not correlation:
        return
    fresh = np.sqrt(1 - correlation**2)
    for antenna in range(1, gains.shape[-2]):
        neighbour = gains[..., antenna - 1, :]
        gains[..., antenna, :] = correlation * neighbour + fresh * gains[..., antenna, :]
