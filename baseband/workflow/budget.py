"""What a plan will cost, worked out without sending anything."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import TypeVar

from baseband.frames.cadence import FIRST_BEAM_PILOTS, LATER_BEAM_PILOTS, Cadence
from baseband.frames.data import DataShape
from baseband.frames.header import Kind
from baseband.frames.messages import control_symbols
from baseband.plan.plan import Plan
from baseband.relays.registry import relay_of
from phy.numerology import SYMBOL

Value = TypeVar("Value")


@dataclass(frozen=True)
class SignalLengths:
    """The length of each transmission, in samples."""

    beacon: int
    uplink: int
    downlink: int

    @property
    def total(self) -> int:
        return self.beacon + self.uplink + self.downlink


def padding(plan: Plan) -> tuple[int, int]:
    """The file bytes that users lack, and the zeros that are sent with them."""
    sent = sum(len(s.layout.group) * plan.segmentations[s.part].size for s in plan.stages)
    missing = 1 - Fraction(plan.network.cache, plan.network.users)
    lacking = round(missing * sum(plan.files[file].size for file in plan.wants))
    return lacking, max(0, sent - lacking)


def ideal_samples(plan: Plan) -> SignalLengths:
    """One round at the plan's MCS on the ideal link."""
    relay = relay_of(plan)
    symbols = (
        sum(math.prod(burst.grid) * n for burst, n in relay.planned().runs(False, up))
        for up in (True, False)
    )
    return SignalLengths(0, *(SYMBOL * count for count in symbols))


def radio_samples(plan: Plan, closed_loop: bool) -> SignalLengths:
    """The file workflow's signals, or one round of a `closed_loop` with its status reports."""
    if closed_loop and not plan.stages:
        return SignalLengths(0, 0, 0)
    control = partial(control_symbols, plan)
    uplink = _symbols(plan, Kind.UPLINK, control(Kind.CSI_FEEDBACK), not closed_loop)
    downlink = _symbols(plan, Kind.DOWNLINK, control(Kind.CSI_BROADCAST), not closed_loop)
    if closed_loop:
        uplink += control(Kind.STATUS)
        downlink += control(Kind.GRANT)
    return SignalLengths(SYMBOL * control(Kind.BEACON), SYMBOL * uplink, SYMBOL * downlink)


def by_cohort(plan: Plan, measure: Callable[[Plan], Value]) -> list[Value]:
    """Something of each cohort's signals, which follow from its size and its longest file."""
    keys = [(len(each.wants), max(each.files[n].size for n in each.wants)) for each in plan.cohorts]
    found = {key: measure(each) for key, each in dict(zip(keys, plan.cohorts, strict=True)).items()}
    return [found[key] for key in keys]


def in_all(plan: Plan, cohorts: Sequence[SignalLengths], closed_loop: bool) -> SignalLengths:
    """From each cohort's. On files one beacon serves all, and an uplink spans all cohorts
    unless the users send in turn.
    """
    beacons, uplinks = [each.beacon for each in cohorts], [each.uplink for each in cohorts]
    return SignalLengths(
        sum(beacons) if closed_loop else max(beacons),
        max(uplinks) if plan.in_turn else sum(uplinks),
        sum(each.downlink for each in cohorts),
    )


def _symbols(plan: Plan, kind: Kind, control: int, open_loop: bool) -> int:
    """The length of one hop's data frames, with the control frames among them."""
    relay, cadence, uplink = relay_of(plan), Cadence(), kind is Kind.UPLINK
    total = control * open_loop
    for burst, count in relay.planned().runs(True, uplink):
        controls, firsts = cadence.skip(burst.stage, count, open_loop)
        total += controls * control
        for frames, pilots in ((firsts, FIRST_BEAM_PILOTS), (count - firsts, LATER_BEAM_PILOTS)):
            total += frames * DataShape(plan, kind, burst, 0 if uplink else pilots).symbols
    return total
