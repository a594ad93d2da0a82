"""Each node alone, from a capture to the samples that it sends or the file that it gets.

Nothing comes back here, so the plan sets the rate, and the control frames are sent several times.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from baseband.nodes.scheduler import mean_db
from baseband.nodes.user import User
from baseband.plan.bursts import Burst, bursts, planned_grants
from baseband.plan.plan import Plan
from baseband.radio.control import control_frame
from baseband.radio.header import Header, Kind
from baseband.radio.reading import Heard
from baseband.radio.scan import Frame, frames_of
from baseband.radio.user_radio import UserRadio
from baseband.store.delivery import Delivery
from baseband.workflow.pipeline import ahead
from baseband.workflow.relaying import uplink_frames
from phy.arrays import Complex
from phy.errors import CmirError, NotFoundError
from phy.ofdm import Modulator
from waveforms.capture import Capture

CONTROL_EVERY = 40
"""Data frames between copies of the report or the bulletin. One more copy comes last."""

Signal = Iterator[tuple[Header, Complex]]
"""Frames as samples, (antennas, count)."""


@dataclass
class Losses:
    """The fate of the data frames that a node expects, by sequence number."""

    expected: dict[int, Burst]
    whole: set[int] = field(default_factory=set)
    flawed: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, plan: Plan, user: int | None = None) -> "Losses":
        planned = enumerate(bursts(plan, planned_grants(plan), framed=True))
        return cls({n: b for n, b in planned if user in (None, *plan.stages[b.stage].users)})

    @property
    def lost(self) -> dict[int, str]:
        """Why each lost frame was lost."""
        return {n: self.flawed.get(n, "not found") for n in self.expected if n not in self.whole}

    def beyond_parity(self, plan: Plan) -> bool:
        """Whether some generation has lost more blocks than it has parity."""
        lost: dict[tuple[int, int], int] = {}
        for burst in map(self.expected.__getitem__, self.lost):
            part = plan.stages[burst.stage].part
            for block in burst.blocks:
                key = (burst.stage, block % plan.blockings[part].generations)
                lost[key] = lost.get(key, 0) + 1
                if lost[key] > plan.first_rows(part) - plan.blockings[part].rows:
                    return True
        return False


def beacon(plan: Plan) -> Signal:
    return _modulated([control_frame(plan, Kind.BEACON, b"")], Modulator())


def lock(user: User, capture: Capture) -> UserRadio:
    """A user's radio, set by its capture of the beacon."""
    _check_antennas(capture, 1, "a user")
    radio = UserRadio(user)
    if not radio.hear_beacon(frames_of(capture, user.plan, "beacon", capture.name)):
        raise NotFoundError(f"The beacon in {capture.name} is cut short, damaged or too weak.")
    return radio


def uplink(radio: UserRadio) -> Signal:
    def frames() -> Signal:
        planned = bursts(radio.plan, planned_grants(radio.plan), framed=True)
        for sequence, burst in enumerate(planned):
            if sequence % CONTROL_EVERY == 0:
                yield radio.report()
            yield radio.uplink((1, sequence), burst)
        yield radio.report()

    return _modulated(ahead(frames()), Modulator(radio.clock))


def relay(plan: Plan, capture: Capture, engine: str, losses: Losses) -> Signal:
    """The downlink for the frames in `capture`. `losses` is filled in as they go by."""
    _check_antennas(capture, plan.network.antennas, "the plan's base station")

    def frames() -> Signal:
        last, count = None, 0
        for radio, header, heard in ahead(uplink_frames(plan, capture, engine)):
            if radio is not last or count % CONTROL_EVERY == 0:
                yield radio.bulletin()
            if heard:
                _note(losses, header, heard, heard.intact and heard.finite)
                yield radio.relay(header, heard, plan.mcs)
            last, count = radio, count + 1
        if last and plan.stages:
            yield last.bulletin()

    return _modulated(frames(), Modulator())


@dataclass(frozen=True)
class Received:
    delivery: Delivery
    lost_frames: dict[int, str]
    frames: int
    worst_sinr_db: float


def receive(
    user: User, capture: Capture, path: Path, progress: Callable[[int, int], None]
) -> Received:
    _check_antennas(capture, 1, "a user")
    plan, radio, losses = user.plan, UserRadio(user), Losses.of(user.plan, user.index)
    worst: dict[int, float] = {}

    def fresh(frames: Iterable[Frame]) -> Iterator[Frame]:
        """Skips what a repeating transmitter has already brought."""
        return (f for f in frames if not (f.header.blocks and _done(losses, f.header)))

    for reception in ahead(radio.listen(fresh(frames_of(capture, plan, "downlink", capture.name)))):
        decoded = radio.decode(reception)
        _note(losses, reception.header, reception.heard, bool(decoded.good.all()))
        if reception.heard.intact:
            worst[reception.header.stage] = float(mean_db(user.sinr.T).min())
        progress(len(losses.whole), len(losses.expected))
    if not radio.has_bulletin:
        raise NotFoundError(
            f"{capture.name} holds data frames but no clear bulletin, which says how to read "
            "them. Capture the start or the end of the downlink too."
        )
    return Received(
        user.finish(path), losses.lost, len(losses.expected), min(worst.values(), default=np.nan)
    )


def _done(losses: Losses, header: Header) -> bool:
    return header.round == 1 and header.sequence in losses.whole


def _note(losses: Losses, header: Header, heard: Heard, whole: bool) -> None:
    if header.round == 1 and whole:
        losses.whole.add(header.sequence)
    elif not heard.finite:
        losses.flawed[header.sequence] = "NaN samples"
    else:
        losses.flawed[header.sequence] = "failed CRC" if heard.intact else "damaged"


def _modulated(frames: Iterable[tuple[Header, Complex]], modulator: Modulator) -> Signal:
    return ((header, modulator(grid)) for header, grid in frames)


def _check_antennas(capture: Capture, antennas: int, who: str) -> None:
    if capture.channels != antennas:
        few = "too few" if capture.channels < antennas else "too many"
        raise CmirError(
            f"{capture.name} has {few} antennas: {capture.channels}, and {who} has {antennas}. "
            "Give a different capture for each antenna, or one file that holds them all."
        )
