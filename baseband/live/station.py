"""The base station on a stream. It drives `Station`, and hides from it what only live nodes suffer.

A user may start late, miss a summons or a grant, or be killed and come back. The driver then waits,
repeats what that user lacks, and calls again, so none of this uses up a round.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from baseband.live.roll import Roll
from baseband.live.signalling import Purpose
from baseband.live.stream import StallError
from baseband.live.transceiver import Progress, Transceiver
from baseband.radio.control import read_sections
from baseband.radio.header import Kind
from baseband.radio.scan import Frame
from baseband.radio.station import Station
from baseband.radio.turn import Built, Call, Outgoing

HEARD_KINDS = (Kind.PRESENCE, Kind.REPORT, Kind.UPLINK, Kind.STATUS)

_CALL_TRIES = 4
_RECAP_KINDS = (Kind.BEACON, Kind.BULLETIN, Kind.GRANT)


@dataclass(frozen=True)
class Served:
    """`delivered` is what each user last said. `problem` is None if all have their files.

    `samples` runs from the roll call that found the users to the closing frames, pauses included.
    """

    delivered: list[bool]
    samples: int
    problem: str | None
    unheard: list[int]


class StationDriver:
    """`first` is the number by which people know this plan's first user."""

    def __init__(
        self,
        station: Station,
        radio: Transceiver,
        timeout_s: float,
        progress: Progress,
        first: int = 1,
    ) -> None:
        self._station, self._radio = station, radio
        self._roll = Roll(station.plan, radio, timeout_s, progress, first)
        self._timeout_s = timeout_s
        self._recap: dict[Kind, Built] = {}

    def run(self) -> Served:
        roll, stream, stall = self._roll, self._radio.stream, None
        began = None
        try:
            roll.gather()
            began = roll.summoned_at
            self._exchange()
            roll.gather(Purpose.TALLY)
            ended = roll.close()
            self._radio.linger(ended)
        except StallError as error:
            ended, stall = stream.heard, str(error)
        users = range(self._station.plan.network.users)
        delivered = [user in roll.latest and roll.latest[user].delivered for user in users]
        problem = None if all(delivered) else stall or self._problem(delivered)
        unheard = roll.absent or (self._station.unheard if self._station.plan.stages else [])
        return Served(delivered, 0 if began is None else ended - began, problem, unheard)

    def _exchange(self) -> None:
        station, roll = self._station, self._roll
        while roll.present and (turn := station.send(self._radio.stream.earliest)):
            self._broadcast(turn.frames)
            if turn.call is None:
                roll.gather()
            elif not self._collect(turn.call):
                return
            for user in roll.absent:
                station.give_up(user)

    def _collect(self, call: Call) -> bool:
        """Give the station one answer that every user took part in. False if there can be none."""
        station, roll = self._station, self._roll
        for tries_left in reversed(range(_CALL_TRIES)):
            if call.kind is not Kind.STATUS and not station.relay.can_spare(len(roll.absent)):
                return False
            taken = False
            for frame in roll.call(call):
                if not tries_left or (roll.all_answer and self._whole(frame)):
                    station.hear(frame)
                    taken = True
            if taken or (roll.all_answer and call.kind is Kind.UPLINK):
                break
            if roll.missing:
                roll.gather()
            if tries_left:
                self._broadcast(())
        return True

    def _whole(self, frame: Frame) -> bool:
        """Asking again for a control frame costs far less than guessing what it said."""
        if frame.header.kind is Kind.UPLINK:
            return True
        sections = read_sections(self._station.plan, frame)
        return all(sections[user] for user in self._roll.present)

    def _broadcast(self, frames: Iterable[Outgoing]) -> None:
        if not all(reply.informed for reply in self._roll.present.values()):
            for kind in filter(self._recap.__contains__, _RECAP_KINDS):
                self._radio.transmit_next(self._recap[kind])
        for frame in frames:
            self._radio.transmit_next((frame.header, frame.grid))
            if frame.header.kind in _RECAP_KINDS:
                self._recap[frame.header.kind] = (frame.header, frame.grid)
            if frame.header.kind is Kind.GRANT:
                self._roll.round = frame.header.round

    def _problem(self, delivered: list[bool]) -> str:
        roll = self._roll
        lacking = roll.named([user for user, has in enumerate(delivered) if not has])
        if roll.absent:
            cause = f"Nothing was heard from {roll.named(roll.absent)} for {self._timeout_s:g} s."
            return f"Not delivered: {lacking}. {cause}{self._radio.foreign}"
        if unheard := self._station.unheard:
            return f"Not delivered: {lacking}. The report of {roll.named(unheard)} was not heard."
        return f"Not delivered: {lacking}. Try more gain, more --rounds, or fewer --streams."
