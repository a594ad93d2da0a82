"""Data frames: a burst's slots on consecutive symbols, again and again, with tracking pilots.

A downlink frame ends with beam pilots, from which a user learns its gain on each codeword. Its
tracking pilots are turned as the relay saw each sender turn, so that users can follow them too.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from baseband.frames.header import HEAD_SYMBOLS, Header, Kind
from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.relays.interface import Round
from baseband.relays.precoder import Precoder
from baseband.relays.registry import relay_of
from baseband.scheme.schedule import Stage
from phy.arrays import Complex
from phy.grid import by_symbol
from phy.numerology import SUBCARRIERS
from phy.pilots import Use, cyclic_delay_diversity, known
from phy.receiver.drift import Drift
from phy.receiver.tracking import Payload


@dataclass(frozen=True)
class DataShape:
    """`beam_pilots` counts sets, each of one symbol for every group. The uplink has none."""

    plan: Plan
    kind: Kind
    burst: Burst
    beam_pilots: int = 0

    @property
    def stage(self) -> Stage:
        return self.burst.stage

    @cached_property
    def grid(self) -> tuple[int, int]:
        """Slots and repeats."""
        return self.burst.grid

    @property
    def data_symbols(self) -> int:
        slots, repeats = self.grid
        return slots * repeats

    @cached_property
    def payload(self) -> Payload:
        return Payload(self.data_symbols + self.beam_pilots * len(self.stage.layout.groups))

    @property
    def symbols(self) -> int:
        return HEAD_SYMBOLS + self.payload.length

    @property
    def owners(self) -> int:
        """Of the tracking pilots. On the downlink the base station comes first."""
        if self.kind is Kind.UPLINK:
            return len(self.stage.users)
        return 1 + len(self.stage.users) * self.burst.forwarded

    def header(self, turn: tuple[int, int]) -> Header:
        tag = self.plan.tag
        return Header.for_data(self.kind, tag, self.symbols, turn, self.burst, self.beam_pilots)


def uplink_frame(shape: DataShape, header: Header, seat: int, data: Complex) -> Complex:
    """data: (subcarriers, slots, repeats). Seat 0 sends the head for all who send with it."""
    grid, payload = _with_data(shape, data[:, :, None]), shape.payload
    if seat == 0 or shape.plan.in_turn:
        grid[0, :HEAD_SYMBOLS] = header.head()
    pilots = payload.pilots() * payload.comb(shape.owners)[seat]
    grid[0, HEAD_SYMBOLS + payload.pilot_places] = np.sqrt(shape.owners) * pilots
    return grid


def downlink_frame(
    shape: DataShape, header: Header, data: Complex, beams: Precoder, drift: Drift | None
) -> Complex:
    """data: (subcarriers, slots, antennas, repeats). drift: as heard on the uplink."""
    grid, payload = _with_data(shape, data), shape.payload
    pilots = payload.pilots()
    if drift and shape.owners > 1:
        turned = np.ones((SUBCARRIERS, shape.owners - 1, len(pilots)), np.complex64)
        drift.apply(turned, np.arange(shape.owners - 1), payload.times[None] / shape.data_symbols)
        owner = payload.owner(shape.owners)
        turns = turned[np.arange(SUBCARRIERS), owner - 1, np.arange(len(pilots))[:, None]]
        pilots = np.where(owner, pilots * turns, pilots)
    weights = cyclic_delay_diversity(len(grid))[:, None]
    np.multiply(weights, header.head(), out=grid[:, :HEAD_SYMBOLS])
    grid[:, HEAD_SYMBOLS + payload.pilot_places] = weights * pilots
    sets = _beam_pilots(beams, shape.beam_pilots)
    grid[:, HEAD_SYMBOLS + payload.places[shape.data_symbols :]] = sets
    return grid


@lru_cache(maxsize=1)
def _beam_pilots(beams: Precoder, sets: int) -> Complex:
    """Returns (antennas, sets * groups, subcarriers).

    Every symbol holds all the beams, so that none is louder than the data.
    """
    layout = beams.codewords.design.layout
    loaded = (beams.transmit * beams.codewords.level[..., None]).transpose(2, 1, 0)
    spread = np.fft.ifft(loaded * known(Use.BEAMS, len(layout.groups)), axis=1, norm="forward")
    one = np.asarray(spread / np.sqrt(layout.slots), np.complex64)
    return np.tile(one, (1, sets, 1)) * beam_cover(sets * len(layout.groups))


def data_shape(
    plan: Plan, header: Header, latest: Round | None = None, listed: Burst | None = None
) -> DataShape | None:
    """The shape that a header states, if it makes sense under the plan and the `latest` grant."""
    stated = header.burst(plan.mcs.code) if header.blocks else None
    burst = relay_of(plan).identify(stated, latest, listed) if stated else None
    if burst is None:
        return None
    shape = DataShape(plan, header.kind, burst, header.beam_pilots)
    return shape if shape.symbols == header.symbols else None


def _with_data(shape: DataShape, data: Complex) -> Complex:
    """A frame's grid, empty but for `data`, (subcarriers, slots, ports, repeats)."""
    places = HEAD_SYMBOLS + shape.payload.places[: shape.data_symbols]
    return by_symbol(data, places.reshape(shape.grid[::-1]), shape.symbols)


def beam_cover(symbols: int) -> Complex:
    """Makes the sets of beam pilots differ, so that what distorts one does not repeat in all."""
    return known(Use.SOUNDING, symbols)
