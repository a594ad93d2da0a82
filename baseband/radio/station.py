"""The base station's side of the protocol, with no I/O: frames and time go in, turns come out.

    beacon -> reports -> bulletin and grant -> uplink -> downlink -> statuses -> grant -> ...

A driver sends each turn's frames, lets the users answer its call, gives `hear` whatever frames it
then finds, and asks for the next turn. Any frame may be lost.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from baseband.nodes.base_station import BaseStation
from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.radio.base_radio import BaseRadio
from baseband.radio.control import Section, Shape, control_frame, read_sections
from baseband.radio.data import DataShape
from baseband.radio.header import Kind
from baseband.radio.messages import unpack_status
from baseband.radio.relaying import Arrival, Observer, Relaying
from baseband.radio.scan import Frame
from baseband.radio.turn import Built, Call, Roster, Turn, shape_of, timed
from baseband.relays.kind import Policy, Round
from phy.estimation import LINK_BYTES

TRANSMISSION_SYMBOLS = 4096
"""A round goes out in transmissions of about this length, so that memory stays bounded."""
SOUNDING_TRIES = 3

Result = TypeVar("Result")
Script = Generator[Turn, None, Result]


class Station(Relaying):
    """The closed loop. `unheard` lists the users, from 0, whose report never came or who left."""

    def __init__(
        self, plan: Plan, engine: str, policy: Policy, observer: Observer | None = None
    ) -> None:
        super().__init__(plan, engine, policy, observer or Observer())
        self.unheard = list(range(plan.network.users))
        self._informed: set[int] = set()
        self._sections: Sequence[Section | None] = ()
        self._expected: Kind | None = None
        self._arrivals: deque[Arrival] = deque()
        self._outbox: list[Built] = []
        self._now, self._script = 0, self._exchange()

    def hear(self, frame: Frame) -> None:
        """Take a frame that was found since the last turn. One not called for is ignored."""
        header = frame.header
        if header.plan != self.plan.tag or header.kind is not self._expected:
            return
        if header.kind is not Kind.UPLINK:
            self._sections, self._expected = read_sections(self.plan, frame), None
        elif self._steering and (shape := shape_of(self.plan, header, self.roster)):
            heard = self._steering.listen(frame, shape)
            self._arrivals.append(Arrival(self._steering, header, heard))

    def send(self, now: int) -> Turn | None:
        """The next turn, starting at `now`, or None once the exchange is over."""
        self._now = now
        return next(self._script, None)

    def give_up(self, user: int) -> None:
        """Go on without a user who has left. Only a relay that can spare it is told."""
        if user in self.unheard:
            return
        self.unheard.append(user)
        self._informed.discard(user)
        if self.base and self.relay.can_spare(len(self.unheard)):
            channels, stays = self.base.channels, np.arange(self.plan.network.users) != user
            uplink, downlink = channels.uplink * stays, channels.downlink * stays
            self.base.learn(replace(channels, uplink=uplink, downlink=downlink))

    def _exchange(self) -> Script[None]:
        if not self.plan.stages or not (base := (yield from self._sound())):
            return
        statuses: dict[int, bytes] = {}
        while granted := base.next_round(statuses):
            yield from self._carry(granted)
            statuses = (yield from self._statuses()) if granted.asks_status else {}
        if self._outbox:
            yield self._turn()

    def _sound(self) -> Script[BaseStation | None]:
        """Learn both channels. Most relays can steer nothing without every user's report."""
        size, best = self.plan.network.antennas * LINK_BYTES, [None] * self.plan.network.users
        sections: Sequence[Section | None] = best
        for _ in range(min(SOUNDING_TRIES, self.policy.rounds)):
            self._outbox.append(control_frame(self.plan, Kind.BEACON, b""))
            heard = yield from self._ask(Kind.REPORT, size)
            sections = max(heard, sections, key=lambda found: sum(map(bool, found)))
            if all(sections):
                break
        self.unheard = [user for user, section in enumerate(sections) if not section]
        if not self.relay.can_spare(len(self.unheard)):
            return None
        return self._steer_by(BaseRadio(self.plan, sections))

    def _carry(self, granted: Round) -> Script[None]:
        """One grant: its uplink, what answers that, and what the base station sends by itself."""
        number = self.roster.number % 255 + 1 if self.roster else 1
        roster = self.roster = Roster(self.plan, number, granted)
        self._observer.begin(granted)
        if len(self._informed) + len(self.unheard) < self.plan.network.users:
            self._outbox.append(self._bulletin())
        self._outbox.append(control_frame(self.plan, Kind.GRANT, granted.pack(), number))
        for sequences, symbols in self._transmissions(Kind.UPLINK, roster.uplink):
            for sequence in sequences:
                self._observer.sent(roster.uplink[sequence], uplink=True)
            yield self._turn(Kind.UPLINK, symbols, sequences)
            while self._arrivals:
                if downlink := self._take(arrival := self._arrivals.popleft()):
                    self._outbox.append(self._answer(arrival, downlink))
        for sequences, _ in self._transmissions(Kind.DOWNLINK, roster.downlink):
            if sequences.start:
                yield self._turn()
            self._outbox += map(self._own, sequences)

    def _statuses(self) -> Script[dict[int, bytes]]:
        statuses = {}
        sections = yield from self._ask(Kind.STATUS, 1 + self.relay.status_bytes())
        for user, section in enumerate(sections):
            if section and user not in self.unheard:
                informed, statuses[user] = unpack_status(section.message)
                (self._informed.add if informed else self._informed.discard)(user)
        return statuses

    def _ask(self, kind: Kind, size: int) -> Script[Sequence[Section | None]]:
        """Call for a control frame with `size` bytes from each user."""
        self._sections = [None] * self.plan.network.users
        yield self._turn(kind, Shape(self.plan, kind, size).symbols)
        return self._sections

    def _turn(
        self, kind: Kind | None = None, symbols: int = 0, sequences: range = range(0)
    ) -> Turn:
        """All that waits to be sent, and then a call for `kind`."""
        frames, self._outbox, self._expected = timed(self._outbox, self._now), [], kind
        if kind is None:
            return Turn(frames)
        start, number = (
            frames[-1].stop if frames else self._now,
            self.roster.number if self.roster else 1,
        )
        return Turn(frames, Call(kind, number, start, symbols, sequences))

    def _transmissions(self, kind: Kind, bursts: Iterable[Burst]) -> Iterator[tuple[range, int]]:
        """Runs of sequence numbers, each with its length in symbols."""
        start = stop = symbols = 0
        for burst in bursts:
            stop, symbols = stop + 1, symbols + DataShape(self.plan, kind, burst).symbols
            if symbols >= TRANSMISSION_SYMBOLS:
                yield range(start, stop), symbols
                start, symbols = stop, 0
        if symbols:
            yield range(start, stop), symbols
