"""The relay's transmit beams for one stage, and the SINR that they promise."""

from dataclasses import dataclass

import numpy as np

from baseband.relays.model import Codewords, equaliser, extract
from baseband.scheme.design import Design
from phy.allocation import Multicast, allocate
from phy.arrays import Complex, Real
from phy.beamforming import group_beams
from phy.equaliser import hermitian


@dataclass(frozen=True, eq=False)
class Beams:
    """`codewords` is None where the relay decodes.

    transmit (w_Q, power included): (subcarriers, groups, antennas).
    level, each codeword's amplitude: (subcarriers, groups).
    """

    design: Design
    codewords: Codewords | None
    transmit: Complex
    level: Real

    def sinr(self, downlink: Complex) -> Real:
        """Every stream's SINR at its user. Returns (streams, subcarriers).

        downlink: (subcarriers, antennas, users), in units of each user's noise amplitude.
        """
        layout, gains = self.design.layout, self.transmit @ downlink
        sinr = np.empty((len(layout.group), len(gains)))
        for user in range(layout.users):
            receiver = equaliser(self.design, user, gains[..., user], self.codewords)
            sinr[layout.wanted_by(user)] = receiver.sinr.T
        return sinr


def steer(
    design: Design,
    uplink: Complex,
    downlink: Complex,
    spins: Real | None = None,
    qam: int | None = None,
) -> Beams:
    """Beams that send unit power in the average slot, forwarded noise included.

    The limit holds on each subcarrier, or over the band for a tuned strategy, which aims
    at `qam` where that is fixed.

    uplink, downlink: (subcarriers, antennas, the stage's users), in units of noise amplitude.
    """
    layout = design.layout
    codewords = None if design.strategy.relay_decodes else extract(design, uplink, spins)
    covariance = codewords.covariance() if codewords else np.eye(len(layout.groups))
    level = codewords.level if codewords else np.ones((1, len(layout.groups)))
    if design.strategy.tuned:
        # Each beam starts as if it had an even share of the power and spread its leak evenly.
        even = downlink * np.sqrt(layout.slots / len(layout.groups))
        leakage = np.full(layout.member.shape, len(layout.groups) / layout.slots - 1.0)
        start = group_beams(even, layout.member, leakage)
        problem = _multicast(design, codewords, level)
        transmit: Complex = allocate(problem, downlink, start, layout.slots, qam)
        transmit = transmit / level[..., None]
    else:
        transmit = group_beams(downlink, layout.member)

    overlap = transmit @ hermitian(transmit) * (design.downlink.T @ design.downlink)
    power = (overlap * covariance).sum(axis=(1, 2)).real / layout.slots
    if design.strategy.tuned:
        power = power.mean(keepdims=True)
    return Beams(design, codewords, transmit / np.sqrt(power + 1e-300)[:, None, None], level)


def _multicast(design: Design, codewords: Codewords | None, level: Real) -> Multicast:
    """The stage as users with a ZF receiver would see it: cheap, and just below the truth."""
    layout = design.layout
    streams = np.arange(len(layout.group))
    enhancement = np.empty(len(streams))
    crosstalk = np.empty((len(streams), len(layout.groups)))
    for user, own in enumerate(layout.member.T):
        dual = np.linalg.inv(design.downlink[:, own])
        enhancement[layout.wanted_by(user)] = (dual**2).sum(axis=1)
        crosstalk[layout.wanted_by(user)] = (dual @ design.downlink) ** 2 * ~own
    share: Real = np.ones((1, len(streams)))
    floor: Real = np.full_like(share, 1e-12)
    if codewords is not None:
        amplitude = codewords.gains[:, layout.group, layout.sender]
        share = np.abs(amplitude * design.content[layout.group, streams] / level[:, layout.group])
        share = share**2 + 1e-15
        signal = share.reshape(len(share), len(layout.groups), -1).sum(axis=2)
        smear = np.diagonal(codewords.smear(), axis1=1, axis2=2).real / level**2
        floor = np.maximum(1 - signal + smear, 1e-12)[:, layout.group] / share
    return Multicast(
        layout.member, layout.group, layout.receiver, enhancement, crosstalk, share, floor
    )
