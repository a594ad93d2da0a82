"""A user's state machine. It does no I/O: frames and triggers go in, and timed frames come out."""

from collections.abc import Iterator

from baseband.frames.cadence import with_control
from baseband.frames.control import read_sections
from baseband.frames.data import DataShape
from baseband.frames.header import Kind
from baseband.frames.scan import Frame
from baseband.nodes.user import User
from baseband.radio.allocation import Allocation, Built, Outgoing, Trigger, shape_of, timed
from baseband.radio.station import TRANSMISSION_SYMBOLS
from baseband.radio.user_radio import Reception, UserRadio
from baseband.relays.coder import Decoded

_GROWTH = 3
"""One uplink transmission is at most about this many times as long as the one before."""


class Terminal:
    """One user's side of the protocol.

    In an `open_loop` no grant or trigger comes, and the user acts on the plan alone.
    """

    def __init__(self, user: User, open_loop: bool = False) -> None:
        self.user, self.plan, self.radio = user, user.plan, UserRadio(user)
        self.allocation = Allocation(self.plan, 1, user.relay.planned()) if open_loop else None
        self._waiting: list[tuple[Frame, DataShape]] = []
        self._prepared: dict[int, Built] = {}
        self._fresh_beacon = False
        """Whether no data has crossed since the last beacon, so that it may be fed back."""
        self._awaited: Kind | None = None
        """The control frame that the last trigger for CSI feedback has left it without."""

    def hear(self, frame: Frame) -> list[tuple[Reception, Decoded]]:
        """Take any frame of the base station's. Returns the data that it let this user decode."""
        return [(reception, self.radio.decode(reception)) for reception in self.listen(frame)]

    def listen(self, frame: Frame) -> list[Reception]:
        """`hear` without the decoding. Data frames before any CSI broadcast wait for one."""
        header = frame.header
        if header.kind is self._awaited:
            self._awaited = None
        if header.kind is Kind.BEACON:
            self._fresh_beacon |= self.radio.hear_beacon([frame])
        elif header.kind is Kind.CSI_BROADCAST:
            self.radio.hear_csi(frame)
        elif header.kind is Kind.GRANT and (grant := read_sections(self.plan, frame)[0]):
            granted, self._prepared = self.user.relay.unpack(grant.message), {}
            self.allocation = Allocation(self.plan, header.round, granted)
        elif header.kind is Kind.DOWNLINK:
            shape, self._fresh_beacon = shape_of(self.plan, header, self.allocation), False
            if shape and self.user.index in shape.stage.users:
                self._waiting.append((frame, shape))
        if not self.radio.has_csi:
            return []
        ready, self._waiting = self._waiting, []
        return [self.radio.listen(*waiting) for waiting in ready]

    def answer(self, trigger: Trigger) -> list[Outgoing]:
        """What to send for a trigger. Without the beacon or that round's grant, it is nothing.

        After a missed beacon there is no CSI feedback, since stale CSI would pass for new.
        """
        self._waiting = []
        frames: list[Built] = []
        if trigger.kind is Kind.CSI_FEEDBACK:
            self._awaited = Kind.CSI_BROADCAST if self._fresh_beacon else Kind.BEACON
            return timed([self.radio.report()] if self._fresh_beacon else [], trigger.start)
        self._fresh_beacon = False
        if self.radio.beacon and trigger.kind is Kind.STATUS:
            frames = [self.radio.status(trigger.round)]
        elif self.radio.beacon and self._granted(trigger.round):
            frames = [self._data(sequence) for sequence in trigger.sequences]
        return timed(frames, trigger.start)

    def prepare(self, last: Trigger) -> None:
        """Make the uplink frames that the trigger after `last` will ask for, before it comes."""
        if last.kind is not Kind.UPLINK or not self.allocation or not self._granted(last.round):
            return
        prepared, room = {}, min(_GROWTH * last.symbols, TRANSMISSION_SYMBOLS)
        for sequence in range(last.sequences.stop, len(self.allocation.uplink)):
            prepared[sequence] = frame = self._data(sequence)
            if (room := room - frame[0].symbols) <= 0:
                break
        self._prepared = prepared

    def informed(self, round_number: int, trigger: Trigger | None) -> bool:
        """Whether it has the latest beacon, and from round 1 on the CSI broadcast and the grant."""
        if not self.radio.beacon or self._awaited is Kind.BEACON:
            return False
        # The CSI broadcast is not due until the feedback is in.
        stale = self._awaited and not (trigger and trigger.kind is Kind.CSI_FEEDBACK)
        return not round_number or (
            self.radio.has_csi and not stale and self._granted(round_number)
        )

    def unasked(self) -> Iterator[Built]:
        """The whole uplink of an open loop, with its CSI feedback."""
        assert self.allocation
        for sequence in with_control(range(len(self.allocation.uplink))):
            yield self.radio.report() if sequence is None else self._data(sequence)

    def _granted(self, round_number: int) -> bool:
        return self.allocation is not None and self.allocation.number == round_number

    def _data(self, sequence: int) -> Built:
        assert self.allocation
        place, burst = (self.allocation.number, sequence), self.allocation.uplink[sequence]
        return self._prepared.pop(sequence, None) or self.radio.uplink(place, burst)
