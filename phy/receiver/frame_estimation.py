"""A channel that changes too fast to be sounded, estimated from a payload's own pilots."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from phy.arrays import Complex, Real
from phy.numerology import BINS, FFT_SIZE, SUBCARRIERS
from phy.receiver.channel_estimation import DELAYS
from phy.receiver.drift import Drift
from phy.receiver.tracking import Payload

MOST_SENDERS = 4
"""With more, each one's comb of pilots is too sparse to show every path."""


@dataclass(frozen=True, eq=False)
class FrameEstimate(Drift):
    """A drift, and what is left of the channel once that drift is undone.

    channels: at each of `times`, (times, subcarriers, antennas, senders), in units of the noise.
    """

    channels: Complex

    def amplitude(self) -> Real:
        """The RMS over time. Returns (subcarriers, antennas, senders)."""
        return np.asarray(np.sqrt(np.mean(np.abs(self.channels) ** 2, axis=0)) + 1e-6)

    def segments(self, symbols: int) -> Iterator[tuple[range, Complex]]:
        """The runs of symbols between pilots, each with the channel in its middle."""
        edges = pairwise(np.rint(self.times * symbols).astype(int).tolist())
        middles = (self.channels[:-1] + self.channels[1:]) / 2
        return ((range(*edge), middle) for edge, middle in zip(edges, middles, strict=True))


def estimate_frame(grid: Complex, payload: Payload, senders: int) -> FrameEstimate:
    """The channel at every pilot, with time running from 0 to 1 over the payload.

    grid: a payload with its pilots, (antennas, symbols, subcarriers), with unit noise. Each sender
    has a comb of every pilot, at sqrt(senders) times the amplitude of its data.
    """
    received = grid[:, payload.pilot_places] * payload.pilots().conj() / np.sqrt(senders)
    snr_db = int(10 * np.log10(np.mean(np.abs(received) ** 2) * senders + 1))
    channels = np.empty((len(payload.times), SUBCARRIERS, len(grid), senders), complex)
    for pilot in range(len(channels)):
        for sender in range(senders):
            first = (sender - pilot) % senders
            fit = _interpolator(first, senders, min(snr_db, 45))
            channels[pilot, ..., sender] = fit @ received[:, pilot, first::senders].T
    steps = np.angle(np.einsum("pfas,pfas->sp", channels[1:], channels[:-1].conj()))
    phases = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
    channels *= np.exp(-1j * phases.T)[:, None, None]
    return FrameEstimate(payload.times / payload.times[-1], phases, np.zeros(senders), channels)


@lru_cache(maxsize=256)
def _interpolator(first: int, step: int, snr_db: int) -> Complex:
    """The linear MMSE estimate of the whole band from a comb, for taps spread over DELAYS."""
    apart = (BINS[:, None] - BINS[first::step]) / FFT_SIZE
    covariance = np.sinc(apart * np.ptp(DELAYS)) * np.exp(-1j * np.pi * apart * sum(DELAYS))
    among = covariance[first::step] + 10 ** (-snr_db / 10) * np.eye(apart.shape[1])
    return np.asarray(covariance @ np.linalg.inv(among))
