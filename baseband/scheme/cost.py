"""What cohorts cost in delivery time and save in subpackets, for networks of any size."""

from dataclasses import dataclass, replace
from fractions import Fraction

from baseband.scheme.cohorts import least_cohort, sizes
from baseband.scheme.ndt import downlink_ndt, nominal_ndt, uplink_ndt, uplink_streams
from baseband.scheme.network import Network, share_memory
from baseband.scheme.strategy import Strategy


@dataclass(frozen=True)
class Cost:
    """`subpackets` a file are those of the cohort with the most. `stages` and NDTs are sums."""

    cohorts: int
    subpackets: int
    stages: int
    uplink: Fraction
    downlink: Fraction


def cost(
    users: int, cache: Fraction, streams: int, strategy: Strategy, cohort: int | None = None
) -> Cost:
    """In G equal cohorts with a whole t/G, the coded scheme's NDT is (K - t) / (t/G + L).

    >>> from baseband.scheme.strategy import STRATEGIES
    >>> cost(100, Fraction(20), 3, STRATEGIES["paper"], cohort=10).uplink
    Fraction(16, 1)
    """
    split = sizes(users, cohort)
    subpackets, stages, uplink, downlink = 0, 0, Fraction(0), Fraction(0)
    for size, count in split.items():
        own = size, cache * size / users, streams
        parts = share_memory(*own)
        subpackets = max(subpackets, sum(part.subpackets for part in parts))
        stages += count * sum(part.stages for part in parts)
        uplink += count * uplink_ndt(*own, strategy)
        downlink += count * downlink_ndt(*own)
    return Cost(sum(split.values()), subpackets, stages, uplink, downlink)


def network_cost(network: Network, strategy: Strategy, undivided: bool = False) -> Cost:
    """Of a network in its cohorts; or `undivided`, which has the paper's placement."""
    if network.pda and not undivided:
        count, ndt = network.users // network.pda.users, nominal_ndt(network, strategy)
        return Cost(count, network.pda.rows, count * len(network.pda.sums), *ndt.values())
    size, cohort = (network.users, network.cache), None if undivided else network.cohort
    uplink = cost(*size, uplink_streams(network, strategy), strategy, cohort).uplink
    return replace(cost(*size, network.max_streams, strategy, cohort), uplink=uplink)


def distinct_cohorts(users: int, cache: Fraction) -> list[int]:
    """The values of --cohort that work and give different splits. The last is no split.

    >>> distinct_cohorts(12, Fraction(4))
    [3, 4, 6, 12]
    """
    return sorted({max(sizes(users, n)) for n in range(least_cohort(users, cache), users + 1)})
