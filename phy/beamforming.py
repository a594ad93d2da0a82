"""Beams that serve a group of users and spare the others."""

import numpy as np

from phy.arrays import Complex, Mask, Real
from phy.equaliser import hermitian
from phy.errors import CmirError

_STEPS = 12
_LEAST_RIDGE = 1e-9


def zero_forcer(nulled: Complex) -> Complex:
    """A unit row vector v with v @ h = 0 for each column h: the paper's v_Q and w_Q.

    nulled: (..., antennas, at most antennas - 1). Returns (..., antennas).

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
    within = basis @ served
    return (_fair_beams(within, within, len(free) > 1)[..., None, :] @ basis)[..., 0, :]


def group_beams(channel: Complex, member: Mask, leakage: Real) -> Complex:
    """Regularised beams: a unit row vector v for each group, with v @ h strong for its members.

    Each other user's |v @ h|^2 counts as noise, with its weight in `leakage`.

    channel: (..., antennas, users), in units of the noise's amplitude.
    member, leakage: (groups, users). Returns (..., groups, antennas).
    """
    antennas = channel.shape[-2]
    power = (np.abs(channel) ** 2).sum(axis=-2)[..., None, :] + 1e-30
    # No user may outweigh the noise by more than the solver can resolve.
    weight = ~member * np.minimum(leakage, 1 / (_LEAST_RIDGE * power))
    columns = channel[..., None, :, :]
    covariance = (columns * weight[..., None, :]) @ hermitian(columns) + np.eye(antennas)
    served = _columns(channel, member)
    return _fair_beams(served, np.linalg.solve(covariance, served), antennas > 1)


def _columns(channel: Complex, chosen: Mask) -> Complex:
    """Returns (..., groups, antennas, each group's chosen users)."""
    users = np.nonzero(chosen)[1].reshape(len(chosen), -1)
    return np.moveaxis(channel[..., users], -3, -2)


def _fair_beams(served: Complex, whitened: Complex, free: bool) -> Complex:
    """The unit mix of the whitened members that maximises the sum of -1 / (1 + SINR) over them.

    The start and the number of steps are fixed, so that any node with the same channel finds the
    same beam and phase. Unless the direction is `free`, only the phase is left to choose.
    """
    gram = hermitian(served) @ whitened
    # Halving weights cannot cancel one another.
    strength = np.abs(np.diagonal(gram, axis1=-2, axis2=-1)) + 1e-30
    mix = (0.5 * np.exp(1j)) ** np.arange(served.shape[-1]) / np.sqrt(strength)
    for _ in range(_STEPS if free else 0):
        mix, gains = _normalised(mix, gram)
        mix += 0.5 * _normalised(gains / (1 + np.abs(gains) ** 2) ** 2, gram)[0]
    beams = (whitened @ mix[..., None])[..., 0].conj()
    unit: Complex = beams / (np.linalg.norm(beams, axis=-1, keepdims=True) + 1e-300)
    return unit


def _normalised(mix: Complex, gram: Complex) -> tuple[Complex, Complex]:
    """`mix` scaled to pass unit noise, and the members' gains through it."""
    gains = np.einsum("...ij,...j->...i", gram, mix)
    length = np.sqrt(np.abs(np.einsum("...i,...i->...", mix.conj(), gains)))[..., None]
    length[length == 0] = 1
    return mix / length, gains / length
