"""CSI ageing: how fast a sounding goes stale, and when to sound the channel again.

Under Jakes fading at the Doppler frequency f, a channel measured a time tau ago is wrong by the
share 1 - J0(2 pi f tau)^2 of its power, which is about `rate` * tau^2. That error acts as noise.
The rate is measured between one sounding and the next. Until a second sounding is called for, by
pilots that no longer fit or by heavy losses, the channel is taken to be static.
"""

from dataclasses import dataclass

import numpy as np

from baseband.relays.csi import Channels
from phy.arrays import Complex
from phy.numerology import BINS, FFT_SIZE, SYMBOL

LONGEST_SYMBOLS = 65_536
"""No sounding is trusted for longer, because drifting oscillators move the users' timing."""
_MISFIT = 1.35
"""Pilots that fit this much worse than they did cast doubt on the sounding."""
_LAGS = np.arange(-40, 40, 1 / 4)
_SOUNDING_ERROR = 1 / 16
"""What two soundings of one channel differ by at most, in units of the noise's power."""
_SPANS = np.geomspace(800, LONGEST_SYMBOLS, 30)


@dataclass(frozen=True)
class Staleness:
    """The error in each hop's channel by the end of a cycle, as a share of its power.

    When `per_frame`, receivers estimate the channel anew in every frame.
    """

    uplink: float = 0.0
    downlink: float = 0.0
    per_frame: bool = False


class CsiAgeing:
    """The age of the base station's CSI, and what it costs. Time is in samples.

    `overhead` counts the symbols of a beacon, the CSI feedback and the CSI broadcast.
    """

    def __init__(self, overhead: int, stage_size: int) -> None:
        self._overhead, self._stage_size = overhead, stage_size
        self._sounded, self._at = Channels(np.zeros(0, complex), np.zeros(0, complex)), 0
        self._rate, self._span, self._snr = 0.0, float(LONGEST_SYMBOLS), 1.0
        self._usual_misfit, self._doubt, self._soundings = 1.0, 0.0, 0

    def age(self, now: int) -> float:
        """The age of the last sounding, in symbols."""
        return (now - self._at) / SYMBOL

    def due(self, now: int) -> bool:
        return bool(self._doubt) or self.age(now) >= 0.9 * self._span

    def expired(self, now: int) -> bool:
        """When it is due under per-frame estimation, which needs only its timing and level."""
        return self.age(now) >= LONGEST_SYMBOLS

    def outruns(self, symbols: int) -> bool:
        """Whether nothing of a sounding would be left after a frame this long on each hop."""
        return self._rate * (2 * symbols) ** 2 > 1

    def room(self, now: int) -> float:
        """The symbols that may go out before the channel must be judged again."""
        left = self._span - self.age(now)
        # A channel that has been static so far is trusted for as long again.
        return left if self._rate else min(left, 2 * self.age(now))

    def hear(self, misfit: float) -> None:
        """`misfit` is what an uplink frame's pilots leave unexplained, over the expected noise."""
        if misfit > _MISFIT * self._usual_misfit:
            self._doubt = max(self._doubt, misfit)
        elif _MISFIT**2 * misfit < self._usual_misfit:  # The disturbance has passed.
            self._usual_misfit = max(1.0, misfit)

    def told_of_heavy_loss(self, now: int) -> None:
        if self._soundings == 1 and self.age(now) > 4 * self._overhead:
            self._doubt = max(self._doubt, self._usual_misfit)

    def sounded(self, channels: Channels, now: int) -> None:
        """Take a sounding that ended at `now`, and choose how long to trust it."""
        if self._soundings:
            pairs = (
                (self._sounded.uplink, channels.uplink),
                (self._sounded.downlink, channels.downlink),
            )
            # One radio's gain can step, but only motion changes both hops.
            rate = min(unexplained_change(*pair) for pair in pairs) / self.age(now) ** 2
            self._rate = (rate + self._rate) / 2 if rate and self._rate else rate
        self._sounded, self._at, self._soundings = channels, now, self._soundings + 1
        self._snr = float(np.mean(np.abs(channels.uplink) ** 2))
        if self._rate:
            efficiency = [self._efficiency(span) for span in _SPANS]
            self._span = float(_SPANS[np.argmax(efficiency)])
        else:  # Whatever spoiled the pilots was not motion, and may stay.
            self._span, self._usual_misfit = LONGEST_SYMBOLS, max(self._usual_misfit, self._doubt)
        self._doubt = 0.0

    def staleness(self) -> Staleness:
        return self._staleness(self._span)

    def loss_db(self) -> float:
        """What the staleness costs a stream."""
        return float(10 * np.log10(self._noise(self._span)))

    def _staleness(self, span: float) -> Staleness:
        """The beacon is older than the feedback, and the downlink comes after the uplink."""
        ages = (0.6 * self._overhead + max(span / 2, span - 4096), self._overhead + span)
        uplink, downlink = (min(1.0, self._rate * age**2) for age in ages)
        return Staleness(uplink, downlink)

    def _noise(self, span: float) -> float:
        errors = self._staleness(span)
        return 1 + self._snr * max(self._stage_size * errors.uplink, errors.downlink)

    def _efficiency(self, span: float) -> float:
        """Bits a symbol over a whole cycle, for a stream that has a typical share of the SNR."""
        sinr = self._snr / (4 * self._stage_size) / self._noise(span)
        return float(span / (span + self._overhead) * np.log1p(sinr))


def unexplained_change(old: Complex, new: Complex) -> float:
    """The mean share of a user's channel that no gain, phase and delay explains, less the noise.

    old, new: (subcarriers, antennas, users).
    """
    energies = [(np.abs(channel) ** 2).sum(axis=(0, 1)) for channel in (old, new)]
    received = (energies[0] > 0) & (energies[1] > 0)
    products = (old.conj() * new).sum(axis=1).T[received]
    slopes = 2j * np.pi * BINS / FFT_SIZE
    coarse = _LAGS[np.abs(products @ np.exp(np.outer(slopes, _LAGS))).argmax(axis=1)]
    products = products * np.exp(np.outer(coarse, slopes))
    peak = np.abs(products @ np.exp(np.outer(slopes, np.linspace(-1 / 8, 1 / 8, 101)))).max(axis=1)
    unexplained = 1 - peak**2 / (energies[0] * energies[1])[received]
    by_chance = _SOUNDING_ERROR * old[..., 0].size / energies[1][received] + 1e-4
    return max(0.0, float(np.mean(unexplained - by_chance)))
