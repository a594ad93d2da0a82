import numpy as np
import pytest

from phy.ofdm import phasors
from phy.receiver import tracking
from phy.receiver.channel_estimation import phase_and_delay
from tests.support import rayleigh


@pytest.mark.parametrize("owners", [1, 5, 33])
def test_the_kernels_on_the_combs_equal_plain_numpy(owners):
    rng, comb = np.random.default_rng(owners), tracking.Payload(100).comb(owners)
    received, reference = (
        rayleigh(rng, *s, 128).astype(np.complex64) for s in ((3, 6), (owners, 3))
    )
    by_owner, by_pilot = (phasors(*rng.normal(size=(2, count))) for count in (owners, 6))
    products, energy = tracking._matched(received, reference)
    close = {"rtol": 1e-3, "atol": 1e-3}
    expected = np.einsum("apf,oaf->opf", received, reference.conj()) * comb
    np.testing.assert_allclose(products, expected, **close)
    np.testing.assert_allclose(energy, np.einsum("oaf,opf->op", abs(reference) ** 2, comb), **close)
    turned = expected * by_owner[:, None]
    found = tracking._residual_delays(products, by_owner)
    np.testing.assert_allclose(found, phase_and_delay(turned)[1:], **close)
    sums = tracking._turned_sums(products, by_owner, by_pilot)
    np.testing.assert_allclose(sums, (turned * by_pilot).sum(axis=2), **close)
