"""A user's state machine for polling. It does no I/O, and takes its timing from each poll.

A driver gives it every frame that it finds. After a poll of the user's own cohort, the driver
modulates the `answer`, and then transmits the `response` and the answer at their times.
"""

import math
from dataclasses import dataclass

from baseband.frames.control import read_sections
from baseband.frames.header import Kind
from baseband.frames.scan import Frame
from baseband.radio.allocation import Built
from baseband.radio.csi_ageing import unexplained_change
from baseband.radio.polling import Now, Poll, PollResponse, Purpose, poll_symbols, span
from baseband.radio.terminal import Terminal
from phy.arrays import Complex
from phy.ofdm import Clock

_AFTER_TALLY_S = 2.0
"""How long a user waits for the closing frames, once the last poll's responses are over."""
_HEADROOM, _DECAY = 1.5, 0.8
"""A user asks for that much more time than its work took. It asks for that much less at each
uplink, and at each poll that finds it waiting."""
_GROWTH = 4
"""The most by which a turnaround grows at one poll: a host that paused once is not slow."""
_TOO_FAST = 0.1
"""The share of the channel that may change between a beacon and the first use of its feedback."""


@dataclass(frozen=True, eq=False)
class Transmission:
    """Frames to send end to end on the base station's `clock`, from the user's sample `start`."""

    frames: list[Built]
    start: float
    clock: Clock


class PolledTerminal:
    """Answers polls for a `Terminal`. It follows the other cohorts' polls too, to learn the end.

    Attributes:
        poll: The last one of its own cohort.
    """

    def __init__(self, terminal: Terminal) -> None:
        self.terminal, self._plan, self._user = terminal, terminal.plan, terminal.user.index
        self.poll: Poll | None = None
        self._cohorts = {plan.tag: plan for plan in (self._plan.whole or self._plan).cohorts}
        self._polled_at, self._ready_at, self._clock, self._work = 0.0, 0, Clock(), 0.0
        self._answers = self._closed = self._asked_for_csi = False
        self._patience_s = math.inf
        self._soundings: list[Complex] = []
        """The channel that it last fed back, and the one that the next poll showed."""

    @property
    def given_up(self) -> bool:
        """Whether the base station has gone on without this user."""
        return bool(self.poll and not self.poll.addresses(self._user))

    @property
    def served(self) -> bool:
        """Whether its cohort's last round is over."""
        return bool(self.poll and self.poll.purpose is Purpose.TALLY)

    @property
    def outrun(self) -> bool:
        """Whether the channel changes too fast: its CSI was stale before it could be used."""
        soundings = [channel.transpose(0, 2, 1) for channel in self._soundings]
        return len(soundings) == 2 and unexplained_change(*soundings) > _TOO_FAST

    @property
    def never_sounded(self) -> bool:
        """Whether it was asked for CSI feedback, and yet has never read a beacon."""
        return self._asked_for_csi and not self.terminal.radio.beacon

    def ended(self, quiet_s: float) -> bool:
        """Whether the exchange is over, given how long no frame has come."""
        return self._closed or quiet_s > self._patience_s

    def hear(self, frame: Frame) -> bool:
        """Take a frame that is no poll. Returns whether it led to decoding any data."""
        return frame.header.plan == self._plan.tag and bool(self.terminal.hear(frame))

    def hear_poll(self, frame: Frame, time: float) -> Poll | None:
        """Take a poll of any cohort that started at the sample `time`, and read it if it holds."""
        header, cohort = frame.header, self._cohorts[frame.header.plan]
        section = read_sections(cohort, frame)[0]
        if not section or not (poll := Poll.unpack(cohort, header, section.message)):
            return None
        self._closed = poll.purpose is Purpose.CLOSE
        last = poll.purpose is Purpose.TALLY and cohort.place == len(self._cohorts) - 1
        self._patience_s = poll.quiet / cohort.sample_rate_hz + _AFTER_TALLY_S if last else math.inf
        if header.plan == self._plan.tag and not self._closed:
            radio, self.poll, self._polled_at = self.terminal.radio, poll, time
            self._clock = radio.clock if radio.beacon else frame.oscillator(self._plan)
            if len(self._soundings) == 1:
                self._soundings.append(section.sounding.channel)
        return poll

    def answer(self) -> Transmission:
        """What the last poll triggers. It has no frames if the user lacks what they need."""
        assert self.poll
        trigger = self.poll.trigger
        frames = self.terminal.answer(trigger) if trigger else []
        beacon, self._answers = self.terminal.radio.beacon, bool(frames)
        if trigger and trigger.kind is Kind.CSI_FEEDBACK:
            self._asked_for_csi = True
            if beacon and frames:
                self._soundings = [beacon.sounding.channel]
        return self._timed([(one.header, one.grid) for one in frames], self.poll.answer_delay)

    def response(self, now: Now, delivered: bool) -> Transmission:
        """The poll response. `now` is when the answer was ready, and sets the turnaround."""
        assert self.poll
        poll, trigger = self.poll, self.poll.trigger
        taken = now.sample - now.latency - self._polled_at - span(poll_symbols(self._plan))
        decay = _DECAY if not trigger or trigger.kind is Kind.UPLINK else 1
        if self._polled_at >= self._ready_at:  # A poll that waited behind the last shows nothing.
            asked = min(_HEADROOM * taken, _GROWTH * (self._work + now.latency))
            self._work = max(asked, decay * self._work)
        self._ready_at = now.sample - now.latency
        flags = (self._answers, self.terminal.informed(poll.round, trigger), delivered)
        response = PollResponse(
            self._user, poll.serial, now.latency + math.ceil(self._work), *flags
        )
        return self._timed([response.frame(self._plan)], poll.delay + self._user * poll.slot)

    def _timed(self, frames: list[Built], delay: int) -> Transmission:
        assert self.poll
        after_poll = (delay - self.poll.advances[self._user]) * self._clock.sfo_ratio
        return Transmission(frames, self._polled_at + after_poll, self._clock)
