"""Each fault of a real room, measured in the captures with SciPy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from phy.channel import air as air_module
from phy.channel.air import MARGIN
from phy.channel.impairments import FULL_SCALE
from phy.channel.settings import Impairments
from phy.errors import CmirError
from tests.phy.channel.test_air import (
    CLEAN,
    RATE,
    WIRE,
    ArraySource,
    down,
    drawn,
    error_db,
    make_air,
    ofdm,
    power,
    up,
)

SILENCE = np.zeros((1, 200_000))


def room(channel=WIRE, seed=0, snr_db=math.inf, **faults):
    return make_air(channel, replace(CLEAN, **faults), snr_db, seed)


def heard_alone(air, key=0):
    """What a user hears of silence, against the wanted signal's level."""
    wanted = power(air.channel.responses(RATE)[1][..., 0])
    return down(air, SILENCE, key=key) / air.downlink_gain(0) / np.sqrt(wanted)


def density(samples, rate=RATE):
    hertz, values = signal.welch(
        samples, rate, "blackmanharris", 8192, detrend=False, return_onesided=False
    )
    return np.fft.fftshift(hertz), np.fft.fftshift(values)


def edges(samples):
    hertz, values = density(samples)
    return hertz[values > values.max() / 8][[0, -1]]


def db(value):
    return 10 * np.log10(value)


def test_tones_have_their_level_and_keep_their_frequencies():
    air, found = room(WIRE.with_gains([-30]), tone_db=10, tones=3), []
    for key in (0, 1):
        hertz, values = density(heard_alone(air, key))
        peaks = signal.find_peaks(values, values.max() / 1e6)[0]
        levels = [db(values[peak - 5 : peak + 6].sum() * RATE / 8192) for peak in peaks]
        assert levels == pytest.approx([10] * 3, abs=0.01)
        found.append(hertz[peaks].tolist())
    assert found[0] == found[1]


def test_tones_fall_anywhere_in_the_band():
    captures = [down(room(seed=seed, tone_db=0), np.zeros((1, 1))) for seed in range(60)]
    hertz = np.array([np.angle(np.vdot(x[:-1], x[1:])) for x in captures]) * RATE / (2 * np.pi)
    assert -2.5e6 < hertz.min() < -2e6
    assert 2e6 < hertz.max() < 2.5e6


@pytest.mark.parametrize("width_hz", [100e3, 2e6])
def test_interference_is_gaussian_and_as_wide_as_asked(width_hz):
    samples = heard_alone(room(interference_db=-6, interference_width_hz=width_hz))
    low, high = edges(samples)
    assert db(power(samples)) == pytest.approx(-6, abs=0.3)
    assert high - low == pytest.approx(width_hz, abs=5e3)
    assert max(-low, high) < 2.505e6
    assert power(samples**2) / power(samples) ** 2 == pytest.approx(2, abs=0.15)


def test_the_neighbour_keeps_its_distance_on_either_side():
    sides = set()
    for seed in range(4):
        samples = heard_alone(room(seed=seed, neighbour_db=20))
        hertz, values = density(samples)
        assert db(power(samples)) == pytest.approx(20, abs=0.1)
        assert sorted(abs(edges(samples))) == pytest.approx([3.5e6, 4.5e6], abs=5e3)
        assert db(values[abs(hertz) < 2.55e6].sum() * RATE / 8192) < -70
        sides.add(np.sign(edges(samples)[0]))
    assert sides == {-1, 1}


def test_one_burst_falls_in_each_interval():
    air = room(burst_db=3, burst_every_s=2e-3)
    first, second = (heard_alone(air, key)[:200_000] for key in (0, 1))
    for interval in first.reshape(10, -1):
        (loud,) = interval.nonzero()
        assert len(loud) == np.ptp(loud) + 1 == 1500
    assert db(power(first[first != 0])) == pytest.approx(3, abs=0.1)
    assert ((first != 0) & (second != 0)).sum() < 5000


def test_each_antennas_gain_steps_both_ways_and_never_overloads():
    air = room(drawn("rayleigh", users=1), gain_step_db=6, gain_step_every_s=1e-3)
    received = up(air, SILENCE + 1)[:, MARGIN:200_000] / air.uplink_gain([0])
    levels = np.round(db(np.abs(received / air.channel.up.gains[0]) ** 2), 2)
    assert set(levels.ravel()) == {-6, 0, 6}
    steps = np.diff(levels)
    assert set(abs(steps[steps != 0])) == {6}
    assert set(np.count_nonzero(steps, axis=1)) <= {19, 20}
    assert np.count_nonzero(steps, axis=0).max() == 1
    assert np.sum(np.abs(received * air.uplink_gain([0])).max(axis=1) ** 2) == pytest.approx(
        1, 1e-3
    )


def test_skew_moves_the_signal_and_the_interference_together():
    channel, sent = drawn("rayleigh", users=1), ofdm(1, 10)[1]
    skewed = up(room(channel, skew=10_000), sent)
    together = up(room(channel), sent)
    pairs = list(zip(skewed, together, strict=True))
    lags = [abs(signal.correlate(x, y, "valid")).argmax() for x, y in pairs]
    assert (min(lags), max(lags), len(set(lags))) == (0, 10_000, 3)
    for lag, (x, y) in zip(lags, pairs, strict=True):
        assert error_db(x[lag:][: len(y)], y) < -100
    noise = up(room(channel, skew=10_000, interference_db=0), SILENCE[:, :30_000])
    first, last = noise[np.argmin(lags)], noise[np.argmax(lags)]
    assert abs(np.corrcoef(first[:-10_000], last[10_000:])[0, 1]) > 0.999
    assert np.abs(last[:10_000]).all()


def test_a_senders_leak_is_at_its_own_carrier_and_crosses_the_channel():
    air = make_air(WIRE.with_gains([-20]), replace(CLEAN, leak_db=-25), user_ppm=[10])
    received = up(air, np.zeros((1, 5000)))[0] / air.uplink_gain([0])
    steady = received[MARGIN + 20 : MARGIN + 4980]
    assert db(power(steady)) == pytest.approx(-45, abs=0.01)
    turn = np.angle(np.vdot(steady[:-1], steady[1:]))
    assert turn * RATE / (2 * np.pi) == pytest.approx(24_500, abs=1)
    assert power(received[: MARGIN - 20]) + power(received[-MARGIN + 20 :]) < 1e-12


@pytest.mark.parametrize(("offset_hz", "factor"), [(1e6, 2), (-3e6, 2), (7e6, 3)])
def test_a_receiver_tuned_aside_has_its_dc_where_it_is_tuned(offset_hz, factor):
    air = make_air(impairments=replace(CLEAN, tune_offset_hz=offset_hz), user_dc=[10**0.5])
    sent = np.exp(0.4j * np.pi * np.arange(20_000))[None]
    tuned = np.hstack(list(air.downlink(ArraySource(sent), 0, 0, as_tuned=True)))[0]
    inside = slice(factor * (MARGIN + 100), factor * 20_000)
    times = np.arange(len(tuned))[inside] / (factor * RATE) - MARGIN / RATE
    expected = np.exp(2j * np.pi * (2e6 - offset_hz) * times)
    found = tuned[inside] - 10**0.5
    assert error_db(found * np.exp(1j * np.angle(np.vdot(found, expected))), expected) < -70
    centred = down(air, sent)[MARGIN + 100 : MARGIN + 19_100]
    assert error_db(np.vdot(sent[0, 100:19_100], centred) / 19_000, 1) < -70
    dc = np.vdot(np.exp(2j * np.pi * offset_hz / RATE * np.arange(19_000)), centred) / 19_000
    assert abs(dc) == pytest.approx(10**0.5 * (abs(offset_hz) < RATE / 2), abs=1e-3)


def test_tuning_aside_leaves_the_snr_and_the_interference_where_they_were():
    spectra = []
    for offset_hz in (0, 3e6):
        air = room(snr_db=10, tune_offset_hz=offset_hz, tone_db=-10, neighbour_db=0, burst_db=0)
        hertz, values = density(heard_alone(air))
        bands = values[abs(hertz) < 4.395e6][:7200].reshape(8, -1).sum(axis=1)
        spectra.append((hertz[values.argmax()], *db(bands)))
    assert spectra[1] == pytest.approx(spectra[0], abs=0.3)


def test_the_gain_leaves_the_adc_room_for_the_interference():
    air = room(neighbour_db=20, tone_db=10, tones=2, adc_bits=12)
    received = down(air, ofdm(1, 100)[1])
    assert power(received) == pytest.approx(1, abs=0.05)
    assert abs(received.real).max() < 0.8 * FULL_SCALE


def test_chunks_do_not_change_the_room(monkeypatch):
    faults = {"tone_db": 0, "interference_db": 0, "neighbour_db": 0, "leak_db": -10, "skew": 900}
    air = room(drawn(), gain_step_db=6, gain_step_every_s=2e-4, tune_offset_hz=2e6, **faults)
    whole = up(air, ofdm(5, 20)[1])
    monkeypatch.setattr(air_module, "CHUNK", 777)
    assert error_db(up(air, ofdm(5, 20)[1]), whole) < -90


@pytest.mark.parametrize(
    ("faults", "flag"),
    [
        ({"tone_db": math.nan}, "--tone-db"),
        ({"tones": 0}, "--tones"),
        ({"skew": 0.5}, "--skew"),
        ({"gain_step_db": -3}, "--gain-step-db"),
        ({"gain_step_db": 3, "gain_step_every_s": 1e-6}, "--gain-step-every"),
        ({"burst_db": 0, "burst_length_s": 1}, "--burst-length"),
        ({"interference_db": 0, "interference_width_hz": 6e6}, "--interference-width"),
        ({"neighbour_db": 0, "neighbour_gap_hz": 3e6}, "--neighbour-gap"),
        ({"tune_offset_hz": 1e9}, "--tune-offset"),
    ],
)
def test_impossible_rooms_are_refused(faults, flag):
    with pytest.raises(CmirError, match=flag):
        make_air(impairments=Impairments(**faults))
