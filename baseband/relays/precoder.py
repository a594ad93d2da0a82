"""The relay's transmit beams for one stage, and the SINR that they promise."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from baseband.relays.csi import Channels
from baseband.relays.model import Codewords, equalised_sinr, is_large
from baseband.scheme.design import Design
from baseband.scheme.own import OwnBeams, own_beams
from baseband.scheme.schedule import Stage
from phy.arrays import Complex, Real
from phy.kernels.threads import map_in_threads
from phy.mimo.beamforming import group_beams, nulling_beams
from phy.mimo.combining import precode
from phy.mimo.power_allocation import Multicast, allocate
from phy.pilots import cyclic_delay_diversity

_KEPT_PRECODER_BYTES = 1 << 27
_BYTES_AN_ELEMENT = 100
"""What a stage's `Precoder` takes for each element of its transmit beams."""
_KEPT_TRANSMIT_BYTES = 1 << 28
"""Transmit beams take the longest to find and the least room, so more of them are kept."""


@dataclass(frozen=True, eq=False)
class Precoder:
    """transmit (w_Q, power included): (subcarriers, groups, antennas)."""

    codewords: Codewords
    transmit: Complex

    def sinr(self, downlink: Complex) -> Real:
        """Every stream's SINR at its user. Returns (streams, subcarriers).

        downlink: (subcarriers, antennas, users), in units of each user's noise amplitude.
        """
        layout, gains = self.codewords.design.layout, self.transmit @ downlink
        sinr = np.empty((len(layout.group), len(gains)))

        def forecast(seat: int) -> Real:
            return equalised_sinr(self.codewords, seat, gains[..., seat])

        forecasts = map_in_threads(forecast, range(layout.users), is_large(self.codewords.design))
        for seat, found in enumerate(forecasts):
            sinr[layout.wanted_by(seat)] = found.T
        return sinr

    def send(self, codewords: Complex) -> Complex:
        """Slot j is sum_Q a_Q[j] w_Q f_Q.

        codewords: (subcarriers, groups, rows). Returns (subcarriers, slots, antennas, rows).
        """
        return precode(self.codewords.design.downlink, self.transmit, codewords)


class PrecoderCache:
    """Each stage's precoder under one sounding, found on first use and kept in bounded memory.

    `codewords` gives a stage's from the uplink channel. A tuned precoder aims at a fixed `qam`.
    """

    def __init__(
        self,
        codewords: Callable[[Stage, Complex], Codewords],
        channels: Channels,
        own: OwnBeams,
        qam: int | None,
    ) -> None:
        self._codewords, self._channels, self._own, self._qam = codewords, channels, own, qam
        self._precoders: dict[Stage, Precoder] = {}
        self._transmit: dict[Stage, Complex] = {}
        self._keeping = threading.Lock()

    def __getitem__(self, stage: Stage) -> Precoder:
        """Threads may ask for different stages at once."""
        if found := self._precoders.get(stage):
            return found
        users, cfos = list(stage.users), self._channels.residual_cfos
        codewords = self._codewords(stage, self._channels.uplink)
        if cfos is not None:
            codewords = codewords.turning(cfos[users] - cfos[users].mean())
        if (transmit := self._transmit.get(stage)) is None:
            transmit = self._steer(codewords, self._channels.downlink[..., users]).transmit
            if transmit.nbytes * len(self._transmit) < _KEPT_TRANSMIT_BYTES:
                self._transmit[stage] = transmit
        found = Precoder(codewords, transmit)
        with self._keeping:
            if _BYTES_AN_ELEMENT * transmit.size * len(self._precoders) > _KEPT_PRECODER_BYTES:
                self._precoders.popitem()
            self._precoders[stage] = found
        return found

    def sinr(self, stage: Stage) -> Real:
        """The forecast at each stream's decoder. Returns (streams, subcarriers)."""
        return self[stage].sinr(self._channels.downlink[..., list(stage.users)])

    def _steer(self, codewords: Codewords, downlink: Complex) -> Precoder:
        if self._channels.per_frame:
            weights = cyclic_delay_diversity(downlink.shape[1])
            return Precoder(codewords, weights.T[:, None].astype(complex))
        if own := self._own.transmit:
            member = codewords.design.layout.member
            return at_full_power(codewords, own_beams(own, "transmit_beams", downlink, member))
        return transmit_beams(codewords, downlink, self._qam)


def transmit_beams(codewords: Codewords, downlink: Complex, qam: int | None = None) -> Precoder:
    """The strategy's own beams w_Q. A tuned one aims at `qam` where that is fixed.

    downlink: (subcarriers, antennas, the stage's users), in units of noise amplitude.
    """
    layout = codewords.design.layout
    if not codewords.design.strategy.tuned:
        return at_full_power(codewords, nulling_beams(downlink, layout.member))
    # Each beam starts as if it had an even share of the power and spread its leak evenly.
    even = downlink * np.sqrt(layout.slots / len(layout.groups))
    leakage = np.full(layout.member.shape, len(layout.groups) / layout.slots - 1.0)
    start = group_beams(even, layout.member, leakage)
    tuned = allocate(_multicast(codewords), downlink, start, layout.slots, qam)
    return at_full_power(codewords, tuned / codewords.level[..., None])


def at_full_power(codewords: Codewords, transmit: Complex) -> Precoder:
    """`transmit` scaled to send unit power in the average slot, forwarded noise included.

    The limit holds on each subcarrier, or over the band for a tuned strategy.
    """
    power = codewords.power(transmit)
    if codewords.design.strategy.tuned:
        power = power.mean(keepdims=True)
    return Precoder(codewords, transmit / np.sqrt(power + 1e-300)[:, None, None])


def _multicast(codewords: Codewords) -> Multicast:
    """The stage as users with a ZF receiver would see it: cheap, and just below the truth."""
    layout = codewords.design.layout
    unmixing = _zero_forcing(codewords.design)
    return Multicast(layout.member, layout.group, layout.receiver, *unmixing, *codewords.shares())


@lru_cache(maxsize=8)
def _zero_forcing(design: Design) -> tuple[Real, Real]:
    """Each stream's noise enhancement, and the crosstalk that it gets from each group."""
    layout = design.layout
    enhancement = np.empty(len(layout.group))
    crosstalk = np.empty((len(layout.group), len(layout.groups)))
    for user, own in enumerate(layout.member.T):
        dual = np.linalg.inv(design.downlink[:, own])
        enhancement[layout.wanted_by(user)] = (dual**2).sum(axis=1)
        crosstalk[layout.wanted_by(user)] = (dual @ design.downlink) ** 2 * ~own
    return enhancement, crosstalk
