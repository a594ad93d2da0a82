"""A user's side of the protocol, with no I/O: frames and calls go in, and timed frames come out."""

from collections.abc import Iterator

from baseband.frames.cadence import with_control
from baseband.frames.control import read_sections
from baseband.frames.data import DataShape
from baseband.frames.header import Kind
from baseband.frames.scan import Frame
from baseband.nodes.user import User
from baseband.radio.allocation import Allocation, Built, Outgoing, Trigger, shape_of, timed
from baseband.radio.user_radio import Reception, UserRadio
from baseband.relays.coder import Decoded


class Terminal:
    """In an `open_loop` no grant or call comes, and the user acts on the plan alone."""

    def __init__(self, user: User, open_loop: bool = False) -> None:
        self.user, self.plan, self.radio = user, user.plan, UserRadio(user)
        self.allocation = Allocation(self.plan, 1, user.relay.planned()) if open_loop else None
        self._waiting: list[tuple[Frame, DataShape]] = []

    def hear(self, frame: Frame) -> list[tuple[Reception, Decoded]]:
        """Take any frame of the base station's. Returns the data that it let this user decode."""
        return [(reception, self.radio.decode(reception)) for reception in self.listen(frame)]

    def listen(self, frame: Frame) -> list[Reception]:
        """`hear` without the decoding. Data frames before any bulletin wait for one."""
        header = frame.header
        if header.kind is Kind.BEACON:
            self.radio.hear_beacon([frame])
        elif header.kind is Kind.CSI_BROADCAST:
            self.radio.hear_csi(frame)
        elif header.kind is Kind.GRANT and (grant := read_sections(self.plan, frame)[0]):
            self.allocation = Allocation(
                self.plan, header.round, self.user.relay.unpack(grant.message)
            )
        elif header.kind is Kind.DOWNLINK:
            shape = shape_of(self.plan, header, self.allocation)
            if shape and self.user.index in shape.stage.users:
                self._waiting.append((frame, shape))
        if not self.radio.has_csi:
            return []
        ready, self._waiting = self._waiting, []
        return [self.radio.listen(*waiting) for waiting in ready]

    def answer(self, call: Trigger) -> list[Outgoing]:
        """What to send for a call. Without the beacon or that round's grant, it is nothing."""
        self._waiting = []
        frames: list[Built] = []
        if self.radio.beacon and call.kind is Kind.CSI_FEEDBACK:
            frames = [self.radio.report()]
        elif self.radio.beacon and call.kind is Kind.STATUS:
            frames = [self.radio.status(call.round)]
        elif self.radio.beacon and self.allocation and self.allocation.number == call.round:
            frames = [self._data(sequence) for sequence in call.sequences]
        return timed(frames, call.start)

    def unasked(self) -> Iterator[Built]:
        """The whole uplink of an open loop, with its reports."""
        assert self.allocation
        for sequence in with_control(range(len(self.allocation.uplink))):
            yield self.radio.report() if sequence is None else self._data(sequence)

    def _data(self, sequence: int) -> Built:
        assert self.allocation
        return self.radio.uplink(
            (self.allocation.number, sequence), self.allocation.uplink[sequence]
        )
