"""The linear model of a downlink, from the codewords to a user's slots, on every subcarrier.

The subcarrier axis has length 1 for a flat channel.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from baseband.scheme.design import Design
from phy.arrays import Complex, Index, Real
from phy.equaliser import hermitian, linear_receiver


@dataclass(frozen=True, eq=False)
class Arrivals:
    """What reaches a user in the slots of a stage, besides its own unit noise.

    signatures: each source's amplitude in each slot, (subcarriers, N_T, sources).
    wanted, held: the sources that it decodes, and those that it can subtract.
    noise: the covariance of what the relay adds, (subcarriers, N_T, N_T), or 0.
    """

    signatures: Complex
    wanted: Index
    held: Index
    noise: Complex | float


@dataclass(frozen=True, eq=False)
class Codewords:
    """The statistics of a stage's codewords f_Q. These have unit power and carry no noise.

    A relay whose codewords are otherwise overrides the methods.
    """

    design: Design

    @property
    def level(self) -> Real:
        """Each codeword's amplitude. Returns (subcarriers, groups)."""
        return np.ones((1, len(self.design.layout.groups)))

    def covariance(self) -> Complex:
        """Returns (subcarriers, groups, groups)."""
        return np.eye(len(self.design.layout.groups), dtype=complex)[None]

    def shares(self) -> tuple[Real, Real]:
        """Each stream's share of its codeword's power, and its 1 / SINR on a perfect downlink.

        Both are (subcarriers, streams).
        """
        share = np.ones((1, len(self.design.layout.group)))
        return share, 1e-12 * share

    def arrivals(self, seat: int, gains: Complex) -> Arrivals:
        """gains (g_k w_Q): (subcarriers, groups), in units of the user's noise amplitude."""
        wanted = np.flatnonzero(self.design.layout.member[:, seat])
        return Arrivals(self.design.downlink * gains[:, None, :], wanted, wanted[:0], 0.0)

    def turning(self, spins: Real) -> Self:
        """The same, when each seat's phase turns by `spins` radians in an uplink slot."""
        return replace(self)


@dataclass(frozen=True, eq=False)
class Equaliser:
    """A user's estimates: unmix @ heard - cancel @ (the streams it holds).

    unmix: (subcarriers, N_T, N_T). cancel: (subcarriers, N_T, held). sinr: (subcarriers, N_T).
    """

    unmix: Complex
    cancel: Complex
    sinr: Real


def equaliser(codewords: Codewords, seat: int, gains: Complex) -> Equaliser:
    """The receiver of one seat: MMSE, or the paper's zero forcing.

    gains (g_k w_Q): (subcarriers, groups), in units of the user's noise amplitude.
    """
    design, arrivals = codewords.design, codewords.arrivals(seat, gains)
    signatures, wanted, held = arrivals.signatures, arrivals.wanted, arrivals.held
    leak = np.ascontiguousarray(np.delete(signatures, np.r_[wanted, held], axis=-1))
    covariance = np.eye(design.layout.slots) + arrivals.noise + leak @ hermitian(leak)
    unmix, sinr = linear_receiver(signatures[..., wanted], covariance, design.strategy.literal)
    return Equaliser(unmix, unmix @ np.ascontiguousarray(signatures[..., held]), sinr)
