"""The downlink's schedule under `xor`: how many spatial streams, and its ARQ."""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, product

import numpy as np

from baseband.plan.bursts import FRAME_OVERHEAD, FRAME_SYMBOLS, Grant
from baseband.plan.plan import ceil_div
from baseband.relays.csi import McsRequest, throughput
from baseband.relays.interface import AnyStation
from baseband.relays.scheduler import MUCH_SAFER, SAFER, Scheduler, all_rows
from baseband.relays.xor.rounds import MOST_GAPS, Retransmission, SumsRound
from baseband.relays.xor.segmentation import MessageSegmentation
from baseband.relays.xor.status import StatusReport
from baseband.scheme.network import MAX_STAGES
from baseband.scheme.schedule import Stage
from phy.mcs import Mcs
from phy.numerology import SUBCARRIERS

_SAMPLED_STAGES = 5
_MOST_BITS = 8
"""That one symbol carries, at any MCS."""
_RETRANSMISSION_MARGIN_DB = 1.0
"""For each attempt that has failed."""

_Gaps = dict[tuple[int, int], dict[int, int]]
"""Of one stage: the blocks that are lacking, by codeword and generation, and then by user."""


def fastest_cut(
    side: AnyStation, cuts: Sequence[MessageSegmentation], listeners: Sequence[int]
) -> MessageSegmentation:
    """Airtime is not monotonic in the streams, so each is forecast unless it cannot win."""
    best, least = cuts[0], np.inf
    for cut in cuts if len(cuts) > 1 else ():
        parts = zip(cut.plan.network.parts, cut.plan.segmentations, strict=False)
        bits = sum(part.stages * part.slots * each.blocks * each.info_bits for part, each in parts)
        if bits / (_MOST_BITS * SUBCARRIERS) >= least:
            continue
        if (symbols := downlink_symbols(side, cut, listeners)) < least:
            best, least = cut, symbols
    return best


def downlink_symbols(side: AnyStation, cut: MessageSegmentation, listeners: Sequence[int]) -> float:
    """The forecast for one round, from a few stages of each part."""
    total = 0.0
    for part, segmentation in enumerate(cut.plan.segmentations):
        stages = [stage for stage in cut.plan.stages if stage.part == part]
        sample = stages[:: ceil_div(len(stages), _SAMPLED_STAGES)]
        for stage in sample:
            if not (mcs := _mcs(side, cut, stage, listeners)):
                return np.inf
            rows = ceil_div(segmentation.blocks * mcs.symbols(segmentation.info_bits), SUBCARRIERS)
            symbols, pilots = rows * stage.layout.slots, 2 * len(stage.layout.groups)
            if side.channels.estimated:
                symbols += ceil_div(symbols, FRAME_SYMBOLS) * (FRAME_OVERHEAD + pilots) + pilots
            total += symbols * len(stages) / len(sample)
    return total


def _mcs(
    side: AnyStation,
    cut: MessageSegmentation,
    stage: Stage,
    listeners: Sequence[int],
    margin_db: float = 0.0,
    most: float = np.inf,
) -> Mcs | None:
    """The fastest that reaches the stage's listeners, at no more than `most` bits a symbol."""
    sinr = side.precoders.sinr(stage)[np.isin(stage.receivers, listeners)]
    request = McsRequest(cut.plan.mcs.code, cut.plan.segmentations[stage.part].info_bits, most)
    return request.fastest(sinr * 10 ** (-margin_db / 10), side.channels) if len(sinr) else None


class DownlinkScheduler:
    """Grants the downlink's rounds to the `listeners`.

    Some may be `starved`: a message of theirs rests on sums that never came. No retransmission can
    make up for that, so they get none.
    """

    def __init__(
        self,
        side: AnyStation,
        cut: MessageSegmentation,
        listeners: Sequence[int],
        starved: Collection[int],
    ) -> None:
        self.cut, self._side, self._starved = cut, side, starved
        self.rows = Scheduler(cut.plan, side)
        self.reports = dict.fromkeys(listeners, StatusReport(all_rows(cut.plan)[0], None))
        """The last word of each user."""
        self.waiting: deque[SumsRound] = deque()
        """The rounds of this attempt that are yet to be granted."""
        self._attempts, self._forgiven = 0, False

    def withdraw(self) -> None:
        """What the attempt lost says nothing of its MCSs, so the next need be no slower."""
        self._attempts, self._forgiven = self._attempts - 1, True
        self.rows.forgive()
        self.rows.hopeless.clear()
        self.waiting.clear()

    def waiting_symbols(self) -> int:
        bursts = (burst for each in self.waiting for burst in each.downlink(framed=True))
        return sum(math.prod(burst.grid) + FRAME_OVERHEAD for burst in bursts)

    def plan_attempt(self) -> None:
        """Fill `waiting` with rounds for all that is lacking. Only the last asks for status."""
        served = {k: report for k, report in self.reports.items() if k not in self._starved}
        if self._attempts == self._side.policy.rounds:
            return
        grants, singles = self._lacked(served if self._attempts else self.reports)
        self._attempts, self._forgiven = self._attempts + 1, False
        batches = max(ceil_div(len(grants), MAX_STAGES), ceil_div(len(singles), MOST_GAPS))
        asks = bool(served) and self._attempts < self._side.policy.rounds
        for n in range(batches):
            own = grants[n * MAX_STAGES :][:MAX_STAGES], singles[n * MOST_GAPS :][:MOST_GAPS]
            last = n == batches - 1
            self.waiting.append(SumsRound(self.cut, {}, (), *own, self._attempts, asks and last))

    def _lacked(
        self, reports: Mapping[int, StatusReport]
    ) -> tuple[list[Grant], list[Retransmission]]:
        """A stage that lost little sends only those blocks, each codeword in a slot of its own.

        So does every stage of several spatial streams, once nothing can be precoded.
        """
        missing, singles = 0 * all_rows(self.cut.plan), []
        by_stage: dict[int, _Gaps] = defaultdict(lambda: defaultdict(dict))
        unprecoded = self._side.channels.per_frame and self.cut.plan.network.parts[0].spatial > 1
        for user, report in reports.items():
            gaps = self._every_gap(user, report) if unprecoded else report.gaps
            if gaps is None:
                missing[user] = report.rows
            for (part, codeword, generation), count in (gaps or {}).items():
                by_stage[self.cut.alone(part, codeword).index][codeword, generation][user] = count
        for index, lacked in by_stage.items():
            stage = self.cut.plan.stages[index]
            few = not missing[list(stage.users), index].any() and self._are_few(stage, lacked)
            if (few or unprecoded) and (found := self._singly(stage, lacked, unprecoded)):
                singles += found
            elif not unprecoded:
                for user, count in chain.from_iterable(each.items() for each in lacked.values()):
                    missing[user, index] = max(missing[user, index], count)
        return self.rows.grants(missing), singles

    def _every_gap(self, user: int, report: StatusReport) -> dict[tuple[int, int, int], int]:
        """A report's gaps; or, if it gave only rows, the most that they can be."""
        if report.gaps is not None:
            return report.gaps
        return {
            (stage.part, codeword, generation): int(report.rows[stage.index])
            for stage in self.cut.plan.stages
            if user in stage.users and report.rows[stage.index]
            for codeword, generation in product(
                self.cut.codewords(stage)[stage.layout.member[:, stage.users.index(user)]].tolist(),
                range(self.cut.plan.segmentations[stage.part].generations),
            )
        }

    def _are_few(self, stage: Stage, gaps: _Gaps) -> bool:
        """Whether single codewords take no more slots than whole rows of the stage."""
        counts = [max(each.values()) for each in gaps.values()]
        whole = max(counts) * self.cut.plan.segmentations[stage.part].generations
        return stage.index in self.rows.last and sum(counts) <= whole * stage.layout.slots

    def _singly(self, stage: Stage, gaps: _Gaps, in_part: bool) -> list[Retransmission]:
        """Slower than what failed. Empty if a codeword is out of reach, unless sent `in_part`."""
        last, rows = self.rows.last.get(stage.index), max(max(g.values()) for g in gaps.values())
        start, most = last.rows.stop if last else 0, np.inf
        if last and not self._forgiven:
            heavy = 2 * rows > len(last.rows) and (rows > 1 or self._attempts > 1)
            most = (MUCH_SAFER if heavy else SAFER) * throughput(last.downlink)
        margin_db, singles = self._attempts * _RETRANSMISSION_MARGIN_DB, list[Retransmission]()
        for (codeword, generation), lacked in gaps.items():
            alone = self.cut.alone(stage.part, codeword)
            if mcs := _mcs(self._side, self.cut, alone, list(lacked), margin_db, most):
                own = range(start, start + max(lacked.values()))
                singles += self._frames(stage.part, codeword, generation, own, mcs)
            elif not in_part:
                return []
        if singles:
            slowest = min((single.mcs for single in singles), key=throughput)
            sent = range(start, start + rows)
            self.rows.last[stage.index] = Grant(stage.index, sent, slowest, slowest)
        return singles

    def _frames(
        self, part: int, codeword: int, generation: int, rows: range, mcs: Mcs
    ) -> Iterator[Retransmission]:
        segmentation = self.cut.plan.segmentations[part]
        step = max(1, FRAME_SYMBOLS * SUBCARRIERS // mcs.symbols(segmentation.info_bits))
        for row in rows[::step]:
            first = row * segmentation.generations + generation
            yield Retransmission(part, codeword, first, min(step, rows.stop - row), mcs)
