"""Kernels for the second-order statistics of a stage's codewords, on every subcarrier.

Each source j, a user or the noise of an antenna, reaches codeword Q with a gain v[Q, j] that
depends on the subcarrier, times weights that do not. So the codewords' covariance is

    C[Q, R] = sum over j of v[Q, j] conj(v[R, j]) M[j][Q, R]

for real matrices M. It is never stored whole: for ten users it would take 90 MB a stage.

sources (v): (subcarriers or 1, groups, sources). overlaps (M): (groups, groups, kinds), where all
sources from the last kind on share its matrix.
"""

from typing import Any

import numpy as np

from phy.arrays import Complex, Index, Real
from phy.kernels import batched, simd
from phy.kernels.batched import LANES, conj, real
from phy.kernels.jit import kernel


@kernel
def transmit_power(
    sources: Complex, overlaps: Real, gram: Real, beams: Complex, power: Real
) -> None:
    """power = sum over Q and R of (w_Q . conj(w_R)) gram[Q, R] C[Q, R]: (subcarriers,).

    beams (w): (subcarriers, groups, antennas). gram: (groups, groups), of the downlink's mixing.
    """
    groups, antennas = beams.shape[1:]
    gains, beam = batched.empty(sources.shape[1:], 0j), batched.empty((groups, antennas), 0j)
    row = batched.empty((1, groups), 0j)
    for first in range(0, len(power), LANES):
        for group in range(groups):
            for source in range(sources.shape[2]):
                gains[group, source] = batched.gather(sources, first, (group, source))
            for antenna in range(antennas):
                beam[group, antenna] = batched.gather(beams, first, (group, antenna))
        total = batched.full(0.0)
        for group in range(groups):
            _half_row(gains, overlaps, group, row)
            for other in range(group + 1):
                product = batched.full(0j)
                for antenna in range(antennas):
                    product += beam[group, antenna] * conj(beam[other, antenna])
                total += real(product * row[0, other]) * (2 * gram[group, other])
        batched.scatter(power.reshape(-1, 1), first, (0,), total)


@kernel
def at_user(
    sources: Complex,
    overlaps: Real,
    mixing: Real,
    downlink: Complex,
    senders: Index,
    weights: Real,
    wanted: Complex,
    held: Complex,
    covariance: Complex,
) -> None:
    """What a user hears through P = mixing @ diag(downlink), beside its own unit noise.

    mixing: (slots, groups). downlink (g_k w_Q): (subcarriers, groups).
    Stream s comes from the source senders[s], with weights[s], (streams, groups).
    Its signature is P (v[:, senders[s]] * weights[s]). Sets those of the first streams in `wanted`
    and of the next in `held`, both (subcarriers, slots, streams), and the lower triangle of
    covariance = I + P C P^H, (subcarriers, slots, slots).
    """
    slots, groups = mixing.shape
    gains, row = batched.empty(sources.shape[1:], 0j), batched.empty((1, groups), 0j)
    mixed, half = batched.empty((1, slots), 0j), batched.empty((slots, groups), 0j)
    full = batched.empty((slots, slots), 0j)
    every, present = np.empty(groups, np.uintp), np.empty(groups, np.uintp)
    for group in range(groups):
        every[group] = group
    for first in range(0, len(downlink), LANES):
        for group in range(groups):
            gain = batched.gather(downlink, first, (group,))
            for source in range(sources.shape[2]):
                gains[group, source] = gain * batched.gather(sources, first, (group, source))

        for stream in range(slots + held.shape[2]):
            count = 0
            for group in range(groups):
                if weights[stream, group]:
                    row[0, group] = gains[group, senders[stream]] * weights[stream, group]
                    present[count], count = group, count + 1
            _mix(mixing, row, 0, present, count, mixed, 0)
            signatures, column = (wanted, stream) if stream < slots else (held, stream - slots)
            for slot in range(slots):
                batched.scatter(signatures, first, (slot, column), mixed[0, slot])

        for group in range(groups):
            _half_row(gains, overlaps, group, row)
            _mix(mixing, row, 0, every, group + 1, mixed, 0)
            for slot in range(slots):
                half[slot, group] = mixed[0, slot]
        for slot in range(slots):
            _mix(mixing, half, slot, every, groups, full, slot)
        for slot in range(slots):
            for other in range(slot + 1):
                entry = full[other, slot] + conj(full[slot, other]) + 1.0 * (slot == other)
                batched.scatter(covariance, first, (slot, other), entry)


@simd.inline
def _half_row(gains: Any, overlaps: Real, group: int, row: Any) -> None:
    """A row of the lower triangular T with C = T + T^H."""
    last = overlaps.shape[2] - 1
    for other in range(group + 1):
        entry = batched.full(0j)
        for source in range(gains.shape[1]):
            weight = overlaps[group, other, min(source, last)]
            if weight:
                entry += gains[group, source] * conj(gains[other, source]) * weight
        row[0, other] = entry
    row[0, group] *= 0.5


@simd.inline
def _mix(
    mixing: Real, vectors: Any, which: int, columns: Index, count: int, results: Any, to: int
) -> None:
    """results[to] = mixing @ vectors[which], over columns[:count]. Three rows share each load."""
    last = len(mixing) - 1
    for a in range(0, last + 1, 3):
        b, c = min(a + 1, last), min(a + 2, last)
        sum_a = sum_b = sum_c = batched.full(0j)
        for place in range(count):
            index = columns[place]
            value = vectors[which, index]
            sum_a += value * mixing[a, index]
            sum_b += value * mixing[b, index]
            sum_c += value * mixing[c, index]
        results[to, a], results[to, b], results[to, c] = sum_a, sum_b, sum_c
