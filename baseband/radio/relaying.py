"""From soundings and uplink frames to downlink frames: what open and closed loops share."""

from dataclasses import dataclass

from baseband.frames.cadence import Cadence
from baseband.frames.data import DataShape, downlink_frame
from baseband.frames.demodulation import Heard
from baseband.frames.header import Header, Kind
from baseband.nodes.base_station import BaseStation, Downlink
from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.radio.allocation import Built, Roster
from baseband.radio.base_radio import BaseRadio
from baseband.relays.interface import Policy, Round
from baseband.relays.registry import relay_of
from phy.receiver.drift import Drift


@dataclass(frozen=True, eq=False)
class Arrival:
    """An uplink frame, read with the sounding of `radio`."""

    radio: BaseRadio
    header: Header
    heard: Heard


class Observer:
    """Told what a base station does, for progress and measurements. It answers nothing."""

    def begin(self, granted: Round) -> None:
        pass

    def sent(self, burst: Burst, uplink: bool) -> None:
        """An uplink burst was called for, or a downlink one was made."""


class Relaying:
    """`base` exists once a sounding has been heard. `roster` is the latest grant's."""

    def __init__(self, plan: Plan, engine: str, policy: Policy, observer: Observer) -> None:
        self.plan, self.relay, self.policy = plan, relay_of(plan), policy
        self.base: BaseStation | None = None
        self.roster: Roster | None = None
        self._engine, self._observer, self._cadence = engine, observer, Cadence()
        self._steering: BaseRadio | None = None

    def _steer_by(self, radio: BaseRadio) -> BaseStation:
        if not self.base:
            self.base = BaseStation(self.plan, radio.channels, self._engine, self.policy)
        elif radio is not self._steering:
            self.base.learn(radio.channels)
        self._steering = radio
        return self.base

    def _bulletin(self) -> Built:
        assert self._steering
        self._cadence.forget_beams()
        return self._steering.bulletin(self.roster.number if self.roster else 1)

    def _take(self, arrival: Arrival) -> Downlink | None:
        heard = arrival.heard
        return self._steer_by(arrival.radio).receive(heard.shape.burst, heard.grid, heard.drift)

    def _frame(self, downlink: Downlink, turn: tuple[int, int], drift: Drift | None) -> Built:
        pilots = self._cadence.beam_pilots(self.relay.stage(downlink.burst))
        if self.base and self.base.channels.following:
            pilots = 0  # The data takes the path of the tracking pilots.
        shape = DataShape(self.plan, Kind.DOWNLINK, downlink.burst, pilots)
        header = shape.header(turn)
        self._observer.sent(downlink.burst, uplink=False)
        return header, downlink_frame(shape, header, downlink.grid, downlink.beams, drift)

    def _answer(self, arrival: Arrival, downlink: Downlink) -> Built:
        turn = (arrival.header.round, arrival.header.sequence)
        return self._frame(downlink, turn, arrival.heard.drift)

    def _own(self, sequence: int) -> Built:
        assert self.base
        assert self.roster
        downlink = self.base.originate(self.roster.downlink[sequence])
        return self._frame(downlink, (self.roster.number, sequence), None)
