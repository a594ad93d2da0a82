"""The beams and the receiver, which run on batches of subcarriers, against plain NumPy."""

import numpy as np
import pytest

from baseband.scheme.layout import stage_layout
from phy.mimo.beamforming import group_beams
from phy.mimo.equaliser import linear_receiver, linear_sinr
from tests.support import rayleigh


def plain_beam(channel, member, leakage):
    """One group on one subcarrier, as docs/specification/frame.md defines it."""
    weight = ~member * np.minimum(leakage, 1e9 / (abs(channel) ** 2).sum(axis=0))
    covariance = channel * weight @ channel.conj().T + np.eye(len(channel))
    whitened = np.linalg.solve(covariance, channel[:, member])
    gram = channel[:, member].conj().T @ whitened

    def unit(mix):
        return mix / np.sqrt(abs(mix.conj() @ gram @ mix))

    mix = (0.5 * np.exp(1j)) ** np.arange(len(gram)) / np.sqrt(abs(gram.diagonal()))
    for _ in range(12 if len(channel) > 1 else 0):
        gains = gram @ unit(mix)
        mix = unit(mix) + 0.5 * unit(gains / (1 + abs(gains) ** 2) ** 2)
    return (whitened @ mix).conj() / np.linalg.norm(whitened @ mix)


@pytest.mark.parametrize("snr_db", [-20, 20, 100])
@pytest.mark.parametrize(("cache", "spatial", "antennas"), [(2, 1, 1), (2, 3, 3), (1, 2, 4)])
def test_beams_equal_their_plain_twin(cache, spatial, antennas, snr_db):
    rng, member = np.random.default_rng(antennas), stage_layout(cache, spatial).member
    channels = rayleigh(rng, 11, antennas, cache + spatial) * 10 ** (snr_db / 20)
    leakage = rng.uniform(0.1, 2, member.shape)
    expected = [[*map(plain_beam, [h] * len(member), member, leakage)] for h in channels]
    np.testing.assert_allclose(group_beams(channels, member, leakage), expected, atol=1e-5)


@pytest.mark.parametrize("zero_forcing", [False, True])
@pytest.mark.parametrize(("inputs", "streams"), [(1, 1), (3, 2), (7, 7)])
def test_the_receiver_is_unbiased_and_has_the_sinr_that_it_claims(inputs, streams, zero_forcing):
    rng = np.random.default_rng(inputs)
    signatures, colour = 3 * rayleigh(rng, 5, 3, inputs, streams), rayleigh(rng, 3, inputs, inputs)
    covariance = colour @ colour.conj().mT + np.eye(inputs)
    weights, sinr = linear_receiver(signatures, covariance, zero_forcing)
    leak = weights @ signatures - np.eye(streams)
    noise = np.einsum("...si,...ij,...sj->...s", weights, covariance, weights.conj()).real
    np.testing.assert_allclose(leak if zero_forcing else leak * np.eye(streams), 0, atol=1e-8)
    np.testing.assert_allclose(sinr, 1 / (noise + (abs(leak) ** 2).sum(axis=-1)), rtol=1e-8)
    gram = signatures.conj().mT @ np.linalg.solve(covariance, signatures)
    errors = np.linalg.inv(gram + (not zero_forcing) * np.eye(streams)).diagonal(0, -2, -1).real
    np.testing.assert_allclose(sinr, 1 / errors - (not zero_forcing), rtol=1e-8)
    assert np.array_equal(linear_sinr(signatures, covariance, zero_forcing), sinr)


@pytest.mark.parametrize("zero_forcing", [False, True])
def test_singular_channels_give_no_nans(zero_forcing):
    twins = np.ones((2, 4, 4), complex) * np.array([0, 1e5])[:, None, None]
    weights, sinr = linear_receiver(twins, np.eye(4), zero_forcing)
    assert np.isfinite(weights).all()
    assert ((sinr > 0) & (sinr < 1)).all()
    member = stage_layout(1, 3).member
    assert np.isfinite(group_beams(twins, member, np.ones(member.shape))).all()
