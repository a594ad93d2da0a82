from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

from phy.channel.air import MARGIN, ArraySource
from phy.channel.fading import Channel, draw_channel, twin_users
from phy.channel.paths import Spectrum
from phy.channel.settings import KINDS, Fading, Impairments
from phy.errors import CmirError
from tests.phy.channel.test_air import RATE, down, drawn, error_db, make_air, power, up


def gains_at(paths, times_s):
    """(times, paths, antennas, users)"""
    turns = np.exp(2j * np.pi * np.outer(times_s, paths.doppler.shifts_hz))
    return np.tensordot(turns, paths.doppler.sinusoids(paths.gains), axes=1)


@pytest.mark.parametrize("start_s", [0, 1234.5])
def test_the_autocorrelation_is_j0(start_s):
    lags_s = np.r_[0:0.3:0.005, 1:1.5:0.05]
    gains = gains_at(drawn("rayleigh", 40, 500, doppler_hz=10).up, start_s + lags_s)
    measured = np.mean(gains * gains[0].conj(), axis=(1, 2, 3))
    assert np.abs(measured - j0(2 * np.pi * 10 * lags_s)).max() < 0.025
    assert np.mean(np.abs(gains[-1]) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.007)


def test_fades_come_as_often_as_rice_says():
    times_s = np.arange(2000) * 1e-3
    faded = np.abs(gains_at(drawn("rayleigh", 5, 100, doppler_hz=10).up, times_s)) < 0.5
    per_second = np.mean(faded[1:] & ~faded[:-1]) / 1e-3
    assert per_second == pytest.approx(np.sqrt(2 * np.pi) * 10 * 0.5 * np.exp(-0.25), rel=0.03)


def test_the_autocorrelation_of_the_captured_samples_is_j0():
    air = make_air(drawn("rayleigh", 400, 1, doppler_hz=2000))
    received = up(air, np.ones((1, 8020)))[:, MARGIN + 10 : MARGIN + 8010 : 200]
    for lag in range(1, 30):
        measured = np.mean(received[:, lag:] * received[:, :-lag].conj()) / power(received)
        assert measured == pytest.approx(j0(2 * np.pi * 2000 * lag * 200 / RATE), abs=0.06)


@pytest.mark.parametrize("kind", KINDS)
def test_the_channel_starts_as_the_still_one_and_keeps_its_statistics(kind):
    fading = {"gains_db": [-6] * 150, "correlation": 0.7, "k_factor_db": 0}
    still, moving = (drawn(kind, 3, 150, doppler_hz=hz, **fading) for hz in (0, 5))
    np.testing.assert_allclose(moving.at(0).responses(RATE), still.responses(RATE), atol=1e-12)
    later = gains_at(moving.down, np.arange(1, 9))
    np.testing.assert_allclose(moving.at(3).down.gains, later[2], atol=1e-12)
    assert power(later) * later.shape[1] == pytest.approx(10**-0.6, rel=0.08)
    assert moving.down.powers(RATE) == pytest.approx(10**-0.6)
    if kind != "rician":
        neighbours = np.mean(later[:, :, 0] * later[:, :, 1].conj()) / power(later)
        assert neighbours == pytest.approx(0.7, abs=0.05)


def test_a_line_of_sight_turns_and_does_not_fade():
    paths = drawn("rician", 2, 50, doppler_hz=10, k_factor_db=np.inf).up
    gains = gains_at(paths, [0, 1e-3, 0.37])[:, 0]
    np.testing.assert_allclose(np.abs(gains), 1)
    shifts_hz = np.angle(gains[1] / gains[0]) / (2e-3 * np.pi)
    np.testing.assert_allclose(shifts_hz[0], shifts_hz[1])
    assert -10 < shifts_hz.min() < -9 < 9 < shifts_hz.max() < 10


@pytest.mark.parametrize("doppler_hz", [0.5, 40, 5000])
def test_each_sample_meets_the_channel_of_its_own_time(doppler_hz):
    channel, at = drawn(antennas=2, users=2, doppler_hz=doppler_hz), 10**10
    air, times = make_air(channel), np.arange(20_000)
    sent, looks = np.exp(0.3j * np.pi * times) * np.array([[1], [0.5j]]), times[100::499]
    received = (
        np.hstack(list(air.uplink([ArraySource(row[None]) for row in sent], 0, at=at))),
        np.hstack(list(air.downlink(ArraySource(sent), 1, 0, at=at))),
    )
    slopes = np.exp(-0.3j * np.pi * RATE * channel.up.delays_s)
    up_gains, down_gains = (
        gains_at(hop, (at + looks) / RATE) for hop in (channel.up, channel.down)
    )
    expected = (
        np.einsum("tpak,p,kt->at", up_gains, slopes, sent[:, looks]) * air.uplink_gain([0, 1]),
        np.einsum("tpa,p,at->t", down_gains[..., 1], slopes, sent[:, looks]) * air.downlink_gain(1),
    )
    for capture, truth in zip(received, expected, strict=True):
        assert error_db(capture[:, MARGIN + looks], truth) < -80


def test_a_measured_channel_fades_from_its_measured_value_at_its_own_power():
    measured = Channel(*map(Spectrum, drawn(gains_db=(0, -20, 0, 0, 0)).responses(RATE)))
    moving = measured.with_doppler(10, RATE, np.random.default_rng(0))
    assert error_db(moving.at(0).responses(RATE)[1], measured.down.gains) < -55
    later = np.array([moving.at(0.3 * step).responses(RATE)[1] for step in range(1, 20)])
    assert np.mean(np.abs(later) ** 2, axis=(0, 1, 2)) == pytest.approx(
        np.mean(np.abs(measured.down.gains) ** 2, axis=(0, 1)), rel=0.2
    )


@pytest.mark.parametrize("doppler_hz", [0, 100])
def test_some_users_of_many_meet_what_they_would_among_all(doppler_hz):
    channel = draw_channel(Fading(doppler_hz=doppler_hz), 2, 1000, np.random.default_rng(1))
    air, users = make_air(channel, Impairments(adc_bits=None, tone_db=0), 20), [3, 500, 999]
    some, sent = air.of_users([999, 7, 500, 3]).of_users([3, 2, 0]), np.ones((3, 2000))
    rows = [sent[0] if user in users else None for user in range(1000)]
    assert error_db(up(some, sent), up(air, rows)) < -100
    assert error_db(down(some, sent[:2], 1), down(air, sent[:2], 500)) < -100
    np.testing.assert_allclose(
        some.channel.responses(RATE), np.array(channel.responses(RATE))[..., users], atol=1e-12
    )


def test_twins_are_found_among_a_thousand_users():
    channel = drawn(users=1000)
    gains = channel.down.gains.copy()
    gains[..., 977] = 2j * gains[..., 41]
    assert twin_users(Channel(channel.up, replace(channel.down, gains=gains)).responses(RATE)) == [
        (41, 977)
    ]


def test_impossible_speeds_are_refused():
    with pytest.raises(CmirError, match="--doppler-hz -1 Hz"):
        Fading(doppler_hz=-1)
    with pytest.raises(CmirError, match=r"--doppler-hz 20000 is too fast.*at most 10000\."):
        make_air(drawn(doppler_hz=20e3))
