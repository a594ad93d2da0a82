"""The kernels of SIC against plain NumPy."""

import numpy as np
import pytest

from phy.errors import CmirError
from phy.mimo.sic import apply_filter, channel_error, mmse_filter, subtract
from phy.ofdm import phasors
from tests.support import rayleigh


@pytest.mark.parametrize("gain", [0.1, 30, 1e4])
@pytest.mark.parametrize(("antennas", "senders"), [(1, 1), (3, 5), (7, 2)])
def test_the_mmse_filter_solves_its_equation(antennas, senders, gain):
    rng = np.random.default_rng(antennas)
    channel, power = gain * rayleigh(rng, 9, antennas, senders), rng.random(senders)
    others = channel[..., 1:]
    covariance = np.eye(antennas) + others * power[1:] @ others.conj().mT
    whitened = np.linalg.solve(covariance, channel[..., :1])[..., 0].conj()
    expected = (whitened * channel[..., 0]).sum(axis=1).real
    weights, sinr = mmse_filter(channel, 0, power)
    np.testing.assert_allclose(sinr, expected, rtol=1e-5)
    np.testing.assert_allclose(weights * expected[:, None], whitened, rtol=1e-4)


@pytest.mark.parametrize("rows", [range(21), range(3, 19), range(20, 21)])
@pytest.mark.parametrize("subcarriers", [1, 128])
def test_filtering_and_subtracting_touch_only_their_rows(rows, subcarriers):
    rng, inside = np.random.default_rng(0), np.isin(np.arange(21), rows)
    grid, sent = (rayleigh(rng, 128, *shape).astype(np.complex64) for shape in ((3, 21), (21,)))
    gains, symbols, residual = rayleigh(rng, subcarriers, 3), sent.copy(), grid.copy()
    apply_filter(gains, grid, rows, symbols)
    expected = np.where(inside, (gains[:, None] @ grid)[:, 0], sent)
    np.testing.assert_allclose(symbols, expected, atol=1e-5)
    subtract(residual, rows, gains, sent)
    expected = grid - gains[..., None] * (sent * inside)[:, None]
    np.testing.assert_allclose(residual, expected, atol=1e-5)
    with pytest.raises(CmirError):
        subtract(residual, range(22), gains, sent)


def test_a_channel_error_is_found_and_noise_is_not_taken_for_one():
    rng, error = np.random.default_rng(0), phasors(np.zeros(2), np.array([5.0, 20.0])).T
    sent, noise = (rayleigh(rng, 128, *shape).astype(np.complex64) for shape in ((500,), (2, 500)))
    residual = np.ascontiguousarray(noise + error[..., None] * sent[:, None])
    assert np.mean(abs(channel_error(residual, range(500), sent) - error) ** 2) < 2e-3
    assert np.mean(abs(channel_error(noise, range(500), sent)) ** 2) < 5e-5
