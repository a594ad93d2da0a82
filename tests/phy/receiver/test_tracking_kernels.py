import numpy as np
import pytest

from phy.numerology import BINS
from phy.receiver.channel_estimation import phase_and_delay
from phy.receiver.drift import Drift
from phy.receiver.tracking import Payload, track
from tests.support import rayleigh


def delayed(delays):
    return np.exp(-2j * np.pi * np.asarray(delays)[..., None] * BINS / 256)


def plain_track(grid, payload, reference):
    """The delays, the slip, the phases and the gain."""
    comb, lags = payload.comb(len(reference)), np.arange(-12, 12.1, 0.25)
    received = grid[:, payload.pilot_places] * payload.pilots().conj()
    products = np.einsum("apf,oaf->opf", received, reference.conj()) * comb
    score = (abs(products @ delayed(-lags).T) ** 2).sum(axis=1) * (abs(lags) < 120 / len(comb))
    delays = lags[score.argmax(axis=1)]
    _, residual, weight = phase_and_delay(products * delayed(-delays)[:, None])
    mean = np.average(residual, 1, weight)
    time = payload.pilot_places - payload.pilot_places.mean()
    slip = (weight * (residual - mean[:, None]) * time).sum() / (weight * (time**2 + 100)).sum()
    sums = (products * delayed(-(delays + mean)[:, None] - slip * time)).sum(axis=2)
    gain = abs(sums).sum() / np.einsum("oaf,opf->", abs(reference) ** 2, comb)
    return delays + mean, slip, np.unwrap(np.angle(sums)), gain


@pytest.mark.parametrize("owners", [1, 5, 33])
def test_tracking_equals_plain_numpy(owners):
    rng, payload = np.random.default_rng(owners), Payload(100)
    reference, places = 9 * rayleigh(rng, owners, 3, 128), payload.pilot_places
    turns = delayed(rng.uniform(-3, 3, (owners, 1)) + 1e-3 * places) * payload.comb(owners)
    turns *= np.exp(1j * rng.uniform(-0.1, 0.1, (owners, 1)) * places)[..., None]
    grid = rayleigh(rng, 3, payload.length, 128)
    grid[:, places] += np.einsum("opf,oaf->apf", turns, reference) * payload.pilots()
    found = track(grid.astype(np.complex64), payload, reference)
    ours = found.drift.delays, found.slip, found.drift.phases, found.gain
    for value, expected in zip(ours, plain_track(grid, payload, reference), strict=True):
        np.testing.assert_allclose(value, expected, rtol=1e-3, atol=2e-5)


@pytest.mark.parametrize("rows", [1, 8, 21])
@pytest.mark.parametrize("dtype", [np.complex64, complex])
def test_a_drift_turns_symbols_along_straight_lines(rows, dtype):
    rng, knots, senders = np.random.default_rng(rows), np.array([0, 0.3, 1]), np.array([2, 0])
    drift, times = Drift(knots, *(rng.normal(size=s) for s in ((3, 3), 3))), rng.random((2, rows))
    times = 2 * times - 0.5
    wider = np.array([-0.6, 0.3, 1.7])
    lines = drift.phases + np.diff(drift.phases)[:, [0, 0, 1]] * [-2, 0, 1]
    phases = np.array([np.interp(t, wider, lines[k]) for t, k in zip(times, senders, strict=True)])
    symbols = rayleigh(rng, 128, 2, rows)
    turned = symbols.astype(dtype)
    drift.apply(turned, senders, times)
    expected = symbols * np.exp(1j * phases) * delayed(drift.delays[senders]).T[..., None]
    np.testing.assert_allclose(turned, expected, atol=2e-5)
    drift.apply(turned, senders, times, undo=True)
    np.testing.assert_allclose(turned, symbols, atol=2e-5)
