"""Steps in a receiver's gain, as an AGC makes them: their sizes, and where they fall."""

import numpy as np

from phy.arrays import Complex, Index, Real

LEAST_STEP = 0.03
"""A smaller change of amplitude leaves an error under -30 dB, and is not followed."""


def measure_gains(received: Complex, expected: Complex) -> tuple[Real, Real, Real]:
    """Fit heard = gain * expected + noise along the last axis.

    Returns the real gain, its standard deviation, and the energy that is left over.
    """
    energy = (np.abs(expected) ** 2).sum(axis=-1) + 1e-30
    gain = (received * expected.conj()).real.sum(axis=-1) / energy
    rest = (np.abs(received - gain[..., None] * expected) ** 2).sum(axis=-1)
    return gain, np.sqrt((rest + 1e-30) / (2 * received.shape[-1] * energy)), rest


def plateaus(gains: Real, errors: Real) -> Real:
    """Noisy `gains` as a few constant runs. `errors` are their standard deviations.

    >>> plateaus(np.array([0.99, 1.01, 2.02, 1.98]), np.full(4, 0.02)).round(3)
    array([1., 1., 2., 2.])
    """
    weights = 1 / (errors.astype(float) ** 2 + (1e-3 * gains) ** 2 + 1e-60)
    result, first, total, weight = np.empty(len(gains)), 0, 0.0, 0.0
    for index, (gain, own) in enumerate(zip(gains.tolist(), weights.tolist(), strict=True)):
        if weight:
            mean, error = total / weight, (1 / own + 1 / weight) ** 0.5
            if abs(gain - mean) > max(5 * error, LEAST_STEP * mean):
                result[first:index], first, total, weight = mean, index, 0.0, 0.0
        total, weight = total + own * gain, weight + own
    result[first:] = total / weight
    return result


def between_pilots(symbols: Complex, places: Index, gains: Real, slots: int) -> Real:
    """The gain of every symbol, from the `gains` of the pilots at `places`.

    Each step is put where the symbols' power changes. That power repeats every `slots` payload
    symbols. symbols: (symbols, subcarriers). Returns (symbols,).
    """
    result = np.append(np.repeat(gains[:-1], np.diff(places)), gains[-1])
    steps = np.flatnonzero(np.diff(gains))
    if not len(steps):
        return result
    payload = np.delete(np.arange(len(symbols)), places)
    level = np.zeros(len(symbols))
    level[payload] = np.log((np.abs(symbols[payload]) ** 2).sum(axis=1) + 1e-30) / 2
    usual = level - np.log(result)
    settled = np.repeat(np.diff(gains) == 0, np.diff(places))
    for slot in range(min(slots, len(payload))):
        own = payload[slot::slots]
        level[own] -= np.median(usual[own[settled[own]]] if settled[own].any() else usual[own])
    for step in steps:
        span = np.arange(places[step] + 1, places[step + 1])
        before, after = (np.abs(level[span] - np.log(gain)) for gain in gains[step : step + 2])
        change = int(np.append(0, np.cumsum(before - after)).argmin())
        result[span[change:]] = gains[step + 1]
    return result
