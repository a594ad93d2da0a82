"""Max-min fair multicast beams and powers, over all the subcarriers of a band."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from phy.arrays import Complex, Index, Mask, Real, checked
from phy.kernels import batched, simd
from phy.kernels.batched import LANES, conj, power, real
from phy.kernels.jit import kernel
from phy.mcs import QAMS

_STEPS = 40
_FLAT_STEPS = 120
"""A flat channel has no band to even its streams out, and a step costs little."""
_LEAST_SINR = 10 ** (-15 / 10)
"""A little above what the lowest code rate needs."""
_LARGEST_QAM = max(QAMS)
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
    gain = np.einsum("fak->fk", np.abs(channel) ** 2)[:, problem.receiver] * each + 1e-20
    best = 1 / (problem.floor + problem.enhancement / (problem.share * gain))
    lost = np.log(1 + best).sum(axis=0) < len(best) * math.log1p(_LEAST_SINR)
    served: Mask = np.bincount(problem.receiver, lost)[problem.receiver] == 0
    return served if served.any() else ~served


@kernel
def _search(
    streams: _Streams, served: Mask, response: Complex, budget: float, qam: int, result: Complex
) -> None:
    """Improves `result` in place. Subcarriers repeat until they fill whole batches."""
    subcarriers, antennas, users = response.shape
    groups, count = result.shape[1], len(served)
    batches = subcarriers // math.gcd(subcarriers, LANES)
    channel = batched.empty((batches, users, antennas), 0j)
    beams = batched.empty((batches, groups, antennas), 0j)
    best = batched.empty((batches, groups, antennas), 0j)
    terms = batched.empty((batches, count, 4), 0.0)
    for batch in range(batches):
        first = batch * LANES
        for antenna in range(antennas):
            for user in range(users):
                channel[batch, user, antenna] = batched.gather(response, first, (antenna, user))
            for group in range(groups):
                beams[batch, group, antenna] = batched.gather(result, first, (group, antenna))
        for stream in range(count):
            terms[batch, stream, _SHARE] = batched.gather(streams.share, first, (stream,))
            terms[batch, stream, _FLOOR] = batched.gather(streams.floor, first, (stream,))

    received = batched.empty((batches, groups, users), 0j)
    gains = batched.empty((users, groups, batches), 0.0)
    rate, power_slope, weight = np.empty(count), np.empty(count), np.empty(count)
    steps, cap, best_rate = _FLAT_STEPS if subcarriers == 1 else _STEPS, 0.0, -1.0
    _normalise(beams, channel, budget, received, gains)
    if subcarriers > 1:
        _rates(streams, gains, 0.0, terms, rate, power_slope)
        guess = min(max(2 * math.exp(2 * _least(rate, served)), 4), _LARGEST_QAM)
        cap = 1 / (qam if qam else guess)
    for stream in range(count):
        weight[stream] = served[stream]

    for step in range(steps + 1):
        _rates(streams, gains, cap, terms, rate, power_slope)
        if step == 0 or _least(rate, served) > best_rate:
            best_rate = _least(rate, served)
            simd.copy(best, 0, beams, 0, beams.size)
        if step < steps:
            _favour_the_slow(weight, rate, served, 1.5 * 0.2 ** (step / steps))
            _kkt_step(streams, channel, received, terms, weight, rate, power_slope, budget, beams)
            _normalise(beams, channel, budget, received, gains)

    for batch in range(batches):
        for group in range(groups):
            for antenna in range(antennas):
                beam = best[batch, group, antenna]
                batched.scatter(result, batch * LANES, (group, antenna), beam)


@simd.inline
def _least(rate: Real, served: Mask) -> float:
    least = np.inf
    for stream in range(len(rate)):
        if served[stream]:
            least = min(least, rate[stream])
    return least


@simd.inline
def _normalise(beams: Any, channel: Any, budget: float, received: Any, gains: Any) -> None:
    """Scales the beams to the budget, and sets `received` to g_k w_Q and `gains` to its power."""
    batches, groups, antennas = beams.shape
    used = batched.full(1e-300)
    for batch in range(batches):
        for group in range(groups):
            for antenna in range(antennas):
                used += power(beams[batch, group, antenna])
    scale = math.sqrt(budget * batches * LANES / batched.total(used))
    for batch in range(batches):
        for group in range(groups):
            for antenna in range(antennas):
                beams[batch, group, antenna] *= scale
            for user in range(channel.shape[1]):
                gain = batched.full(0j)
                for antenna in range(antennas):
                    gain += beams[batch, group, antenna] * channel[batch, user, antenna]
                received[batch, group, user], gains[user, group, batch] = gain, power(gain)


@simd.inline
def _rates(
    streams: _Streams, gains: Any, cap: float, terms: Any, rate: Real, power_slope: Real
) -> None:
    """Each stream's rate, and the slopes of its capped rate.

    `terms` gets the slopes against its own gain and its interference on each subcarrier, and
    `power_slope` the mean slope against the logarithm of the power of all beams together.
    """
    batches = gains.shape[2]
    for stream in range(len(rate)):
        user, noise = streams.receiver[stream], streams.enhancement[stream]
        product, logarithm, slope = batched.full(1.0), 0.0, batched.full(0.0)
        for batch in range(batches):
            interference = batched.full(noise)
            for link in range(streams.starts[stream], streams.starts[stream + 1]):
                interference += gains[user, streams.sources[link], batch] * streams.crosstalk[link]
            share = terms[batch, stream, _SHARE]
            signal = share * (gains[user, streams.group[stream], batch] + 1e-20)
            rest = (terms[batch, stream, _FLOOR] + cap) * signal + interference
            inverse = 1.0 / (rest * (rest + signal))
            terms[batch, stream, _GAIN_SLOPE] = share * interference * inverse
            terms[batch, stream, _INTERFERENCE_SLOPE] = signal * inverse
            slope += signal * inverse
            # One logarithm serves as many factors of 1 + SINR as a double can hold.
            product *= signal * (rest + signal) * inverse + 1.0
            if batch % 16 == 15 or batch == batches - 1:
                logarithm += _summed_logarithms(product)
                product = batched.full(1.0)
        power_slope[stream] = noise * batched.total(slope) / (batches * LANES)
        # Streams are compared by the flat SINR that is as good, which has no cap.
        flat = 1 / math.expm1(max(logarithm / (batches * LANES), 1e-16)) - cap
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


@kernel
def _kkt_step(
    streams: _Streams,
    channel: Any,
    received: Any,
    terms: Any,
    weight: Real,
    rate: Real,
    power_slope: Real,
    budget: float,
    beams: Any,
) -> None:
    """w_Q = (multiplier I + sum_k (a_k + b_k) g_k^H g_k)^-1 sum_k a_k g_k^H g_k w_Q, up to scale.

    a_k and b_k are the objective's slopes against |g_k w_Q|^2, as signal and as interference.
    Adding a_k to the matrix is the damping. The objective sums the logarithms of the rates, because
    a starved stream has no slope of its own to rise on.
    """
    batches, users, antennas = channel.shape
    groups, multiplier = beams.shape[1], 1e-300
    for stream in range(len(rate)):
        multiplier += weight[stream] / rate[stream] * power_slope[stream] / budget
    as_signal, either = batched.empty((groups, users), 0.0), batched.empty((groups, users), 0.0)
    outer = batched.empty((antennas, antennas, users), 0j)
    matrix, scales = batched.empty((antennas, antennas), 0j), batched.empty((antennas,), 0.0)
    solution = batched.empty((1, antennas), 0j)
    for batch in range(batches):
        for user in range(users):
            for group in range(groups):
                as_signal[group, user] = either[group, user] = batched.full(0.0)
            for row in range(antennas):
                for column in range(row + 1):
                    outer[row, column, user] = (
                        conj(channel[batch, user, row]) * channel[batch, user, column]
                    )
        for stream in range(len(rate)):
            # In units of the multiplier, which keeps any SNR within range.
            user, scale = streams.receiver[stream], weight[stream] / rate[stream] / multiplier
            slope = terms[batch, stream, _GAIN_SLOPE] * scale
            as_signal[streams.group[stream], user] += slope
            either[streams.group[stream], user] += slope
            slope = terms[batch, stream, _INTERFERENCE_SLOPE] * scale
            for link in range(streams.starts[stream], streams.starts[stream + 1]):
                either[streams.sources[link], user] += slope * streams.crosstalk[link]

        for group in range(groups):
            trace = batched.full(0.0)
            for row in range(antennas):
                for column in range(row + 1):
                    entry = batched.full(0j)
                    for user in range(users):
                        entry += outer[row, column, user] * either[group, user]
                    matrix[row, column] = entry
                trace += real(matrix[row, row])
                entry = batched.full(0j)
                for user in range(users):
                    wanted = received[batch, group, user] * as_signal[group, user]
                    entry += wanted * conj(channel[batch, user, row])
                solution[0, row] = entry
            batched.cholesky(matrix, trace * 1e-13 + 1.0, scales)
            batched.forward(matrix, scales, solution, 0)
            batched.backward(matrix, scales, solution, 0)
            for row in range(antennas):
                beams[batch, group, row] = solution[0, row]
