"""Max-min fair multicast beams and powers, over all the subcarriers of a band."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from phy.arrays import Complex, Index, Mask, Real, checked, summed_power
from phy.kernels import batched, simd
from phy.kernels.batched import LANES, conj, power
from phy.kernels.jit import kernel
from phy.mcs import QAMS
from phy.mimo.normal_equations import solve_regularised, weighted_grams

_STEPS = 40
_FLAT_STEPS = 120
"""A flat channel has no band to even its streams out, and a step costs little."""
_LEAST_SINR = 10 ** (-15 / 10)
"""A little above what the lowest code rate needs."""
_LARGEST_QAM = max(QAMS)
_TOGETHER = 12
"""The groups whose matrices stay in the fastest cache."""
_SHARE, _FLOOR, _GAIN_SLOPE, _INTERFERENCE_SLOPE = range(4)
"""What the kernel keeps for each stream on each subcarrier."""


@dataclass(frozen=True)
class Multicast:
    """Unit-power codewords, each with one stream for every member of its group.

    A user with the gains b[Q] = |g @ w_Q|^2 gets the stream s of group Q with

        1 / SINR = floor[s] + (enhancement[s] + crosstalk[s] @ b) / (share[s] * b[Q]).

    member: (groups, users). group, receiver, enhancement: (streams,).
    crosstalk: (streams, groups). share, floor: (subcarriers, streams).
    """

    member: Mask
    group: Index
    receiver: Index
    enhancement: Real
    crosstalk: Real
    share: Real
    floor: Real


def allocate(
    problem: Multicast, channel: Complex, start: Complex, budget: float, qam: int | None
) -> Complex:
    """The beams w that maximise the slowest stream's rate, averaged over the subcarriers:

        maximise  min over s of  mean log(1 + 1 / (1 / SINR[s] + 1 / qam))
        subject to  mean sum over Q of |w_Q|^2 = budget.

    The term 1 / qam caps a subcarrier's rate much as that constellation does. Without it a stream
    could trade holes in its band for SINR elsewhere that it cannot use. With no `qam`, the one that
    adaptation is likely to choose is guessed from the start's rate.

    The search is local. Each step takes a damped fixed-point step on the KKT conditions of a
    weighted sum of the rates' logarithms, and then updates the weights multiplicatively in favour
    of the slow streams. The best step is kept.

    channel: (subcarriers, antennas, users), in units of each user's noise amplitude.
    start, and the result: (subcarriers, groups, antennas).
    """
    (groups, users), streams = problem.member.shape, len(problem.group)
    channel = checked(channel, np.complex128, "channel", ("subcarriers", "antennas", users))
    beams = checked(start, np.complex128, "start", (len(channel), groups, channel.shape[1])).copy()
    crosstalk = checked(problem.crosstalk, np.float64, "crosstalk", (streams, groups))
    victims, sources = np.nonzero(crosstalk)
    flat = _Streams(
        checked(problem.group, np.uintp, "group", (streams,)),
        checked(problem.receiver, np.uintp, "receiver", (streams,)),
        checked(problem.enhancement, np.float64, "enhancement", (streams,)),
        np.searchsorted(victims, np.arange(streams + 1)).astype(np.uintp),
        simd.dense(sources, np.uintp),
        crosstalk[victims, sources],
        checked(problem.share, np.float64, "share", ("subcarriers", streams)),
        checked(problem.floor, np.float64, "floor", ("subcarriers", streams)),
    )
    _search(flat, _within_reach(problem, channel, budget), channel, float(budget), qam or 0, beams)
    return beams


class _Streams(NamedTuple):
    """A `Multicast` for the kernel. Stream s hears the groups sources[starts[s]:starts[s + 1]]."""

    group: Index
    receiver: Index
    enhancement: Real
    starts: Index
    sources: Index
    crosstalk: Real
    share: Real
    floor: Real


def _within_reach(problem: Multicast, channel: Complex, budget: float) -> Mask:
    """The streams of the users who could decode if the whole budget were theirs; all, if none.

    Raising the worst stream would otherwise spend everything on a user whom it cannot help.
    """
    each = budget / np.bincount(problem.receiver)[problem.receiver]
    gain = summed_power(channel, 1)[:, problem.receiver] * each + 1e-20
    best = 1 / (problem.floor + problem.enhancement / (problem.share * gain))
    lost = np.log(1 + best).sum(axis=0) < len(best) * math.log1p(_LEAST_SINR)
    served: Mask = np.bincount(problem.receiver, lost)[problem.receiver] == 0
    return served if served.any() else ~served


@kernel
def _search(
    streams: _Streams, served: Mask, response: Complex, budget: float, qam: int, result: Complex
) -> None:
    """Improves `result` in place. Subcarriers repeat until they fill whole batches.

    A step leaves the beams at any scale, and `scale` is what would bring them to the budget.
    """
    subcarriers, antennas, users = response.shape
    groups, count = result.shape[1], len(served)
    batches = subcarriers // math.gcd(subcarriers, LANES)
    channel = batched.empty((batches, users, antennas), 0j)
    beams = batched.empty((batches, antennas, groups), 0j)
    best = batched.empty((batches, antennas, groups), 0j)
    received = batched.empty((batches, users, groups), 0j)
    terms = batched.empty((batches, count, 4), 0.0)
    for batch in range(batches):
        first = batch * LANES
        for antenna in range(antennas):
            for user in range(users):
                channel[batch, user, antenna] = batched.gather(response, first, (antenna, user))
            for group in range(groups):
                beams[batch, antenna, group] = batched.gather(result, first, (group, antenna))
        for stream in range(count):
            terms[batch, stream, _SHARE] = batched.gather(streams.share, first, (stream,))
            terms[batch, stream, _FLOOR] = batched.gather(streams.floor, first, (stream,))

    rate, power_slope = np.empty(count), np.empty(count)
    weight, urgency = np.empty(count), np.empty(count)
    for stream in range(count):
        weight[stream] = served[stream]
    steps, cap, best_rate, best_scale = _FLAT_STEPS if subcarriers == 1 else _STEPS, 0.0, -1.0, 1.0
    for step in range(steps + 1):
        scale = math.sqrt(budget / _propagate(beams, channel, received))
        if step == 0 and subcarriers > 1:
            _rates(streams, received, scale, cap, terms, rate, power_slope)
            guess = min(max(2 * math.exp(2 * _least(rate, served)), 4), _LARGEST_QAM)
            cap = 1 / (qam if qam else guess)
        _rates(streams, received, scale, cap, terms, rate, power_slope)
        if step == 0 or _least(rate, served) > best_rate:
            best, beams, best_rate, best_scale = beams, best, _least(rate, served), scale
        if step < steps:
            _favour_the_slow(weight, rate, served, 1.5 * 0.2 ** (step / steps))
            _weigh(weight, rate, power_slope, budget, urgency)
            _kkt_step(streams, channel, received, scale, terms, urgency, beams)

    for batch in range(batches):
        for group in range(groups):
            for antenna in range(antennas):
                beam = best[batch, antenna, group] * best_scale
                batched.scatter(result, batch * LANES, (group, antenna), beam)


@simd.inline
def _least(rate: Real, served: Mask) -> float:
    least = np.inf
    for stream in range(len(rate)):
        if served[stream]:
            least = min(least, rate[stream])
    return least


@simd.inline
def _propagate(beams: Any, channel: Any, received: Any) -> float:
    """Sets `received` to g_k w_Q. Returns the beams' power on the average subcarrier."""
    batches, antennas, groups = beams.shape
    used = batched.full(1e-300)
    for batch in range(batches):
        for antenna in range(antennas):
            for group in range(groups):
                used += power(beams[batch, antenna, group])
        for user in range(channel.shape[1]):
            gain = channel[batch, user, 0]
            for group in range(groups):
                received[batch, user, group] = beams[batch, 0, group] * gain
            for antenna in range(1, antennas):
                gain = channel[batch, user, antenna]
                for group in range(groups):
                    received[batch, user, group] += beams[batch, antenna, group] * gain
    return float(batched.total(used) / (batches * LANES))


@kernel
def _rates(
    streams: _Streams,
    received: Any,
    scale: float,
    cap: float,
    terms: Any,
    rate: Real,
    power_slope: Real,
) -> None:
    """Each stream's rate, and the slopes of its capped rate.

    `terms` gets the slopes against its own gain and its interference on each subcarrier, and
    `power_slope` the mean slope against the logarithm of the power of all beams together.
    """
    (batches, users, groups), count = received.shape, len(rate)
    gains = batched.empty((users, groups), 0.0)
    product, slope = batched.empty((count,), 0.0), batched.empty((count,), 0.0)
    for stream in range(count):
        product[stream], slope[stream], rate[stream] = batched.full(1.0), batched.full(0.0), 0
    for batch in range(batches):
        for user in range(users):
            for group in range(groups):
                gains[user, group] = power(received[batch, user, group]) * (scale * scale)
        for stream in range(count):
            user, interference = streams.receiver[stream], batched.full(streams.enhancement[stream])
            for link in range(streams.starts[stream], streams.starts[stream + 1]):
                interference += gains[user, streams.sources[link]] * streams.crosstalk[link]
            share = terms[batch, stream, _SHARE]
            signal = share * (gains[user, streams.group[stream]] + 1e-20)
            rest = (terms[batch, stream, _FLOOR] + cap) * signal + interference
            inverse = 1.0 / (rest * (rest + signal))
            terms[batch, stream, _GAIN_SLOPE] = share * interference * inverse
            terms[batch, stream, _INTERFERENCE_SLOPE] = signal * inverse
            slope[stream] += signal * inverse
            product[stream] *= signal * (rest + signal) * inverse + 1.0
        # One logarithm serves as many factors of 1 + SINR as a double can hold.
        if batch % 16 == 15 or batch == batches - 1:
            for stream in range(count):
                rate[stream] += _summed_logarithms(product[stream]) / (batches * LANES)
                product[stream] = batched.full(1.0)
    for stream in range(count):
        mean_slope = batched.total(slope[stream]) / (batches * LANES)
        power_slope[stream] = streams.enhancement[stream] * mean_slope
        # Streams are compared by the flat SINR that is as good, which has no cap.
        flat = 1 / math.expm1(max(rate[stream], 1e-16)) - cap
        rate[stream] = math.log1p(1 / max(flat, 1e-12))


@simd.inline
def _summed_logarithms(factors: Any) -> float:
    """Over the lanes, each of which is from 1 to 1e200."""
    total, product = 0.0, 1.0
    for index in range(LANES):
        if product > 1e100:
            total, product = total + math.log(product), 1.0
        product *= batched.lane(factors, index)
    return total + math.log(product)


@simd.inline
def _favour_the_slow(weight: Real, rate: Real, served: Mask, step_size: float) -> None:
    """The exponentiated-gradient update of the weights, by each rate's ratio to their mean."""
    mean, count, largest = 0.0, 0, 0.0
    for stream in range(len(rate)):
        mean, count = mean + served[stream] * math.log(rate[stream]), count + served[stream]
    for stream in range(len(rate)):
        change = step_size * (mean / count - math.log(rate[stream]))
        weight[stream] *= math.exp(min(max(change, -0.5), 0.5))
        largest = max(largest, weight[stream])
    for stream in range(len(rate)):
        weight[stream] = max(weight[stream] / largest, 1e-4) * served[stream]


@simd.inline
def _weigh(weight: Real, rate: Real, power_slope: Real, budget: float, urgency: Real) -> None:
    """Sets `urgency` to the objective's slope against each rate.

    It is in units of the budget's Lagrange multiplier, which keeps any SNR within range. The
    objective sums the logarithms of the rates, because a starved stream has no slope of its own to
    rise on.
    """
    multiplier = 1e-300
    for stream in range(len(rate)):
        multiplier += weight[stream] / rate[stream] * power_slope[stream] / budget
    for stream in range(len(rate)):
        urgency[stream] = weight[stream] / rate[stream] / multiplier


@kernel
def _kkt_step(
    streams: _Streams,
    channel: Any,
    received: Any,
    scale: float,
    terms: Any,
    urgency: Real,
    beams: Any,
) -> None:
    """w_Q = (I + sum_k (a_k + b_k) g_k^H g_k)^-1 sum_k a_k g_k^H g_k w_Q, up to scale.

    a_k and b_k are the objective's slopes against |g_k w_Q|^2, as signal and as interference.
    Adding a_k to the matrix is the damping.
    """
    (batches, users, antennas), groups = channel.shape, beams.shape[2]
    either = batched.empty((users, groups), 0.0)
    matrices = batched.empty((antennas, antennas, _TOGETHER), 0j)
    diagonals = batched.empty((antennas + 1, _TOGETHER), 0.0)
    for batch in range(batches):
        own, solution = channel[batch], beams[batch]
        for user in range(users):
            for group in range(groups):
                either[user, group] = batched.full(0.0)
        for row in range(antennas):
            for group in range(groups):
                solution[row, group] = batched.full(0j)
        for stream in range(len(urgency)):
            user, group = streams.receiver[stream], streams.group[stream]
            slope = terms[batch, stream, _GAIN_SLOPE] * urgency[stream]
            either[user, group] += slope
            wanted = received[batch, user, group] * (slope * scale)
            for row in range(antennas):
                solution[row, group] += wanted * conj(own[user, row])
            slope = terms[batch, stream, _INTERFERENCE_SLOPE] * urgency[stream]
            for link in range(streams.starts[stream], streams.starts[stream + 1]):
                either[user, streams.sources[link]] += slope * streams.crosstalk[link]
        for first in range(0, groups, _TOGETHER):
            count = min(_TOGETHER, groups - first)
            weighted_grams(own, either, first, count, matrices, diagonals)
            solve_regularised(matrices, diagonals, solution, first, count)
