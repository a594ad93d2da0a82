"""Noise that differs from subcarrier to subcarrier, or from symbol to symbol.

Each estimate departs from white noise only where the evidence is far beyond chance, so that a
clean capture pays nothing for the freedom.
"""

from functools import cache

import numpy as np

from phy.arrays import Complex, Real
from phy.numerology import SUBCARRIERS
from phy.qam import levels

_SMOOTHING = 9


def chance_limit(count: float) -> float:
    """What the mean power of `count` unit Gaussians exceeds with probability 1e-5.

    This is the Wilson-Hilferty approximation of the gamma distribution.

    >>> round(chance_limit(100), 2)
    1.49
    """
    return float((1 - 1 / (9 * count) + 4.27 / (3 * count**0.5)) ** 3)


def excess_by_subcarrier(variance: Real, count: int, least: float = 0.0) -> Real:
    """Each subcarrier's noise over that of the median one, or 1 where it is plausibly the same.

    variance: (antennas, subcarriers), each the mean of `count` squares. `least` adds to the median.
    """
    floor = np.sort(variance)[:, SUBCARRIERS // 2, None] / (1 - 1 / (3 * count)) + least + 1e-30
    ratio, limit = variance / floor, chance_limit(count)
    # The skirts of a line are too low to show on any one subcarrier, but not on several together.
    skirts = np.minimum(ratio, limit) @ _moving_average()
    wide = np.where(skirts > 1.2 * chance_limit(count * _SMOOTHING / 2), skirts, 1.0)
    return np.where(ratio > 1.1 * limit, ratio, wide)


def excess_by_symbol(power: Real) -> Real:
    """Each symbol's noise over that of the quieter ones along axis 1, or 1 short of a burst."""
    quiet = np.sort(power, axis=1)[:, power.shape[1] // 4, None] + 1e-30
    return np.where(power > 2.5 * quiet, power / quiet, 1.0)


def measured_variance(symbols: Complex, variance: Real, qam: int) -> Real:
    """`variance`, raised on the subcarriers and rows where `symbols` are plainly noisier.

    A symbol's mean squared distance to the nearest constellation point grows with the noise, and
    that curve is inverted. This needs no pilots, so it also finds noise that a relay forwarded.

    symbols and variance: (streams, count), laid over the subcarriers row after row.
    """
    streams, count = symbols.shape
    noises, distances = _distance_curve(qam)

    def rows(values: Real) -> Real:
        padded = np.pad(values, ((0, 0), (0, -count % SUBCARRIERS)))
        return padded.reshape(streams, -1, SUBCARRIERS)

    found = rows(_squared_distance(symbols, qam))
    claimed = rows(np.interp(variance, noises, distances))
    present = rows(np.ones(symbols.shape))

    def raised(used: Real, expected: Real, axis: int) -> Real:
        total, number = (values.sum(axis, keepdims=True) for values in (found * used, used))
        limit = 1.2 + 6 / np.sqrt(number + 1e-9)
        beyond = total > limit * (expected * used).sum(axis, keepdims=True)
        return np.asarray(beyond * total / (number + 1e-9))

    # Bursts are left out while the subcarriers are judged, and the reverse.
    loudness = np.median(found, axis=2)
    calm = loudness <= 1.8 * np.median(loudness, axis=1, keepdims=True)
    by_subcarrier = raised(present * calm[..., None], claimed, 1)
    expected = np.maximum(claimed, by_subcarrier)
    typical = expected <= np.quantile(expected, 0.75, axis=2, keepdims=True)
    worst = np.maximum(by_subcarrier, raised(present * typical, expected, 2))
    measured = np.interp(worst.reshape(streams, -1)[:, :count], distances, noises)
    return np.maximum(variance, measured.astype(np.float32))


def _squared_distance(symbols: Complex, qam: int) -> Real:
    points = levels(qam)
    outer, spacing = points.max(), np.ptp(points) / (len(points) - 1)

    def along(axis: Real) -> Real:
        nearest = np.clip(np.rint((axis + outer) / spacing), 0, len(points) - 1) * spacing - outer
        return np.asarray((axis - nearest) ** 2)

    with np.errstate(all="ignore"):
        squared = along(symbols.real) + (symbols.imag**2 if qam == 2 else along(symbols.imag))
    return np.fmin(squared, 1e6)


@cache
def _distance_curve(qam: int) -> tuple[Real, Real]:
    """Noise variances, and the mean squared distance to the nearest point at each."""
    noises, deviates = np.logspace(-6, 6, 121), np.linspace(-5, 5, 801)
    density = np.exp(-(deviates**2) / 2)
    errors = np.sqrt(noises / 2)[:, None, None] * deviates
    axis = levels(qam)[:, None] + errors
    squared = _squared_distance(axis + 1j * (errors if qam == 2 else axis), qam)
    return np.append(0, noises), np.append(0, squared.mean(axis=1) @ density / density.sum())


@cache
def _moving_average() -> Real:
    index = np.arange(SUBCARRIERS)
    near = np.abs(index[:, None] - index) <= _SMOOTHING // 2
    return np.asarray(near / near.sum(axis=0))
