"""The base station: the public plan and what its antennas hear. It holds no file."""

from collections.abc import Mapping
from dataclasses import dataclass

from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.relays.csi import Channels
from baseband.relays.interface import Limits, Policy, Round, Unprecoded
from baseband.relays.precoder import Precoder
from baseband.relays.probe import probe
from baseband.relays.registry import relay_of
from phy.arrays import Complex
from phy.receiver.drift import Drift


@dataclass(frozen=True, eq=False)
class Downlink:
    """A burst as sent. grid: (subcarriers, slots, antennas, repeats), made from `codewords`."""

    burst: Burst
    beams: Precoder
    codewords: Complex
    grid: Complex


class BaseStation:
    def __init__(
        self, plan: Plan, channels: Channels, engine: str = "fast", policy: Policy | None = None
    ) -> None:
        self.plan, self.relay = plan, relay_of(plan)
        self._side = self.relay.station(channels, policy or Policy(), engine)

    @property
    def channels(self) -> Channels:
        return self._side.channels

    def learn(self, channels: Channels) -> None:
        """Steer by a newer sounding from now on."""
        self._side.learn(channels)

    def next_round(self, statuses: Mapping[int, bytes]) -> Round | None:
        """Send, hear what is missing, and send fresh parity for it, until nothing is."""
        return self._side.next_round(statuses)

    def withdraw(self) -> None:
        """The last round was cut short because the channel changed. It counts as no attempt."""
        self._side.withdraw()

    def receive(self, burst: Burst, grid: Complex, drift: Drift | None = None) -> Downlink | None:
        """Take an uplink burst, and return what answers it at once, if anything does.

        grid: (subcarriers, slots, antennas, repeats), in units of the noise's amplitude.
        drift: the senders', with time running from 0 to 1 over the burst.
        """
        answer = self._side.receive(burst, grid, drift)
        received = {"burst": burst, "grid": grid, "answered": bool(answer)}
        probe("relay hears", relay=self.relay, channels=self.channels, **received)
        return self._precoded(answer) if answer else None

    def holds(self, burst: Burst) -> bool | None:
        """Whether all of an uplink burst has been decoded. None if the relay keeps nothing."""
        return self._side.holds(burst)

    def originate(self, burst: Burst) -> Downlink:
        """One of a round's `downlink` bursts."""
        return self._precoded(self._side.originate(burst))

    def limits(self) -> Limits:
        return self._side.limits()

    def _precoded(self, unprecoded: Unprecoded) -> Downlink:
        beams = self._side.precoders[unprecoded.burst.stage]
        grid = beams.send(unprecoded.codewords)
        downlink = Downlink(unprecoded.burst, beams, unprecoded.codewords, grid)
        probe("relay sends", relay=self.relay, channels=self.channels, downlink=downlink)
        return downlink
