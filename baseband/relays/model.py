"""The linear model of a stage, from the streams to a user's slots, on every subcarrier.

The subcarrier axis has length 1 for a flat channel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from baseband.scheme.design import Design
from phy.arrays import Complex, Index, Real
from phy.beamforming import group_beams
from phy.equaliser import hermitian, linear_receiver


@dataclass(frozen=True, eq=False)
class Codewords:
    """What a forwarding relay extracts from the uplink, whose noise has unit power.

    beams (v_Q): (subcarriers, groups, antennas). gains (v_Q h_k): (subcarriers, groups, users).
    spins: how fast each user's phase turns against the others', in radians a slot: (users,).
    """

    design: Design
    beams: Complex
    gains: Complex
    spins: Real | None = None

    def noise(self) -> Complex:
        """Covariance of the noise in the codewords. Returns (subcarriers, groups, groups)."""
        return self._through_slots(self.beams)

    def smear(self) -> Complex:
        """The same for what fails to cancel because senders turn between the slots of a stage."""
        spins = 0.0 if self.spins is None else self.spins
        return self._through_slots(self.gains * spins * np.sqrt(self.design.dwell))

    def _through_slots(self, gains: Complex) -> Complex:
        """For unit sources that are new in every slot. gains: (subcarriers, groups, sources)."""
        combining = self.design.combining
        return gains @ hermitian(gains) * (combining.T @ combining)

    def covariance(self) -> Complex:
        """Covariance of the codewords, noise included. Returns (subcarriers, groups, groups)."""
        total = self.noise()
        for user in range(self.design.layout.users):
            content = self.design.content[:, self.design.layout.sent_by(user)]
            gain = self.gains[..., user, None]
            total += gain * hermitian(gain) * (content @ content.T)
        return total

    @cached_property
    def level(self) -> Real:
        """Each codeword's amplitude. Returns (subcarriers, groups)."""
        return np.sqrt(np.diagonal(self.covariance(), axis1=1, axis2=2).real) + 1e-30


def extract(design: Design, uplink: Complex, spins: Real | None = None) -> Codewords:
    """The relay's receive beams. They depend on the uplink alone, so users can repeat them.

    uplink: (subcarriers, antennas, the stage's users), in units of the noise's amplitude.
    """
    leakage = None
    if design.strategy.tuned:
        senders = design.layout.sender[:, None] == np.arange(design.layout.users)
        leakage = design.content**2 @ senders / (design.combining**2).sum(axis=0)[:, None]
    beams = group_beams(uplink, design.layout.member, leakage)
    return Codewords(design, beams, beams @ uplink, spins)


@dataclass(frozen=True, eq=False)
class Equaliser:
    """A user's estimates: unmix @ heard - cancel @ (the streams it holds).

    unmix: (subcarriers, N_T, N_T). cancel: (subcarriers, N_T, held). sinr: (subcarriers, N_T).
    """

    unmix: Complex
    cancel: Complex
    sinr: Real


def equaliser(design: Design, user: int, gains: Complex, codewords: Codewords | None) -> Equaliser:
    """The receiver of the stage's `user`. `codewords` is None where the relay decodes.

    gains (g_k w_Q): (subcarriers, groups), in units of the user's noise amplitude.
    """
    layout = design.layout
    paths = design.downlink * gains[:, None, :]
    covariance: Complex = np.eye(layout.slots, dtype=complex)[None]
    if codewords is None:
        arriving: Complex = paths
        wanted: Index = np.flatnonzero(layout.member[:, user])
        held: Index = np.zeros(0, dtype=int)
    else:
        arriving = _signatures(design, gains[..., None] * codewords.gains)
        wanted, held = layout.wanted_by(user), layout.held_by(user)
        forwarded = codewords.noise()
        if codewords.spins is not None:
            forwarded += codewords.smear()
        covariance = covariance + paths @ forwarded @ hermitian(paths)
    leak = np.ascontiguousarray(np.delete(arriving, np.r_[wanted, held], axis=-1))
    covariance = covariance + leak @ hermitian(leak)
    unmix, sinr = linear_receiver(arriving[..., wanted], covariance, design.strategy.literal)
    return Equaliser(unmix, unmix @ np.ascontiguousarray(arriving[..., held]), sinr)


def _signatures(design: Design, gains: Complex) -> Complex:
    """Each stream's amplitude in each downlink slot. Returns (subcarriers, N_T, streams).

    gains: (subcarriers, groups, senders), end to end through each codeword.
    """
    layout = design.layout
    # The routes are real, so one real product serves both halves of the gains.
    halves = np.ascontiguousarray(gains.T).view(float)
    result = np.empty((len(layout.group), layout.slots, len(gains)), dtype=complex)
    for sender in range(layout.users):
        own = layout.sent_by(sender)
        routes = design.content.T[own, None] * design.downlink
        through = routes.reshape(-1, len(layout.groups)) @ halves[sender]
        result[own] = through.view(complex).reshape(len(own), layout.slots, -1)
    return result.T


def separator(design: Design, uplink: Complex) -> tuple[Complex, Real]:
    """A decoding relay's MMSE receiver for each slot.

    uplink: (subcarriers, antennas, the stage's users), in units of the noise's amplitude.
    Returns (subcarriers, slots, senders, antennas), and the SINR, (subcarriers, slots, senders).
    """
    channels = np.moveaxis(uplink[..., design.turns], 1, 2)
    return linear_receiver(channels, np.eye(uplink.shape[1], dtype=complex))
