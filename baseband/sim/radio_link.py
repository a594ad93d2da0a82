"""The `radio` link: the two state machines, talking only through samples and a simulated air."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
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
    """Drives the state machines with no polling: a trigger reaches all the users for free.

    Time passes between frames only by `Settings.latency_s`. It is charged wherever live nodes would
    wait for a radio to turn around: once for the users' answer, and once for the station's to that.
    """

    def __init__(
        self,
        users: Sequence[User],
        air: Air,
        settings: Settings,
        record: Record,
        tap: Tap | None,
        start: int = 0,
    ) -> None:
        policy = Policy(settings.adapts, settings.rounds, scratch=users[0].scratch)
        self._station = Station(record.plan, settings.engine, policy, record)
        self._terminals = [Terminal(user) for user in users]
        self._air, self._record, self._tap, self._start = air, record, tap, start
        self._latency = round(settings.latency_s * record.plan.sample_rate_hz)
        self._names = [f"user{user + 1}" for user in record.plan.members]
        self._keys = count(record.plan.place << 24)  # No two cohorts meet the same noise.

    def run(self) -> Station:
        station, record = self._station, self._record
        self._turn_around(2)  # Live nodes open with a poll for ranging.
        while cycle := station.send(self._now):
            self._broadcast(cycle.frames)
            self._turn_around()
            if cycle.trigger:
                self._collect(replace(cycle.trigger, start=self._now))
            self._turn_around()
        self._turn_around()  # They end with the users' answer to the tally.
        for user in station.unheard:
            locked = self._terminals[user].radio.beacon
            fault = "'s CSI feedback was not heard" if locked else " did not hear the beacon"
            record.faults.append(f"user {record.plan.members[user] + 1}{fault}")
        record.faults += filter(None, [station.motion()])
        return station

    @property
    def _now(self) -> int:
        return self._start + self._record.samples.total()

    def _turn_around(self, times: int = 1) -> None:
        self._record.samples["turnaround"] += times * self._latency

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

    def _collect(self, trigger: Trigger) -> None:
        """The users transmit together."""
        sent = [terminal.answer(trigger) for terminal in self._terminals]
        signals = [
            self._transmit("uplink", name, Modulator(terminal.radio.clock), frames)
            for name, terminal, frames in zip(self._names, self._terminals, sent, strict=True)
        ]
        self._record.spent("uplink", max(map(_samples, sent)), 0.0)
        arriving = self._air.uplink(signals, next(self._keys), at=trigger.start)
        for frame in self._capture("base", arriving):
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
