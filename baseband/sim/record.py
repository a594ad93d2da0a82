"""What an exchange sent and heard, kept outside the nodes and never fed back to them."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

from baseband.nodes.scheduler import mean_db
from baseband.plan.bursts import Burst
from baseband.plan.plan import Plan
from baseband.relays.coder import Decoded
from phy.arrays import Real
from phy.mcs import Mcs

HOPS = ("uplink", "downlink")

Listener = Callable[[int, Burst, Decoded, Real], None]
"""Called with a user, a burst, what it decoded, and its SINR, (subcarriers, streams)."""


@dataclass
class Record:
    """`samples` is the airtime. `energy` counts one radio at full power for one sample as 1."""

    plan: Plan
    listeners: list[Listener] = field(default_factory=list)
    rounds: int = 0
    samples: Counter[str] = field(default_factory=Counter)
    energy: dict[str, float] = field(default_factory=lambda: dict.fromkeys(HOPS, 0.0))
    slots: dict[tuple[str, int], Fraction] = field(default_factory=dict)
    """The first round's, by hop and stage."""
    settings: dict[str, dict[Mcs, None]] = field(default_factory=lambda: {h: {} for h in HOPS})
    """The first round's, by hop, in the order of their first use."""
    sinr_db: dict[tuple[int, int], Real] = field(default_factory=dict)
    """Of each wanted stream, by stage and user, as that user's receiver reckons it."""
    faults: list[str] = field(default_factory=list)
    """Known causes of failure, in words."""

    def sent(self, hop: str, burst: Burst, slots: int) -> None:
        """A burst went out as a grid with this many slots."""
        if self.rounds == 1:
            passes = self.plan.stages[burst.stage].design.passes if hop == "uplink" else 1
            self.slots[hop, burst.stage] = Fraction(slots * passes)
            self.settings[hop][burst.mcs] = None

    def spent(self, hop: str, samples: int, energy: float) -> None:
        self.samples[hop] += samples
        self.energy[hop] += energy

    def heard(self, user: int, burst: Burst, decoded: Decoded, sinr: Real) -> None:
        self.sinr_db[burst.stage, user] = mean_db(sinr.T)
        for listener in self.listeners:
            listener(user, burst, decoded, sinr)

    def transmissions(self, hop: str) -> Fraction:
        return sum((slots for (name, _), slots in self.slots.items() if name == hop), Fraction(0))

    def ndt(self, hop: str) -> Fraction:
        """Slots sent, times the share of a file that a slot carries."""
        total = Fraction(0)
        for (name, stage), slots in self.slots.items():
            part = self.plan.stages[stage].design.part
            total += slots * part.share / part.subpackets if name == hop else 0
        return total
