import math

import numpy as np
import pytest
from scipy import stats

from phy.channel.fading import Channel, draw_channel, twin_users
from phy.channel.paths import Paths
from phy.channel.profiles import delay_profile
from phy.channel.settings import KINDS, Fading, Impairments
from phy.errors import CmirError
from phy.numerology import BINS, SUBCARRIERS

RATE = 10e6


def responses(fading, antennas=3, users=2000):
    """(2, SUBCARRIERS, antennas, users): users are independent, so they serve as draws."""
    return np.array(draw_channel(fading, antennas, users, np.random.default_rng(1)).responses(RATE))


@pytest.mark.parametrize("kind", KINDS)
def test_gain_is_one_on_average_but_not_in_each_draw(kind):
    up, down = responses(Fading(kind.upper()))
    assert up.shape == down.shape == (SUBCARRIERS, 3, 2000)
    assert up.dtype == np.complex128
    for powers in np.abs([up, down]) ** 2:
        assert powers.mean() == pytest.approx(1, abs=0.04)
        assert powers.mean(axis=(0, 1)).std() > 0.15
    assert abs(np.mean(up * down.conj())) < 0.05


@pytest.mark.parametrize(
    "fading", [Fading("rayleigh"), Fading("rician"), Fading("tdl-a", delay_spread_s=0)]
)
def test_flat_channels_are_exactly_flat(fading):
    both = responses(fading, users=5)
    assert (both == both[:, :1]).all()


@pytest.mark.parametrize("kind", ["multipath", "rayleigh", "tdl-a", "tdl-c"])
def test_a_subcarrier_fades_as_rayleigh(kind):
    powers = np.abs(responses(Fading(kind))[0, 17].ravel()) ** 2
    assert stats.kstest(powers, "expon").pvalue > 0.001


@pytest.mark.parametrize("k_factor_db", [-3, 6, 15])
def test_rician_envelope(k_factor_db):
    k = 10 ** (k_factor_db / 10)
    envelope = np.abs(responses(Fading("rician", k_factor_db=k_factor_db))[0, 0].ravel())
    rice = stats.rice(math.sqrt(2 * k), scale=math.sqrt(0.5 / (k + 1)))
    assert stats.kstest(envelope, rice.cdf).pvalue > 0.001


def test_each_user_has_its_own_line_of_sight():
    up = responses(Fading("rician", k_factor_db=math.inf))[0, 0]
    np.testing.assert_allclose(np.abs(up), 1)
    np.testing.assert_allclose(up[1] / up[0], up[2] / up[1])
    angles = np.arcsin(np.angle(up[1] / up[0]) / np.pi)
    assert stats.kstest(angles, stats.uniform(-np.pi / 2, np.pi).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("kind", "paths", "last"),
    [("multipath", 28, 6.9), ("tdl-a", 23, 9.6586), ("tdl-c", 24, 8.6523)],
)
def test_profiles_have_unit_delay_spread(kind, paths, last):
    # TR 38.901 normalises its tables so, which makes this a check on every entry.
    delays, powers = delay_profile(kind)
    assert (len(delays), delays.max()) == (paths, pytest.approx(last, rel=0.01))
    assert powers @ delays**2 - (powers @ delays) ** 2 == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize("spread_s", [100e-9, 300e-9])
def test_multipath_has_the_frequency_correlation_of_an_exponential_profile(spread_s):
    up = responses(Fading(delay_spread_s=spread_s))[0]
    for step in (4, 16, 40):
        measured = np.mean(up[step] * up[0].conj())
        expected = 1 / (1 + 2j * np.pi * step * RATE / 256 * spread_s)
        assert abs(measured) == pytest.approx(abs(expected), abs=0.04)
        assert measured.imag < 0


def test_antennas_are_correlated_exponentially():
    for hop in responses(Fading(correlation=0.8), antennas=4):
        covariance = np.einsum("fak,fbk->ab", hop, hop.conj()) / hop[:, 0].size
        expected = 0.8 ** np.abs(np.subtract.outer(range(4), range(4)))
        np.testing.assert_allclose(covariance, expected, atol=0.04)


def test_gains_scale_each_user_in_both_directions():
    scaled = responses(Fading(gains_db=(0, -20, 40)), users=3)
    np.testing.assert_allclose(scaled, responses(Fading(), users=3) * [1, 0.1, 100])
    with pytest.raises(CmirError, match=r"--gains-db .* 5 users, not 3"):
        responses(Fading(gains_db=(0, -20, 40)), users=5)


def test_one_echo_is_a_phase_slope():
    up = Paths(np.full((1, 1, 1), 2j), np.array([3 / RATE])).response(RATE)
    np.testing.assert_allclose(up[:, 0, 0], np.fft.fft([0, 0, 0, 2j], 256)[BINS])


def test_twins_are_found_in_either_direction_at_any_gain():
    channel = draw_channel(Fading(correlation=0.99), 3, 5, np.random.default_rng(2))
    assert twin_users(channel.responses(RATE)) == []
    channel.up.gains[..., 3] = 1e-4j * channel.up.gains[..., 1]
    channel.down.gains[..., 4] = channel.down.gains[..., 0]
    assert twin_users(channel.responses(RATE)) == [(0, 4), (1, 3)]


def test_a_delayed_copy_is_a_twin_but_one_antenna_has_none():
    gains = np.zeros((2, 2, 2), complex)
    gains[0, :, 0] = gains[1, :, 1] = [1, 2j]
    delays = np.array([0, 5 / RATE])
    assert twin_users(Channel(*[Paths(gains, delays)] * 2).responses(RATE)) == [(0, 1)]
    assert twin_users(Channel(*[Paths(gains[:, :1], delays)] * 2).responses(RATE)) == []


@pytest.mark.parametrize(
    ("settings", "name", "flag", "values"),
    [
        (Fading, "kind", "--channel", ["tdl-b", ""]),
        (Fading, "delay_spread_s", "--delay-spread", [-1e-9, 1, math.nan]),
        (Fading, "k_factor_db", "--k-factor-db", [math.nan]),
        (Fading, "gains_db", "--gains-db", [(0, math.inf), (math.nan,), (-400,)]),
        (Fading, "correlation", "--correlation", [-0.1, 1, math.nan]),
        (Impairments, "ppm", "--ppm", [-1, math.inf, math.nan]),
        (Impairments, "drift_hz", "--drift-hz", [-1, math.inf]),
        (Impairments, "timing", "--timing", [-1, 1e9]),
        (Impairments, "dc_db", "--dc-db", [math.inf, math.nan]),
        (Impairments, "adc_bits", "--adc-bits", [-1, 25, 7.5]),
        (Impairments, "iq_imbalance_db", "--iq-imbalance-db", [30, -1, math.nan]),
        (Impairments, "phase_noise_hz", "--phase-noise-hz", [-1, math.inf]),
        (Impairments, "clip_db", "--clip-db", [-math.inf, math.nan]),
    ],
)
def test_bad_settings_name_their_flag(settings, name, flag, values):
    for value in values:
        with pytest.raises(CmirError, match=flag):
            settings(**{name: value})


def test_each_way_to_say_off():
    off = Impairments(
        dc_db=-math.inf, adc_bits=0, iq_imbalance_db=0, phase_noise_hz=0, clip_db=math.inf
    )
    assert off == Impairments(dc_db=None, adc_bits=None)


def test_half_a_decibel_of_mismatch_is_an_image_at_minus_31_db():
    mismatch, image = Impairments(iq_imbalance_db=0.5), Impairments(iq_imbalance_db=-30.82)
    assert mismatch.image == pytest.approx(image.image, rel=1e-3)
