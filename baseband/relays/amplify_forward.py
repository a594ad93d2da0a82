"""The paper's relay: it combines what it hears into codewords and forwards them, noise and all.

Users send mixed streams at once. The relay forms f_Q = v_Q sum_j a_Q[j] y(j), and each user
subtracts the streams that it holds, as symbols.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.relays.coder import Coder, Decoded, cached_blocks
from baseband.relays.csi import Channels
from baseband.relays.interface import AnyStation, Policy, UserSide
from baseband.relays.model import Codewords, Equaliser, Streams
from baseband.relays.stagewise import StagewiseRelay, StagewiseStation, StagewiseUser, wanted_blocks
from baseband.scheme.design import Design
from baseband.scheme.own import own_beams
from baseband.scheme.schedule import Stage
from baseband.store.cache import Cache
from baseband.store.reassembly import BufferPool
from phy.arrays import Complex, Index, Real, summed_power
from phy.kernels import simd
from phy.mimo.beamforming import group_beams, nulling_beams
from phy.mimo.combining import combine, product
from phy.receiver.drift import Drift

_MOST_GROUPS_KEPT = 64


class AmplifyAndForward(StagewiseRelay):
    forwards = True

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.csi_users = plan.network.users

    def station(self, channels: Channels, policy: Policy, engine: str) -> AnyStation:
        return _Station(self, channels, policy, engine)

    def user(self, cache: Cache, engine: str, pool: BufferPool) -> UserSide[Any, Any]:
        return _User(self, cache, engine, pool)

    def uplink_cycle(self, stage: Stage) -> tuple[int, Fraction]:
        return len(stage.design.uplink), Fraction(1)

    def codewords(self, stage: Stage, uplink: Complex | None) -> Codewords:
        assert uplink is not None
        channel = uplink[..., list(stage.users)]
        if own := self.plan.beams.receive:
            beams = own_beams(own, "receive_beams", channel, stage.layout.member)
            beams = beams / (np.linalg.norm(beams, axis=-1, keepdims=True) + 1e-300)
            return Forwarded(stage.design, beams, beams @ channel)
        return extract(stage.design, channel)


def sent_to(user: int, burst: Burst, caches: Sequence[Cache]) -> tuple[FieldArray, Index]:
    wanted = burst.stage.layout.wanted_by(burst.stage.users.index(user))
    return wanted_blocks(user, burst, caches), wanted


class _Station(StagewiseStation):
    def codewords(
        self, burst: Burst, grid: Complex, drift: Drift | None, downlink: Burst
    ) -> Complex:
        found = self.precoders[burst.stage].codewords
        assert isinstance(found, Forwarded)
        return combine(found.design.combining, found.beams, grid)


class _User(StagewiseUser):
    def transmit(self, burst: Burst) -> Complex:
        weights = _spreading(burst.stage.design, self.seat(burst.stage))
        return product(weights, self.own_symbols(burst))

    def receive(
        self,
        burst: Burst,
        unmixed: Complex,
        variance: Real,
        receiver: Equaliser,
        drift: Drift | None,
    ) -> Decoded:
        stage, coder, rows = burst.stage, Coder(burst, self.engine), unmixed.shape[2]
        layout, seat = stage.layout, self.seat(stage)
        wanted, held = layout.wanted_by(seat), layout.held_by(seat)
        cached = coder.encode(cached_blocks(self.cache, burst, held), held)
        if drift:
            times = (np.arange(rows) + stage.design.centres[:, None]) / rows
            drift.apply(cached, layout.sender[held], times[held])
        unmixed = receiver.cancelled(unmixed, cached)
        if drift:
            drift.apply(unmixed, layout.sender[wanted], times[wanted], undo=True)
        decoded = coder.decode(unmixed, variance, wanted)
        return self.keep(burst, decoded.payload, decoded)


def extract(design: Design, uplink: Complex) -> "Forwarded":
    """The relay's receive beams. They depend on the uplink alone, so users can repeat them.

    uplink: (subcarriers, antennas, the stage's users), in units of the noise's amplitude.
    """
    if design.strategy.tuned:
        powers = _powers(design)
        beams = group_beams(uplink, design.layout.member, powers[:, :-1] / powers[:, -1:])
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
    residual_cfos: Real | None = None

    def turning(self, residual_cfos: Real) -> Self:
        return replace(self, residual_cfos=residual_cfos)

    @cached_property
    def sources(self) -> Complex:
        """The users, and then the sources that are new in every slot.

        Those are each antenna's noise, and what fails to cancel because senders turn.
        """
        return simd.dense(np.concatenate([self.gains, self.beams, self._drift], 2), np.complex128)

    @cached_property
    def _drift(self) -> Complex:
        if self.residual_cfos is None:
            return self.gains[..., :0]
        drift: Complex = self.gains * self.residual_cfos * np.sqrt(self.design.time_variance)
        return drift

    def overlaps(self, seat: int | None) -> Real:
        small = len(self.design.layout.groups) <= _MOST_GROUPS_KEPT
        return (_kept_overlaps if small else _overlaps)(self.design, seat)

    def streams(self, seat: int) -> Streams:
        return _streams(self.design, seat)

    @cached_property
    def level(self) -> Real:
        powers = _powers(self.design)
        noise = summed_power(self.beams, 2) * powers[:, -1]
        level: Real = np.sqrt(np.vecdot(_power(self.gains), powers[:, :-1]) + noise) + 1e-30
        return level

    def shares(self) -> tuple[Real, Real]:
        layout, power = self.design.layout, self.level**2
        weights = self.design.content[layout.group, np.arange(len(layout.group))]
        share = _power(self.gains[:, layout.group, layout.sender]) * weights**2
        share = share / power[:, layout.group] + 1e-15
        rest = 1 - np.einsum("fqm->fq", share.reshape(len(share), len(layout.groups), -1))
        if self.residual_cfos is not None:
            rest += summed_power(self._drift, 2) * _powers(self.design)[:, -1] / power
        return share, np.maximum(rest, 1e-12)[:, layout.group] / share

    def power(self, transmit: Complex) -> Real:
        # What drift leaves uncancelled is moved between codewords, and adds no power.
        if self.residual_cfos is not None:
            return replace(self, residual_cfos=None).power(transmit)
        return super().power(transmit)


def _power(values: Complex) -> Real:
    return values.real**2 + values.imag**2


@lru_cache(maxsize=64)
def _spreading(design: Design, seat: int) -> Complex:
    """A seat's weights on its own streams, for `product`. Returns (1, slots, N_T)."""
    return simd.dense(design.spreading[None, :, design.layout.sent_by(seat)], np.complex64)


@lru_cache(maxsize=8)
def _powers(design: Design) -> Real:
    """The power in each codeword of each user, and then of noise, at unit gain."""
    senders = design.layout.sender[:, None] == np.arange(design.layout.users)
    return np.column_stack([design.content**2 @ senders, (design.combining**2).sum(axis=0)])


def _overlaps(design: Design, seat: int | None) -> Real:
    layout = design.layout
    unknown = True if seat is None else ~layout.member[layout.group, seat]
    overlaps = np.empty((len(layout.groups), len(layout.groups), layout.users + 1))
    for sender in range(layout.users):
        content = design.content[:, (layout.sender == sender) & unknown]
        overlaps[..., sender] = content @ content.T
    overlaps[..., -1] = design.combining.T @ design.combining
    return overlaps


_kept_overlaps = lru_cache(maxsize=64)(_overlaps)


@lru_cache(maxsize=64)
def _streams(design: Design, seat: int) -> Streams:
    streams = np.r_[design.layout.wanted_by(seat), design.layout.held_by(seat)]
    return Streams(design.layout.sender[streams], simd.dense(design.content.T[streams], np.float64))
