"""The downlink's schedule under `xor`: how many spatial streams, and what to send again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from baseband.plan.bursts import FRAME_OVERHEAD, FRAME_SYMBOLS, Grant
from baseband.plan.plan import ceil_div
from baseband.relays.csi import McsRequest
from baseband.relays.interface import AnyStation
from baseband.relays.scheduler import Scheduler, all_rows
from baseband.relays.xor.rounds import Retransmission
from baseband.relays.xor.segmentation import MessageSegmentation
from baseband.relays.xor.status import StatusReport
from baseband.scheme.schedule import Stage
from phy.mcs import Mcs
from phy.numerology import SUBCARRIERS

_SAMPLED_STAGES = 5
_REPAIR_MARGIN_DB = 1.0
"""For each attempt that has failed."""

_Gaps = dict[tuple[int, int], dict[int, int]]
"""Of one stage: the blocks that are lacking, by codeword and generation, and then by user."""


def fastest_cut(
    side: AnyStation, cuts: Sequence[MessageSegmentation], listeners: Sequence[int]
) -> MessageSegmentation:
    """`cuts` have fewer and fewer streams. Each is tried only if the one before it was faster."""
    best, least = cuts[0], np.inf
    for cut in cuts if len(cuts) > 1 else ():
        symbols = downlink_symbols(side, cut, listeners)
        if symbols >= least and np.isfinite(least):
            break
        if symbols < least:
            best, least = cut, symbols
    return best


def downlink_symbols(side: AnyStation, cut: MessageSegmentation, listeners: Sequence[int]) -> float:
    """The forecast for one round, from a few stages of each part."""
    total = 0.0
    for part, segmentation in enumerate(cut.plan.segmentations):
        stages = [stage for stage in cut.plan.stages if stage.part == part]
        sample = stages[:: ceil_div(len(stages), _SAMPLED_STAGES)]
        for stage in sample:
            if not (mcs := _setting(side, cut, stage, listeners)):
                return np.inf
            rows = ceil_div(segmentation.blocks * mcs.symbols(segmentation.info_bits), SUBCARRIERS)
            symbols, pilots = rows * stage.layout.slots, 2 * len(stage.layout.groups)
            if side.channels.estimated:
                symbols += ceil_div(symbols, FRAME_SYMBOLS) * (FRAME_OVERHEAD + pilots) + pilots
            total += symbols * len(stages) / len(sample)
    return total


def _setting(
    side: AnyStation,
    cut: MessageSegmentation,
    stage: Stage,
    listeners: Sequence[int],
    margin_db: float = 0.0,
) -> Mcs | None:
    sinr = side.precoders.sinr(stage)[np.isin(stage.receivers, listeners)]
    need = McsRequest(cut.plan.mcs.code, cut.plan.segmentations[stage.part].info_bits)
    return need.fastest(sinr * 10 ** (-margin_db / 10), side.channels) if len(sinr) else None


class DownlinkScheduler:
    """`lacks` has the last word of each user who can be reached."""

    def __init__(
        self, side: AnyStation, cut: MessageSegmentation, listeners: Sequence[int]
    ) -> None:
        self.cut, self._side = cut, side
        self.rows = Scheduler(cut.plan, side)
        self.lacks = {user: StatusReport(all_rows(cut.plan)[0], None) for user in listeners}
        self.attempts = 0

    def next(self) -> tuple[list[Grant], list[Retransmission]]:
        """A stage that lost little sends only those blocks, each codeword in a slot of its own."""
        missing, repairs = 0 * all_rows(self.cut.plan), []
        by_stage: dict[int, _Gaps] = defaultdict(lambda: defaultdict(dict))
        for user, lack in self.lacks.items():
            if lack.gaps is None:
                missing[user] = lack.rows
            for (part, codeword, generation), count in (lack.gaps or {}).items():
                by_stage[self.cut.alone(part, codeword).index][codeword, generation][user] = count
        for index, gaps in by_stage.items():
            stage = self.cut.plan.stages[index]
            if not missing[list(stage.users), index].any() and (found := self._singly(stage, gaps)):
                repairs += found
                continue
            for user, count in chain.from_iterable(lacks.items() for lacks in gaps.values()):
                missing[user, index] = max(missing[user, index], count)
        self.attempts += 1
        return self.rows.grants(missing), repairs

    def _singly(self, stage: Stage, gaps: _Gaps) -> list[Retransmission] | None:
        """None where whole rows of the stage do better."""
        generations = self.cut.plan.segmentations[stage.part].generations
        counts = [max(lacks.values()) for lacks in gaps.values()]
        last, repairs = self.rows.last.get(stage.index), []
        if not last or sum(counts) > max(counts) * generations * stage.layout.slots:
            return None
        for ((codeword, generation), lacks), count in zip(gaps.items(), counts, strict=True):
            alone, margin_db = (
                self.cut.alone(stage.part, codeword),
                self.attempts * _REPAIR_MARGIN_DB,
            )
            if not (mcs := _setting(self._side, self.cut, alone, list(lacks), margin_db)):
                return None
            first = last.rows.stop * generations + generation
            repairs.append(Retransmission(stage.part, codeword, first, count, mcs))
        used = range(last.rows.start, last.rows.stop + max(counts))
        self.rows.last[stage.index] = replace(last, rows=used)
        return repairs
