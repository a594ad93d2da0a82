"""The bursts of an `xor` exchange, the rounds that list them, and their grants as bytes."""

import operator
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from baseband.plan.bursts import Burst, Grant, Load, bursts
from baseband.plan.plan import Segmentation, ceil_div
from baseband.relays.coder import mcs_fields, mcs_from
from baseband.relays.interface import Round
from baseband.relays.xor.phases import Phase, Share
from baseband.relays.xor.segmentation import MessageSegmentation
from baseband.relays.xor.spans import Spans
from baseband.scheme.ndt import sums_load
from baseband.scheme.schedule import Stage, ranked_subpackets
from phy.mcs import Mcs

MOST_GAPS = 1024
"""That one grant lists, so that it fits a control frame. More take further grants."""

_COUNT = struct.Struct(">I")
_SPAN = struct.Struct(">BQQ")
_SHARE = struct.Struct(">HIBHHBHH")
_ROWS = struct.Struct(">HHHBHH")
_REPAIR = struct.Struct(">BIIHBHH")
_TABLES = (_SPAN, _SHARE, _ROWS, _REPAIR)


@dataclass(frozen=True)
class UplinkBurst(Burst):
    """An uplink burst. Its stage's index is that of its phase, and `blocks` only counts them.

    starts: where each share begins, within the `spans` that its user was asked for.
    """

    cut: MessageSegmentation
    phase: Phase
    spans: Mapping[int, Spans]
    starts: tuple[int, ...]

    @property
    def segmentation(self) -> Segmentation:
        return self.phase.shares[0].segmentation

    @property
    def grid(self) -> tuple[int, int]:
        return 1, self.phase.rows

    @property
    def load(self) -> Load:
        """At high SNR, however many users send at once on this channel."""
        slots, ndt = sums_load(self.cut.sums.plan.network, self.cut.sums.senders)
        return Load("sums", slots, ndt, tuple(share.mcs for share in self.phase.shares))

    def of_share(self, share: Share) -> Burst:
        """One sender's blocks alone."""
        alone = Phase((share,), self.phase.bursts)
        return replace(self, blocks=range(share.blocks), mcs=share.mcs, phase=alone)


@dataclass(frozen=True)
class DownlinkBurst(Burst):
    """A downlink burst: the same blocks of each codeword of its stage."""

    cut: MessageSegmentation

    @property
    def load(self) -> Load:
        """A codeword sent alone has its home stage's index, so the key is the stage itself."""
        part = self.plan.network.parts[self.stage.part]
        return Load(self.stage, self.slots, self.slots * part.share / part.subpackets, (self.mcs,))


@dataclass(frozen=True)
class Retransmission:
    """`count` blocks of one generation of one codeword, from block `first` on."""

    part: int
    codeword: int
    first: int
    count: int
    mcs: Mcs


@dataclass
class SumsRound(Round):
    """The uplink sends `spans` of each user's sums in `phases`. The downlink sends `grants` of
    whole rows, and `repairs`. Only the file workflow has both hops in one round.
    """

    cut: MessageSegmentation
    spans: Mapping[int, Spans] = field(default_factory=dict)
    phases: Sequence[Phase] = ()
    grants: Sequence[Grant] = ()
    repairs: Sequence[Retransmission] = ()
    attempt: int = 1
    asks_status: bool = False

    @property
    def streams(self) -> int:
        return self.cut.plan.network.parts[0].spatial

    def uplink(self, framed: bool) -> Iterator[Burst]:
        for first, count in self.uplink_runs():
            for repeat in range(count):
                sizes = (repeat * share.size for share in first.phase.shares)
                yield replace(first, starts=tuple(map(operator.add, first.starts, sizes)))

    def uplink_runs(self) -> Iterator[tuple[UplinkBurst, int]]:
        """Each phase's first burst, and the number of them."""
        sent, designs = dict.fromkeys(self.spans, 0), self.cut.plan.schedule.designs
        for index, phase in enumerate(self.phases):
            users = tuple(share.user for share in phase.shares)
            blocks, mcs = range(sum(share.blocks for share in phase.shares)), phase.shares[0].mcs
            served = Stage(index, 0, designs[0], users, ranked_subpackets)
            starts = tuple(sent[user] for user in users)
            yield (
                UplinkBurst(
                    self.cut.plan, served, blocks, mcs, self.cut, phase, self.spans, starts
                ),
                phase.bursts,
            )
            for share in phase.shares:
                sent[share.user] += phase.bursts * share.size

    def downlink(self, framed: bool) -> Iterator[Burst]:
        yield from map(self._multicast, bursts(self.cut.plan, self.grants, framed))
        for repair in self.repairs:
            stage = self.cut.alone(repair.part, repair.codeword)
            step = self.cut.plan.segmentations[repair.part].generations
            blocks = range(repair.first, repair.first + repair.count * step, step)
            yield DownlinkBurst(self.cut.plan, stage, blocks, repair.mcs, self.cut)

    def decodings(self) -> Iterator[tuple[Mcs, int]]:
        for phase in self.phases:
            yield from ((share.mcs, 8 * share.size * phase.bursts) for share in phase.shares)
        for grant in self.grants:
            stage = self.cut.plan.stages[grant.stage]
            blocks = len(grant.blocks(self.cut.plan)) * len(stage.layout.group)
            yield grant.downlink, blocks * self.cut.plan.segmentations[stage.part].info_bits

    def pack(self) -> bytes:
        spans = ((k, run.start, run.stop) for k, own in self.spans.items() for run in own.ranges)
        shares = (
            (index, phase.bursts, share.user, share.payload, share.blocks, *mcs_fields(share.mcs))
            for index, phase in enumerate(self.phases)
            for share in phase.shares
        )
        rows = ((g.stage, g.rows.start, g.rows.stop, *mcs_fields(g.downlink)) for g in self.grants)
        repairs = ((r.part, r.codeword, r.first, r.count, *mcs_fields(r.mcs)) for r in self.repairs)
        mask = sum(1 << user for user in self.cut.sums.senders)
        head = mask.to_bytes(_mask_bytes(self.cut.plan.network.users)) + bytes([self.cut.streams])
        return head + b"".join(map(_table, _TABLES, (spans, shares, rows, repairs)))

    def _multicast(self, burst: Burst) -> DownlinkBurst:
        return DownlinkBurst(burst.plan, burst.stage, burst.blocks, burst.mcs, self.cut)


def unpack_round(
    grant: bytes, users: int, cut_for: Callable[[tuple[int, ...], int], MessageSegmentation]
) -> SumsRound:
    """`cut_for` takes the senders and the streams."""
    size = _mask_bytes(users)
    mask, streams = int.from_bytes(grant[:size]), grant[size]
    cut = cut_for(tuple(user for user in range(users) if mask >> user & 1), streams)
    (spans, shares, rows, repairs), code = _tables(grant[size + 1 :]), cut.plan.mcs.code
    phases = [
        Phase(tuple(Share(row[2], row[3], row[4], mcs_from(code, *row[5:])) for row in own), count)
        for (_, count), own in groupby(shares, lambda row: row[:2])
    ]
    return SumsRound(
        cut,
        {k: Spans(range(*row[1:]) for row in own) for k, own in groupby(spans, lambda row: row[0])},
        phases,
        [Grant(r[0], range(r[1], r[2]), mcs := mcs_from(code, *r[3:]), mcs) for r in rows],
        [Retransmission(r[0], r[1], r[2], r[3], mcs_from(code, *r[4:])) for r in repairs],
    )


def _mask_bytes(users: int) -> int:
    """Of the senders' mask. Only a placement delivery array can have over 32 users."""
    return 4 * ceil_div(users, 32)


def _table(layout: struct.Struct, rows: Iterable[Sequence[int]]) -> bytes:
    packed = [layout.pack(*row) for row in rows]
    return _COUNT.pack(len(packed)) + b"".join(packed)


def _tables(packed: bytes) -> Iterator[list[tuple[Any, ...]]]:
    for layout in _TABLES:
        stop = _COUNT.size + _COUNT.unpack_from(packed)[0] * layout.size
        yield list(layout.iter_unpack(packed[_COUNT.size : stop]))
        packed = packed[stop:]
