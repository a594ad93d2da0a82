"""The base station's state machine for polling, ranging and retries. It does no I/O.

It carries a `Station`'s cycles to users who share no trigger. A user may start late, miss a poll or
a grant, or be killed and come back. The base station then waits, repeats what that user lacks, and
polls again, so none of this uses up a round.

A driver repeats three steps: transmit what `send` gives, ask `listen` when to receive, and give
`hear` the frames that it finds there. Last, it transmits what `close` gives.
"""

import logging
import math
from collections.abc import Generator, Iterable
from itertools import count

from baseband.frames.control import read_sections
from baseband.frames.header import HEAD_SYMBOLS, Kind
from baseband.frames.scan import Frame
from baseband.radio.allocation import Built, Outgoing, Trigger
from baseband.radio.polling import MARGIN, Now, Poll, PollResponse, Purpose, poll_symbols, span
from baseband.radio.station import Result, Station
from baseband.scheme.naming import users_named
from phy.numerology import SYMBOL

log = logging.getLogger("cmir")

_RANGING_GUARD, _MOST_SCALE = 1024, 128
_TOLERANCE = 1.0
"""Samples of timing error that are left to the receiver's tracking."""
_REST_S, _LONG_REST_S = 0.03, 0.25
_EAGER_POLLS, _LEAST_POLLS = 4, 32
_TRIGGER_TRIES = 4
_CLOSING_COPIES = 3
_REPEATED = (Kind.BEACON, Kind.CSI_BROADCAST, Kind.GRANT)

Polls = Generator[None, None, Result]
"""A script that pauses at each poll, and goes on once the responses have been heard."""


class PolledStation:
    """Polls one cohort's users, counted from 0, and waits `timeout_s` for each that is missing.

    Attributes:
        absent: The users who were waited for in vain, and are not polled again.
        rest_s: How long to pause before the frames that `send` last gave.
        airtime: The samples since the poll that first found all the users, pauses included.
    """

    def __init__(self, station: Station, timeout_s: float) -> None:
        self.station, self.timeout_s, self._plan = station, timeout_s, station.plan
        self.absent: list[int] = []
        self.rest_s, self.airtime = 0.0, 0
        self._advances = [0.0] * self._plan.network.users
        self._present: dict[int, PollResponse] = {}
        """The responses to the last poll."""
        self._latest: dict[int, PollResponse] = {}
        self._repeats: dict[Kind, Built] = {}
        self._outbox: list[Built] = []
        self._serials, self._round, self._polled_at = count(), 0, 0
        self._began: int | None = None
        self._last_try = self._answered = False
        self._now: Now
        self._poll: Poll
        self._script = self._exchange()

    @property
    def missing(self) -> list[int]:
        """The users who have not responded to the last poll, and are still waited for."""
        users = range(len(self._advances))
        return [user for user in users if user not in self._present and user not in self.absent]

    @property
    def delivered(self) -> list[bool]:
        """Whether each user last said that it has its file."""
        users = range(len(self._advances))
        return [user in self._latest and self._latest[user].delivered for user in users]

    def send(self, now: Now) -> list[Built]:
        """The frames to transmit end to end, the last of which is a poll. Empty at the end."""
        self._now, self._outbox, self.rest_s = now, [], 0.0
        next(self._script, None)
        return self._outbox

    def listen(self, polled_at: int) -> range:
        """The samples in which frames are due, given the one at which the poll started."""
        poll, self._polled_at, self._present = self._poll, polled_at, {}
        guard = poll.slot - HEAD_SYMBOLS * SYMBOL
        answer = span(poll.trigger.symbols) if poll.trigger else 0
        due = range(polled_at + poll.delay - guard, polled_at + poll.answer_delay + answer + guard)
        self.airtime = 0 if self._began is None else due.stop - self._began
        return due

    def hear(self, frame: Frame, time: float) -> None:
        """Take a frame that started at the sample `time`."""
        if frame.header.plan != self._plan.tag:
            return
        if frame.header.kind is Kind.POLL_RESPONSE:
            self._range(PollResponse.unpack(frame.header), time - self._polled_at)
        elif self._poll.trigger and (self._last_try or self._complete(frame)):
            self.station.hear(frame)
            self._answered = True

    def close(self) -> list[Built]:
        """The frames that say, several times over, that the exchange has ended."""
        self._outbox = []
        for left in range(_CLOSING_COPIES, 0, -1):
            self._queue_poll(Purpose.CLOSE, left * poll_symbols(self._plan) * SYMBOL, 0)
        return self._outbox

    def named(self, users: Iterable[int]) -> str:
        """Some of the users, in words."""
        return users_named([self._plan.members[user] + 1 for user in sorted(users)], brief=True)

    def _exchange(self) -> Polls[None]:
        yield from self._gather()
        self._began = self._polled_at
        while self._present and (cycle := self.station.send(self._now.sample)):
            self._broadcast(cycle.frames)
            if not cycle.trigger:
                yield from self._gather()
            elif not (yield from self._collect(cycle.trigger)):
                break
        yield from self._gather(Purpose.TALLY)

    def _gather(self, purpose: Purpose = Purpose.RANGING) -> Polls[None]:
        """Poll until one poll finds everybody, and give up on a user after the timeout.

        A missing user may be far away, or slow, so every 2^n-th poll allows 2^n times as much.
        """
        seen_at = dict.fromkeys(range(len(self._advances)), self._now.seconds)
        deadline = self._now.seconds + 2 * self.timeout_s
        for attempt in count(1):
            scale = min(attempt & -attempt, _MOST_SCALE)
            self._queue_poll(purpose, self._delay(scale), scale * _RANGING_GUARD)
            yield
            seen_at |= dict.fromkeys(self._present, self._now.seconds)
            for user in self.missing if attempt >= _LEAST_POLLS else ():
                if self._now.seconds > min(seen_at[user] + self.timeout_s, deadline):
                    self._give_up(user)
            if not self.missing:
                return
            if attempt == _LEAST_POLLS:
                log.info("Waiting for %s.", self.named(self.missing))
            if attempt >= _EAGER_POLLS:
                rest_s = _REST_S if attempt < _LEAST_POLLS else _LONG_REST_S
                self.rest_s = min(rest_s, self.timeout_s / 10)

    def _collect(self, trigger: Trigger) -> Polls[bool]:
        """Give the station one answer that every user took part in. False if there can be none."""
        for tries_left in reversed(range(_TRIGGER_TRIES)):
            if trigger.kind is not Kind.STATUS and not self.station.relay.can_spare(self.absent):
                return False
            self._last_try, self._answered = not tries_left, False
            self._queue_poll(Purpose.TRIGGER, self._delay(), SYMBOL, trigger)
            yield
            if self._answered or (self._all_answer() and trigger.kind is Kind.UPLINK):
                break
            if self.missing:
                yield from self._gather()
            if tries_left:
                self._broadcast(())
        return True

    def _all_answer(self) -> bool:
        return not self.missing and all(response.answers for response in self._present.values())

    def _complete(self, frame: Frame) -> bool:
        """Whether every user is in it. Asking again costs far less than guessing what one said."""
        if not self._all_answer() or frame.header.kind is Kind.UPLINK:
            return self._all_answer()
        sections = read_sections(self._plan, frame)
        return all(sections[user] for user in self._present)

    def _broadcast(self, frames: Iterable[Outgoing]) -> None:
        """Queue the station's frames, after the control frames that some user has missed."""
        if not all(response.informed for response in self._present.values()):
            self._outbox += [self._repeats[kind] for kind in _REPEATED if kind in self._repeats]
        for frame in frames:
            self._outbox.append((frame.header, frame.grid))
            if frame.header.kind in _REPEATED:
                self._repeats[frame.header.kind] = self._outbox[-1]
            if frame.header.kind is Kind.GRANT:
                self._round = frame.header.round

    def _delay(self, scale: int = 1) -> int:
        """From a poll's start to its first slot: as long as the slowest user needs."""
        needs = (
            response.turnaround + max(0.0, self._advances[user])
            for user, response in self._latest.items()
            if user not in self.absent
        )
        # A user who has not yet stated its turnaround needs time to work, beyond a radio's latency.
        unknown = len({*self._latest, *self.absent}) < len(self._advances)
        need = max(max(scale, 1 + unknown) * self._now.latency, *needs, 0)
        return span(poll_symbols(self._plan)) + math.ceil(need) + MARGIN

    def _queue_poll(
        self, purpose: Purpose, delay: int, guard: int, trigger: Trigger | None = None
    ) -> None:
        slot = 0 if purpose is Purpose.CLOSE else HEAD_SYMBOLS * SYMBOL + guard
        serial, advances = next(self._serials), tuple(self._advances)
        self._poll = Poll(purpose, serial, self._round, delay, slot, advances, trigger)
        self._outbox.append(self._poll.frame(self._plan))

    def _range(self, response: PollResponse, after_poll: float) -> None:
        """Note who is present, and correct its timing advance by how late its response came."""
        user, poll = response.user, self._poll
        if response.serial == poll.serial and user in self.missing:
            self._present[user] = self._latest[user] = response
            if abs(lateness := after_poll - poll.delay - user * poll.slot) > _TOLERANCE:
                self._advances[user] += lateness

    def _give_up(self, user: int) -> None:
        self.absent.append(user)
        self._advances[user] = math.nan
        self.station.give_up(user)
