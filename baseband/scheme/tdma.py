"""The uplink of Strategy A: users take turns, as many at once as the relay can separate."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from baseband.scheme.design import Design
from baseband.scheme.layout import membership, subsets
from phy.arrays import Index, Mask


@dataclass(frozen=True, eq=False)
class TdmaCycle:
    """One cycle of uplink slots.

    senders: the seats that send in each slot, (slots, at once). active: the same, (slots, seats).
    slots_per_user: in one cycle. cycles: how many carry one symbol of every stream.
    """

    senders: Index
    active: Mask
    slots_per_user: int
    cycles: Fraction


def tdma_cycle(design: Design) -> TdmaCycle:
    return _turns(design.layout.users, design.part.spatial, design.max_streams, design.layout.slots)


@cache
def _turns(seats: int, spatial: int, max_streams: int, streams_per_user: int) -> TdmaCycle:
    at_once = min(max_streams, seats)
    if at_once == spatial:
        senders = subsets(seats, at_once)
    else:  # The downlink cannot use every antenna here, but this uplink can.
        senders = (np.arange(math.lcm(seats, at_once)) % seats).reshape(-1, at_once)
    per_user = senders.size // seats
    return TdmaCycle(
        senders, membership(senders, seats), per_user, Fraction(streams_per_user, per_user)
    )
