"""Normalised delivery times (NDT) in closed form.

The NDT of a hop is its airtime at high SNR, over that of one file on one spatial stream. K users
each lack 1 - t/K of a file, so a hop with d degrees of freedom takes (K - t) / d. The downlink has
d = t + L. A fractional t is reached by memory sharing between the whole ones beside it.
"""

from collections import Counter
from fractions import Fraction
from functools import lru_cache

from baseband.scheme.network import Network, share_memory
from baseband.scheme.placement import senders_of
from baseband.scheme.strategy import STRATEGIES, Strategy

UPLINK_CURVES = {"coded": STRATEGIES["paper"], **{n: STRATEGIES[n] for n in ("a", "b", "xor")}}


def uplink_ndt(users: int, cache: Fraction, streams: int, strategy: Strategy) -> Fraction:
    """What the uplink achieves: straight lines between whole t, and at most K streams a slot."""
    ndt = Fraction(0)
    for part in share_memory(users, cache, streams):
        dof = strategy.uplink_dof(part.cache, part.spatial, min(streams, users))
        ndt += part.share * (users - part.cache) / dof
    return ndt


def downlink_ndt(users: int, cache: Fraction, streams: int) -> Fraction:
    """What the downlink achieves, under every strategy."""
    parts = share_memory(users, cache, streams)
    return sum((part.share * (users - part.cache) / part.stage_size for part in parts), Fraction(0))


def paper_uplink_ndt(users: int, cache: float, antennas: int, strategy: Strategy) -> float:
    """The paper's formulas, which its Fig. 2 draws for every t from 0 to K."""
    return (users - cache) / strategy.uplink_dof(cache, antennas, antennas)


def nominal_ndt(network: Network, strategy: Strategy) -> dict[str, Fraction]:
    """Both hops' NDTs, by name. Cohorts are served one after another, so theirs add up."""
    if network.cohort:
        each = [(nominal_ndt(own, strategy), count) for own, count in network.cohorts.items()]
        return {hop: sum((n * ndt[hop] for ndt, n in each), Fraction(0)) for hop in each[0][0]}
    if pda := network.pda:
        uplink = sums_load(network, tuple(range(network.users)))[1]
        return {"uplink": uplink, "downlink": Fraction(len(pda.sums), pda.rows)}
    size = network.users, network.cache
    return {
        "uplink": uplink_ndt(*size, uplink_streams(network, strategy), strategy),
        "downlink": downlink_ndt(*size, network.max_streams),
    }


def uplink_streams(network: Network, strategy: Strategy) -> int:
    return network.antennas if strategy.sends_sums else network.max_streams


@lru_cache(maxsize=16)
def sums_load(network: Network, senders: tuple[int, ...]) -> tuple[Fraction, Fraction]:
    """The slots and the NDT of an uplink of XOR sums, counted from the groups.

    Each of a group's s senders sends 1 / (s - 1) of a packet. The relay separates L of them at
    once, and the busiest has only one antenna.
    """
    slots, files = (dict.fromkeys(senders, Fraction(0)) for _ in range(2))
    for part in (part for part in network.parts if part.stages):
        sent = Counter((user, len(own)) for own in senders_of(part, senders) for user in own)
        for (user, size), count in sent.items():
            packets = Fraction(count, max(1, size - 1))
            slots[user] += packets * part.splits
            files[user] += packets * part.share / part.packets

    def time(loads: dict[int, Fraction]) -> Fraction:
        return max(sum(loads.values(), Fraction(0)) / network.antennas, *loads.values())

    return time(slots), time(files)
