"""What a plan will cost, worked out without sending anything."""

from dataclasses import dataclass
from fractions import Fraction

from baseband.plan.bursts import Burst, burst_blocks, grid_shape, planned_grants
from baseband.plan.plan import Plan, ceil_div
from baseband.radio.base_radio import FIRST_BEAM_PILOTS, LATER_BEAM_PILOTS
from baseband.radio.control import Shape
from baseband.radio.data import DataShape
from baseband.radio.header import Kind
from baseband.radio.messages import pack_grants
from baseband.workflow.roles import CONTROL_EVERY
from phy.estimation import LINK_BYTES
from phy.numerology import SYMBOL


@dataclass(frozen=True)
class Samples:
    """The length of each transmission."""

    beacon: int
    uplink: int
    downlink: int

    @property
    def total(self) -> int:
        return self.beacon + self.uplink + self.downlink


def padding(plan: Plan) -> tuple[int, int]:
    """The file bytes that users lack, and the zeros that are sent with them."""
    sent = sum(len(s.layout.group) * plan.blockings[s.part].size for s in plan.stages)
    missing = 1 - Fraction(plan.network.cache, plan.network.users)
    lacking = round(missing * sum(plan.files[file].size for file in plan.wants))
    return lacking, max(0, sent - lacking)


def ideal_samples(plan: Plan) -> Samples:
    """One round at the plan's setting on the ideal link."""
    hops = [0, 0]
    for burst, count in _bursts(plan, framed=False):
        for hop, uplink in enumerate((True, False)):
            slots, repeats = grid_shape(plan, burst, uplink)
            hops[hop] += count * slots * repeats * SYMBOL
    return Samples(0, *hops)


def radio_samples(plan: Plan, closed_loop: bool) -> Samples:
    """The file workflow's signals, or one round of a `closed_loop` exchange with its statuses."""
    uplink = downlink = frames = 0
    stage = -1
    for burst, count in _bursts(plan, framed=True):
        # More beam pilots follow a change of stage, and each bulletin.
        marks = range(0, 1 if closed_loop else frames + count, CONTROL_EVERY)
        after_bulletin = len(marks[ceil_div(frames, CONTROL_EVERY) :])
        first = after_bulletin + (burst.stage != stage and frames not in marks)
        uplink += count * DataShape(plan, Kind.UPLINK, burst).symbols
        for share, pilots in ((first, FIRST_BEAM_PILOTS), (count - first, LATER_BEAM_PILOTS)):
            downlink += share * DataShape(plan, Kind.DOWNLINK, burst, pilots).symbols
        frames, stage = frames + count, burst.stage

    report = plan.network.antennas * LINK_BYTES
    bulletin = 0 if plan.schedule.strategy.relay_decodes else plan.network.users * report
    copies = 1 if closed_loop else ceil_div(frames, CONTROL_EVERY) + 1
    uplink += copies * Shape(plan, Kind.REPORT, report).symbols
    downlink += copies * Shape(plan, Kind.BULLETIN, bulletin).symbols
    if closed_loop:
        uplink += Shape(plan, Kind.STATUS, 1 + len(plan.stages)).symbols
        downlink += Shape(plan, Kind.GRANT, len(pack_grants(planned_grants(plan)))).symbols
    symbols = (Shape(plan, Kind.BEACON, 0).symbols, uplink, downlink)
    return Samples(*(SYMBOL * count * bool(plan.stages or not closed_loop) for count in symbols))


def _bursts(plan: Plan, framed: bool) -> list[tuple[Burst, int]]:
    """Each stage's full burst and its last one, with how many there are of each."""
    found = []
    for grant in planned_grants(plan):
        step = burst_blocks(plan, grant, framed)
        full, rest = divmod(len(grant.blocks(plan)), step)
        sizes = ((step, full), (rest, int(rest > 0)))
        found += [(Burst(grant.stage, range(size), plan.mcs), n) for size, n in sizes if n]
    return found
