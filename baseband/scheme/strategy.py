"""The strategies, as data for one chain."""

from dataclasses import dataclass
from typing import Literal, TypeVar

from phy.errors import CmirError

Count = TypeVar("Count", int, float)


@dataclass(frozen=True)
class Strategy:
    """A delivery strategy: how the uplink is shared, and how hard the nodes work on it.

    Attributes:
        name: As `--strategy` takes it.
        uplink: `paper` and `designed` mix the groups over N_T slots; `by group` gives each group a
            slot; `by user` sends single subpackets, and `sums` XOR sums of pieces of them. Other
            modules ask the properties below.
        relay: The relaying scheme, by its name in `baseband.relays.registry`.
        literal: The paper's random downlink mixing and ZF receiver, not a designed one and MMSE.
        tuned: A regularised precoder with power allocation, not a unit ZF one.
        adapts_streams: The downlink uses fewer spatial streams by default, where that is faster.
    """

    name: str
    uplink: Literal["paper", "designed", "by group", "by user", "sums"]
    relay: str = "forward"
    literal: bool = False
    tuned: bool = False
    adapts_streams: bool = False

    @property
    def mixes_uplink(self) -> bool:
        """Whether the groups' codewords add in the air, under an uplink mixing."""
        return self.uplink in ("paper", "designed", "by group")

    @property
    def designs_uplink(self) -> bool:
        """Whether that mixing is optimised, so that no slot belongs to one group."""
        return self.uplink == "designed"

    @property
    def sends_sums(self) -> bool:
        """Whether the uplink is independent of the downlink's stages, and uses every antenna."""
        return self.uplink == "sums"

    def uplink_slots(self, slots: int, groups: int) -> int:
        """The rows of the uplink mixing, in a stage of `groups` and N_T downlink `slots`."""
        return groups if self.uplink == "by group" else slots * self.mixes_uplink

    def uplink_dof(self, cache: Count, spatial: int, separable: int) -> Count:
        """The uplink's degrees of freedom: the subpackets that one slot delivers.

        `cache` is t, `spatial` the downlink's streams, and `separable` the most users whom the
        relay can decode at once.
        """
        unmixed = {"by group": cache + 1, "by user": separable, "sums": cache * separable}
        return unmixed.get(self.uplink, cache + spatial)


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
