"""Normalised delivery times in closed form."""

from fractions import Fraction

from baseband.scheme.network import Network, Part, share_memory
from baseband.scheme.strategy import STRATEGIES, Strategy

UPLINK_CURVES = {"coded": STRATEGIES["paper"], **{n: STRATEGIES[n] for n in ("a", "b", "xor")}}


def uplink_ndt(users: int, cache: Fraction, streams: int, strategy: Strategy) -> Fraction:
    """What the uplink achieves: straight lines between whole t, and at most K streams a slot."""

    def at_once(part: Part) -> int:
        if strategy.uplink == "sums":
            return part.cache * min(streams, users)
        if strategy.uplink == "by user":
            return min(streams, users)
        return part.cache + 1 if strategy.uplink == "by group" else part.stage_size

    parts = share_memory(users, cache, streams)
    return sum((part.share * (users - part.cache) / at_once(part) for part in parts), Fraction(0))


def downlink_ndt(users: int, cache: Fraction, streams: int) -> Fraction:
    """What the downlink achieves, under every strategy."""
    parts = share_memory(users, cache, streams)
    return sum((part.share * (users - part.cache) / part.stage_size for part in parts), Fraction(0))


def nominal_ndt(network: Network, strategy: Strategy) -> dict[str, Fraction]:
    """Both hops' NDTs, by name. Cohorts take turns, so theirs add up."""
    if network.cohort:
        each = [(nominal_ndt(own, strategy), count) for own, count in network.cohorts.items()]
        return {hop: sum((n * ndt[hop] for ndt, n in each), Fraction(0)) for hop in each[0][0]}
    size = (network.users, network.cache, network.max_streams)
    # An uplink of sums does not depend on the downlink's streams, and uses every antenna.
    streams = network.antennas if strategy.uplink == "sums" else network.max_streams
    return {"uplink": uplink_ndt(*size[:2], streams, strategy), "downlink": downlink_ndt(*size)}


def paper_uplink_ndt(users: int, cache: float, antennas: int, strategy: Strategy) -> float:
    """The paper's formulas, which its Fig. 2 draws for every t from 0 to K."""
    at_once = {"by user": antennas, "by group": cache + 1}.get(strategy.uplink, cache + antennas)
    return (users - cache) / at_once
