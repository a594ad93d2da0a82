"""Each node alone, from a capture to the samples that it sends or the file that it gets.

Nothing comes back here, so the plan sets the rate, and the control frames are sent several times.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from baseband.frames.control import control_frame
from baseband.frames.demodulation import Demodulated
from baseband.frames.header import Header, Kind
from baseband.frames.scan import Frame, find_known, frames_of
from baseband.inspection.diagnosis import explained, likely_cause
from baseband.nodes.user import User
from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.radio.forecast import Forecast
from baseband.radio.open_loop import OpenLoopStation
from baseband.radio.relaying import UplinkFrame
from baseband.radio.terminal import Terminal
from baseband.radio.user_radio import Reception
from baseband.relays.coder import Decoded
from baseband.relays.csi import mean_db
from baseband.relays.registry import relay_of
from baseband.scheme.naming import users_named
from baseband.store.delivery import Delivery
from baseband.workflow.cohorts import in_its_turn
from baseband.workflow.pipeline import ahead
from baseband.workflow.recordings import check_antennas
from baseband.workflow.uplink_frames import arrivals, late_user
from phy.arrays import Complex
from phy.errors import NotFoundError
from phy.ofdm import Modulator
from waveforms.capture import Capture

Signal = Iterator[tuple[Header | None, Complex]]
"""Frames as samples, (antennas, count). Silence has no header."""


@dataclass
class Losses:
    """The fate of the data frames that a node expects, by sequence number.

    `cause` says why some were lost and what to change, if that is known. `complete` is a
    decoding relay's own word on whether it has everything in the end.
    """

    expected: dict[int, Burst]
    whole: set[int] = field(default_factory=set)
    flawed: dict[int, str] = field(default_factory=dict)
    cause: str = ""
    complete: bool | None = None

    @classmethod
    def of(cls, plan: Plan, user: int | None = None) -> "Losses":
        """The relay's uplink frames, or the downlink frames of a `user`."""
        relay = relay_of(plan)
        if user is None:
            return cls(dict(enumerate(relay.planned().uplink(framed=True))))
        planned = enumerate(relay.planned().whole_downlink(framed=True))
        return cls({n: burst for n, burst in planned if user in burst.stage.users})

    @property
    def lost(self) -> dict[int, str]:
        """Why each lost frame was lost."""
        return {n: self.flawed.get(n, "not found") for n in self.expected if n not in self.whole}

    def beyond_parity(self, plan: Plan) -> bool:
        """Whether some generation has lost more blocks than it has parity."""
        if self.complete is not None:
            return not self.complete
        return relay_of(plan).planned().beyond_parity([self.expected[n] for n in self.lost])


def beacon(plan: Plan) -> Signal:
    return _modulated([control_frame(plan, Kind.BEACON, b"")], Modulator())


def lock(user: User, capture: Capture) -> Terminal:
    """A user, set by its capture of the beacon. One beacon serves all cohorts."""
    check_antennas(capture, 1, "a user")
    terminal, plan = Terminal(user, open_loop=True), user.plan.whole or user.plan
    with explained(capture):
        if not terminal.radio.hear_beacon(_beacons(plan, capture)):
            raise NotFoundError(f"The beacon in {capture.name} is cut short, damaged or too weak.")
    return terminal


def _beacons(plan: Plan, capture: Capture) -> Iterator[Frame]:
    """A capture may hold just one, so a burst on its header must not hide it."""
    try:
        yield from frames_of(capture, plan, "beacon", capture.name)
    except NotFoundError:
        if not (frame := find_known(capture, control_frame(plan, Kind.BEACON, b"")[0])):
            raise
        yield frame


def uplink(terminal: Terminal) -> Signal:
    frames = in_its_turn(terminal.plan, ahead(terminal.unasked()))
    return _modulated(frames, Modulator(terminal.radio.clock))


def relay(
    plan: Plan, capture: Capture, engine: str, losses: Losses, scratch: Path | None = None
) -> Signal:
    """The downlink for the frames in `capture`. `losses` is filled in as they go by."""
    check_antennas(capture, plan.network.antennas, "the plan's base station")
    station = OpenLoopStation(plan, engine, scratch)

    def signal() -> Signal:
        with explained(capture):
            yield from relay_arrivals(station, arrivals(station, capture), losses)
        if station.radio and losses.beyond_parity(plan):
            losses.cause = (
                late_user(plan, station.radio.delays) or likely_cause(capture) or losses.cause
            )

    return signal()


def relay_arrivals(
    station: OpenLoopStation, received: Iterable[UplinkFrame], losses: Losses
) -> Signal:
    """The downlink for uplink frames that have been read.

    Two threads share the work at any time. A third would mostly pass the interpreter's lock around.
    """
    forecast, modulator = Forecast(station.plan), Modulator()
    for arrival in ahead(received):
        yield from _modulated(station.send(arrival), modulator)
        assert station.base
        frame = arrival.received
        if (held := station.base.holds(frame.shape.burst)) is None:
            whole = frame.intact and frame.finite and forecast.decodes(arrival.radio, frame)
            _note(losses, arrival.header, frame, whole, "too noisy")
        else:
            _note(losses, arrival.header, frame, held, "failed CRC")
            losses.complete = False
    yield from ahead(_modulated(station.close(), modulator))
    if losses.complete is not None:
        assert station.base
        lacking = [station.plan.members[k] + 1 for k in station.base.limits().incomplete]
        losses.complete = not lacking
        if lacking and "failed CRC" in losses.lost.values():
            losses.cause = (
                f"The sums of {users_named(lacking)} did not decode. Raise the power, or plan "
                "with a lower --qam or --rate."
            )
    if "too noisy" in losses.lost.values():
        losses.cause = (
            f"The worst stream's SINR would be {forecast.worst_db:.1f} dB, too little for "
            f"{station.plan.mcs}. Raise the power, or plan with a lower --qam or --rate."
        )


@dataclass(frozen=True)
class Received:
    """`cause` says why the file was not delivered and what to change, if that is known."""

    delivery: Delivery
    lost_frames: dict[int, str]
    frames: int
    worst_sinr_db: float
    cause: str = ""


def decode_downlink(
    terminal: Terminal, frames: Iterable[Frame]
) -> Iterator[tuple[Reception, Decoded]]:
    """The user's data frames among `frames`, demodulated on one thread and decoded on another."""
    receptions = (reception for frame in frames for reception in terminal.listen(frame))
    return ((reception, terminal.radio.decode(reception)) for reception in ahead(receptions))


def receive(
    user: User,
    capture: Capture,
    path: Path,
    progress: Callable[[int, int], None],
    observe: Callable[[Reception, Decoded], None] | None = None,
) -> Received:
    check_antennas(capture, 1, "a user")
    plan, terminal = user.plan, Terminal(user, open_loop=True)
    radio, losses = terminal.radio, Losses.of(plan, user.index)
    worst: dict[int, float] = {}
    broadcasts: list[float] = []

    def frames() -> Iterator[Frame]:
        for frame in frames_of(capture, plan, "downlink", capture.name):
            if frame.header.kind is Kind.CSI_BROADCAST and not radio.has_csi:
                broadcasts.append(frame.acquisition.fit_db)
            # What a repeating transmitter has already brought is of use only to an observer.
            if observe or not (frame.header.blocks and _done(losses, frame.header)):
                yield frame

    with explained(capture):
        for reception, decoded in decode_downlink(terminal, frames()):
            if observe:
                observe(reception, decoded)
            if _done(losses, reception.header):
                continue
            _note(
                losses, reception.header, reception.received, bool(decoded.good.all()), "failed CRC"
            )
            if reception.received.intact:
                sinr = user.sinr.T
                if not decoded.good.all():
                    # The noise that the decoder really met may be more than the pilots foretold.
                    sinr = 1 / decoded.variance.reshape(len(sinr), -1)
                worst[reception.header.stage] = float(mean_db(sinr).min())
            progress(len(losses.whole), len(losses.expected))
        if not radio.has_csi:
            raise NotFoundError(_no_csi(capture.name, broadcasts))
    delivery, worst_db = user.finish(path), min(worst.values(), default=np.nan)
    cause = "" if delivery.ok else likely_cause(capture)
    return Received(delivery, losses.lost, len(losses.expected), worst_db, cause)


def _no_csi(name: str, preambles_db: list[float]) -> str:
    if not preambles_db:
        return (
            f"{name} holds data frames but no clear CSI broadcast, which says how to read them. "
            "Capture the start or the end of the downlink too."
        )
    return (
        f"{name} holds a CSI broadcast, which says how to read the data, but it is cut short, "
        f"distorted or too weak: its preamble stands {max(preambles_db):.0f} dB above noise "
        "and distortion."
    )


def _done(losses: Losses, header: Header) -> bool:
    return header.round == 1 and header.sequence in losses.whole


def _note(
    losses: Losses, header: Header, received: Demodulated, whole: bool, if_intact: str
) -> None:
    if header.round == 1 and whole:
        losses.whole.add(header.sequence)
    elif not received.finite:
        losses.flawed[header.sequence] = "NaN samples"
    else:
        losses.flawed[header.sequence] = if_intact if received.intact else "damaged"


def _modulated(frames: Iterable[tuple[Header | None, Complex]], modulator: Modulator) -> Signal:
    return ((header, modulator(grid)) for header, grid in frames)
