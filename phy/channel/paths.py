"""One direction of a channel, given by its paths or by its value on each subcarrier."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from phy.arrays import Complex, Real
from phy.channel.doppler import Doppler
from phy.errors import CmirError
from phy.numerology import BINS, FFT_SIZE, PREFIX, SUBCARRIERS

log = logging.getLogger("cmir")

_REFUSED_MISFIT_DB = -20.0
_NOTED_MISFIT_DB = -40.0
_EXACT = 1e-7
"""A share of the power too small to be worth a longer fit."""
_GRID = 4
"""Fitted paths to a sample."""


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths at any delays: H(f) = sum over p of gains[p] exp(-2j pi f delays_s[p])."""

    gains: Complex
    """(paths, antennas, users), at time zero."""
    delays_s: Real
    """(paths,)"""
    doppler: Doppler | None = None
    """How the gains fade, if they do."""

    def response(self, sample_rate_hz: float) -> Complex:
        """(SUBCARRIERS, antennas, users)"""
        if not self.delays_s.any():
            # A matrix product may round each row differently, and flat must mean equal.
            return np.repeat(self.gains.sum(axis=0, keepdims=True), SUBCARRIERS, axis=0)
        slopes = _kept_slopes((self.delays_s * sample_rate_hz).astype(float).tobytes())
        links = slopes @ self.gains.reshape(len(self.gains), -1)
        return np.asarray(links.reshape(SUBCARRIERS, *self.gains.shape[1:]))

    def powers(self, sample_rate_hz: float) -> Real:
        """Each user's power gain, averaged over subcarriers, antennas and time: (users,)."""
        if self.doppler:
            return self.doppler.powers
        return np.asarray((np.abs(self.response(sample_rate_hz)) ** 2).mean(axis=(0, 1)))

    def at(self, time_s: float) -> "Paths":
        """The paths as they are at that time, holding still."""
        if not self.doppler:
            return self
        turns = np.exp(2j * np.pi * self.doppler.shifts_hz * time_s)
        return Paths(np.tensordot(turns, self.doppler.sinusoids(self.gains), axes=1), self.delays_s)

    def paths(self, sample_rate_hz: float) -> "Paths":
        return self

    def scaled(self, amplitudes: Real) -> Self:
        """With each user's links multiplied by its entry of amplitudes: (users,)."""
        doppler = self.doppler and self.doppler.scaled(amplitudes)
        return replace(self, gains=self.gains * amplitudes, doppler=doppler)

    def of_users(self, users: Sequence[int]) -> Self:
        doppler = self.doppler and self.doppler.of_users(users)
        return replace(self, gains=self.gains[..., list(users)], doppler=doppler)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A channel known only on the subcarriers."""

    gains: Complex
    """(SUBCARRIERS, antennas, users)"""

    def response(self, sample_rate_hz: float) -> Complex:
        return self.gains.copy()

    def paths(self, sample_rate_hz: float) -> Paths:
        """Paths within one prefix that have this response. Refuses if there are none."""
        gains, delays = self._fit
        return Paths(gains, delays / sample_rate_hz)

    def scaled(self, amplitudes: Real) -> Self:
        return replace(self, gains=self.gains * amplitudes)

    def of_users(self, users: Sequence[int]) -> Self:
        return replace(self, gains=self.gains[..., list(users)])

    def at(self, time_s: float) -> Self:
        return self

    def powers(self, sample_rate_hz: float) -> Real:
        return np.asarray((np.abs(self.gains) ** 2).mean(axis=(0, 1)))

    @cached_property
    def _fit(self) -> tuple[Complex, Real]:
        # At equal power, so that a weak user is fitted as well as a strong one.
        norms = np.linalg.norm(self.gains, axis=(0, 1))
        links = (self.gains / np.where(norms > 0, norms, 1)).reshape(SUBCARRIERS, -1)
        delays, noise = _likeliest_window(links)
        slopes = _slopes(delays)
        # A Wiener fit: plain least squares would match the measurement's noise with huge
        # paths that cancel in the band and nowhere else.
        gram = slopes.conj().T @ slopes + noise * len(delays) * np.eye(len(delays))
        fit = np.linalg.solve(gram, slopes.conj().T)
        misfit = float(np.linalg.norm(slopes @ (fit @ links) - links) / np.linalg.norm(links))
        misfit_db = 20 * np.log10(max(misfit, 1e-15))
        if misfit_db > _REFUSED_MISFIT_DB:
            raise CmirError(
                f"--channel-file: no taps within the {PREFIX}-sample prefix give this response "
                f"({misfit**2:.0%} of its power is left over), so it has no time-domain form. "
                "Check the order of the subcarriers, smooth it, or use --model ideal."
            )
        if misfit_db > _NOTED_MISFIT_DB:
            log.warning(
                "In the time domain the measured channel is smoothed to fit the prefix, "
                "which changes it by %.0f dB.",
                misfit_db,
            )
        return np.tensordot(fit, self.gains, axes=1), delays


def _slopes(delays: Real) -> Complex:
    """The response of each delay, in samples: (SUBCARRIERS, paths)."""
    return np.asarray(np.exp(-2j * np.pi / FFT_SIZE * np.outer(BINS, delays)))


@lru_cache(maxsize=8)
def _kept_slopes(delays: bytes) -> Complex:
    """Every draw of a sweep has the same delays."""
    return _slopes(np.frombuffer(delays))


def _likeliest_window(links: Complex) -> tuple[Real, float]:
    """The run of delays, a prefix long at most, that is likeliest to have given these links.

    links: (SUBCARRIERS, any). Returns the delays in samples and the share of the power that is
    noise. A measurement's time zero is arbitrary, so the run may start anywhere, also before it.
    """
    covariance = links @ links.conj().T / np.linalg.norm(links) ** 2
    starts = np.arange(-FFT_SIZE // 2 * _GRID, FFT_SIZE // 2 * _GRID) / _GRID
    shifts = _slopes(starts)

    def powers_in(basis: Complex) -> Real:
        """The links' share of power along basis (SUBCARRIERS, any), moved to each start."""
        weights = (basis @ basis.conj().T).T * covariance
        return np.asarray((shifts.conj() * (weights @ shifts)).sum(axis=0).real)

    runs = [np.arange(width * _GRID + 1) / _GRID for width in (0, 1, *range(2, PREFIX + 1, 2))]
    modes = [np.linalg.svd(_slopes(run) / np.sqrt(len(run)), full_matrices=False) for run in runs]
    # What the widest run cannot explain is noise, and some more of it hides inside the run.
    widest = modes[-1].U[:, modes[-1].S > 1e-3]
    noise = max((1 - powers_in(widest).max()) / (1 - widest.shape[1] / SUBCARRIERS), _EXACT)
    # The Gaussian negative log-likelihood of equally strong paths over each run, in that noise.
    costs = []
    for basis, strengths, _ in modes:
        snr = strengths**2 / noise
        explained = powers_in(basis * np.sqrt(snr / (1 + snr)))
        costs.append(np.log1p(snr).sum() + SUBCARRIERS * (1 - explained) / noise)
    run, start = np.unravel_index(np.argmin(costs), (len(runs), len(starts)))
    return starts[start] + runs[run], float(noise)
