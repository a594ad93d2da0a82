"""The frames that stand in for the simulator's common trigger. docs/live.md has their formats.

A summons says what the users are to send, and when. Each then sends its presence in a slot of its
own, and after the last slot all send the answer together:

    station   | ... | summons |<- delay ->|
    users                                 | 1 |   | 2 |   | 3 |   | answer ... |
"""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from baseband.frames.control import ControlShape, control_frame, read_sections
from baseband.frames.header import HEAD_SYMBOLS, Header, Kind
from baseband.frames.scan import Frame
from baseband.plan.plan import Plan
from baseband.radio.allocation import Built, Trigger
from phy.numerology import SYMBOL

_POLL = struct.Struct(">BIIIBIII")


class Purpose(IntEnum):
    ROLL = 0
    """Presences alone, in slots that are wide enough for users whose advance is not known."""
    ANSWER = 1
    TALLY = 2
    """A roll after the last round, which shows who has its file."""
    CLOSE = 3
    """The end. Nobody answers, and the copies of this frame go on for `delay`."""


@dataclass(frozen=True)
class Poll:
    """Times count the base station's samples, and `delay` runs from this frame's start.

    Each user sends earlier by its own of the `advances`; NaN says that it was given up on.
    `round` is the latest grant's, or 0.
    """

    purpose: Purpose
    serial: int
    round: int
    delay: int
    slot: int
    advances: tuple[float, ...]
    call: Trigger | None = None

    @property
    def answer_delay(self) -> int:
        return self.delay + len(self.advances) * self.slot

    def frame(self, plan: Plan) -> Built:
        call = self.call or Trigger(Kind.BEACON, 0, 0, 0)
        asked = (call.kind, call.symbols, call.sequences.start, call.sequences.stop)
        message = _POLL.pack(self.purpose, self.serial, self.delay, self.slot, *asked)
        message += np.array(self.advances, ">f4").tobytes()
        return control_frame(plan, Kind.POLL, message, self.round)

    @classmethod
    def read(cls, plan: Plan, frame: Frame) -> "Poll | None":
        section, number = read_sections(plan, frame)[0], frame.header.round
        if not section or len(section.message) != _message_bytes(plan):
            return None
        purpose, serial, delay, slot, kind, symbols, *rest = _POLL.unpack_from(section.message)
        advances = tuple(np.frombuffer(section.message[_POLL.size :], ">f4").tolist())
        call = Trigger(Kind(kind), max(number, 1), 0, symbols, range(*rest)) if symbols else None
        return cls(Purpose(purpose), serial, number, delay, slot, advances, call)

    def addresses(self, user: int) -> bool:
        return not math.isnan(self.advances[user])


@dataclass(frozen=True)
class PollResponse:
    """One user's reply to the summons with that `serial`. It is a head and nothing more.

    turnaround: the samples that the user needs from the end of a summons to its reply.
    answers: whether it will send what is called for. informed: whether it has the beacon, and the
    bulletin and grant if there are any yet. delivered: whether its file is whole and checked.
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
    def read(cls, header: Header) -> "PollResponse":
        flags = (bool(header.blocks >> bit & 1) for bit in range(3))
        return cls(header.stage, header.sequence, header.first, *flags)


def poll_symbols(plan: Plan) -> int:
    return ControlShape(plan, Kind.POLL, _message_bytes(plan)).symbols


def slot_samples(guard: int) -> int:
    return HEAD_SYMBOLS * SYMBOL + guard


def _message_bytes(plan: Plan) -> int:
    return _POLL.size + 4 * plan.network.users
