"""What the base station knows of where its users are, and of how fast they can answer."""

import logging
import math
import time
from collections.abc import Iterator
from itertools import count

from baseband.frames.header import Kind
from baseband.frames.scan import Frame
from baseband.live.finder import MARGIN, span
from baseband.live.polling import Poll, PollResponse, Purpose, poll_symbols, slot_samples
from baseband.live.transceiver import ShowStatus, Transceiver
from baseband.plan.plan import Plan
from baseband.radio.allocation import Trigger
from baseband.scheme.naming import users_named
from phy.numerology import SYMBOL

log = logging.getLogger("cmir")

_ROLL_GUARD = 1024
_MOST_DOUBLINGS = 7
_TOLERANCE = 1.0
"""Samples of timing error that are left to the receiver's tracking."""
_REST_S, _LONG_REST_S = 0.03, 0.25
_EAGER_ROLLS, _LEAST_ROLLS = 4, 32
_CLOSING_COPIES = 3


class Ranging:
    """`present` has the replies to the last summons, and `latest` each user's last reply.

    Users count from 0. Those in `absent` were waited for in vain, and are not called again.
    """

    def __init__(
        self, plan: Plan, radio: Transceiver, timeout_s: float, progress: ShowStatus
    ) -> None:
        self._plan, self._radio, self.timeout_s, self._progress = plan, radio, timeout_s, progress
        self._advances, self._serials = [0.0] * plan.network.users, count()
        self.round = self.summoned_at = 0
        self.present: dict[int, PollResponse] = {}
        self.latest: dict[int, PollResponse] = {}
        self.absent: list[int] = []

    @property
    def missing(self) -> list[int]:
        users = range(len(self._advances))
        return [user for user in users if user not in self.present and user not in self.absent]

    @property
    def all_answer(self) -> bool:
        return not self.missing and all(reply.answers for reply in self.present.values())

    @property
    def delivered(self) -> list[bool]:
        users = range(len(self._advances))
        return [user in self.latest and self.latest[user].delivered for user in users]

    def gather(self, purpose: Purpose = Purpose.ROLL) -> None:
        """Call the roll until one call finds everybody, giving up on a user after the timeout.

        A missing user may be far away, or slow, so every 2^n-th call allows 2^n times as much.
        """
        seen_at = dict.fromkeys(range(len(self._advances)), time.monotonic())
        deadline = time.monotonic() + 2 * self.timeout_s
        for attempt in count(1):
            scale = min(attempt & -attempt, 1 << _MOST_DOUBLINGS)
            for _ in self._summon(purpose, None, scale * _ROLL_GUARD, scale):
                pass
            now = time.monotonic()
            seen_at |= dict.fromkeys(self.present, now)
            for user in self.missing:
                if attempt >= _LEAST_ROLLS and now > min(seen_at[user] + self.timeout_s, deadline):
                    self.absent.append(user)
                    self._advances[user] = math.nan
            if not self.missing:
                return
            waiting = f"Waiting for {named(self._plan, self.missing)}"
            self._progress(waiting, 0, None)
            if attempt == _LEAST_ROLLS:
                log.info("%s.", waiting)
            if attempt >= _EAGER_ROLLS:
                rest_s = _REST_S if attempt < _LEAST_ROLLS else _LONG_REST_S
                self._radio.stream.rest(min(rest_s, self.timeout_s / 10))

    def call(self, call: Trigger) -> Iterator[Frame]:
        """The frames of the answer. `present` is complete before the first of them."""
        return self._summon(Purpose.ANSWER, call, SYMBOL, 1)

    def close(self) -> int:
        """Say several times that the exchange is over. Returns the time when that ends."""
        length = poll_symbols(self._plan) * SYMBOL
        for left in range(_CLOSING_COPIES, 0, -1):
            end = self._send(Purpose.CLOSE, left * length, 0, None)[1] + length
        return end

    def _summon(
        self, purpose: Purpose, call: Trigger | None, guard: int, scale: int
    ) -> Iterator[Frame]:
        needs = (
            reply.turnaround + max(0.0, self._advances[user])
            for user, reply in self.latest.items()
            if user not in self.absent
        )
        need = max(scale * self._radio.stream.latency, *needs, 0)
        delay = span(poll_symbols(self._plan)) + math.ceil(need) + MARGIN
        poll, start = self._send(purpose, delay, slot_samples(guard), call)
        self.present, self.summoned_at = {}, start
        end = start + poll.answer_delay + (span(call.symbols) + SYMBOL if call else guard)
        self._radio.ignore_until(start + delay - guard)
        for arrival in self._radio.frames_until(end):
            header = arrival.frame.header
            if header.plan != self._plan.tag:
                continue
            if header.kind is not Kind.POLL_RESPONSE:
                yield arrival.frame
            elif (reply := PollResponse.read(header)).serial == poll.serial:
                self._place(reply, arrival.time - (start + delay + reply.user * poll.slot))

    def _place(self, reply: PollResponse, lateness: float) -> None:
        if reply.user in self.missing:
            self.present[reply.user] = self.latest[reply.user] = reply
            if abs(lateness) > _TOLERANCE:
                self._advances[reply.user] += lateness

    def _send(
        self, purpose: Purpose, delay: int, slot: int, call: Trigger | None
    ) -> tuple[Poll, int]:
        advances = tuple(self._advances)
        poll = Poll(purpose, next(self._serials), self.round, delay, slot, advances, call)
        return poll, self._radio.transmit_next(poll.frame(self._plan))


def named(plan: Plan, users: list[int]) -> str:
    """Some of a plan's users, in words."""
    return users_named([plan.members[user] + 1 for user in sorted(users)], brief=True)
