"""The base station's side of the protocol, with no I/O: frames and time go in, turns come out.

    beacon -> reports -> bulletin and grant -> uplink -> downlink -> statuses -> grant -> ...

A driver sends each turn's frames, lets the users answer its call, gives `hear` whatever frames it
then finds, and asks for the next turn. Any frame may be lost. Where users move, the beacon, the
reports and the bulletin come again between transmissions.
"""

import math
from collections import deque
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from baseband.frames.control import Section, Shape, control_frame, read_sections
from baseband.frames.data import DataShape
from baseband.frames.header import Kind
from baseband.frames.messages import unpack_status
from baseband.frames.scan import Frame
from baseband.nodes.base_station import BaseStation
from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.radio.allocation import Allocation, Built, Cycle, Trigger, shape_of, timed
from baseband.radio.base_radio import BaseRadio
from baseband.radio.csi_ageing import Ageing, Staleness
from baseband.radio.relaying import Observer, Relaying, UplinkFrame
from baseband.relays.interface import Policy
from phy.numerology import SYMBOL
from phy.receiver.channel_estimation import LINK_BYTES

TRANSMISSION_SYMBOLS = 4096
"""A round goes out in transmissions of about this length, so that memory stays bounded."""
SOUNDING_TRIES = 3
_OUTDATED_DB = 1.0
"""A grant is withdrawn if motion turns out to cost this much more than it allowed for."""
_FOLLOW_FROM_DB = 2.0
"""A relay that can follow the channel does so once stale soundings would cost this much."""

Result = TypeVar("Result")
Script = Generator[Cycle, None, Result]


class Station(Relaying):
    """The closed loop. `unheard` lists the users, from 0, whose report never came or who left.

    `outrun` says that it gave up, because the channel changes within even the shortest frames.
    """

    def __init__(
        self, plan: Plan, engine: str, policy: Policy, observer: Observer | None = None
    ) -> None:
        super().__init__(plan, engine, policy, observer or Observer())
        self.unheard = list(range(plan.network.users))
        self.outrun = False
        self._informed: set[int] = set()
        self._sections: Sequence[Section | None] = ()
        self._expected: Kind | None = None
        self._arrivals: deque[UplinkFrame] = deque()
        self._outbox: list[Built] = []
        self._ageing = Ageing(self._sounding_symbols(), plan.network.parts[0].stage_size)
        self._granted_loss_db, self._soundings = 0.0, 0
        self._now, self._script = 0, self._exchange()

    def hear(self, frame: Frame) -> None:
        """Take a frame that was found since the last turn. One not called for is ignored."""
        header = frame.header
        if header.plan != self.plan.tag or header.kind is not self._expected:
            return
        if header.kind is not Kind.UPLINK:
            self._sections, self._expected = read_sections(self.plan, frame), None
        elif self._steering and (shape := shape_of(self.plan, header, self.allocation)):
            received = self._steering.listen(frame, shape)
            self._ageing.hear(received.noise)
            self._arrivals.append(UplinkFrame(self._steering, header, received))

    def send(self, now: int) -> Cycle | None:
        """The next turn, starting at `now`, or None once the exchange is over."""
        self._now = now
        return next(self._script, None)

    def give_up(self, user: int) -> None:
        """Go on without a user who has left. Only a relay that can spare it is told."""
        if user in self.unheard:
            return
        self.unheard.append(user)
        self._informed.discard(user)
        if self.base and self.relay.can_spare(self.unheard):
            channels, stays = self.base.channels, np.arange(self.plan.network.users) != user
            uplink, downlink = channels.uplink * stays, channels.downlink * stays
            self.base.learn(replace(channels, uplink=uplink, downlink=downlink))

    def _exchange(self) -> Script[None]:
        if not self.plan.stages or not (base := (yield from self._sound())):
            return
        statuses: dict[int, bytes] = {}
        last_size = np.inf
        while granted := base.next_round(statuses):
            number = self.allocation.number % 255 + 1 if self.allocation else 1
            allocation = Allocation(self.plan, number, granted)
            if not base.channels.per_frame and self._ageing.outruns(
                self._shortest_block(allocation)
            ):
                self.outrun = True
                break
            size = sum(len(burst.blocks) for burst in (*allocation.uplink, *allocation.downlink))
            if granted.attempt > 1 and 4 * size > last_size:
                self._ageing.told_of_heavy_loss(self._now)
            whole, last_size = (yield from self._carry(allocation)), size
            statuses = (yield from self._statuses()) if granted.asks_status or not whole else {}
        if self._outbox:
            yield self._turn()

    def _sound(self) -> Script[BaseStation | None]:
        """Learn both channels. Most relays can steer nothing without every user's report."""
        sections: Sequence[Section | None] = [None] * self.plan.network.users
        for _ in range(min(SOUNDING_TRIES, self.policy.rounds)):
            received = yield from self._reports()
            sections = max(received, sections, key=lambda found: sum(map(bool, found)))
            if all(sections):
                break
        self.unheard = [user for user, section in enumerate(sections) if not section]
        if not self.relay.can_spare(self.unheard):
            return None
        radio = BaseRadio(self.plan, sections)
        self._ageing.sounded(radio.channels, self._now)
        return self._steer_by(radio)

    def _carry(self, allocation: Allocation) -> Script[bool]:
        """One grant: its uplink, what answers that, and what the base station sends by itself.

        Returns False if the grant was withdrawn on the way.
        """
        self.allocation, self._granted_loss_db = allocation, self._loss_db()
        self._observer.begin(allocation.round)
        announced = False
        for kind, bursts in (
            (Kind.UPLINK, allocation.uplink),
            (Kind.DOWNLINK, allocation.downlink),
        ):
            sequences = range(0)
            while sequences.stop < len(bursts):
                soundings = self._soundings
                if not (yield from self._stay_current()):
                    return False
                if self._soundings > soundings or not (announced or self._all_informed()):
                    self._outbox.append(self._csi_broadcast())
                if not announced:
                    message, announced = allocation.round.pack(), True
                    self._outbox.append(
                        control_frame(self.plan, Kind.GRANT, message, allocation.number)
                    )
                sequences, symbols = self._transmission(kind, bursts, sequences.stop)
                if kind is Kind.UPLINK:
                    yield from self._relay(allocation, sequences, symbols)
                else:
                    self._outbox += map(self._own, sequences)
                    if sequences.stop < len(bursts):
                        yield self._turn()
        return True

    def _relay(self, allocation: Allocation, sequences: range, symbols: int) -> Script[None]:
        for sequence in sequences:
            self._observer.sent(allocation.uplink[sequence], uplink=True)
        yield self._turn(Kind.UPLINK, symbols, sequences)
        while self._arrivals:
            if downlink := self._take(arrival := self._arrivals.popleft()):
                self._outbox.append(self._answer(arrival, downlink))

    def _stay_current(self) -> Script[bool]:
        """Sound again if that is due. Returns whether the grant still fits the channel."""
        assert self.base
        per_frame = self.base.channels.per_frame
        if not (self._ageing.expired if per_frame else self._ageing.due)(self._soon()):
            return True
        received = yield from self._reports()
        sections = [None if user in self.unheard else one for user, one in enumerate(received)]
        if sum(map(bool, sections)) + len(self.unheard) < len(sections):
            return True
        self._ageing.sounded(BaseRadio(self.plan, sections).channels, self._now)
        can_estimate_per_frame = self.policy.adapt and self.relay.can_estimate_per_frame()
        follow = per_frame or (can_estimate_per_frame and self._ageing.loss_db() > _FOLLOW_FROM_DB)
        staleness = Staleness(per_frame=True) if follow else self._ageing.staleness()
        self._steer_by(BaseRadio(self.plan, sections, staleness))
        self._soundings += 1
        outdated = follow != per_frame or self._loss_db() > self._granted_loss_db + _OUTDATED_DB
        if not (outdated and self.policy.adapt):
            return True
        self.base.withdraw()
        return False

    def _loss_db(self) -> float:
        return 0.0 if self.base and self.base.channels.per_frame else self._ageing.loss_db()

    def _all_informed(self) -> bool:
        """Whether every user has said that it has the bulletin, and there has been only one."""
        users = self.plan.network.users
        return not self._soundings and len(self._informed) + len(self.unheard) == users

    def _reports(self) -> Script[Sequence[Section | None]]:
        self._outbox.append(control_frame(self.plan, Kind.BEACON, b""))
        return (yield from self._ask(Kind.CSI_FEEDBACK, self.plan.network.antennas * LINK_BYTES))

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
    ) -> Cycle:
        """All that waits to be sent, and then a call for `kind`."""
        frames, self._outbox, self._expected = timed(self._outbox, self._now), [], kind
        if kind is None:
            return Cycle(frames)
        start, number = (
            frames[-1].stop if frames else self._now,
            self.allocation.number if self.allocation else 1,
        )
        return Cycle(frames, Trigger(kind, number, start, symbols, sequences))

    def _transmission(self, kind: Kind, bursts: Sequence[Burst], start: int) -> tuple[range, int]:
        """The next run of sequence numbers, at least one, and its length in symbols."""
        assert self.base
        # An uplink that is answered at once leaves as much room for its downlink.
        room = self._ageing.room(self._soon()) / (2 if kind is Kind.UPLINK else 1)
        room = (
            TRANSMISSION_SYMBOLS
            if self.base.channels.per_frame
            else min(room, TRANSMISSION_SYMBOLS)
        )
        stop, symbols = start, 0
        while stop < len(bursts):
            length = DataShape(self.plan, kind, bursts[stop]).symbols
            if symbols and symbols + length / 2 > room:
                break
            stop, symbols = stop + 1, symbols + length
        return range(start, stop), symbols

    def _shortest_block(self, allocation: Allocation) -> int:
        """The fewest symbols for one block of each stream. Slower settings only lengthen it."""
        bursts = (*allocation.uplink, *allocation.downlink)
        return min(math.prod(burst.grid) // len(burst.blocks) for burst in bursts)

    def _soon(self) -> int:
        """The time once all that waits has been sent."""
        return self._now + SYMBOL * sum(header.symbols for header, _ in self._outbox)

    def _sounding_symbols(self) -> int:
        report = self.plan.network.antennas * LINK_BYTES
        csi_broadcast = report * self.relay.csi_users
        sizes = {Kind.BEACON: 0, Kind.CSI_FEEDBACK: report, Kind.CSI_BROADCAST: csi_broadcast}
        return sum(Shape(self.plan, kind, size).symbols for kind, size in sizes.items())
