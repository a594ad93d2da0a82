"""What is sent when: grants of whole rows, and the bounded bursts that carry them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from baseband.plan.plan import Plan, Segmentation, ceil_div
from baseband.scheme.schedule import Stage
from phy.mcs import Mcs
from phy.numerology import SUBCARRIERS

FRAME_SYMBOLS = 400
FRAME_OVERHEAD = 8
"""The OFDM symbols that a frame on the radio link spends on its head and first pilots."""
_BATCH_REPEATS = 256
_BATCH_SYMBOLS = 1 << 22
_MAX_BLOCKS = 1024


@dataclass(frozen=True)
class Grant:
    """Leave to send `rows` of a stage's blocks. The MCSs differ only if the relay decodes."""

    stage: int
    rows: range
    uplink: Mcs
    downlink: Mcs

    def blocks(self, plan: Plan) -> range:
        generations = plan.segmentations[plan.stages[self.stage].part].generations
        return range(self.rows.start * generations, self.rows.stop * generations)


@dataclass(frozen=True)
class Load:
    """What the first round sends of one `key`, such as a stage, on one hop."""

    key: object
    slots: Fraction
    ndt: Fraction
    modulations: tuple[Mcs, ...]


@dataclass(frozen=True)
class Burst:
    """The same `blocks` of every stream of a stage, on one hop. On the radio link, one frame.

    The stage's users are the senders of an uplink burst, and the receivers of a downlink one. It is
    `forwarded` if the relay does not decode it, so that the senders' drifts reach the receivers.
    Each relaying scheme has a subclass for its uplink.
    """

    plan: Plan
    stage: Stage
    blocks: range
    mcs: Mcs
    forwarded: bool = field(default=False, kw_only=True)

    @property
    def segmentation(self) -> Segmentation:
        return self.plan.segmentations[self.stage.part]

    @cached_property
    def rows(self) -> int:
        """OFDM symbols' worth of subcarriers that one stream fills."""
        symbols = len(self.blocks) * self.mcs.symbols(self.segmentation.info_bits)
        return ceil_div(symbols, SUBCARRIERS)

    @property
    def grid(self) -> tuple[int, int]:
        """Its slots, and how often they repeat. The product counts its OFDM symbols."""
        return self.stage.layout.slots, self.rows

    @property
    def slots(self) -> Fraction:
        """Those that one symbol of every stream takes."""
        return Fraction(self.stage.layout.slots)

    @property
    def load(self) -> Load:
        part, slots = self.stage.design.part, self.slots
        return Load(self.stage.index, slots, slots * part.share / part.subpackets, (self.mcs,))


def planned_grants(plan: Plan) -> list[Grant]:
    """The first round at the plan's own MCS."""
    return [
        Grant(stage.index, range(plan.first_rows(stage.part)), plan.mcs, plan.mcs)
        for stage in plan.stages
    ]


def bursts(plan: Plan, grants: Iterable[Grant], framed: bool) -> Iterator[Burst]:
    """The uplink's bursts. `framed` ones are short, so that a gap in a capture costs little."""
    for grant in grants:
        blocks, step = grant.blocks(plan), burst_blocks(plan, grant, framed)
        for start in range(0, len(blocks), step):
            yield Burst(plan, plan.stages[grant.stage], blocks[start : start + step], grant.uplink)


def burst_runs(plan: Plan, grants: Iterable[Grant], framed: bool) -> Iterator[tuple[Burst, int]]:
    """`bursts` in brief: each grant's full burst and its last one, and the count of each."""
    for grant in grants:
        step = burst_blocks(plan, grant, framed)
        full, rest = divmod(len(grant.blocks(plan)), step)
        for size, count in ((step, full), (rest, int(rest > 0))):
            if count:
                yield Burst(plan, plan.stages[grant.stage], range(size), grant.uplink), count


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
