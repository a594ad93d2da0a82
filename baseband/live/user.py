"""A user on a stream: it moves the samples and keeps the time for `PolledTerminal`."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from baseband.frames.header import Header, Kind
from baseband.live.diagnosis import LONG_FRAMES_LOST, diagnose, motion_advice
from baseband.live.drivers.stream import StallError
from baseband.live.finder import TimedFrame
from baseband.live.transceiver import ShowStatus, Transceiver
from baseband.radio.polled_terminal import PolledTerminal, Transmission
from baseband.radio.polling import Now, Poll, Purpose
from baseband.radio.terminal import Terminal
from baseband.store.delivery import Delivery
from phy.arrays import Complex, Real
from phy.ofdm import Modulator, phasors

HEARD_KINDS = (Kind.POLL, Kind.BEACON, Kind.CSI_BROADCAST, Kind.GRANT, Kind.DOWNLINK)

SinrListener = Callable[[Real], None]
"""Called for each data frame with the SINR of its streams, (subcarriers, streams)."""


@dataclass(frozen=True)
class Joined:
    """How an exchange went for one user.

    Attributes:
        trouble: Why the user stopped early, or why it lacks its file, if it can tell.
        restored_blocks: Those that an earlier process had kept.
    """

    delivery: Delivery
    trouble: str | None
    restored_blocks: int


class UserDriver:
    """Runs one user. Its file goes to `path` once it is whole, but it stays, as others need it."""

    def __init__(
        self,
        terminal: Terminal,
        radio: Transceiver,
        path: Path | None,
        timeout_s: float,
        progress: ShowStatus,
        listener: SinrListener | None = None,
    ) -> None:
        self._polled, self._user, self._radio = PolledTerminal(terminal), terminal.user, radio
        self._path, self._timeout_s, self._due = path, timeout_s, self._user.blocks_missing
        self._progress, self._listener = progress, listener
        self._delivery: Delivery | None = None

    def run(self, restored: int = 0) -> Joined:
        stall, heard_end = None, False
        try:
            heard_end = self._receive()
        except StallError as error:
            stall = str(error)
        polled, delivery = self._polled, self._delivery or self._user.finish(self._path)
        if polled.given_up:
            cause = "The base station did not hear this user, and gave up on it."
            trouble = diagnose(self._radio, cause)
        elif not (heard_end or polled.served):
            cause = f"Nothing was heard from the base station for {self._timeout_s:g} s."
            trouble = stall or diagnose(self._radio, cause, unheard=True)
        else:
            trouble = None if delivery.ok else self._why_blocks_were_lost()
        return Joined(delivery, trouble, restored)

    def _why_blocks_were_lost(self) -> str | None:
        if self._polled.never_sounded:
            return diagnose(self._radio, f"Polls were heard, but no beacon. {LONG_FRAMES_LOST}")
        too_fast = f"The channel changes too fast for its CSI. {motion_advice(self._user.relay)}"
        return diagnose(self._radio, too_fast if self._polled.outrun else None)

    def _receive(self) -> bool:
        """Returns whether the exchange ended before the base station fell silent for too long."""
        self._progress("Waiting for the base station", 0, None)
        stream, quiet_s, looked_at = self._radio.stream, 0.0, time.monotonic()
        while not self._polled.ended(quiet_s):
            received = stream.received
            if arrival := self._radio.next_frame(self._radio.due):
                self._hear(arrival)
            # A user that was itself stopped for a while must not blame the base station.
            now = time.monotonic()
            quiet_s, looked_at = 0.0 if arrival else quiet_s + min(now - looked_at, 1.0), now
            # While no samples come, it is for the stream to say why.
            if quiet_s > self._timeout_s and stream.received > received:
                return False
        return True

    def _hear(self, arrival: TimedFrame) -> None:
        if arrival.frame.header.kind is not Kind.POLL:
            if self._polled.hear(arrival.frame) and self._listener:
                self._listener(self._user.sinr)
        elif poll := self._polled.hear_poll(arrival.frame, arrival.time):
            if poll.purpose is Purpose.CLOSE:
                self._radio.linger(arrival.time + poll.delay)
                return
            self._radio.ignore_until(arrival.time + poll.quiet)
            if poll is self._polled.poll:
                self._respond(poll)

    def _respond(self, poll: Poll) -> None:
        polled, stream, missing = self._polled, self._radio.stream, self._user.blocks_missing
        self._progress("Receiving", self._due - missing, self._due)
        if not missing and not self._delivery:
            self._delivery = self._user.finish(self._path)
        if polled.given_up:
            return
        # The turnaround covers the first frame. Each later one is modulated while that is on air.
        answer = _modulated(polled.answer())
        first = list(islice(answer, 1))
        now = Now(stream.earliest, stream.latency, time.monotonic())
        (response,) = _modulated(polled.response(now, bool(self._delivery and self._delivery.ok)))
        # Without the poll response, the base station would discard the answer.
        if self._radio.transmit(*response):
            for burst in chain(first, answer):
                self._radio.transmit(*burst)
            if poll.trigger:
                polled.terminal.prepare(poll.trigger)


def _modulated(sent: Transmission) -> Iterator[tuple[int, Header, Complex]]:
    """Each frame's start, header and samples. A phase slope makes up a fraction of a sample."""
    modulator, at = Modulator(sent.clock), round(sent.start)
    slope = phasors(np.zeros(1), np.array([sent.start - at]))
    for header, grid in sent.frames:
        samples = modulator(grid * slope)
        yield at, header, samples
        at += samples.shape[1]
