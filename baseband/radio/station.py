"""The base station's state machine for sounding, grants and ARQ. It does no I/O.

    beacon -> CSI feedback -> CSI broadcast, grant -> uplink -> downlink -> status -> grant -> ...

A driver sends each cycle's frames, lets the users answer its trigger, gives `hear` whatever frames
it then finds, and asks for the next cycle. Any frame may be lost. Where users move, the channel is
sounded again between transmissions. Live nodes have no common trigger, and add `PolledStation`.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from baseband.frames.control import Section, control_frame, read_sections
from baseband.frames.data import DataShape
from baseband.frames.header import Kind
from baseband.frames.messages import control_symbols, unpack_status
from baseband.frames.scan import Frame
from baseband.nodes.base_station import BaseStation
from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.radio.allocation import Allocation, Built, Cycle, Trigger, shape_of, timed
from baseband.radio.base_radio import BaseRadio
from baseband.radio.csi_ageing import CsiAgeing, Staleness
from baseband.radio.relaying import Observer, Relaying, UplinkFrame
from baseband.relays.interface import Limits, Policy
from phy.numerology import SYMBOL

TRANSMISSION_SYMBOLS = 4096
"""A round goes out in transmissions of about this length, so that memory stays bounded."""
_SOUNDING_TRIES = 3
_SOUNDING = (Kind.BEACON, Kind.CSI_FEEDBACK, Kind.CSI_BROADCAST)
_OUTDATED_DB = 1.0
"""A grant is withdrawn if motion turns out to cost this much more than it allowed for."""
_PER_FRAME_FROM_DB = 2.0
"""A relay that can estimate the channel in every frame does so once stale CSI costs this much."""
_TOO_FAST_DB = 10.0
"""Stale CSI that costs this much is named as a cause of lost files."""

Result = TypeVar("Result")
Script = Generator[Cycle, None, Result]


class Station(Relaying):
    """The base station in a closed loop.

    Attributes:
        unheard: The users, from 0, whose CSI feedback never came, or who left.
    """

    def __init__(
        self, plan: Plan, engine: str, policy: Policy, observer: Observer | None = None
    ) -> None:
        super().__init__(plan, engine, policy, observer or Observer())
        self.unheard: list[int] = []
        self._informed: set[int] = set()
        """The users who said that they have the CSI broadcast."""
        self._sections: Sequence[Section | None] = ()
        self._expected: Kind | None = None
        self._outbox: list[Built] = []
        overhead = sum(control_symbols(plan, kind) for kind in _SOUNDING)
        self._ageing = CsiAgeing(overhead, plan.network.parts[0].stage_size)
        self._granted_per_frame, self._granted_loss_db = False, 0.0
        self._announced = self._sounded_again = self._outrun = False
        self._now, self._script = 0, self._exchange()

    def hear(self, frame: Frame) -> None:
        """Take a frame that was found since the last cycle. One not asked for is ignored.

        An uplink frame is relayed at once, so that its answer is ready when the uplink ends.
        """
        header = frame.header
        if header.plan != self.plan.tag or header.kind is not self._expected:
            return
        if header.kind is not Kind.UPLINK:
            self._sections, self._expected = read_sections(self.plan, frame), None
        elif self._steering and (shape := shape_of(self.plan, header, self.allocation)):
            uplink = UplinkFrame(self._steering, header, self._steering.listen(frame, shape))
            self._ageing.hear(uplink.received.noise)
            if downlink := self._take(uplink):
                self._outbox.append(self._answer(uplink, downlink))

    def send(self, now: int) -> Cycle | None:
        """The next cycle, starting at the sample `now`, or None once the exchange is over."""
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

    def limits(self) -> Limits:
        """What went badly. Users are silent if they are unheard, or if the relay finds them so."""
        limits = self.base.limits() if self.base else Limits()
        return replace(limits, silent=sorted({*self.unheard, *limits.silent}))

    def motion(self) -> str | None:
        """In words, what a channel that changes too fast has done to the exchange, if anything."""
        if self._outrun:
            return "the channel changes too fast, within one frame, so sending stopped"
        if (loss_db := self._ageing.loss_db()) > _TOO_FAST_DB:
            return f"the channel changes too fast for its CSI, whose ageing costs {loss_db:.0f} dB"
        return None

    def _exchange(self) -> Script[None]:
        """ARQ: grant, carry, and ask what is missing, until the relay has nothing more to send."""
        if not self.plan.stages or not (base := (yield from self._sound())):
            return
        statuses: dict[int, bytes] = {}
        last_size = np.inf
        while granted := base.next_round(statuses):
            number = self.allocation.number % 255 + 1 if self.allocation else 1
            allocation = Allocation(self.plan, number, granted)
            bursts = (*allocation.uplink, *allocation.downlink)
            if not self._per_frame and self._ageing.outruns(_shortest_block(bursts)):
                self._outrun = True
                break
            size = sum(len(burst.blocks) for burst in bursts)
            if granted.attempt > 1 and 4 * size > last_size:
                self._ageing.told_of_heavy_loss(self._now)
            whole, last_size = (yield from self._carry(allocation)), size
            statuses = (yield from self._statuses()) if granted.asks_status or not whole else {}
        if self._outbox:
            yield self._cycle()

    def _carry(self, allocation: Allocation) -> Script[bool]:
        """One grant. Returns False if it was withdrawn on the way."""
        self.allocation, self._announced = allocation, False
        self._granted_per_frame, self._granted_loss_db = self._per_frame, self._loss_db()
        self._observer.begin(allocation.round)
        if not (yield from self._relay_uplink(allocation.uplink)):
            return False
        return (yield from self._originate(allocation.downlink))

    def _relay_uplink(self, bursts: Sequence[Burst]) -> Script[bool]:
        sequences = range(0)
        while sequences.stop < len(bursts):
            if not (yield from self._keep_current()):
                return False
            sequences, symbols = self._transmission(Kind.UPLINK, bursts, sequences.stop)
            for sequence in sequences:
                self._observer.sent(bursts[sequence], uplink=True)
            yield self._cycle(Kind.UPLINK, symbols, sequences)
        return True

    def _originate(self, bursts: Sequence[Burst]) -> Script[bool]:
        sequences = range(0)
        while sequences.stop < len(bursts):
            if not (yield from self._keep_current()):
                return False
            sequences, _ = self._transmission(Kind.DOWNLINK, bursts, sequences.stop)
            self._outbox += map(self._own, sequences)
            if sequences.stop < len(bursts):
                yield self._cycle()
        return True

    def _keep_current(self) -> Script[bool]:
        """Before a transmission: renew stale CSI, and tell the users. False withdraws the grant."""
        assert self.base
        due = self._ageing.expired if self._per_frame else self._ageing.due
        renewed = due(self._soon()) and (yield from self._sound_again())
        if renewed and self.policy.adapt and self._grant_outdated():
            self.base.withdraw()
            return False
        self._announce(renewed)
        return True

    def _announce(self, renewed: bool) -> None:
        """The grant goes once. CSI goes when it is new, and with a grant if anyone may lack it."""
        assert self.allocation
        everyone = len(self._informed) + len(self.unheard) == self.plan.network.users
        if renewed or (not self._announced and (self._sounded_again or not everyone)):
            self._outbox.append(self._csi_broadcast())
        if not self._announced:
            message, number = self.allocation.round.pack(), self.allocation.number
            self._outbox.append(control_frame(self.plan, Kind.GRANT, message, number))
        self._announced = True

    def _sound(self) -> Script[BaseStation | None]:
        """Learn both channels. Most relays can precode nothing without every user's feedback."""
        sections: Sequence[Section | None] = [None] * self.plan.network.users
        for _ in range(min(_SOUNDING_TRIES, self.policy.rounds)):
            received = yield from self._csi_feedback()
            sections = max(received, sections, key=lambda found: sum(map(bool, found)))
            if all(sections):
                break
        self.unheard = [user for user, section in enumerate(sections) if not section]
        if not self.relay.can_spare(self.unheard):
            return None
        radio = BaseRadio(self.plan, sections)
        self._ageing.sounded(radio.channels, self._now)
        return self._steer_by(radio)

    def _sound_again(self) -> Script[bool]:
        """Returns whether the CSI is new. If anyone's feedback is lost, the old CSI stays."""
        received = yield from self._csi_feedback()
        sections = [None if user in self.unheard else one for user, one in enumerate(received)]
        if sum(map(bool, sections)) + len(self.unheard) < len(sections):
            return False
        self._ageing.sounded(BaseRadio(self.plan, sections).channels, self._now)
        may_switch = self.policy.adapt and self.relay.can_estimate_per_frame()
        per_frame = self._per_frame or (may_switch and self._ageing.loss_db() > _PER_FRAME_FROM_DB)
        staleness = Staleness(per_frame=True) if per_frame else self._ageing.staleness()
        self._steer_by(BaseRadio(self.plan, sections, staleness))
        self._sounded_again = True
        return True

    def _grant_outdated(self) -> bool:
        switched = self._per_frame != self._granted_per_frame
        return switched or self._loss_db() > self._granted_loss_db + _OUTDATED_DB

    @property
    def _per_frame(self) -> bool:
        return bool(self.base and self.base.channels.per_frame)

    def _loss_db(self) -> float:
        return 0.0 if self._per_frame else self._ageing.loss_db()

    def _csi_feedback(self) -> Script[Sequence[Section | None]]:
        self._outbox.append(control_frame(self.plan, Kind.BEACON, b""))
        return (yield from self._ask(Kind.CSI_FEEDBACK))

    def _statuses(self) -> Script[dict[int, bytes]]:
        statuses = {}
        for user, section in enumerate((yield from self._ask(Kind.STATUS))):
            if section and user not in self.unheard:
                informed, statuses[user] = unpack_status(section.message)
                (self._informed.add if informed else self._informed.discard)(user)
        return statuses

    def _ask(self, kind: Kind) -> Script[Sequence[Section | None]]:
        """Trigger a control frame with a section from each user."""
        self._sections = [None] * self.plan.network.users
        yield self._cycle(kind, control_symbols(self.plan, kind))
        return self._sections

    def _cycle(
        self, kind: Kind | None = None, symbols: int = 0, sequences: range = range(0)
    ) -> Cycle:
        """All that waits to be sent, and then a trigger for `kind`."""
        start, number = self._soon(), self.allocation.number if self.allocation else 1
        frames, self._outbox, self._expected = timed(self._outbox, self._now), [], kind
        trigger = None if kind is None else Trigger(kind, number, start, symbols, sequences)
        return Cycle(frames, trigger)

    def _transmission(self, kind: Kind, bursts: Sequence[Burst], start: int) -> tuple[range, int]:
        """The next run of sequence numbers, at least one, and its length in symbols."""
        # An uplink that is answered at once leaves as much room for its downlink.
        trusted = self._ageing.room(self._soon()) / (2 if kind is Kind.UPLINK else 1)
        room = min(math.inf if self._per_frame else trusted, TRANSMISSION_SYMBOLS)
        stop, symbols = start, 0
        while stop < len(bursts):
            length = DataShape(self.plan, kind, bursts[stop]).symbols
            if symbols and symbols + length / 2 > room:
                break
            stop, symbols = stop + 1, symbols + length
        return range(start, stop), symbols

    def _soon(self) -> int:
        """The time once all that waits has been sent."""
        return self._now + SYMBOL * sum(header.symbols for header, _ in self._outbox)


def _shortest_block(bursts: Sequence[Burst]) -> int:
    """The fewest symbols for one block of each stream. A lower MCS only lengthens it."""
    return min(math.prod(burst.grid) // len(burst.blocks) for burst in bursts)
