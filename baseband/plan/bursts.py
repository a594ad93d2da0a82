"""What is sent when: grants of whole rows, and the bounded bursts that carry them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

from baseband.plan.plan import Plan, Segmentation, ceil_div
from phy.mcs import Mcs
from phy.numerology import SUBCARRIERS

FRAME_SYMBOLS = 400
_BATCH_REPEATS = 256
_BATCH_SYMBOLS = 1 << 22
_MAX_BLOCKS = 1024


@dataclass(frozen=True)
class Grant:
    """Leave to send `rows` of a stage's blocks. The settings differ only if the relay decodes."""

    stage: int
    rows: range
    uplink: Mcs
    downlink: Mcs

    def blocks(self, plan: Plan) -> range:
        generations = plan.segmentations[plan.stages[self.stage].part].generations
        return range(self.rows.start * generations, self.rows.stop * generations)


@dataclass(frozen=True)
class Burst:
    """The same `blocks` of every stream of a stage, on one hop. On the radio link, one frame."""

    stage: int
    blocks: range
    mcs: Mcs

    def at(self, mcs: Mcs) -> Self:
        return replace(self, mcs=mcs)


def planned_grants(plan: Plan) -> list[Grant]:
    """The first round at the plan's own setting."""
    return [
        Grant(stage.index, range(plan.first_rows(stage.part)), plan.mcs, plan.mcs)
        for stage in plan.stages
    ]


def bursts(plan: Plan, grants: Iterable[Grant], framed: bool) -> Iterator[Burst]:
    """The uplink's bursts. `framed` ones are short, so that a gap in a capture costs little."""
    for grant in grants:
        blocks, step = grant.blocks(plan), burst_blocks(plan, grant, framed)
        for start in range(0, len(blocks), step):
            yield Burst(grant.stage, blocks[start : start + step], grant.uplink)


def burst_runs(plan: Plan, grants: Iterable[Grant], framed: bool) -> Iterator[tuple[Burst, int]]:
    """`bursts` in brief: each grant's full burst and its last one, and the count of each."""
    for grant in grants:
        step = burst_blocks(plan, grant, framed)
        full, rest = divmod(len(grant.blocks(plan)), step)
        for size, count in ((step, full), (rest, int(rest > 0))):
            if count:
                yield Burst(grant.stage, range(size), grant.uplink), count


def burst_blocks(plan: Plan, grant: Grant, framed: bool) -> int:
    stage = plan.stages[grant.stage]
    segmentation = plan.segmentations[stage.part]
    symbols = max(mcs.symbols(segmentation.info_bits) for mcs in (grant.uplink, grant.downlink))
    if not framed:
        room = min(_BATCH_REPEATS * SUBCARRIERS, _BATCH_SYMBOLS // len(stage.layout.group))
        return min(max(1, room // symbols), _MAX_BLOCKS)
    count = FRAME_SYMBOLS * SUBCARRIERS // (symbols * stage.layout.slots)
    if parity := (plan.first_rows(stage.part) - segmentation.rows) * segmentation.generations:
        count = min(count, parity // 4)  # So the parity outlasts several lost frames.
    return min(max(1, count), _MAX_BLOCKS)


def stream_rows(burst: Burst, segmentation: Segmentation) -> int:
    """OFDM symbols' worth of subcarriers that one stream fills."""
    return ceil_div(len(burst.blocks) * burst.mcs.symbols(segmentation.info_bits), SUBCARRIERS)
