"""Uneven noise and gain against the truth."""

import numpy as np
import pytest
from scipy.stats import gamma

from phy.ofdm import phasors
from phy.qam import constellation
from phy.receiver.channel_estimation import sound, sounding_symbols
from phy.receiver.noise_estimation import chance_limit, measured_variance
from phy.receiver.tracking import Payload, derotate, track
from tests.support import rayleigh


@pytest.mark.parametrize("count", [6, 15, 400])
def test_the_chance_limit_is_the_gamma_distributions(count):
    assert chance_limit(count) == pytest.approx(gamma.isf(1e-5, count) / count, rel=0.03)


@pytest.mark.parametrize("qam", [2, 4, 16, 64])
def test_noise_is_measured_where_it_is_and_nowhere_else(qam):
    rng, truth = np.random.default_rng(qam), np.full((2, 60, 128), 0.003)
    truth[0, :, 17], truth[1, 20:23] = 1.0, 0.4
    truth = truth.reshape(2, -1)[:, :-50]
    symbols = rng.choice(constellation(qam), truth.shape) + rayleigh(rng, *truth.shape) * truth**0.5
    claimed = np.full(truth.shape, 0.003, np.float32)
    found = measured_variance(symbols, claimed, qam)
    np.testing.assert_array_equal(found > claimed, truth > 0.01)
    assert np.abs(np.log(found / truth)).max() < np.log(2.5)


@pytest.mark.parametrize("variance", [1e-3, 0.1, 3])
def test_white_noise_is_left_as_claimed(variance):
    rng = np.random.default_rng(0)
    symbols = rng.choice(constellation(16), (8, 4224)) + rayleigh(rng, 8, 4224) * variance**0.5
    claimed = np.full(symbols.shape, variance, np.float32)
    np.testing.assert_array_equal(measured_variance(symbols, claimed, 16), claimed)


def channels(rng, *shape):
    return 50 * rayleigh(rng, *shape, 4) / 2 @ phasors(np.zeros(4), np.array([8.0, 9, 12, 20]))


@pytest.mark.parametrize("fault", ["none", "burst", "tone", "steps"])
def test_a_sounding_passes_over_a_fault(fault):
    rng = np.random.default_rng(1)
    truth = channels(rng, 2, 2)
    noise, gains = np.ones((2, 16, 128)), np.ones((2, 16, 1))
    if fault == "burst":
        noise[:, 3:9] = 2500
    if fault == "tone":
        noise[1, :, 40:42] = 10_000
    if fault == "steps":
        gains[0, 5:], gains[1, 8:13] = 2, 0.5
    grid = np.einsum("apf,psf->asf", truth, sounding_symbols(2, 8))
    found = sound((grid + rayleigh(rng, 2, 16, 128) * noise**0.5) * gains, 2, 0.0)
    assert found.noise == pytest.approx(1.05, rel=0.1)
    np.testing.assert_array_equal(found.excess > 5, noise.min(axis=1) > 1)
    assert (found.excess == 1).all() or fault == "tone"
    estimate = found.channel.transpose(1, 2, 0) * np.sqrt(found.noise)
    estimate *= np.sign(np.vdot(estimate, truth))
    assert np.mean(np.abs(estimate - truth) ** 2) < 1e-4 * np.mean(np.abs(truth) ** 2)


def test_each_antennas_gain_is_followed_to_the_symbol_through_a_burst():
    rng, payload = np.random.default_rng(2), Payload(120)
    reference = channels(rng, 1, 2)
    sent = rng.choice(constellation(16), (payload.length, 128))
    sent[payload.pilot_places] = payload.pilots()
    gains, noise = np.full((2, payload.length, 1), 0.1), np.ones((payload.length, 1))
    gains[0, 11:], gains[0, 60:], gains[1, 88:], noise[98:104] = 0.2, 0.1, 0.05, 50
    clean = reference[0, :, None] * sent
    grid = ((clean + noise * rayleigh(rng, *clean.shape)) * gains).astype(np.complex64)
    found = track(grid, payload, reference)
    assert found.intact
    np.testing.assert_allclose(found.gains, gains[..., 0], rtol=0.01)
    error = (derotate(grid, payload, found, np.ones(1))[0] - clean)[:, payload.places]
    assert np.mean(np.abs(error[:, :70]) ** 2) < 1.2


def test_a_subcarrier_known_to_be_dead_does_not_condemn_its_rows():
    rng, truth = np.random.default_rng(3), np.full((4, 33, 128), 0.02, np.float32)
    truth[..., 50] = 100
    truth = truth.reshape(4, -1)
    symbols = rng.choice(constellation(16), truth.shape) + rayleigh(rng, *truth.shape) * truth**0.5
    np.testing.assert_array_equal(measured_variance(symbols, truth, 16)[truth < 1], truth[0, 0])
