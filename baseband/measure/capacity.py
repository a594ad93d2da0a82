"""Upper bounds on the capacity of an OFDM MIMO channel, in bits a channel use.

A channel is (subcarriers, antennas, users), in units of the noise's amplitude. Each radio has unit
power on the mean over the subcarriers. Every search here approaches its capacity from above, so
stopping early costs tightness and never validity.
"""

import math

import numpy as np

from phy.arrays import Complex, Real

_CLOSE = 1e-3
"""A search ends when it is known to be within this share of the capacity."""
_PRICE_STEPS = 12
_COVARIANCE_STEPS = 300


def water_filling(gains: Real, power: float = 1) -> tuple[float, Real]:
    """The capacity of parallel modes that share `power`, and each one's power.

    Args:
        gains: The power gains, (subcarriers, modes).
        power: The mean over the subcarriers of the modes' summed power.

    Examples:
        >>> water_filling(np.array([[3, 0.5]]))[0]
        2.0
    """
    floors = 1 / np.maximum(gains, 1e-200)
    floors -= floors.min()
    rising = np.sort(floors, axis=None)
    level = np.min((power * len(gains) + rising.cumsum()) / np.arange(1, rising.size + 1))
    powers = np.maximum(level - floors, 0)
    return float(np.log1p(powers * gains).sum() / len(gains) / math.log(2)), powers


def white_rate(channel: Complex, power: float) -> float:
    """log det(I + power H H^H): a rate that is achieved, with that power on every input."""
    gram = channel.conj().mT @ channel if channel.shape[2] < channel.shape[1] else None
    gram = channel @ channel.conj().mT if gram is None else gram
    logs = np.linalg.slogdet(np.eye(gram.shape[1]) + power * gram).logabsdet
    return float(logs.mean() / math.log(2))


def downlink_capacity(channel: Complex) -> float:
    """From the base station to users who pool what they receive."""
    return water_filling(np.linalg.svd(channel, compute_uv=False) ** 2)[0]


def uplink_capacity(channel: Complex, enough: float = 0) -> float:
    """From users who may beamform together, each under its own power limit.

    Put a price p_k on user k's power. The limits imply that sum(p_k P_k) <= sum(p_k), and under
    that one limit the capacity is water-filling on H / sqrt(p). So any prices give an upper bound,
    and the best are those at which every user spends exactly its limit.

    Args:
        channel: (subcarriers, antennas, users).
        enough: A capacity of which the caller only needs to know that it is exceeded.
    """
    prices, best = np.ones(channel.shape[2]), math.inf
    for _ in range(_PRICE_STEPS):
        _, values, modes = np.linalg.svd(channel / np.sqrt(prices), full_matrices=False)
        bits, powers = water_filling(values**2, prices.sum())
        best = min(best, bits)
        spent = (powers[..., None] * np.abs(modes) ** 2).sum(axis=1).mean(axis=0) / prices
        achieved = np.log2(1 + powers * values**2 / spent.max()).sum(axis=1).mean()
        if achieved >= best * (1 - _CLOSE) or achieved > enough > 0:
            break
        prices *= np.clip(spent, 1e-3, 1e3) ** 0.6
    return best


def multicast_capacity(channel: Complex, enough: float = 0) -> float:
    """The weakest user's rate, under the best transmit covariances Q_f for all users together.

    User k has the SNR x = h^T Q conj(h). For any weights w that add up to 1, and any z > 0 for
    each user and subcarrier, Jensen's inequality gives

        min_k mean log(1 + x) <= mean [log(a + trace(M Q)) - sum_k w log z],

    where a = sum_k w z and M = sum_k w z conj(h) h^T. Water-filling on the largest eigenvalue of
    M / a maximises the right side over Q. It is tight at z = 1 / (1 + x) of the best Q, so the
    search climbs in Q along M, while weight moves to the weakest users.

    Args:
        channel: (subcarriers, antennas, users).
        enough: A capacity of which the caller only needs to know that it is exceeded.
    """
    subcarriers, antennas, users = channel.shape
    weights, best = np.full(users, 1 / users), math.inf
    root = np.tile(np.eye(antennas, dtype=complex), (subcarriers, 1, 1))
    for step in range(_COVARIANCE_STEPS):
        root *= math.sqrt(subcarriers) / np.linalg.norm(root)
        snr = (np.abs(channel.mT @ root) ** 2).sum(axis=2)
        nats, slopes = np.log1p(snr).mean(axis=0), weights / (1 + snr)
        gradient = (channel.conj() * slopes[:, None]) @ channel.mT
        achieved = nats.min() / math.log(2)
        if step % 5 == 0:
            offset = slopes.sum(axis=1, keepdims=True)
            filled = water_filling(np.linalg.eigvalsh(gradient)[:, -1:] / offset)[0]
            best = min(best, filled + np.log2(offset).mean() + weights @ nats / math.log(2))
            if achieved >= best * (1 - _CLOSE) or achieved > enough > 0 or not achieved:
                break
        root += 2 * gradient @ root / (slopes * snr).sum(axis=1).mean()
        weights *= np.exp((nats.min() - nats) / min(1, nats.mean()) / 2).clip(0.5)
        weights = np.maximum(weights / weights.sum(), 1e-9)
        weights /= weights.sum()
    return float(best)
