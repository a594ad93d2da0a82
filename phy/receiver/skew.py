"""Antennas whose captures did not start at the same moment."""

from collections.abc import Sequence

import numpy as np

from phy.arrays import Complex
from phy.ofdm import SampleSource, phasors
from phy.receiver.sync import lateness

MAX_SKEW = 1 << 14
"""How far apart two antennas are searched for the same frame, in samples."""


class Shifted:
    """The `antennas` of `source`, or all of them, each read `lags` samples further on."""

    def __init__(
        self, source: SampleSource, lags: Sequence[int], antennas: Sequence[int] | None = None
    ) -> None:
        self._source, self._lags = source, lags
        self._antennas = range(source.channels) if antennas is None else antennas
        self.channels, self.length = len(lags), source.length - min(lags)

    def read(self, start: int, count: int) -> Complex:
        least = min(self._lags)
        wide = self._source.read(start + least, count + max(self._lags) - least)
        pairs = zip(self._antennas, self._lags, strict=True)
        return np.stack([wide[antenna, lag - least :][:count] for antenna, lag in pairs])


def residual_skew(channel: Complex, reference: Complex) -> tuple[float, list[int]]:
    """How much later `channel` is than `reference`, and each antenna's whole samples beyond that.

    Two captures that were aligned separately can differ so. Both are (antennas, subcarriers).
    """
    late, lags = lateness(channel, reference), [0] * len(channel)
    if len(channel) == 1:
        return late, lags
    products = channel * reference.conj()

    def coherence(delay: float) -> Complex:
        aligned = products @ phasors(np.zeros(1), np.array([-delay]))[0]
        return np.asarray(np.abs(aligned) / (np.abs(products).sum(axis=1) + 1e-30))

    coherent = coherence(late) > 0.85
    if coherent.all():
        return late, lags
    # The sum's peak may lie between the antennas' own, so time all from the strongest.
    own = [lateness(one[None], known[None]) for one, known in zip(channel, reference, strict=True)]
    clear = [bool(coherence(delay)[antenna] > 0.85) for antenna, delay in enumerate(own)]
    leader = own[int((np.abs(products).sum(axis=1) * clear).argmax())]
    lags = [round(delay - leader) * sure for delay, sure in zip(own, clear, strict=True)]
    return (leader if any(lags) else late), lags
