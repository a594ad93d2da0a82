"""The strategies, as data for one chain."""

from dataclasses import dataclass
from typing import Literal

from phy.errors import CmirError


@dataclass(frozen=True)
class Strategy:
    """How a stage's uplink is shared, and how hard the nodes work on it.

    uplink: `paper` and `designed` mix the groups over N_T slots; `by group` gives each group a
        slot; `by user` sends single subpackets, and `sums` sums of pieces of them.
    relay: the kind of relay, which is a module of `baseband.relays`.
    literal: the paper's random downlink mixing and ZF receiver, not a designed one and MMSE.
    tuned: regularised beams and allocated power, not unit ZF beams.
    adapts_streams: the downlink may use fewer spatial streams, where that is faster.
    """

    name: str
    uplink: Literal["paper", "designed", "by group", "by user", "sums"]
    relay: str = "forward"
    literal: bool = False
    tuned: bool = False
    adapts_streams: bool = False

    @property
    def mixes_uplink(self) -> bool:
        return self.uplink in ("paper", "designed", "by group")


STRATEGIES = {
    strategy.name: strategy
    for strategy in (
        Strategy("paper", "paper", literal=True),
        Strategy("balanced", "designed"),
        Strategy("tuned", "designed", tuned=True),
        Strategy("a", "by user", "decode", tuned=True),
        Strategy("b", "by group", tuned=True),
        Strategy("xor", "sums", "xor", tuned=True, adapts_streams=True),
    )
}
DEFAULT_STRATEGY = "tuned"


def strategy_named(name: str) -> Strategy:
    if name.lower() not in STRATEGIES:
        raise CmirError(f"--strategy must be one of {', '.join(STRATEGIES)}; not {name!r}.")
    return STRATEGIES[name.lower()]
