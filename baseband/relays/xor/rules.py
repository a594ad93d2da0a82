"""What every node of an `xor` exchange can work out from the plan."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import FRAME_SYMBOLS, Burst, planned_grants, stream_rows
from baseband.plan.plan import Plan, Segmentation
from baseband.relays.coder import coded_blocks, sum_labels
from baseband.relays.interface import Load, Relay, Round
from baseband.relays.stagewise import stage_load
from baseband.relays.xor.phases import Phase, fixed_phases
from baseband.relays.xor.rounds import DownlinkBurst, SumsRound, UplinkBurst, unpack_round
from baseband.relays.xor.segmentation import Messages, MessageSegmentation
from baseband.relays.xor.spans import Spans
from baseband.relays.xor.status import StatusFormat
from baseband.relays.xor.sums import Sums
from baseband.relays.xor.uplink import Protection, own_sums
from baseband.scheme.ndt import nominal_ndt
from baseband.scheme.schedule import Stage
from baseband.store.cache import Cache
from phy.arrays import Index
from phy.numerology import SUBCARRIERS


class Rules(Relay):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.status_format = StatusFormat(plan)
        self._sums: dict[tuple[int, ...], Sums] = {}
        self._cuts: dict[tuple[tuple[int, ...], int], MessageSegmentation] = {}
        self._truth: tuple[MessageSegmentation, Cache, Messages] | None = None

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

    def planned(self) -> SumsRound:
        cut = self.cut()
        if not self.plan.stages:
            return SumsRound(cut)
        return SumsRound(cut, *self.fixed_uplink(cut), planned_grants(cut.plan))

    def planned_downlink(self, framed: bool) -> Iterator[Burst]:
        return self.planned().downlink(framed)

    def planned_runs(self, framed: bool, uplink: bool) -> Iterator[tuple[Burst, int]]:
        return self.planned().uplink_runs() if uplink else self.planned().downlink_runs(framed)

    def unpack(self, grant: bytes) -> Round:
        return unpack_round(grant, self.cut)

    def status_bytes(self) -> int:
        return self.status_format.size

    def can_spare(self, absent: int) -> bool:
        """Any two members can send for a group of t + 1."""
        return absent < self.plan.network.parts[0].cache

    def can_estimate_per_frame(self) -> bool:
        """A broadcast is one spatial stream."""
        return self.plan.network.parts[0].spatial == 1 or 1 in self.plan.schedule.narrower

    def identify(self, named: Burst, granted: Burst | None) -> Burst | None:
        return granted

    def stage(self, burst: Burst) -> Stage:
        assert isinstance(burst, UplinkBurst | DownlinkBurst)
        return burst.served

    def segmentation(self, burst: Burst) -> Segmentation:
        if isinstance(burst, UplinkBurst):
            return burst.phase.shares[0].segmentation
        assert isinstance(burst, DownlinkBurst)
        return burst.cut.plan.segmentations[burst.served.part]

    def grid(self, burst: Burst, uplink: bool) -> tuple[int, int]:
        if isinstance(burst, UplinkBurst):
            return 1, burst.phase.rows
        return self.stage(burst).layout.slots, stream_rows(burst, self.segmentation(burst))

    def load(self, burst: Burst, uplink: bool) -> Load:
        """The uplink's is nominal, however many users send at once."""
        if not isinstance(burst, UplinkBurst):
            return stage_load(
                self.stage(burst), Fraction(self.stage(burst).layout.slots), burst.mcs
            )
        network, at_once = self.plan.network, min(self.plan.network.antennas, len(self.plan.wants))
        missing = ((part.subpackets * (part.users - part.cache), part) for part in network.parts)
        slots = sum((Fraction(count, part.cache * at_once) for count, part in missing), Fraction())
        ndt = nominal_ndt(network, self.plan.schedule.strategy)["uplink"]
        return Load("sums", slots, ndt, tuple(share.mcs for share in burst.phase.shares))

    def beyond_parity(self, lost: Sequence[Burst]) -> bool:
        if not lost:
            return False
        protection = Protection.of(self.cut().sums)
        segmentation, counts = protection.segmentation, Counter[tuple[int, int]]()
        for burst in lost:
            assert isinstance(burst, UplinkBurst)
            for share, start in zip(burst.phase.shares, burst.starts, strict=True):
                blocks = range(start // share.payload, start // share.payload + share.blocks)
                counts.update((share.user, block % segmentation.generations) for block in blocks)
        return max(counts.values()) > protection.rows - segmentation.rows

    def sent_to(self, user: int, burst: Burst, caches: Sequence[Cache]) -> tuple[FieldArray, Index]:
        assert isinstance(burst, DownlinkBurst)
        cut, stage = burst.cut, burst.served
        if not self._truth or self._truth[:2] != (cut, caches[0]):
            sent = {k: own_sums(cut.sums, caches[k], None) for k in cut.sums.senders}
            self._truth = cut, caches[0], Messages(cut, sent)
        groups = np.flatnonzero(stage.layout.member[:, stage.users.index(user)])
        read = self._truth[2].reader(stage.part, cut.codewords(stage)[groups])
        blocks = coded_blocks(read, burst.blocks, self.segmentation(burst), self.plan.field_bits)
        return blocks, sum_labels(groups)
