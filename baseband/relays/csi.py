"""The base station's channel state information (CSI), and the MCS that it supports."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from baseband.plan.plan import CRC_BITS, MAX_PAYLOAD
from phy.adaptation import choose
from phy.arrays import Complex, Real, summed_power
from phy.mcs import Mcs

_MARGIN_STEP_DB = 1.0
_SURELY_AUDIBLE_DB = 20.0


@dataclass(frozen=True, eq=False)
class Channels:
    """What the base station was told, or has estimated, of both hops.

    Attributes:
        uplink, downlink: (subcarriers, antennas, users), in units of the receiver's noise
            amplitude. A flat channel may come with one subcarrier. A user who sent no CSI
            feedback has zeros.
        residual_cfos: How fast each user's phase turns, in radians a symbol, (users,).
        margin_db: Allows for what a forecast does not know.
        ceiling_db: The SINR that impairments leave at any SNR.
        estimated: Whether the channels are estimates, which decoded data can improve.
        per_frame: Whether receivers estimate the channel anew in every frame. These channels
            then only show how strong the users are, and the downlink is not precoded.
    """

    uplink: Complex
    downlink: Complex
    residual_cfos: Real | None = None
    margin_db: float = 0.0
    ceiling_db: float = np.inf
    estimated: bool = False
    per_frame: bool = False

    def snr(self, user: int, uplink: bool) -> Real:
        """Of a user who has a hop to itself, over all antennas. Returns (1, subcarriers)."""
        channel = self.uplink if uplink else self.downlink
        return np.asarray((np.abs(channel[None, ..., user]) ** 2).sum(axis=2) + 1e-12)

    def audible(self, user: int, uplink: bool, code: str = "ldpc") -> bool:
        """Whether the lowest MCS would carry this user alone. If not, the user is silent."""
        if code == "ldpc" and self._snrs_db[uplink][user] > _SURELY_AUDIBLE_DB + self.margin_db:
            return True
        request = McsRequest(code, 8 * MAX_PAYLOAD + CRC_BITS)
        return request.fastest(self.snr(user, uplink), self) is not None

    @cached_property
    def _snrs_db(self) -> list[list[float]]:
        """Each user's `snr`, averaged in dB, on the downlink and on the uplink."""
        hops = self.downlink, self.uplink
        return [mean_db(summed_power(hop, 1).T + 1e-12).tolist() for hop in hops]


@dataclass(frozen=True)
class McsRequest:
    """What an MCS is chosen for: blocks of `info_bits`, at no more than `most` bits a symbol."""

    code: str
    info_bits: int
    most: float = np.inf

    def fastest(self, sinr: Real, channels: Channels) -> Mcs | None:
        """The fastest MCS that `sinr`, (streams, subcarriers), can carry.

        If none is as slow as `most`, the slowest.
        """
        sinr = 1 / (1 / sinr + 10 ** (-channels.ceiling_db / 10))
        margin_db = channels.margin_db
        best = choose(sinr, self.info_bits, self.code, margin_db)
        while best and throughput(best) > self.most:
            margin_db += _MARGIN_STEP_DB
            if not (safer := choose(sinr, self.info_bits, self.code, margin_db)):
                break
            best = safer
        return best


def mean_db(sinr: Real) -> Real:
    """Each stream's SINR, averaged in dB over the last axis."""
    mean: Real = np.log10(sinr).sum(axis=-1) * (10 / sinr.shape[-1])
    return mean


def throughput(mcs: Mcs) -> float:
    """Information bits a symbol."""
    return float(mcs.bits_per_symbol * mcs.rate)
