"""Allocations, triggers and timed frames: what the state machines give their drivers.

Time counts the base station's samples.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from baseband.frames.data import DataShape, data_shape
from baseband.frames.header import Header, Kind
from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.relays.interface import Round
from phy.arrays import Complex
from phy.numerology import SYMBOL

Built = tuple[Header, Complex]
"""A frame's header and its grid, (antennas, symbols, subcarriers)."""


@dataclass(frozen=True, eq=False)
class Outgoing:
    """A frame to send at `start`. grid: (antennas, symbols, subcarriers)."""

    header: Header
    grid: Complex
    start: int

    @property
    def stop(self) -> int:
        return self.start + self.header.symbols * SYMBOL


@dataclass(frozen=True)
class Trigger:
    """What all users are to send together from `start`, for `symbols` OFDM symbols.

    `kind` is CSI_FEEDBACK, STATUS or UPLINK. For the last, `sequences` numbers the round's frames.
    """

    kind: Kind
    round: int
    start: int
    symbols: int
    sequences: range = range(0)

    @property
    def stop(self) -> int:
        return self.start + self.symbols * SYMBOL


@dataclass(frozen=True)
class Cycle:
    """The base station sends `frames`, and then listens for the answer to any `trigger`."""

    frames: Sequence[Outgoing]
    trigger: Trigger | None = None


@dataclass(frozen=True, eq=False)
class Allocation:
    """The data frames of one grant, by their sequence numbers. Headers give it as `number`."""

    plan: Plan
    number: int
    round: Round

    @cached_property
    def uplink(self) -> list[Burst]:
        return list(self.round.uplink(framed=True))

    @cached_property
    def downlink(self) -> list[Burst]:
        return list(self.round.downlink(framed=True))


def shape_of(plan: Plan, header: Header, allocation: Allocation | None) -> DataShape | None:
    """The layout of a received data frame. Under some relays its header alone is enough."""
    listed: Sequence[Burst] = ()
    if allocation and allocation.number == header.round:
        listed = allocation.uplink if header.kind is Kind.UPLINK else allocation.downlink
    granted = listed[header.sequence] if header.sequence < len(listed) else None
    return data_shape(plan, header, allocation.round if allocation else None, granted)


def timed(frames: Iterable[Built], start: int) -> list[Outgoing]:
    """The frames one after another, without a pause."""
    found: list[Outgoing] = []
    for header, grid in frames:
        found.append(Outgoing(header, grid, found[-1].stop if found else start))
    return found
