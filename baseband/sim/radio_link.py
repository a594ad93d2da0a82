"""The `radio` link: the two state machines, talking only through samples and a simulated air."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from baseband.frames.header import Kind
from baseband.frames.scan import Frame, scan
from baseband.nodes.user import User
from baseband.radio.allocation import Outgoing, Trigger
from baseband.radio.station import Station
from baseband.radio.terminal import Terminal
from baseband.relays.interface import Policy
from baseband.settings import Settings
from baseband.sim.report.record import Record
from phy.arrays import Complex
from phy.channel.air import Air, ArraySource
from phy.ofdm import Modulator

Tap = Callable[[str, Complex, str | None], None]
"""Called with a recording's name, its next samples, and what they are."""


class RadioLink:
    """A call reaches the users for free, as a common trigger, and no time passes between turns."""

    def __init__(
        self,
        users: Sequence[User],
        air: Air,
        settings: Settings,
        record: Record,
        tap: Tap | None,
        start: int = 0,
    ) -> None:
        policy = Policy(settings.adapts, settings.rounds)
        self._station = Station(record.plan, settings.engine, policy, record)
        self._terminals = [Terminal(user) for user in users]
        self._air, self._record, self._tap, self._start = air, record, tap, start
        self._names = [f"user{user + 1}" for user in record.plan.members]
        self._keys = count(record.plan.place << 24)  # No two cohorts meet the same noise.

    def run(self) -> Station:
        while turn := self._station.send(now=self._start + self._record.samples.total()):
            self._broadcast(turn.frames)
            if turn.trigger:
                self._collect(turn.trigger)
        for user in self._station.unheard:
            locked = self._terminals[user].radio.beacon
            fault = "'s report was not heard" if locked else " did not hear the beacon"
            self._record.faults.append(f"user {self._record.plan.members[user] + 1}{fault}")
        if self._station.outrun:
            self._record.faults.append("the channel changes within one frame, so sending stopped")
        return self._station

    def _broadcast(self, frames: Sequence[Outgoing]) -> None:
        signal, key = self._transmit("downlink", "base", Modulator(), frames), next(self._keys)
        self._record.spent("downlink", _samples(frames), 0.0)
        if not signal:
            return
        beacon = frames[0].header.kind is Kind.BEACON and not self._station.base
        for user, terminal in enumerate(self._terminals):
            arriving = self._air.downlink(signal, user, key, beacon, at=frames[0].start)
            for frame in self._capture(self._names[user], arriving):
                for reception, decoded in terminal.hear(frame):
                    burst = reception.received.shape.burst
                    self._record.received(user, burst, decoded, terminal.user.sinr)

    def _collect(self, call: Trigger) -> None:
        """The users transmit together."""
        sent = [terminal.answer(call) for terminal in self._terminals]
        signals = [
            self._transmit("uplink", name, Modulator(terminal.radio.clock), frames)
            for name, terminal, frames in zip(self._names, self._terminals, sent, strict=True)
        ]
        self._record.spent("uplink", max(map(_samples, sent)), 0.0)
        for frame in self._capture(
            "base", self._air.uplink(signals, next(self._keys), at=call.start)
        ):
            self._station.hear(frame)

    def _transmit(
        self, hop: str, node: str, modulator: Modulator, frames: Sequence[Outgoing]
    ) -> ArraySource | None:
        pieces = []
        for frame in frames:
            pieces.append(modulator(frame.grid))
            self._record.spent(hop, 0, float(np.vdot(pieces[-1], pieces[-1]).real))
            if self._tap:
                self._tap(f"{node}-tx", pieces[-1], frame.header.label)
        return ArraySource(np.concatenate(pieces, axis=1)) if pieces else None

    def _capture(self, node: str, chunks: Iterable[Complex]) -> Iterator[Frame]:
        samples = np.concatenate(list(chunks), axis=1)
        if self._tap:
            self._tap(f"{node}-rx", samples, None)
        return scan(ArraySource(samples))


def _samples(frames: Sequence[Outgoing]) -> int:
    return frames[-1].stop - frames[0].start if frames else 0
