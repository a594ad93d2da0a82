"""The steps of successive interference cancellation, on resource grids with unit noise."""

import numpy as np

from phy.arrays import Complex, Real
from phy.mimo.equaliser import MAX_SINR, hermitian
from phy.numerology import SUBCARRIERS
from phy.receiver.channel_estimation import COEFFICIENTS, smooth


def mmse_filter(channel: Complex, sender: int, power: Real) -> tuple[Complex, Real]:
    """The unbiased MMSE estimate w @ y of one sender, with the others counted as noise.

    With R = I + sum_k power_k h_k h_k^H, the SINR is h^H R^-1 h and w = h^H R^-1 / SINR.

    channel: (subcarriers, antennas, senders). power: (senders,); the sender's own is ignored.
    Returns w, (subcarriers, antennas), and the SINR, (subcarriers,).

    >>> mmse_filter(np.array([[[3.0, 2.0]]]), 0, np.array([1.0, 1.0]))[1]
    array([1.8])
    """
    others = power * (np.arange(len(power)) != sender)
    covariance = (channel * others) @ hermitian(channel) + np.eye(channel.shape[1])
    whitened = np.linalg.solve(covariance, channel[..., sender, None])[..., 0].conj()
    sinr = np.maximum((whitened * channel[..., sender]).sum(axis=1).real, 1 / MAX_SINR)
    return whitened / sinr[:, None], np.minimum(sinr, MAX_SINR)


def channel_error(residual: Complex, sent: Complex) -> Complex:
    """What a sender's channel estimate lacks, judged by what is left once it is subtracted.

    A decoded block is a long pilot. The least-squares fit to it is smoothed over the band, and
    shrunk by as much as the noise and the other senders could explain.

    residual: (subcarriers, antennas, rows). sent: (subcarriers, rows).
    Returns (subcarriers, antennas).
    """
    energy = float(np.vdot(sent, sent).real) / SUBCARRIERS + 1e-30
    fit = (residual @ sent.conj()[..., None])[..., 0] / energy
    error = smooth(fit.T[:, None], np.ones(fit.T.shape))[:, 0].T
    by_chance = float(np.vdot(residual, residual).real) / residual.shape[2] / energy
    by_chance *= COEFFICIENTS / SUBCARRIERS
    return error * max(0.0, 1 - by_chance / (float(np.vdot(error, error).real) + 1e-30))
