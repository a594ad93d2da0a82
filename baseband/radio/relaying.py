"""From soundings and uplink frames to downlink frames: what open and closed loops share."""

from dataclasses import dataclass

from baseband.frames.cadence import Cadence
from baseband.frames.data import DataShape, downlink_frame
from baseband.frames.demodulation import Demodulated
from baseband.frames.header import Header, Kind
from baseband.nodes.base_station import BaseStation, Downlink
from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.radio.allocation import Allocation, Built
from baseband.radio.base_radio import BaseRadio
from baseband.relays.interface import Policy, Round
from baseband.relays.registry import relay_of
from phy.receiver.drift import Drift


@dataclass(frozen=True, eq=False)
class UplinkFrame:
    """An uplink frame, read with the sounding of `radio`."""

    radio: BaseRadio
    header: Header
    received: Demodulated


class Observer:
    """Told what a base station does, for progress and measurements. It answers nothing."""

    def begin(self, granted: Round) -> None:
        pass

    def sent(self, burst: Burst, uplink: bool) -> None:
        """An uplink burst was called for, or a downlink one was made."""


class Relaying:
    """`base` exists once a sounding has been heard. `allocation` is the latest grant's."""

    def __init__(self, plan: Plan, engine: str, policy: Policy, observer: Observer) -> None:
        self.plan, self.relay, self.policy = plan, relay_of(plan), policy
        self.base: BaseStation | None = None
        self.allocation: Allocation | None = None
        self._engine, self._observer, self._cadence = engine, observer, Cadence()
        self._steering: BaseRadio | None = None

    def _steer_by(self, radio: BaseRadio) -> BaseStation:
        if not self.base:
            self.base = BaseStation(self.plan, radio.channels, self._engine, self.policy)
        elif radio is not self._steering:
            self.base.learn(radio.channels)
        self._steering = radio
        return self.base

    def _csi_broadcast(self) -> Built:
        assert self._steering
        self._cadence.forget_beams()
        return self._steering.csi_broadcast(self.allocation.number if self.allocation else 1)

    def _take(self, arrival: UplinkFrame) -> Downlink | None:
        received = arrival.received
        return self._steer_by(arrival.radio).receive(
            received.shape.burst, received.grid, received.drift
        )

    def _frame(self, downlink: Downlink, turn: tuple[int, int], drift: Drift | None) -> Built:
        pilots = self._cadence.beam_pilots(downlink.burst.stage)
        if self.base and self.base.channels.per_frame:
            pilots = 0  # The data takes the path of the tracking pilots.
        shape = DataShape(self.plan, Kind.DOWNLINK, downlink.burst, pilots)
        header = shape.header(turn)
        self._observer.sent(downlink.burst, uplink=False)
        return header, downlink_frame(shape, header, downlink.grid, downlink.beams, drift)

    def _answer(self, arrival: UplinkFrame, downlink: Downlink) -> Built:
        turn = (arrival.header.round, arrival.header.sequence)
        return self._frame(downlink, turn, arrival.received.drift)

    def _own(self, sequence: int) -> Built:
        assert self.base
        assert self.allocation
        downlink = self.base.originate(self.allocation.downlink[sequence])
        return self._frame(downlink, (self.allocation.number, sequence), None)
