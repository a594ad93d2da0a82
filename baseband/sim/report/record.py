"""What an exchange sent and heard, kept outside the nodes and never fed back to them."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from baseband.plan.bursts import Burst, Load
from baseband.plan.plan import Plan
from baseband.radio.relaying import Observer
from baseband.relays.coder import Decoded
from baseband.relays.csi import mean_db
from baseband.relays.interface import Round
from phy.arrays import Real
from phy.mcs import Mcs
from phy.modem import commpy_seconds

HOPS = ("uplink", "downlink")

Listener = Callable[[int, Burst, Decoded, Real], None]
"""Called with a user, a burst, what it decoded, and its SINR, (subcarriers, streams)."""
Progress = Callable[[float, float], None]
"""Called with the blocks done and the blocks due."""

log = logging.getLogger("cmir")


@dataclass
class Record(Observer):
    """`samples` is the airtime. `energy` counts one radio at full power for one sample as 1."""

    plan: Plan
    engine: str = "fast"
    listeners: list[Listener] = field(default_factory=list)
    progress: Progress | None = None
    rounds: int = 0
    streams: int = 0
    samples: Counter[str] = field(default_factory=Counter)
    energy: dict[str, float] = field(default_factory=lambda: dict.fromkeys(HOPS, 0.0))
    loads: dict[str, dict[object, Load]] = field(default_factory=lambda: {h: {} for h in HOPS})
    """The first round's, by hop."""
    settings: dict[str, dict[Mcs, None]] = field(default_factory=lambda: {h: {} for h in HOPS})
    """The first round's, by hop, in the order of their first use."""
    sinr_db: dict[tuple[object, int], Real] = field(default_factory=dict)
    """Of each wanted stream, by stage and user, as that user's receiver reckons it."""
    faults: list[str] = field(default_factory=list)
    """Known causes of failure, in words."""
    _attempt = _done = _due = 0
    _answers = True

    def begin(self, granted: Round) -> None:
        if self.engine == "commpy" and not self.rounds:
            _announce_commpy(granted)
        self.streams = granted.streams
        self._attempt, self.rounds = granted.attempt, max(self.rounds, granted.attempt)
        if self.progress:
            own = sum(len(burst.blocks) for burst in granted.downlink(framed=False))
            self._due += own + sum(len(burst.blocks) for burst in granted.uplink(framed=False))
            self._answers = not own

    def sent(self, burst: Burst, uplink: bool) -> None:
        if self._attempt == 1:
            hop, load = HOPS[not uplink], burst.load
            self.loads[hop][load.key] = load
            self.settings[hop] |= dict.fromkeys(load.modulations)
        if self.progress and (uplink or not self._answers):
            self._done += len(burst.blocks)
            self.progress(min(self._done, self._due), self._due)

    def spent(self, hop: str, samples: int, energy: float) -> None:
        self.samples[hop] += samples
        self.energy[hop] += energy

    def received(self, user: int, burst: Burst, decoded: Decoded, sinr: Real) -> None:
        self.sinr_db[burst.stage, user] = mean_db(sinr.T)
        for listener in self.listeners:
            listener(user, burst, decoded, sinr)


def _announce_commpy(granted: Round) -> None:
    seconds = sum(commpy_seconds(mcs, bits) for mcs, bits in granted.decodings())
    if seconds > 20:
        time = f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.1f} minutes"
        log.warning(
            "CommPy will take about %s. --engine fast --code conv sends the same samples.", time
        )
