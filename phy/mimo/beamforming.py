"""Beams that serve a group of users and spare the others."""

from typing import Any

import numpy as np

from phy.arrays import Complex, Index, Mask, Real, checked
from phy.errors import CmirError
from phy.kernels import batched, simd
from phy.kernels.batched import LANES, conj, power, real
from phy.kernels.jit import kernel

_STEPS = 12
_LEAST_RIDGE = 1e-9
_NEXT_START = 0.5 * np.exp(1j)
"""Each member's first weight over the one before. Halving weights cannot cancel one another."""
_MIX, _GAINS, _GRADIENT, _GRADIENT_GAINS = range(4)


def zero_forcer(nulled: Complex) -> Complex:
    """A unit row vector v with v @ h = 0 for each column h: the paper's v_Q and w_Q.

    Args:
        nulled: The channels to null, as columns: (..., antennas, at most antennas - 1).

    Returns:
        The beams, (..., antennas).

    Examples:
        >>> abs(zero_forcer(np.array([[1.0], [0.0]])))
        array([0., 1.])
    """
    nulled = np.asarray(nulled, complex)
    if nulled.ndim < 2 or nulled.shape[-1] >= nulled.shape[-2]:
        raise CmirError(
            "zero_forcer takes the shape (..., antennas, users), with fewer users than antennas; "
            f"not {nulled.shape}."
        )
    # The last column of a full QR factor is orthogonal to every column that was factored.
    return np.linalg.qr(nulled, mode="complete")[0][..., -1].conj()


def nulling_beams(channel: Complex, member: Mask) -> Complex:
    """`zero_forcer` for each group, with the phase and direction that frames depend on.

    A null leaves a beam's phase free, and with spare antennas its direction too. Every node must
    choose alike, so both follow from the members' channels as they do in `group_beams`.

    channel: (..., antennas, users). member: (groups, users). Returns (..., groups, antennas).
    """
    nulled, served = _columns(channel, ~member), _columns(channel, member)
    free = []
    while nulled.shape[-1] < nulled.shape[-2]:
        free.append(zero_forcer(nulled))
        nulled = np.concatenate([nulled, free[-1].conj()[..., None]], axis=-1)
    basis = np.stack(free, axis=-2)
    # Within the span of those nulls no one else is heard, and the members make a single group.
    within = (basis @ served).reshape(-1, len(free), served.shape[-1])
    everyone = np.arange(served.shape[-1])[None]
    mix = _beams(within, everyone, np.zeros(everyone.shape)).reshape(*basis.shape[:-2], 1, -1)
    return (mix @ basis)[..., 0, :]


def group_beams(channel: Complex, member: Mask, leakage: Real) -> Complex:
    """Regularised beams: a unit row vector v for each group, with v @ h strong for its members.

    Each other user's |v @ h|^2 counts as noise, with its weight in `leakage`.

    channel: (..., antennas, users), in units of the noise's amplitude.
    member, leakage: (groups, users). Returns (..., groups, antennas).
    """
    *batch, antennas, users = np.shape(channel)
    leakage = checked(leakage, np.float64, "leakage", (len(member), users))
    weights = leakage * ~checked(member, np.bool_, "member", (len(member), users))
    members = simd.dense(np.nonzero(member)[1].reshape(len(member), -1), np.intp)
    return _beams(np.reshape(channel, (-1, antennas, users)), members, weights).reshape(
        *batch, len(member), antennas
    )


def _columns(channel: Complex, chosen: Mask) -> Complex:
    """Returns (..., groups, antennas, each group's chosen users)."""
    users = np.nonzero(chosen)[1].reshape(len(chosen), -1)
    return np.moveaxis(channel[..., users], -3, -2)


def _beams(channel: Complex, members: Index, leakage: Real) -> Complex:
    beams = np.empty((len(channel), len(members), channel.shape[1]), complex)
    _fair_beams(simd.dense(channel, np.complex128), members, leakage, beams)
    return beams


@kernel
def _fair_beams(response: Complex, members: Index, leakage: Real, beams: Complex) -> None:
    """The unit mix of the whitened members that maximises the sum of -1 / (1 + SINR) over them.

    The start and the number of steps are fixed, so that any node with the same channel finds the
    same beam and phase. With one antenna only the phase is left to choose.
    """
    (antennas, users), size = response.shape[1:], members.shape[1]
    channel, caps = batched.empty((users, antennas), 0j), batched.empty((users,), 0.0)
    noise, scales = batched.empty((antennas, antennas), 0j), batched.empty((antennas,), 0.0)
    whitened, gram = batched.empty((size, antennas), 0j), batched.empty((size, size), 0j)
    vectors, beam = batched.empty((4, size), 0j), batched.empty((1, antennas), 0j)
    for first in range(0, len(response), LANES):
        for user in range(users):
            total = batched.full(1e-30)
            for row in range(antennas):
                channel[user, row] = batched.gather(response, first, (row, user))
                total += power(channel[user, row])
            # No user may outweigh the noise by more than the solver can resolve.
            caps[user] = 1.0 / (total * _LEAST_RIDGE)

        for group in range(len(members)):
            _interference(channel, caps, leakage, group, noise)
            batched.cholesky(noise, batched.full(1.0), scales)
            for member in range(size):
                for row in range(antennas):
                    whitened[member, row] = channel[members[group, member], row]
                batched.forward(noise, scales, whitened, member)
                for other in range(member + 1):
                    entry = batched.full(0j)
                    for row in range(antennas):
                        entry += conj(whitened[member, row]) * whitened[other, row]
                    gram[member, other], gram[other, member] = entry, conj(entry)
            _ascend(gram, _STEPS if antennas > 1 else 0, vectors)

            for row in range(antennas):
                entry = batched.full(0j)
                for member in range(size):
                    entry += whitened[member, row] * vectors[_MIX, member]
                beam[0, row] = entry
            batched.backward(noise, scales, beam, 0)
            total = batched.full(0.0)
            for row in range(antennas):
                total += power(beam[0, row])
            scale = 1.0 / (batched.sqrt(total) + 1e-300)
            for row in range(antennas):
                batched.scatter(beams, first, (group, row), conj(beam[0, row]) * scale)


@simd.inline
def _interference(channel: Any, caps: Any, leakage: Real, group: int, matrix: Any) -> None:
    """The lower triangle of the sum over users of min(leakage, cap) h h^H."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            matrix[row, column] = batched.full(0j)
    for user in range(len(channel)):
        if leakage[group, user]:
            weight = batched.minimum(caps[user], leakage[group, user])
            for row in range(len(matrix)):
                weighted = channel[user, row] * weight
                for column in range(row + 1):
                    matrix[row, column] += weighted * conj(channel[user, column])


@simd.inline
def _ascend(gram: Any, steps: int, vectors: Any) -> None:
    """Gradient ascent on vectors[_MIX]. The mix and its gradient are scaled to pass unit noise."""
    start = 1 + 0j
    for member in range(len(gram)):
        vectors[_MIX, member] = start / batched.sqrt(real(gram[member, member]) + 1e-30)
        start *= _NEXT_START
    noise = _through(gram, vectors, _MIX, _GAINS)
    for _ in range(steps):
        scale = _unit_scale(noise)
        for member in range(len(gram)):
            gain = vectors[_GAINS, member] * scale
            strength = power(gain) + 1.0
            vectors[_GRADIENT, member] = gain * (1.0 / (strength * strength))
        step = _unit_scale(_through(gram, vectors, _GRADIENT, _GRADIENT_GAINS)) * 0.5
        noise = batched.full(0.0)
        for member in range(len(gram)):
            mix = vectors[_MIX, member] * scale + vectors[_GRADIENT, member] * step
            gain = vectors[_GAINS, member] * scale + vectors[_GRADIENT_GAINS, member] * step
            vectors[_MIX, member], vectors[_GAINS, member] = mix, gain
            noise += real(conj(mix) * gain)


@simd.inline
def _through(gram: Any, vectors: Any, mix: int, gains: int) -> Any:
    """The noise that a mix passes. Sets the members' gains through it."""
    noise = batched.full(0.0)
    for member in range(len(gram)):
        gain = batched.full(0j)
        for other in range(len(gram)):
            gain += gram[member, other] * vectors[mix, other]
        vectors[gains, member] = gain
        noise += real(conj(vectors[mix, member]) * gain)
    return noise


@simd.inline
def _unit_scale(noise: Any) -> Any:
    """The factor that gives a mix unit noise. One that passes nothing at all keeps its size."""
    return 1.0 / batched.sqrt(batched.nonzero(batched.maximum(noise, 0.0 - noise), 1.0))
