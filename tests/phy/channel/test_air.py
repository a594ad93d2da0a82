import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from phy.channel import air as air_module
from phy.channel.air import CHUNK, MARGIN, Air, ArraySource
from phy.channel.fading import Channel, draw_channel
from phy.channel.filters import reach, resample, tone
from phy.channel.impairments import FULL_SCALE, draw_nodes, quantise
from phy.channel.paths import Paths, Spectrum
from phy.channel.settings import KINDS, Fading, Impairments
from phy.errors import CmirError
from phy.numerology import BINS, FFT_SIZE, PREFIX, SUBCARRIERS, SYMBOL
from tests import gnuradio_channel

RATE, CARRIER = 10e6, 2.45e9
CLEAN = Impairments(ppm=0, drift_hz=0, timing=0, dc_db=None, adc_bits=None)
WIRE = Channel(*[Paths(np.ones((1, 1, 1), complex), np.zeros(1))] * 2)
EVERYTHING = Impairments(iq_imbalance_db=0.5, phase_noise_hz=100, clip_db=6)


def make_air(channel=WIRE, impairments=CLEAN, snr_db=math.inf, seed=0, **truth):
    settings = (channel, impairments, snr_db, snr_db, RATE, CARRIER, np.random.SeedSequence(seed))
    truth = {name: np.array(value) for name, value in truth.items()}
    return Air(*settings, nodes=replace(Air(*settings).nodes, **truth))


def drawn(kind="multipath", antennas=3, users=5, **fading):
    return draw_channel(Fading(kind, **fading), antennas, users, np.random.default_rng(4))


def up(air, rows, key=0):
    signals = [None if row is None else ArraySource(row[None]) for row in rows]
    return np.hstack(list(air.uplink(signals, key)))


def down(air, rows, user=0, key=0, beacon=False):
    return np.hstack(list(air.downlink(ArraySource(rows), user, key, beacon)))[0]


def ofdm(channels, symbols):
    """A QPSK grid (channels, symbols, SUBCARRIERS) and its samples, each row at power 1."""
    grid = 1j ** np.random.default_rng(5).integers(4, size=(channels, symbols, SUBCARRIERS))
    spectrum = np.zeros((channels, symbols, FFT_SIZE), complex)
    spectrum[..., BINS] = grid
    body = np.fft.ifft(spectrum) * FFT_SIZE / np.sqrt(SUBCARRIERS)
    return grid, np.concatenate([body[..., -PREFIX:], body], axis=-1).reshape(channels, -1)


def demodulate(samples, symbols, early=4):
    """Opens the window early, as a receiver does to keep clear of the next symbol."""
    rows = samples[..., MARGIN : MARGIN + symbols * SYMBOL].reshape(-1, symbols, SYMBOL)
    body = np.roll(rows[..., PREFIX - early : SYMBOL - early], -early, axis=-1)
    return np.fft.fft(body)[..., BINS] * np.sqrt(SUBCARRIERS) / FFT_SIZE


def power(samples):
    return np.mean(np.abs(samples) ** 2)


def error_db(samples, expected):
    return 10 * np.log10(power(samples - expected) / power(expected) + 1e-30)


def aligned(samples, expected):
    """Without the carrier's starting phase."""
    return samples * np.exp(1j * np.angle(np.vdot(samples, expected)))


def assert_agrees_with_ideal(channel, limit_db, early=4):
    air, (grid, samples) = make_air(channel), ofdm(channel.users, 70)
    ideal_up, ideal_down = channel.responses(RATE)
    received = demodulate(up(air, samples), 70, early) / air.uplink_gain(range(channel.users))
    assert error_db(received, np.einsum("fak,ksf->asf", ideal_up, grid)) < limit_db
    received = demodulate(down(air, samples[:3], user=1), 70, early)[0] / air.downlink_gain(1)
    assert error_db(received, np.einsum("fa,asf->sf", ideal_down[..., 1], grid[:3])) < limit_db


@pytest.mark.parametrize("kind", KINDS)
def test_the_time_domain_agrees_with_the_subcarriers(kind):
    channel = drawn(kind, delay_spread_s=200e-9, gains_db=(0, -6, 3, 0, 0), correlation=0.5)
    assert_agrees_with_ideal(channel, -80)


@pytest.mark.parametrize("shift", [0, -11.3, 2])
@pytest.mark.parametrize("kind", ["multipath", "rayleigh"])
def test_a_channel_by_subcarrier_works_in_the_time_domain(kind, shift):
    slope = np.exp(-2j * np.pi * BINS * shift / FFT_SIZE)[:, None, None]
    channel = Channel(*(Spectrum(hop * slope) for hop in drawn(kind).responses(RATE)))
    assert_agrees_with_ideal(channel, -55, early=4 - round(shift))


def test_a_noisy_measurement_is_smoothed_and_pure_noise_is_refused(caplog):
    truth = drawn().responses(RATE)[0]
    noise = np.random.default_rng(6).normal(0, 0.5**0.5, (SUBCARRIERS, 3, 10)).view(complex)
    paths = Spectrum(truth + 10 ** (-25 / 20) * noise).paths(RATE)
    assert error_db(paths.response(RATE), truth) < -29
    assert (np.abs(paths.gains) ** 2).sum(axis=0).max() < 3
    assert "smoothed" in caplog.text
    with pytest.raises(CmirError, match=r"prefix.*--model ideal"):
        make_air(Channel(Spectrum(noise), Spectrum(noise)))


@pytest.mark.parametrize("frequency", [-0.26, 0.01, 0.25])
@pytest.mark.parametrize("hop", ["beacon", "uplink", "downlink"])
def test_one_crystal_moves_carrier_and_clock(hop, frequency):
    air = make_air(base_ppm=-25, user_ppm=[25], drift_hz=[50], delays=[5.37])
    base, user = 1 - 25e-6, 1 + 25e-6 + (0 if hop == "beacon" else 50 / CARRIER)
    sender, receiver = (user, base) if hop == "uplink" else (base, user)
    sent = np.exp(2j * np.pi * frequency * np.arange(3 * CHUNK))[None]
    received = up(air, sent)[0] if hop == "uplink" else down(air, sent, beacon=hop == "beacon")
    hertz = sender * (CARRIER + frequency * RATE) - receiver * CARRIER
    inside = np.arange(50, sent.size - 50)
    expected = np.exp(2j * np.pi * hertz * inside / (receiver * RATE))
    assert error_db(aligned(received[MARGIN + inside], expected), expected) < -75


def test_pulses_arrive_when_the_delay_and_the_clocks_say():
    air = make_air(base_ppm=-20, user_ppm=[20], delays=[5.37])
    times = np.arange(40_000)
    sent = np.exp(-(((times - 39_000) / 8) ** 2))[None]
    ratio = (1 + 20e-6) / (1 - 20e-6)
    arrivals = (39_000 / ratio + 5.37, (39_000 + 5.37) * ratio)
    for received, arrival in zip((up(air, sent)[0], down(air, sent)), arrivals, strict=True):
        centre = np.average(np.arange(len(received)), weights=np.abs(received) ** 2)
        assert centre == pytest.approx(MARGIN + arrival, abs=1e-3)


def test_time_and_phase_hold_after_a_billion_samples():
    position, step = 1e9 + 0.3, 1 + 50e-6
    start, count = reach(position, step, 1000)
    sent = tone(start / 5, 0.2, count)
    expected = np.exp(2j * np.pi * 0.2 * (0.3 + step * np.arange(1000)))
    assert error_db(resample(sent, position, step, 1000), expected) < -75


def test_the_capture_holds_the_whole_signal_between_two_silences():
    air = make_air(drawn(), replace(CLEAN, ppm=1000, timing=500))
    samples = ofdm(5, 100)[1]
    rows = [samples[0], None, samples[2, :900], None, None]
    for received in (up(air, rows), down(air, samples[:3])):
        assert received.dtype == np.complex64
        assert np.abs(received[..., : MARGIN - 20]).max() < 1e-5
        assert np.abs(received[..., -MARGIN + 5 :]).max() < 1e-5


@pytest.mark.parametrize("snr_db", [0, 20])
def test_snr_is_per_subcarrier_and_ignores_the_signal(snr_db):
    air, (grid, samples) = make_air(snr_db=snr_db), ofdm(1, 200)
    for level in (1, 0.1):
        received = up(air, level * samples), down(air, level * samples)
        for capture, gain in zip(
            received, (air.uplink_gain([0]), air.downlink_gain(0)), strict=True
        ):
            noise = demodulate(capture, 200) / gain - level * grid
            assert 10 * np.log10(power(noise)) == pytest.approx(-snr_db, abs=0.1)


def test_each_hop_has_its_own_snr():
    air = Air(WIRE, CLEAN, math.inf, 10, RATE, CARRIER, np.random.SeedSequence(0))
    silence = np.zeros((1, 20_000))
    assert not up(air, silence).any()
    assert power(down(air, silence)) == pytest.approx(0.2 / 1.2, rel=0.03)


@pytest.mark.parametrize("snr_db", [-10, 30])
def test_captures_have_unit_power_whatever_the_path_gain(snr_db):
    air = make_air(drawn(gains_db=(20, -30, 0, 5, 0)), Impairments(), snr_db)
    samples = ofdm(5, 200)[1]
    for received in (
        up(air, samples),
        up(air, [None, samples[1], None, None, None]),
        down(air, samples[:3] / np.sqrt(3), user=1),
    ):
        assert power(received) * len(np.atleast_2d(received)) == pytest.approx(1, abs=0.05)
    assert 3 * power(up(air, [None] * 5)) == pytest.approx(1, abs=0.1)


def test_nodes_fill_their_bounds():
    nodes = draw_nodes(Impairments(iq_imbalance_db=-20), 1000, 1000, np.random.default_rng(7))
    for values, low, high in (
        (nodes.user_ppm, -25, 25),
        (nodes.drift_hz, -50, 50),
        (nodes.delays, 0, 8),
        (np.abs([nodes.base_dc, nodes.user_dc]) ** 2, 0, 1e-3),
        (np.abs([nodes.base_image, nodes.user_image]) ** 2, 0, 1e-2),
    ):
        assert low <= values.min() < low + 0.01 * (high - low)
        assert high >= values.max() > high - 0.01 * (high - low)
    oscillators = [make_air(impairments=Impairments(), seed=s).nodes.base_ppm for s in range(40)]
    assert -25 <= min(oscillators) < -15
    assert 15 < max(oscillators) <= 25


def test_a_seed_and_a_key_fix_the_capture():
    samples = ofdm(5, 4)[1]
    first, second, other = (make_air(drawn(), EVERYTHING, 10, seed) for seed in (1, 1, 2))
    down(first, samples[:3])
    np.testing.assert_array_equal(up(first, samples, key=3), up(second, samples, key=3))
    assert error_db(up(first, samples, key=4), up(first, samples, key=3)) > -10
    assert not np.isin(first.nodes.user_ppm, other.nodes.user_ppm).any()


def test_noise_is_independent_between_antennas_users_hops_and_keys():
    air, silence = make_air(drawn(), snr_db=0), np.zeros((5, 10_000))
    rows = [*up(air, silence), down(air, silence[:3], beacon=True)]
    rows += [down(air, silence[:3], user, key) for user in (0, 1) for key in (0, 1)]
    correlation = np.corrcoef([row[:10_000] for row in rows])
    assert np.abs(correlation - np.eye(len(rows))).max() < 0.04


def test_neither_chunks_nor_what_follows_change_a_capture(monkeypatch):
    air, samples = make_air(drawn(), replace(EVERYTHING, adc_bits=None)), ofdm(5, 20)[1]
    whole = up(air, samples), down(air, samples[:3])
    noisy = make_air(drawn(), air.impairments, 10)
    assert error_db(up(noisy, samples[:, :3000])[:, :3000], up(noisy, samples)[:, :3000]) < -100
    monkeypatch.setattr(air_module, "CHUNK", 777)
    assert error_db(up(air, samples), whole[0]) < -90
    assert error_db(down(air, samples[:3]), whole[1]) < -90


def test_memory_does_not_grow_with_length():
    air, peaks = make_air(impairments=EVERYTHING, snr_db=10), []
    for chunks in (1, 4, 40):
        source = ArraySource(np.broadcast_to(np.complex64(1), (1, chunks * CHUNK)))
        tracemalloc.start()
        assert max(chunk.shape[1] for chunk in air.uplink([source], 0)) == CHUNK
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_dc_is_against_the_expected_signal():
    air = make_air(WIRE.with_gains([-40]), base_dc=[0.1j], user_dc=[-0.02])
    np.testing.assert_allclose(up(air, np.zeros((1, 10))), 0.1j, rtol=1e-5)
    np.testing.assert_allclose(down(air, np.zeros((1, 10))), -0.02, rtol=1e-5)


@pytest.mark.parametrize("node", ["base_image", "user_image"])
def test_a_real_image_is_a_gain_mismatch_in_sending_and_receiving(node):
    air = make_air(**{node: [Impairments(iq_imbalance_db=1).image]})
    sent = np.full((1, 100), 1 + 1j)
    for received in (up(air, sent)[0, MARGIN + 50], down(air, sent)[MARGIN + 50]):
        assert 20 * np.log10(received.real / received.imag) == pytest.approx(1, abs=1e-3)
        assert abs(received) ** 2 == pytest.approx(2, rel=1e-4)


def test_phase_noise_has_the_linewidth_of_both_oscillators():
    air, sent, lag = make_air(impairments=replace(CLEAN, phase_noise_hz=5e3)), np.ones(300_000), 100
    for received in (up(air, [sent])[0], down(air, sent[None])):
        received = received[MARGIN : MARGIN + len(sent)]
        coherence = np.mean(received[lag:] * received[:-lag].conj())
        assert coherence == pytest.approx(np.exp(-np.pi * 2 * 5e3 * lag / RATE), abs=0.02)


def test_the_base_stations_antennas_share_an_oscillator():
    channel = drawn("rayleigh", users=1)
    air = make_air(channel, replace(CLEAN, phase_noise_hz=5e3, ppm=25))
    received = up(air, np.ones((1, 5000)))[:, MARGIN + 20 : 5000]
    gains = channel.up.gains[0]
    assert error_db(received / received[0], gains / gains[0]) < -90


def test_clipping_limits_each_antennas_envelope_and_keeps_its_phase():
    channel = Channel(*[Paths(np.eye(4, 1, dtype=complex)[None], np.zeros(1))] * 2)
    air = make_air(channel, replace(CLEAN, clip_db=20 * np.log10(2)))
    sent = np.array([[0, 0.5, 1.5j, -3, 3 + 4j]])
    received = up(air, sent)[0, MARGIN : MARGIN + 5] / air.uplink_gain([0])
    np.testing.assert_allclose(received, [0, 0.5, 1.5j, -2, 1.2 + 1.6j], atol=1e-5)
    received = down(air, sent.repeat(4, axis=0))[MARGIN : MARGIN + 5] / air.downlink_gain(0)
    np.testing.assert_allclose(received, [0, 0.5, 1j, -1, 0.6 + 0.8j], atol=1e-5)


@pytest.mark.parametrize("bits", [6, 12])
def test_quantisation_noise_is_6_db_a_bit_less_the_headroom(bits):
    samples = ofdm(1, 100)[1]
    received = up(make_air(impairments=replace(CLEAN, adc_bits=bits)), samples)
    expected_db = -(6.02 * bits + 1.76 - 15)
    assert error_db(received[:, MARGIN:][:, : samples.size], samples) == pytest.approx(
        expected_db, abs=0.1
    )


@pytest.mark.parametrize(("bits", "expected"), [(8, 127 / 128 - 1j), (1, 0.5 - 0.5j)])
def test_the_adc_saturates(bits, expected):
    samples = np.array([100 - 100j], np.complex64)
    quantise(samples, bits)
    assert samples[0] / FULL_SCALE == pytest.approx(expected)


def test_impossible_requests_are_refused():
    air = make_air(drawn())
    with pytest.raises(CmirError, match="5 users"):
        up(air, np.zeros((4, 10)))
    with pytest.raises(CmirError, match="3 antennas"):
        down(air, np.zeros((2, 10)))
    with pytest.raises(CmirError, match="--snr"):
        make_air(snr_db=math.nan)
    with pytest.raises(CmirError, match="--delay-spread"):
        make_air(drawn(delay_spread_s=99e-6))
    with pytest.raises(CmirError, match="--carrier"):
        Air(WIRE, Impairments(), 10, 10, RATE, 1e3, np.random.SeedSequence(0))


def test_both_hops_agree_with_gnu_radio():
    if not gnuradio_channel.available():
        pytest.skip(gnuradio_channel.ABSENT)
    taps = np.array([0.8, 0.3 - 0.4j, 0, 0.2j, -0.1])
    channel = Channel(*[Paths(taps[:, None, None], np.arange(5) / RATE)] * 2)
    air = make_air(channel, base_ppm=-25, user_ppm=[25])
    # Kept inside the band, where both interpolators are accurate.
    spectrum = np.random.default_rng(8).standard_normal(80_000).view(complex)
    sent = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(len(spectrum))) < 0.24))[None]
    padded = np.r_[np.zeros(gnuradio_channel.DROPPED), sent[0]]
    jobs = []
    for ratio in ((1 + 25e-6) / (1 - 25e-6), (1 - 25e-6) / (1 + 25e-6)):
        offset = (ratio - 1) * CARRIER / RATE
        # GNU Radio filters before it shifts, and so does the downlink. The uplink shifts first.
        shifted = taps * np.exp(-2j * np.pi * offset * np.arange(5) * (ratio > 1))
        jobs.append(gnuradio_channel.Job(padded, shifted, offset, ratio))
    jobs.append(gnuradio_channel.Job(np.zeros(20_000), noise_variance=0.25))
    *theirs, noise = gnuradio_channel.channel_model(jobs)
    ours = up(air, sent)[0] / air.uplink_gain([0]), down(air, sent) / air.downlink_gain(0)
    for received, expected in zip(ours, theirs, strict=True):
        received, expected = received[MARGIN + 50 : MARGIN + 39_000], expected[50:39_000]
        assert error_db(aligned(received, expected), expected) < -45
    assert power(noise) == pytest.approx(0.25, rel=0.03)
