"""Choosing the constellation and rate that a set of SINRs can carry.

A stream's subcarriers are averaged into one `quality`, in a measure that suits the code. The
quality that each setting needs was measured on the real decoder by `benchmarks/calibrate.py`.
"""

import math
from collections import defaultdict
from fractions import Fraction
from functools import cache, lru_cache
from importlib import resources

import numpy as np

from phy.arrays import Real
from phy.errors import CmirError
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.mcs import CODES, CONV_RATES, QAMS, Mcs
from phy.qam import levels

BLOCK_ERROR_RATE = 1 / 200
RATES = {"ldpc": [Fraction(n, 256) for n in range(4, 241)], "conv": list(CONV_RATES)}

_STEP_DB = 0.25
_GRID_DB = np.arange(-40, 45 + _STEP_DB, _STEP_DB)


def choose(sinr: Real, info_bits: int, code: str, margin_db: float = 0.0) -> Mcs | None:
    """The fastest setting at which the worst stream loses at most about 1 block in 200.

    sinr: (streams, subcarriers), linear. None if no setting will do.
    """
    if code not in CODES:
        raise CmirError(f"There is no code {code!r}. Choose from {', '.join(CODES)}.")
    qualities = _qualities(np.atleast_2d(sinr), code, margin_db).min(axis=0)
    best, fewest = None, math.inf
    for qam, worst in zip(QAMS, qualities, strict=True):
        rates, needed = _requirements(code, qam, info_bits)
        carried = np.flatnonzero(needed <= worst)
        if len(carried):
            mcs = Mcs(code, qam, rates[carried[-1]])
            if (symbols := mcs.symbols(info_bits)) < fewest:
                best, fewest = mcs, symbols
    return best


def carries(sinr: Real, mcs: Mcs, info_bits: int, margin_db: float = 0.0) -> bool:
    """Whether every stream of `sinr`, (streams, subcarriers), is good enough for that setting."""
    found = _qualities(np.atleast_2d(sinr), mcs.code, margin_db)[..., QAMS.index(mcs.qam)].min()
    return bool(found >= _needed(mcs, info_bits))


@lru_cache(maxsize=256)
def _needed(mcs: Mcs, info_bits: int) -> float:
    rates, needed = _requirements(mcs.code, mcs.qam, info_bits)
    return float(np.interp(float(mcs.rate), np.array(rates, float), needed))


def capacity(sinr: Real) -> Real:
    """Bits a symbol that the best constellation could carry with an ideal code, elementwise."""
    best = np.max([_curve("ldpc", qam) * math.log2(qam) for qam in QAMS], axis=0)
    return _mean_on_curves(np.asarray(sinr)[..., None], 0.0, best[:, None])[..., 0]


def quality(sinr: Real, code: str, qam: int) -> Real:
    """How good each stream is for that code, rising with the SINR.

    sinr: (..., subcarriers). Returns (...). For ldpc it is the mean mutual information of a coded
    bit; for conv, -log of the mean Bhattacharyya parameter; uncoded, -log of the bit error rate.
    """
    return _qualities(sinr, code)[..., QAMS.index(qam)]


def _qualities(sinr: Real, code: str, margin_db: float = 0.0) -> Real:
    """`quality` for every constellation. Returns (..., len(QAMS))."""
    mean = _mean_on_curves(sinr, margin_db, _curves(code))
    return mean if code == "ldpc" else np.asarray(-np.log(np.maximum(mean, 1e-300)))


def _mean_on_curves(sinr: Real, margin_db: float, curves: Real) -> Real:
    """curves: (grid, n). Returns their means over the last axis of `sinr`, (..., n)."""
    sinr = np.fmax(sinr, 1e-30, dtype=float)  # NaN counts as no signal.
    steps = np.log10(sinr) * (10 / _STEP_DB) - (margin_db + _GRID_DB[0]) / _STEP_DB
    rows = simd.dense(steps.reshape(-1, steps.shape[-1]), np.float64)
    means = np.zeros((len(rows), curves.shape[1]))
    _interpolate(rows, simd.dense(curves, np.float64), means)
    return means.reshape(*steps.shape[:-1], curves.shape[1])


@kernel
def _interpolate(steps: Real, curves: Real, means: Real) -> None:
    for row in range(len(steps)):
        for step in steps[row]:
            place = min(step, len(curves) - 1.001) if step > 0 else 0.0
            below = int(place)
            for curve in range(curves.shape[1]):
                low, high = curves[below, curve], curves[below + 1, curve]
                means[row, curve] += (low + (place - below) * (high - low)) / steps.shape[1]


@cache
def _curves(code: str) -> Real:
    return np.column_stack([_curve(code, qam) for qam in QAMS])


@cache
def _curve(code: str, qam: int) -> Real:
    """The measure behind `quality` at each point of the grid, averaged over a symbol's bits."""
    axis = levels(qam).astype(float)
    labels = np.arange(len(axis))[:, None] >> np.arange(len(axis).bit_length() - 1) & 1
    deviation = np.sqrt(0.5 * 10 ** (-_GRID_DB / 10))[:, None]
    if code == "none":
        # Mistaking a level for its neighbour costs one bit. Nothing else counts at these rates.
        beyond = np.array([math.erfc(x) / 2 for x in abs(axis).min() / deviation[:, 0] / 2**0.5])
        errors: Real = beyond * 2 * (1 - 1 / len(axis)) / labels.shape[1]
        return errors
    # Gauss-Hermite quadrature over the noise, for each positive level: the others mirror them.
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    received = (axis[axis > 0][:, None, None] + deviation * nodes)[..., None]
    likelihood = np.exp(-0.5 * np.minimum(((received - axis) / deviation[..., None]) ** 2, 1000))
    total = likelihood.sum(axis=-1, keepdims=True)
    one, zero = likelihood @ labels / total, likelihood @ (1 - labels) / total
    if code == "ldpc":
        measure = 1 + one * np.log2(one) + zero * np.log2(zero)
    else:
        measure = 2 * np.sqrt(one * zero)
    result: Real = measure.mean(axis=(0, 3)) @ weights / weights.sum()
    return result


@lru_cache(maxsize=1024)
def _requirements(code: str, qam: int, info_bits: int) -> tuple[list[Fraction], Real]:
    """The rates on offer, rising, and the quality that each needs."""
    if code == "none":
        return [Fraction(1)], np.array([math.log(info_bits / BLOCK_ERROR_RATE)])
    measured = _thresholds()[code, qam]
    lengths = sorted(measured)
    lowest, highest = min(measured[lengths[0]]), max(measured[lengths[0]])
    rates = [rate for rate in RATES[code] if lowest <= float(rate) <= highest]
    # Both interpolations are of convex curves, so they err on the safe side.
    log_rates = np.log(np.array(rates, float))
    by_length = [
        np.interp(log_rates, np.log(list(measured[length])), list(measured[length].values()))
        for length in lengths
    ]
    weights = [
        np.interp(math.log(info_bits), np.log(lengths), unit) for unit in np.eye(len(lengths))
    ]
    snr_db = np.dot(weights, by_length)
    return rates, quality(10 ** (snr_db[:, None] / 10), code, qam)


@cache
def _thresholds() -> dict[tuple[str, int], dict[int, dict[float, float]]]:
    """The SNR needed in dB, by code and constellation, then by length, then by rising rate."""
    table: dict[tuple[str, int], dict[int, dict[float, float]]] = defaultdict(dict)
    for line in (
        resources.files("phy").joinpath("thresholds.csv").read_text("ascii").splitlines()[2:]
    ):
        code, qam, length, rate, snr_db = line.split(",")
        table[code, int(qam)].setdefault(int(length), {})[float(Fraction(rate))] = float(snr_db)
    return table
