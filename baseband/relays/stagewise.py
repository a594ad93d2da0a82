"""What relays share that answer each uplink burst of a stage with one downlink burst."""

import math
import struct
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import Burst, Grant, burst_runs, bursts, planned_grants, stream_rows
from baseband.plan.plan import Plan, Segmentation
from baseband.relays.coder import Coder, Decoded, cached_blocks, coded_blocks, mcs_fields, mcs_from
from baseband.relays.interface import (
    Channels,
    Limits,
    Load,
    Policy,
    Relay,
    Round,
    StationSide,
    Unprecoded,
    UserSide,
)
from baseband.relays.scheduler import Scheduler, all_rows, mean_db
from baseband.scheme.schedule import Stage
from baseband.store.cache import Cache
from baseband.store.reassembly import BufferPool, ReassemblyBuffer
from phy.arrays import Bytes, Complex
from phy.mcs import Mcs
from phy.receiver.drift import Drift

_GRANT = struct.Struct(">HHHBHHBHH")


@dataclass
class Grants(Round):
    """Rows of some stages, on both hops."""

    relay: "StagewiseRelay"
    grants: Sequence[Grant]
    attempt: int = 1
    asks_status: bool = True

    def uplink(self, framed: bool) -> Iterator[Burst]:
        return bursts(self.relay.plan, self.grants, framed)

    def pack(self) -> bytes:
        return b"".join(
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
    def planned(self) -> Round:
        return Grants(self, planned_grants(self.plan))

    def planned_downlink(self, framed: bool) -> Iterator[Burst]:
        return self.planned().uplink(framed)

    def planned_runs(self, framed: bool, uplink: bool) -> Iterator[tuple[Burst, int]]:
        return burst_runs(self.plan, planned_grants(self.plan), framed)

    def unpack(self, grant: bytes) -> Round:
        code = self.plan.mcs.code
        grants = [
            Grant(stage, range(start, stop), mcs_from(code, *mcs[:3]), mcs_from(code, *mcs[3:]))
            for stage, start, stop, *mcs in _GRANT.iter_unpack(grant)
        ]
        return Grants(self, grants)

    def status_bytes(self) -> int:
        return len(self.plan.stages)

    def identify(self, named: Burst, granted: Burst | None) -> Burst | None:
        return named if named.stage < len(self.plan.stages) else None

    def stage(self, burst: Burst) -> Stage:
        return self.plan.stages[burst.stage]

    def segmentation(self, burst: Burst) -> Segmentation:
        return self.plan.segmentations[self.stage(burst).part]

    def grid(self, burst: Burst, uplink: bool) -> tuple[int, int]:
        stage, rows = self.stage(burst), stream_rows(burst, self.segmentation(burst))
        if not uplink:
            return stage.layout.slots, rows
        slots, cycles = self.uplink_cycle(stage)
        return slots, -(-rows * cycles.numerator // cycles.denominator)

    def load(self, burst: Burst, uplink: bool) -> Load:
        stage = self.stage(burst)
        slots, cycles = self.uplink_cycle(stage) if uplink else (stage.layout.slots, Fraction(1))
        return stage_load(stage, slots * cycles, burst.mcs)

    def beyond_parity(self, lost: Sequence[Burst]) -> bool:
        counts = Counter(
            (burst.stage, block % self.segmentation(burst).generations)
            for burst in lost
            for block in burst.blocks
        )
        parts = {stage: self.plan.stages[stage].part for stage, _ in counts}
        return any(count > parity_rows(self.plan, parts[key[0]]) for key, count in counts.items())

    @abstractmethod
    def uplink_cycle(self, stage: Stage) -> tuple[int, Fraction]:
        """The uplink's slots, and how many cycles of them carry one symbol of every stream."""

    def decoded_at(self, grant: Grant) -> tuple[Mcs, ...]:
        return (grant.downlink,)

    def wanted_blocks(self, user: int, burst: Burst, caches: Sequence[Cache]) -> FieldArray:
        """For measurements alone: a user's streams, from their senders' caches."""
        stage = self.stage(burst)
        wanted = stage.layout.wanted_by(stage.users.index(user))
        senders = np.array(stage.users)[stage.layout.sender[wanted]]
        segmentation, files = self.segmentation(burst), np.full(len(wanted), self.plan.wants[user])

        def data(blocks: range) -> Bytes:
            result = np.empty((len(wanted), len(blocks), segmentation.payload), np.uint8)
            for sender in set(senders.tolist()):
                own = senders == sender
                subpackets = stage.subpackets[wanted[own]]
                result[own] = caches[sender].read(stage.part, files[own], subpackets, blocks)
            return result

        return coded_blocks(data, burst.blocks, segmentation, self.plan.field_bits)


class StagewiseStation(StationSide):
    def __init__(self, relay: Relay, channels: Channels, policy: Policy, engine: str) -> None:
        super().__init__(relay, channels, policy, engine)
        self._scheduler, self._missing = Scheduler(self.plan, self), all_rows(self.plan)
        self._attempts = 0

    def next_round(self, statuses: Mapping[int, bytes]) -> Round | None:
        """A user who was not heard lacks what it said before."""
        assert isinstance(self.relay, StagewiseRelay)
        for user, status in statuses.items():
            self._missing[user] = np.frombuffer(status, np.uint8)
        if self._attempts == self.policy.rounds:
            return None
        self._attempts += 1
        grants = self._scheduler.grants(self._missing)
        more = self._attempts < self.policy.rounds
        return Grants(self.relay, grants, self._attempts, more) if grants else None

    def receive(self, burst: Burst, grid: Complex, drift: Drift | None) -> Unprecoded:
        granted = self._scheduler.last.get(burst.stage)
        downlink = burst.at(granted.downlink if granted else self.plan.mcs)
        return Unprecoded(downlink, self.codewords(burst, grid, drift, downlink))

    @abstractmethod
    def codewords(
        self, burst: Burst, grid: Complex, drift: Drift | None, downlink: Burst
    ) -> Complex:
        """What the relay makes of an uplink burst. Returns (subcarriers, groups, rows)."""

    def withdraw(self) -> None:
        self._attempts -= 1
        self._scheduler.forgive()

    def forecast_symbols(self) -> float:
        """From the first stage of each part."""
        counts, total = Counter(stage.part for stage in self.plan.stages), 0.0
        missing = 0 * self._missing
        for stage in {stage.part: stage for stage in reversed(self.plan.stages)}.values():
            missing[:, stage.index] = self._missing[:, stage.index]
        grants = Scheduler(self.plan, self).grants(missing)
        for grant in grants:
            burst = Burst(grant.stage, grant.blocks(self.plan), grant.uplink)
            grids = (self.relay.grid(burst, True), self.relay.grid(burst.at(grant.downlink), False))
            total += sum(map(math.prod, grids)) * counts[self.relay.stage(burst).part]
        return total if len(grants) == len(counts) else np.inf

    def limits(self) -> Limits:
        uplinks = (self.uplink_sinr(stage) for stage in self.plan.stages)
        worst = [float(mean_db(sinr).min()) for sinr in uplinks if sinr is not None]
        hopeless = self._scheduler.hopeless
        unsent = f"{len(hopeless)} of {len(self.plan.stages)} stages" if hopeless else None
        return Limits([*worst, *hopeless.values()], unsent)


class StagewiseUser(UserSide):
    def __init__(self, relay: Relay, cache: Cache, engine: str, pool: BufferPool) -> None:
        super().__init__(relay, cache, engine, pool)
        parts = range(len(self.plan.schedule.designs))
        self._buffers = [pool.file_buffer(self.plan, part, cache.user) for part in parts]

    def coder(self, burst: Burst) -> Coder:
        return Coder(burst, self.relay.segmentation(burst), self.engine)

    def own_symbols(self, burst: Burst) -> Complex:
        """The streams that this user sends. Returns (subcarriers, N_T, rows)."""
        stage = self.relay.stage(burst)
        own = stage.layout.sent_by(self.seat(stage))
        return self.coder(burst).encode(cached_blocks(self.cache, burst, own), own)

    def keep(self, burst: Burst, payload: Bytes, decoded: Decoded) -> Decoded:
        """Put the blocks of this user's streams in its inbox, where their CRC held."""
        stage = self.relay.stage(burst)
        wanted = stage.subpackets[stage.layout.wanted_by(self.seat(stage))]
        self._buffers[stage.part].add(wanted, burst.blocks, payload, decoded.good)
        return decoded

    def status(self) -> bytes:
        return rows_missing(self.plan, self.cache.user, self._buffers)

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


def stage_load(stage: Stage, slots: Fraction, mcs: Mcs) -> Load:
    part = stage.design.part
    return Load(stage.index, slots, slots * part.share / part.subpackets, (mcs,))
