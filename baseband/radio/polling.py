"""Polls and poll responses: the frames that stand in for the simulator's common trigger.

A poll says what the users are to send, and when. Each then sends its poll response in a slot of
its own, and after the last slot all send the answer together:

    station   | ... | poll |<- delay ->|
    users                              | 1 |   | 2 |   | 3 |   | answer ... |
"""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from baseband.frames.control import ControlShape, control_frame
from baseband.frames.header import HEAD_SYMBOLS, Header, Kind
from baseband.plan.plan import Plan
from baseband.radio.allocation import Built, Trigger
from phy.numerology import SYMBOL

MARGIN = 160
"""Samples on each side of a frame, for its taps and for the receiver's choice of window."""
MAX_SFO = 2e-3
"""The most by which two nodes' sample clocks can differ."""

_POLL = struct.Struct(">BIIIBIII")


@dataclass(frozen=True)
class Now:
    """The time, as a driver tells it to a state machine.

    Attributes:
        sample: The first sample at which the node can still transmit.
        latency: The samples that its radio needs from hearing to sending.
        seconds: The host's clock, for timeouts. On sockets, samples stand still while nodes wait.
    """

    sample: int
    latency: int
    seconds: float


class Purpose(IntEnum):
    RANGING = 0
    """Poll responses alone, in slots wide enough for users whose timing advance is not known."""
    TRIGGER = 1
    TALLY = 2
    """Ranging after the last round, which shows who has its file."""
    CLOSE = 3
    """The end. Nobody responds, and the copies of this frame go on for `delay`."""


@dataclass(frozen=True)
class Poll:
    """The base station's call to the users. Times count its samples.

    Attributes:
        serial: Counts the polls, so that a late response is not taken for a timely one.
        round: The latest grant's number, or 0.
        delay, slot: From this frame's start to the first slot, and the length of each.
        advances: Each user's timing advance. NaN says that it was given up on.
        trigger: What the users are to send after the slots.
    """

    purpose: Purpose
    serial: int
    round: int
    delay: int
    slot: int
    advances: tuple[float, ...]
    trigger: Trigger | None = None

    @property
    def answer_delay(self) -> int:
        return self.delay + len(self.advances) * self.slot

    @property
    def quiet(self) -> float:
        """The time from this frame's start in which no other can start, as the station listens."""
        symbols = self.trigger.symbols if self.trigger else 0
        return (self.answer_delay + symbols * SYMBOL) * (1 - MAX_SFO)

    def addresses(self, user: int) -> bool:
        return not math.isnan(self.advances[user])

    def frame(self, plan: Plan) -> Built:
        trigger = self.trigger or Trigger(Kind.BEACON, 0, 0, 0)
        asked = (trigger.kind, trigger.symbols, trigger.sequences.start, trigger.sequences.stop)
        message = _POLL.pack(self.purpose, self.serial, self.delay, self.slot, *asked)
        message += np.array(self.advances, ">f4").tobytes()
        return control_frame(plan, Kind.POLL, message, self.round)

    @classmethod
    def unpack(cls, plan: Plan, header: Header, message: bytes) -> "Poll | None":
        if len(message) != _message_bytes(plan):
            return None
        purpose, serial, delay, slot, kind, symbols, *sequences = _POLL.unpack_from(message)
        advances = tuple(np.frombuffer(message[_POLL.size :], ">f4").tolist())
        asked = Trigger(Kind(kind), max(header.round, 1), 0, symbols, range(*sequences))
        trigger = asked if symbols else None
        return cls(Purpose(purpose), serial, header.round, delay, slot, advances, trigger)


@dataclass(frozen=True)
class PollResponse:
    """One user's response to the poll with that `serial`. It is a head and nothing more.

    Attributes:
        turnaround: The samples that the user needs from the end of a poll to its response.
        answers: Whether it will send what is triggered.
        informed: Whether it has the latest beacon, CSI broadcast and grant.
        delivered: Whether its file is whole and checked.
    """

    user: int
    serial: int
    turnaround: int
    answers: bool
    informed: bool
    delivered: bool

    def frame(self, plan: Plan) -> Built:
        flags = self.answers | self.informed << 1 | self.delivered << 2
        fields = (self.serial, self.user, self.turnaround, flags)
        header = Header(Kind.POLL_RESPONSE, plan.tag, HEAD_SYMBOLS, 1, *fields)
        return header, header.head()[None]

    @classmethod
    def unpack(cls, header: Header) -> "PollResponse":
        flags = (bool(header.blocks >> bit & 1) for bit in range(3))
        return cls(header.stage, header.sequence, header.first, *flags)


def span(symbols: int) -> int:
    """The samples after a frame's start by which it has been received whole."""
    return int(symbols * SYMBOL * (1 + MAX_SFO)) + MARGIN


def poll_symbols(plan: Plan) -> int:
    return ControlShape(plan, Kind.POLL, _message_bytes(plan)).symbols


def _message_bytes(plan: Plan) -> int:
    return _POLL.size + 4 * plan.network.users
