"""What every node of an `xor` exchange can work out from the plan."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from baseband.plan.bursts import FRAME_SYMBOLS, Burst, burst_runs, planned_grants
from baseband.plan.plan import Plan
from baseband.relays.interface import PlannedRound, Relay, Round, StatedBurst
from baseband.relays.xor.phases import Phase, fixed_phases
from baseband.relays.xor.rounds import SumsRound, UplinkBurst, unpack_round
from baseband.relays.xor.segmentation import MessageSegmentation
from baseband.relays.xor.spans import Spans
from baseband.relays.xor.status import StatusFormat
from baseband.relays.xor.sums import Sums
from baseband.relays.xor.uplink import Protection
from baseband.scheme.placement import senders_of
from phy.numerology import SUBCARRIERS


class Rules(Relay):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.status_format = StatusFormat(plan)
        self._sums: dict[tuple[int, ...], Sums] = {}
        self._cuts: dict[tuple[tuple[int, ...], int], MessageSegmentation] = {}

    def cut(
        self, senders: Sequence[int] | None = None, streams: int | None = None
    ) -> MessageSegmentation:
        """By default every user sends, and the downlink has the plan's own streams."""
        network = self.plan.network
        key = (tuple(senders or range(network.users)), streams or network.max_streams)
        if key[0] not in self._sums:
            self._sums[key[0]] = Sums(self.plan, key[0])
        if key not in self._cuts:
            self._cuts[key] = MessageSegmentation(self._sums[key[0]], key[1])
        return self._cuts[key]

    def fixed_uplink(self, cut: MessageSegmentation) -> tuple[dict[int, Spans], list[Phase]]:
        """Everything at the plan's setting, parity included."""
        protection, mcs = Protection.of(cut.sums), self.plan.mcs
        segmentation, lengths = protection.segmentation, cut.sums.lengths
        step = FRAME_SYMBOLS * SUBCARRIERS // mcs.symbols(segmentation.info_bits)
        if parity := protection.blocks - segmentation.blocks:
            step = min(step, parity // 4)  # So the parity outlasts several lost frames.
            lengths = dict.fromkeys(lengths, protection.size)
        blocks = {user: math.ceil(size / segmentation.payload) for user, size in lengths.items()}
        antennas, step = self.plan.network.antennas, min(max(step, 1), 1024)
        spans = {user: Spans([range(size)]) for user, size in lengths.items()}
        return spans, fixed_phases(blocks, segmentation.payload, mcs, antennas, step)

    def planned(self) -> PlannedRound:
        cut = self.cut()
        if not self.plan.stages:
            return PlannedSums(cut)
        return PlannedSums(cut, *self.fixed_uplink(cut), planned_grants(cut.plan))

    def unpack(self, grant: bytes) -> Round:
        return unpack_round(grant, self.plan.network.users, self.cut)

    def status_bytes(self) -> int:
        return self.status_format.size

    def can_spare(self, absent: Sequence[int]) -> bool:
        """Any two members can send for a group."""
        others = tuple(user for user in range(self.plan.network.users) if user not in absent)
        parts = (design.part for design in self.plan.schedule.designs)
        return all(all(senders_of(part, others)) for part in parts)

    def can_estimate_per_frame(self) -> bool:
        """A broadcast is one spatial stream."""
        return self.plan.network.parts[0].spatial == 1 or 1 in self.plan.schedule.narrower

    def identify(self, stated: StatedBurst, latest: object, listed: Burst | None) -> Burst | None:
        """Only the grant knows."""
        return listed


class PlannedSums(SumsRound, PlannedRound):
    def whole_downlink(self, framed: bool) -> Iterator[Burst]:
        return self.downlink(framed)

    def runs(self, framed: bool, uplink: bool) -> Iterator[tuple[Burst, int]]:
        return self.uplink_runs() if uplink else burst_runs(self.cut.plan, self.grants, framed)

    def beyond_parity(self, lost: Sequence[UplinkBurst]) -> bool:
        if not lost:
            return False
        protection = Protection.of(self.cut.sums)
        segmentation, counts = protection.segmentation, Counter[tuple[int, int]]()
        for burst in lost:
            for share, start in zip(burst.phase.shares, burst.starts, strict=True):
                blocks = range(start // share.payload, start // share.payload + share.blocks)
                counts.update((share.user, block % segmentation.generations) for block in blocks)
        return max(counts.values()) > protection.rows - segmentation.rows
