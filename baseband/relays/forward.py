"""The paper's relay: it combines what it hears into codewords and forwards them, noise and all.

Users send mixed streams at once. The relay forms f_Q = v_Q sum_j a_Q[j] y(j), and each user
subtracts the streams that it holds, as symbols.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import Burst
from baseband.relays.coder import Decoded, cached_blocks
from baseband.relays.kind import Channels, Policy, StationSide, UserSide
from baseband.relays.model import Arrivals, Codewords, Equaliser
from baseband.relays.stagewise import StagewiseRelay, StagewiseStation, StagewiseUser
from baseband.scheme.design import Design
from baseband.scheme.schedule import Stage
from baseband.store.cache import Cache
from baseband.store.inbox import Shelf
from phy.arrays import Complex, Index, Real
from phy.beamforming import group_beams, nulling_beams
from phy.drift import Drift
from phy.equaliser import hermitian


class Forwarding(StagewiseRelay):
    follows_senders = True

    def station(self, channels: Channels, policy: Policy, engine: str) -> StationSide:
        return _Station(self, channels, policy, engine)

    def user(self, cache: Cache, engine: str, shelf: Shelf) -> UserSide:
        return _User(self, cache, engine, shelf)

    def uplink_cycle(self, stage: Stage) -> tuple[int, Fraction]:
        return len(stage.design.uplink), Fraction(1)

    def codewords(self, stage: Stage, uplink: Complex | None) -> Codewords:
        assert uplink is not None
        return extract(stage.design, uplink[..., list(stage.users)])

    def sent_to(self, user: int, burst: Burst, caches: Sequence[Cache]) -> tuple[FieldArray, Index]:
        stage = self.stage(burst)
        wanted = stage.layout.wanted_by(stage.users.index(user))
        return self.wanted_blocks(user, burst, caches), wanted


class _Station(StagewiseStation):
    _combiner: tuple[Codewords, Complex] | None = None

    def codewords(
        self, burst: Burst, grid: Complex, drift: Drift | None, downlink: Burst
    ) -> Complex:
        found = self.beams(self.relay.stage(burst)).codewords
        if not self._combiner or self._combiner[0] is not found:
            assert isinstance(found, Forwarded)
            self._combiner = found, found.combiner()
        subcarriers, _, _, repeats = grid.shape
        return self._combiner[1] @ grid.reshape(subcarriers, -1, repeats)


class _User(StagewiseUser):
    def transmit(self, burst: Burst) -> Complex:
        stage = self.relay.stage(burst)
        weights = stage.design.spreading[:, stage.layout.sent_by(self.seat(stage))]
        # The weights are real, which quarters the work.
        halves = self.own_symbols(burst).view(np.float32)
        return (weights.astype(np.float32) @ halves).view(np.complex64)

    def receive(
        self,
        burst: Burst,
        unmixed: Complex,
        variance: Real,
        receiver: Equaliser,
        drift: Drift | None,
    ) -> Decoded:
        stage, coder, rows = self.relay.stage(burst), self.coder(burst), unmixed.shape[2]
        layout, seat = stage.layout, self.seat(stage)
        wanted, held = layout.wanted_by(seat), layout.held_by(seat)
        cached = coder.encode(cached_blocks(self.cache, burst, held), held)
        if drift:
            times = (np.arange(rows) + stage.design.centres[:, None]) / rows
            drift.apply(cached, layout.sender[held], times[held])
        unmixed -= receiver.cancel @ cached
        if drift:
            drift.apply(unmixed, layout.sender[wanted], times[wanted], undo=True)
        decoded = coder.decode(unmixed, variance, wanted)
        return self.keep(burst, decoded.payload, decoded)


def extract(design: Design, uplink: Complex) -> "Forwarded":
    """The relay's receive beams. They depend on the uplink alone, so users can repeat them.

    uplink: (subcarriers, antennas, the stage's users), in units of the noise's amplitude.
    """
    if design.strategy.tuned:
        senders = design.layout.sender[:, None] == np.arange(design.layout.users)
        leakage = design.content**2 @ senders / (design.combining**2).sum(axis=0)[:, None]
        beams = group_beams(uplink, design.layout.member, leakage)
    else:
        beams = nulling_beams(uplink, design.layout.member)
    return Forwarded(design, beams, beams @ uplink)


@dataclass(frozen=True, eq=False)
class Forwarded(Codewords):
    """Codewords taken from an uplink whose noise has unit power.

    beams (v_Q): (subcarriers, groups, antennas). gains (v_Q h_k): (subcarriers, groups, users).
    spins: how fast each user's phase turns against the others', in radians a slot: (users,).
    """

    beams: Complex
    gains: Complex
    spins: Real | None = None

    def turning(self, spins: Real) -> Self:
        return replace(self, spins=spins)

    def combiner(self) -> Complex:
        """From the grid to the codewords. Returns (subcarriers, groups, slots * antennas)."""
        weights = np.einsum("jq,fql->fqjl", self.design.combining, self.beams)
        return np.asarray(weights.reshape(*weights.shape[:2], -1), np.complex64, order="C")

    def noise(self) -> Complex:
        """Covariance of the noise in the codewords. Returns (subcarriers, groups, groups)."""
        return self._through_slots(self.beams)

    def drift_residue(self) -> Complex:
        """The same for what fails to cancel because senders turn between the slots of a stage."""
        spins = 0.0 if self.spins is None else self.spins
        return self._through_slots(self.gains * spins * np.sqrt(self.design.time_variance))

    def covariance(self) -> Complex:
        total = self.noise()
        for user in range(self.design.layout.users):
            content = self.design.content[:, self.design.layout.sent_by(user)]
            gain = self.gains[..., user, None]
            total += gain * hermitian(gain) * (content @ content.T)
        return total

    @cached_property
    def level(self) -> Real:
        return np.sqrt(np.diagonal(self.covariance(), axis1=1, axis2=2).real) + 1e-30

    def shares(self) -> tuple[Real, Real]:
        layout, level = self.design.layout, self.level
        weights = self.design.content[layout.group, np.arange(len(layout.group))]
        amplitude = self.gains[:, layout.group, layout.sender] * weights
        share = np.abs(amplitude / level[:, layout.group]) ** 2 + 1e-15
        signal = share.reshape(len(share), len(layout.groups), -1).sum(axis=2)
        residue = np.diagonal(self.drift_residue(), axis1=1, axis2=2).real / level**2
        return share, np.maximum(1 - signal + residue, 1e-12)[:, layout.group] / share

    def arrivals(self, seat: int, gains: Complex) -> Arrivals:
        layout, paths = self.design.layout, self.design.downlink * gains[:, None, :]
        forwarded = self.noise()
        if self.spins is not None:
            forwarded += self.drift_residue()
        signatures = _signatures(self.design, gains[..., None] * self.gains)
        noise = paths @ forwarded @ hermitian(paths)
        return Arrivals(signatures, layout.wanted_by(seat), layout.held_by(seat), noise)

    def _through_slots(self, gains: Complex) -> Complex:
        """For unit sources that are new in every slot. gains: (subcarriers, groups, sources)."""
        combining = self.design.combining
        return gains @ hermitian(gains) * (combining.T @ combining)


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
