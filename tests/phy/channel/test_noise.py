import numpy as np
import pytest
from scipy import stats

from phy.channel.noise import add_noise


def noise(shape, variance, rng):
    samples = np.zeros(shape, np.complex64)
    add_noise(samples, variance, np.random.default_rng(rng))
    return samples


def test_noise_is_gaussian_circular_and_white():
    samples = noise(1 << 18, 0.5, 0).astype(complex)
    for rail in (samples.real, samples.imag):
        assert stats.kstest(rail, stats.norm(scale=0.5).cdf).pvalue > 0.001
    error = 5 * 0.5 / np.sqrt(len(samples))
    assert abs(np.mean(samples**2)) < error
    correlation = np.fft.ifft(np.abs(np.fft.fft(samples)) ** 2) / len(samples)
    assert correlation[0].real == pytest.approx(0.5, abs=error)
    assert np.abs(correlation[1:]).max() < error


def test_tails_follow_the_q_function_down_to_1e_7():
    rng, batches, size = np.random.default_rng(1), 400, 1 << 18
    far = []
    for _ in range(batches):
        rails = noise(size, 2.0, rng).view(np.float32)
        far.append(rails[np.abs(rails) > 4])
    far = np.concatenate(far)
    for level in (4, 4.5, 5.2):
        expected = 2 * batches * size * stats.norm.sf(level)
        for count in ((far > level).sum(), (far < -level).sum()):
            assert abs(count - expected) < 3.5 * np.sqrt(expected)


def test_it_is_box_muller_on_split_mix_to_single_precision():
    state, expected = int(np.random.default_rng(2).integers(2**64, dtype=np.uint64)), []
    for _ in range(5000):
        bits = state = (state + 0x9E3779B97F4A7C15) % 2**64
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        radius, angle = divmod(bits ^ bits >> 31, 2**24)
        turn = np.exp(2j * np.pi * (angle / 2**24 - 0.5))
        expected.append(np.sqrt(-np.log((radius + 0.5) / 2**40)) * turn)
    np.testing.assert_allclose(noise(5000, 1.0, 2), expected, atol=1e-5)


def test_noise_is_added_in_place_and_follows_the_generator():
    samples, rng = np.full((3, 5, 7), 1 + 2j, np.complex64), np.random.default_rng(3)
    add_noise(samples, 1.0, rng)
    np.testing.assert_allclose(samples - (1 + 2j), noise((3, 5, 7), 1.0, 3), atol=1e-6)
    assert not np.isin(noise(105, 1.0, rng), noise(105, 1.0, 3)).any()
    assert not noise(10, 0.0, rng).any()


def test_arrays_that_would_be_copied_or_misread_are_refused():
    for samples in (np.zeros(4, complex), np.zeros((4, 4), np.complex64).T):
        with pytest.raises(TypeError):
            add_noise(samples, 1.0, np.random.default_rng(0))
