"""A user on a stream. It drives `Terminal`, and takes its time from each summons."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from baseband.frames.header import Header, Kind
from baseband.live.drivers.stream import StallError
from baseband.live.finder import MAX_STRETCH, TimedFrame, span
from baseband.live.polling import Poll, PollResponse, Purpose
from baseband.live.transceiver import ShowStatus, Transceiver
from baseband.radio.allocation import Built, Trigger
from baseband.radio.terminal import Terminal
from baseband.store.delivery import Delivery
from phy.arrays import Complex, Real
from phy.numerology import SYMBOL
from phy.ofdm import Clock, Modulator, phasors

HEARD_KINDS = (Kind.POLL, Kind.BEACON, Kind.CSI_BROADCAST, Kind.GRANT, Kind.DOWNLINK)

_AFTER_TALLY_S = 2.0
"""How long a user waits for the closing frames, once nothing more can be asked of it."""
_HEADROOM, _DECAY = 1.5, 0.8
"""A slow user asks for that much more than it took, and for that much less at each later answer."""

Timed = tuple[int, Header, Complex]
SinrListener = Callable[[Real], None]
"""Called for each data frame with the SINR of its streams, (subcarriers, streams)."""


@dataclass(frozen=True)
class Joined:
    """`trouble` says why the user stopped, unless the base station ended the exchange."""

    delivery: Delivery
    trouble: str | None
    restored_blocks: int


class UserDriver:
    """The file goes to `path` as soon as it is whole. The user stays, since others need it."""

    def __init__(
        self,
        terminal: Terminal,
        radio: Transceiver,
        path: Path | None,
        timeout_s: float,
        progress: ShowStatus,
        listener: SinrListener | None = None,
    ) -> None:
        self._terminal, self._radio, self._path = terminal, radio, path
        self._plan, self._user = terminal.plan, terminal.user
        self._timeout_s, self._progress, self._listener = timeout_s, progress, listener
        self._turnaround, self._due = radio.stream.latency, self._user.blocks_missing
        self._delivery: Delivery | None = None
        self._cohorts = {plan.tag: plan for plan in (self._plan.whole or self._plan).cohorts}
        self._last: Poll | None = None
        self._tallied = self._closed = False
        self._lacks: set[Kind] = set()
        """What it knows to have missed since the base station last began to sound."""
        self._fresh_beacon = False

    def run(self, restored: int = 0) -> Joined:
        try:
            trouble = self._follow()
        except StallError as error:
            trouble = str(error)
        if self._last and not self._last.addresses(self._user.index):
            trouble = "The base station did not hear this user, and gave up on it."
        elif self._last and self._last.purpose is Purpose.TALLY:
            trouble = None
        return Joined(self._delivery or self._user.finish(self._path), trouble, restored)

    def _follow(self) -> str | None:
        self._progress("Waiting for the base station", 0, None)
        received, quiet_s, looked_at = 0, 0.0, time.monotonic()
        while not self._closed:
            if arrival := self._radio.next_frame():
                self._hear(arrival)
                received, quiet_s, looked_at = self._radio.stream.received, 0.0, time.monotonic()
                continue
            # A user that was itself stopped for a while must not blame the base station.
            now = time.monotonic()
            quiet_s, looked_at = quiet_s + min(now - looked_at, 1.0), now
            if self._tallied and quiet_s > _AFTER_TALLY_S:
                break
            # While no samples come, it is for the stream to say why.
            if quiet_s > self._timeout_s and self._radio.stream.received > received:
                silent = f"Nothing was heard from the base station for {self._timeout_s:g} s."
                return silent + self._radio.foreign
            received = self._radio.stream.received
        return None

    def _hear(self, arrival: TimedFrame) -> None:
        header = arrival.frame.header
        if header.kind is not Kind.POLL:
            if header.plan != self._plan.tag:
                return
            self._lacks.discard(header.kind)
            self._fresh_beacon |= header.kind is Kind.BEACON
            if self._terminal.hear(arrival.frame) and self._listener:
                self._listener(self._user.sinr)
        elif poll := Poll.read(cohort := self._cohorts[header.plan], arrival.frame):
            last = cohort.place == len(self._cohorts) - 1
            self._tallied = last and poll.purpose is Purpose.TALLY
            if poll.purpose is Purpose.CLOSE:
                self._closed = True
                self._radio.linger(arrival.time + poll.delay)
                return
            # The base station is silent while it listens.
            length = poll.answer_delay + (poll.call.symbols * SYMBOL if poll.call else 0)
            self._radio.ignore_until(arrival.time + length * (1 - MAX_STRETCH))
            if cohort.tag == self._plan.tag:
                self._obey(poll, arrival)

    def _obey(self, poll: Poll, arrival: TimedFrame) -> None:
        self._last, missing = poll, self._user.blocks_missing
        self._progress("Receiving", self._due - missing, self._due)
        if not missing and not self._delivery:
            self._delivery = self._user.finish(self._path)
        if poll.addresses(self._user.index):
            self._reply(poll, arrival)

    def _reply(self, poll: Poll, arrival: TimedFrame) -> None:
        terminal, user = self._terminal, self._user.index
        clock = (
            terminal.radio.clock if terminal.radio.beacon else arrival.frame.oscillator(self._plan)
        )

        def at(delay: int) -> float:
            return arrival.time + (delay - poll.advances[user]) * clock.sfo_ratio

        frames = self._answer(poll.call) if poll.call else []
        answer = _modulated(frames, at(poll.answer_delay), clock)
        self._time_turnaround(arrival, bool(poll.call and poll.call.kind is Kind.UPLINK))
        delivered = bool(self._delivery and self._delivery.ok)
        flags = (bool(frames), self._informed(poll), delivered)
        presence = PollResponse(user, poll.serial, self._turnaround, *flags).frame(self._plan)
        (reply,) = _modulated([presence], at(poll.delay + user * poll.slot), clock)
        # Without its presence the base station would discard the answer.
        if self._radio.transmit(*reply):
            for burst in answer:
                self._radio.transmit(*burst)

    def _answer(self, call: Trigger) -> list[Built]:
        """A report must come from a new beacon, and a new bulletin follows it."""
        if call.kind is not Kind.CSI_FEEDBACK:
            self._fresh_beacon = False
        elif self._fresh_beacon:
            self._lacks.add(Kind.CSI_BROADCAST)
        else:
            self._lacks.add(Kind.BEACON)
            return []
        return [(frame.header, frame.grid) for frame in self._terminal.answer(call)]

    def _informed(self, poll: Poll) -> bool:
        radio, allocation, number = self._terminal.radio, self._terminal.allocation, poll.round
        reporting = poll.call and poll.call.kind is Kind.CSI_FEEDBACK
        if Kind.BEACON in self._lacks or (
            Kind.CSI_BROADCAST in self._lacks and number and not reporting
        ):
            return False
        granted = radio.has_csi and allocation is not None and allocation.number == number
        return radio.beacon is not None and (granted or not number)

    def _time_turnaround(self, arrival: TimedFrame, laborious: bool) -> None:
        stream = self._radio.stream
        taken = stream.earliest - arrival.time - span(arrival.frame.header.symbols)
        needed = _HEADROOM * taken if taken > stream.latency + 1 else stream.latency
        self._turnaround = math.ceil(max(needed, self._turnaround * (_DECAY if laborious else 1)))


def _modulated(frames: list[Built], start: float, clock: Clock) -> list[Timed]:
    """One after another on the base station's clock. A phase slope makes up a part of a sample."""
    modulator, at, bursts = Modulator(clock), round(start), []
    slope = phasors(np.zeros(1), np.array([start - at]))
    for header, grid in frames:
        bursts.append((at, header, modulator(grid * slope)))
        at += bursts[-1][2].shape[1]
    return bursts
