"""The base station on a stream. It drives `Station`, and hides from it what only live nodes suffer.

A user may start late, miss a summons or a grant, or be killed and come back. The driver then waits,
repeats what that user lacks, and calls again, so none of this uses up a round.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from baseband.frames.control import read_sections
from baseband.frames.header import Kind
from baseband.frames.scan import Frame
from baseband.live.drivers.stream import StallError
from baseband.live.polling import Purpose
from baseband.live.ranging import Ranging, named
from baseband.live.transceiver import ShowStatus, Transceiver
from baseband.plan.plan import Plan
from baseband.radio.allocation import Built, Outgoing, Trigger
from baseband.radio.station import Station

HEARD_KINDS = (Kind.POLL_RESPONSE, Kind.CSI_FEEDBACK, Kind.UPLINK, Kind.STATUS)

_CALL_TRIES = 4
_RECAP_KINDS = (Kind.BEACON, Kind.CSI_BROADCAST, Kind.GRANT)


@dataclass
class Served:
    """`delivered` is what each user last said. `problem` is None if all have their files.

    `samples` runs from the roll call that found the users to the last one, pauses included.
    `unheard` are the users, from 0, whom the base station had to do without.
    """

    delivered: list[bool]
    samples: int = 0
    problem: str | None = None
    unheard: list[int] = field(default_factory=list)


def serve(
    plan: Plan,
    station_for: Callable[[Plan], Station],
    radio: Transceiver,
    timeout_s: float,
    progress: ShowStatus,
) -> Served:
    """Each cohort in its turn. Users stay to the very end, since a flowgraph needs them all."""
    served, causes = Served([]), []
    try:
        for cohort in plan.cohorts:
            roll = Ranging(cohort, radio, timeout_s, progress)
            driver = _Driver(station_for(cohort), radio, roll)
            try:
                driver.run()
            finally:
                served.delivered += roll.delivered
                served.samples += driver.samples
            served.unheard += [cohort.members[user] for user in driver.unheard]
            causes += [driver.cause] * (not all(roll.delivered))
        radio.linger(roll.close())
    except StallError as error:
        served.delivered += [False] * (plan.network.users - len(served.delivered))
        causes.insert(0, str(error))
    if lacking := [user for user, has in enumerate(served.delivered) if not has]:
        served.problem = f"Not delivered: {named(plan, lacking)}. {causes[0]}"
    return served


class _Driver:
    def __init__(self, station: Station, radio: Transceiver, roll: Ranging) -> None:
        self._station, self._radio, self._roll = station, radio, roll
        self._recap: dict[Kind, Built] = {}
        self.samples = 0

    @property
    def unheard(self) -> list[int]:
        return self._roll.absent or (self._station.unheard if self._station.plan.stages else [])

    @property
    def cause(self) -> str:
        """The likeliest reason why some user lacks its file."""
        users = named(self._station.plan, self.unheard)
        if self._roll.absent:
            silent = f"Nothing was heard from {users} for {self._roll.timeout_s:g} s."
            return silent + self._radio.foreign
        if self.unheard:
            return f"The report of {users} was not heard."
        return "Try more gain, more --rounds, or a plan with fewer --streams."

    def run(self) -> None:
        self._roll.gather()
        began = self._roll.summoned_at
        try:
            self._exchange()
            self._roll.gather(Purpose.TALLY)
        finally:
            self.samples = self._radio.stream.received - began

    def _exchange(self) -> None:
        station, roll = self._station, self._roll
        while roll.present and (turn := station.send(self._radio.stream.earliest)):
            self._broadcast(turn.frames)
            if turn.trigger is None:
                roll.gather()
            elif not self._collect(turn.trigger):
                return
            for user in roll.absent:
                station.give_up(user)

    def _collect(self, call: Trigger) -> bool:
        """Give the station one answer that every user took part in. False if there can be none."""
        station, roll = self._station, self._roll
        for tries_left in reversed(range(_CALL_TRIES)):
            if call.kind is not Kind.STATUS and not station.relay.can_spare(list(roll.absent)):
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
