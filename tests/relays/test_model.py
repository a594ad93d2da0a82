import numpy as np

from baseband.relays import model
from baseband.relays.amplify_forward import extract
from baseband.scheme.network import Network
from baseband.scheme.schedule import make_schedule
from baseband.scheme.strategy import STRATEGIES
from tests.support import rayleigh


def test_a_large_stage_cancels_as_a_small_one_does(monkeypatch):
    rng = np.random.default_rng(0)
    (design,) = make_schedule(Network(5, 2, 3), STRATEGIES["tuned"], rng).designs
    codewords, gains = extract(design, 10 * rayleigh(rng, 9, 3, 5)), rayleigh(rng, 9, 10)
    held = rayleigh(rng, 9, 12, 3).astype(np.complex64)
    small = model.equaliser(codewords, 1, gains)
    monkeypatch.setattr(model, "_MOST_SMALL_SLOTS", 0)
    large = model.equaliser(codewords, 1, gains)
    assert (small.signatures is None, large.signatures is None) == (False, True)
    expected = small.cancel @ held
    for receiver in (small, large):
        left = receiver.cancelled(np.ones(expected.shape, np.complex64), held)
        np.testing.assert_allclose(left, 1 - expected, atol=1e-4)
    np.testing.assert_allclose(large.cancel, small.cancel, atol=1e-4)
