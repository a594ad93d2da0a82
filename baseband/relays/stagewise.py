"""What relays share that answer each uplink burst of a stage with one downlink burst."""

import math
import struct
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from weakref import proxy

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import FRAME_OVERHEAD, Burst, Grant, burst_runs, bursts, planned_grants
from baseband.plan.plan import Plan
from baseband.relays.coder import Coder, Decoded, blocks_of, cached_blocks, mcs_fields, mcs_from
from baseband.relays.csi import Channels, mean_db
from baseband.relays.interface import (
    Limits,
    PlannedRound,
    Policy,
    Relay,
    Round,
    StatedBurst,
    StationSide,
    Unprecoded,
    UserSide,
)
from baseband.relays.scheduler import Scheduler, all_rows
from baseband.scheme.schedule import Stage
from baseband.store.cache import Cache
from baseband.store.reassembly import BufferPool, ReassemblyBuffer
from phy.arrays import Bytes, Complex
from phy.mcs import Mcs
from phy.receiver.drift import Drift

_GRANT = struct.Struct(">HHHBHHBHH")
_SAMPLED_STAGES, _SAMPLED_GROUPS = 32, 320
"""A forecast samples no more of either from each part."""


@dataclass(frozen=True)
class StageUplink(Burst):
    """`cycles` passes over `cycle_slots` slots carry one symbol of every stream."""

    cycle_slots: int
    cycles: Fraction

    @property
    def grid(self) -> tuple[int, int]:
        return self.cycle_slots, math.ceil(self.rows * self.cycles)

    @property
    def slots(self) -> Fraction:
        return self.cycle_slots * self.cycles


@dataclass
class Grants(PlannedRound):
    """Rows of some stages, on both hops."""

    relay: "StagewiseRelay"
    grants: Sequence[Grant]
    attempt: int = 1
    asks_status: bool = True

    @property
    def streams(self) -> int:
        return self.relay.streams

    def uplink(self, framed: bool) -> Iterator[Burst]:
        found = bursts(self.relay.plan, self.grants, framed)
        return (self.relay.on_hop(burst, uplink=True) for burst in found)

    def whole_downlink(self, framed: bool) -> Iterator[Burst]:
        return (self.relay.on_hop(burst, uplink=False) for burst in self.uplink(framed))

    def runs(self, framed: bool, uplink: bool) -> Iterator[tuple[Burst, int]]:
        found = burst_runs(self.relay.plan, self.grants, framed)
        return ((self.relay.on_hop(burst, uplink), count) for burst, count in found)

    def beyond_parity(self, lost: Sequence[Burst]) -> bool:
        counts = Counter(
            (burst.stage, block % burst.segmentation.generations)
            for burst in lost
            for block in burst.blocks
        )
        plan = self.relay.plan
        return any(count > parity_rows(plan, stage.part) for (stage, _), count in counts.items())

    def pack(self) -> bytes:
        return self.relay.prefix + b"".join(
            _GRANT.pack(
                g.stage, g.rows.start, g.rows.stop, *mcs_fields(g.uplink), *mcs_fields(g.downlink)
            )
            for g in self.grants
        )

    def decodings(self) -> Iterator[tuple[Mcs, int]]:
        plan = self.relay.plan
        for grant in self.grants:
            stage = plan.stages[grant.stage]
            blocks = len(grant.blocks(plan)) * len(stage.layout.group)
            for mcs in self.relay.decoded_at(grant):
                yield mcs, blocks * plan.segmentations[stage.part].info_bits


class StagewiseRelay(Relay):
    """`prefix` starts each grant and status report, where they must name the spatial streams."""

    forwards = False

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.prefix = bytes([plan.network.max_streams]) if plan.placed else b""

    @property
    def streams(self) -> int:
        return self.plan.network.parts[0].spatial

    def planned(self) -> Grants:
        return Grants(self, planned_grants(self.plan))

    def unpack(self, grant: bytes) -> Round:
        code = self.plan.mcs.code
        grants = [
            Grant(stage, range(start, stop), mcs_from(code, *mcs[:3]), mcs_from(code, *mcs[3:]))
            for stage, start, stop, *mcs in _GRANT.iter_unpack(grant.removeprefix(self.prefix))
        ]
        return Grants(self, grants)

    def status_bytes(self) -> int:
        return len(self.prefix) + len(self.plan.stages)

    def identify(
        self, stated: StatedBurst, latest: Grants | None, listed: Burst | None
    ) -> Burst | None:
        """The header alone is enough."""
        if stated.stage >= len(self.plan.stages):
            return None
        burst = Burst(self.plan, self.plan.stages[stated.stage], stated.blocks, stated.mcs)
        return self.on_hop(burst, stated.uplink)

    def on_hop(self, burst: Burst, uplink: bool, mcs: Mcs | None = None) -> Burst:
        """The same blocks as one hop carries them, at another `mcs` if one is given."""
        same = burst.plan, burst.stage, burst.blocks, mcs or burst.mcs
        if not uplink:
            return Burst(*same, forwarded=self.forwards)
        return StageUplink(*same, *self.uplink_cycle(burst.stage), forwarded=self.forwards)

    @abstractmethod
    def uplink_cycle(self, stage: Stage) -> tuple[int, Fraction]:
        """The uplink's slots, and how many cycles of them carry one symbol of every stream."""

    def decoded_at(self, grant: Grant) -> tuple[Mcs, ...]:
        return (grant.downlink,)


class StagewiseStation(StationSide[Burst, Burst]):
    relay: StagewiseRelay

    def __init__(
        self, relay: StagewiseRelay, channels: Channels, policy: Policy, engine: str
    ) -> None:
        super().__init__(relay, channels, policy, engine)
        # A cycle of references would keep the precoders of many trials or cohorts in memory.
        self._scheduler, self._missing = Scheduler(self.plan, proxy(self)), all_rows(self.plan)
        self._attempts = 0

    def next_round(self, statuses: Mapping[int, bytes]) -> Round | None:
        """A user who was not heard lacks what it said before."""
        for user, status in statuses.items():
            if status.startswith(prefix := self.relay.prefix):
                stages = len(self.plan.stages)
                self._missing[user] = np.frombuffer(status, np.uint8, stages, len(prefix))
        if self._attempts == self.policy.rounds:
            return None
        self._attempts += 1
        grants = self._scheduler.grants(self._missing)
        more = self._attempts < self.policy.rounds
        return Grants(self.relay, grants, self._attempts, more) if grants else None

    def receive(self, burst: Burst, grid: Complex, drift: Drift | None) -> Unprecoded:
        granted = self._scheduler.last.get(burst.stage.index)
        downlink = self.relay.on_hop(burst, False, granted.downlink if granted else self.plan.mcs)
        return Unprecoded(downlink, self.codewords(burst, grid, drift, downlink))

    @abstractmethod
    def codewords(
        self, burst: Burst, grid: Complex, drift: Drift | None, downlink: Burst
    ) -> Complex:
        """What the relay makes of an uplink burst. Returns (subcarriers, groups, rows)."""

    def withdraw(self) -> None:
        self._attempts -= 1
        self._scheduler.forgive()

    def forecast_symbols(self, sampled: bool = True) -> float:
        plan, framed, total = self.plan, self.channels.estimated, 0.0
        for part, design in enumerate(plan.schedule.designs):
            stages = [stage.index for stage in plan.stages if stage.part == part]
            most = min(_SAMPLED_STAGES, max(2, _SAMPLED_GROUPS // len(design.layout.groups)))
            sample = stages[:: math.ceil(len(stages) / most)] if sampled else stages
            missing, scheduler = 0 * self._missing, Scheduler(plan, self)
            missing[:, sample] = self._missing[:, sample]
            grants = scheduler.grants(missing)
            if scheduler.hopeless or scheduler.left_out:
                return np.inf
            for burst, count in burst_runs(plan, grants, framed):
                granted = scheduler.last[burst.stage.index]
                hops = (
                    self.relay.on_hop(burst, True),
                    self.relay.on_hop(burst, False, granted.downlink),
                )
                symbols = sum(math.prod(hop.grid) for hop in hops)
                overhead = 2 * (FRAME_OVERHEAD + len(design.layout.groups)) * framed
                total += (symbols + overhead) * count * len(stages) / len(sample)
        return total

    def limits(self) -> Limits:
        uplinks = (self.uplink_sinr(stage) for stage in self.plan.stages)
        worst = [float(mean_db(sinr).min()) for sinr in uplinks if sinr is not None]
        hopeless = self._scheduler.hopeless
        unsent = f"{len(hopeless)} of {len(self.plan.stages)} stages" if hopeless else None
        users = range(self.plan.network.users)
        silent = [user for user in users if not self.channels.audible(user, uplink=True)]
        return Limits([*worst, *hopeless.values()], unsent, silent * (len(silent) < len(users)))


class StagewiseUser(UserSide[Burst, Burst]):
    relay: StagewiseRelay

    def __init__(self, relay: Relay, cache: Cache, engine: str, pool: BufferPool) -> None:
        super().__init__(relay, cache, engine, pool)
        parts = range(len(self.plan.schedule.designs))
        self._buffers = [pool.file_buffer(self.plan, part, cache.user) for part in parts]

    def own_symbols(self, burst: Burst) -> Complex:
        """The streams that this user sends. Returns (subcarriers, N_T, rows)."""
        stage = burst.stage
        own = stage.layout.sent_by(self.seat(stage))
        return Coder(burst, self.engine).encode(cached_blocks(self.cache, burst, own), own)

    def keep(self, burst: Burst, payload: Bytes, decoded: Decoded) -> Decoded:
        """Put the blocks of this user's streams in its reassembly buffer, where their CRC held."""
        stage = burst.stage
        wanted = stage.subpackets[stage.layout.wanted_by(self.seat(stage))]
        self._buffers[stage.part].add(wanted, burst.blocks, payload, decoded.good)
        return decoded

    def status(self) -> bytes:
        return self.relay.prefix + rows_missing(self.plan, self.cache.user, self._buffers)

    def collected(self) -> Sequence[ReassemblyBuffer]:
        return self._buffers


def rows_missing(plan: Plan, user: int, buffers: Sequence[ReassemblyBuffer]) -> bytes:
    """A byte for each stage: the rows of blocks that the user still needs from it."""

    def rows(stage: Stage) -> int:
        wanted = stage.subpackets[stage.layout.wanted_by(stage.users.index(user))]
        return buffers[stage.part].rows_missing(wanted)

    return bytes(rows(stage) if user in stage.users else 0 for stage in plan.stages)


def parity_rows(plan: Plan, part: int) -> int:
    return plan.first_rows(part) - plan.segmentations[part].rows


def wanted_blocks(user: int, burst: Burst, caches: Sequence[Cache]) -> FieldArray:
    """For measurements alone: a user's streams, from their senders' caches."""
    plan, stage = burst.plan, burst.stage
    wanted = stage.layout.wanted_by(stage.users.index(user))
    senders, numbers = stage.layout.sender[wanted].tolist(), stage.subpackets[wanted].tolist()
    subpackets = [
        caches[stage.users[seat]].subpackets(stage.part, [plan.wants[user]], [number])[0]
        for seat, number in zip(senders, numbers, strict=True)
    ]
    return blocks_of(subpackets, burst)
