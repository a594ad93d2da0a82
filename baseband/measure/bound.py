"""A cut-set lower bound on the airtime of any scheme with the paper's placement.

Tell one side of a cut everything but a set of subpackets that its users can then decode one after
another. That set must have crossed the cut. With files of F bits, and C(n, k) a binomial:

- Uplink, from a set A of a users to everyone else. Take the subpackets that only members of A
  hold. Each of the K - a others wants C(a, t) of them, and the i-th member wants C(a - i, t) that
  no earlier member holds. So the load is F [(K - a) C(a, t) + C(a, t + 1)] / C(K, t).
- Downlink, from a base station that has the library to a set of s users. The i-th wants
  C(K - i, t) subpackets that no earlier one holds: F [C(K, t + 1) - C(K - s, t + 1)] / C(K, t).
- Multicast. Every user needs F (1 - t / K), and one transmit covariance serves them all.

A hop takes at least its largest load over capacity, and the hops do not overlap in time. Under
memory sharing the parts' loads add on each cut. Cohorts take turns, so their bounds add.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import combinations

from baseband.measure import capacity
from baseband.plan.plan import ceil_div
from baseband.scheme.cohorts import members
from baseband.scheme.network import Network, Part, share_memory
from baseband.settings import Settings
from phy.arrays import Complex
from phy.numerology import SUBCARRIERS, SYMBOL

_EVERY_CUT_USERS = 10
"""With more users than this, only some of the cuts are tried."""
_Cut = tuple[int, ...]


def why_no_bound(settings: Settings, network: Network, file_bytes: int) -> str | None:
    """The assumption of the bound that fails, in words."""
    if network.pda:
        return "it is derived for the paper's placement, and --pda gives its own"
    if settings.model != "ideal" and settings.channel.doppler_hz:
        return "it assumes a static channel, and with --doppler-hz the channel may improve"
    for users in members(network.users, network.cohort):
        wanted = (settings.want or range(network.users))[users.start : users.stop]
        if len(set(wanted)) < len(users):
            return "it assumes distinct demands, and users who are served together want one file"
        for streams in range(1, network.max_streams + 1):
            if _first_user_holds_all(_parts(network, len(users), streams), file_bytes):
                return (
                    f"it assumes equal subpackets, and with --bytes {file_bytes} rounding leaves a "
                    "user holding all of its own file"
                )
    return None


def least_airtime_s(settings: Settings, network: Network, file_bytes: int) -> float:
    """The bound in seconds, on the channel draw that the settings' seed selects."""
    from baseband.sim.channel.environment import true_channel

    responses = true_channel(network, settings).responses(settings.sample_rate_hz)
    hops = zip((uplink_uses, downlink_uses), responses, settings.snrs_db, strict=True)
    uses = sum(
        hop(response[..., users].astype(complex) * 10 ** (snr_db / 20), _parts(network, len(users)))
        for hop, response, snr_db in hops
        if snr_db < math.inf
        for users in members(network.users, network.cohort)
    )
    return 8 * file_bytes * uses * SYMBOL / SUBCARRIERS / settings.sample_rate_hz


def uplink_uses(channel: Complex, parts: tuple[Part, ...]) -> float:
    """The least channel uses for each bit of one file. channel: (subcarriers, antennas, users)."""
    users = channel.shape[2]

    def load(size: int) -> float:
        return _load(parts, lambda t: (users - size) * math.comb(size, t) + math.comb(size, t + 1))

    return _worst_cut(channel, load, 1, capacity.uplink_capacity)


def downlink_uses(channel: Complex, parts: tuple[Part, ...]) -> float:
    """The least channel uses for each bit of one file. channel: (subcarriers, antennas, users)."""
    _, antennas, users = channel.shape

    def load(size: int) -> float:
        return _load(parts, lambda t: math.comb(users, t + 1) - math.comb(users - size, t + 1))

    uses = _worst_cut(channel, load, 1 / antennas, lambda h, _: capacity.downlink_capacity(h))
    if not 0 < uses < math.inf:
        return uses
    return max(uses, load(1) / capacity.multicast_capacity(channel, load(1) / uses))


def _worst_cut(
    channel: Complex,
    load: Callable[[int], float],
    input_power: float,
    capacity_of: Callable[[Complex, float], float],
) -> float:
    """The largest load over capacity. A cheap achievable rate rules out most of the cuts."""
    users, worst = channel.shape[2], 0.0
    rate = cache(lambda cut: capacity.white_rate(channel[..., cut], input_power))
    cuts = [cut for cut in _cuts(users, rate) if load(len(cut))]
    ceilings = {cut: load(len(cut)) / max(rate(cut), 1e-300) for cut in cuts}
    for cut in sorted(cuts, key=ceilings.__getitem__, reverse=True):
        if ceilings[cut] <= worst:
            break
        if not channel[..., cut].any():
            return math.inf
        bits = load(len(cut))
        worst = max(worst, bits / capacity_of(channel[..., cut], worst and bits / worst))
    return worst


def _cuts(users: int, rate: Callable[[_Cut], float]) -> list[_Cut]:
    """Every set of users, or of many users a chain that grows by whoever adds the least rate."""
    if users <= _EVERY_CUT_USERS:
        return [cut for size in range(users) for cut in combinations(range(users), size + 1)]
    chain: list[_Cut] = [()]
    for _ in range(users):
        larger = ((*chain[-1], user) for user in range(users) if user not in chain[-1])
        chain.append(min(larger, key=rate))
    return chain[1:]


def _load(parts: tuple[Part, ...], packets: Callable[[int], int]) -> float:
    """In files, from the packets that cross the cut at each whole t."""
    return float(sum(part.share * packets(part.cache) / part.packets for part in parts))


def _parts(network: Network, users: int, streams: int = 1) -> tuple[Part, ...]:
    """Of a cohort of that many users."""
    return share_memory(users, network.cache * users / network.users, streams)


def _first_user_holds_all(parts: tuple[Part, ...], file_bytes: int) -> bool:
    """Subpackets are whole bytes, so the last may be empty; and the first user holds the first."""
    first = math.ceil(file_bytes * parts[0].share)
    return all(
        ceil_div(size, part.subpackets) * part.subpackets * part.cache >= size * part.users
        for part, size in zip(parts, (first, file_bytes - first), strict=False)
    )
