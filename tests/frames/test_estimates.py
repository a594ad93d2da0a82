"""Each estimate against the truth, with its tolerance."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baseband import Fading, Impairments
from baseband.frames import coded
from baseband.frames.control import control_frame, read_sections
from baseband.frames.header import HEADER_SYMBOLS, Kind
from baseband.frames.scan import _ReadAhead, scan
from baseband.sim.channel.environment import make_air
from phy.channel.air import ArraySource
from phy.numerology import BINS
from phy.ofdm import Clock, FrameTiming, Modulator, demodulate, phasors, read_upright
from phy.receiver.channel_estimation import pack_channel, unpack_channel
from phy.receiver.drift import Drift
from phy.receiver.sync import lateness
from phy.receiver.tracking import Payload, Track, derotate, track
from tests.support import place, random_files, rayleigh
from waveforms.capture import ArrayCapture


def error_db(estimate, truth):
    return 10 * np.log10(np.sum(np.abs(estimate - truth) ** 2) / np.sum(np.abs(truth) ** 2))


def test_the_modulator_equals_a_sum_of_tones_on_the_foreign_clock():
    grid, clock = rayleigh(np.random.default_rng(0), 1, 300, 128), Clock(0.0123, 1 - 50e-6)
    modulator = Modulator(clock)
    samples = np.hstack([modulator(part.astype(np.complex64)) for part in np.split(grid, 3, 1)])[0]
    index = np.arange(len(samples))[::7]
    symbol, within = np.divmod(index / clock.sfo_ratio, 288)
    tones = np.exp(2j * np.pi * np.outer(within - 32, BINS) / 256) / np.sqrt(128)
    truth = (grid[0, symbol.astype(int)] * tones).sum(axis=1) * np.exp(2j * np.pi * 0.0123 * index)
    inner = (within > 1) & (within < 287)
    assert error_db(samples[index][inner], truth[inner]) < -40
    assert len(samples) == round(300 * 288 * clock.sfo_ratio)

    received, finite = demodulate(ArraySource(samples[None]), FrameTiming(-8, clock, 1, False), 300)
    received *= phasors(np.zeros(1), np.array([-8.0]))
    assert finite
    assert error_db(received * np.sign(np.vdot(received, grid)), grid) < -40


@pytest.mark.parametrize("kind", ["multipath", "rayleigh", "tdl-a", "tdl-c"])
@pytest.mark.parametrize(("snr_db", "offset_hz", "channel_db"), [(30, 2, -42), (12, 15, -25)])
def test_the_beacon_shows_clock_channel_and_noise(kind, snr_db, offset_hz, channel_db):
    placed = place(random_files(*[1] * 5), channel=Fading(kind), snr_db=snr_db, seed=3)
    air = make_air(placed.channel, placed.settings)
    beacon = ArraySource(Modulator()(control_frame(placed.plan, Kind.BEACON, b"")[1]))
    truth = placed.channel.responses(10e6)[1] * 10 ** (snr_db / 20)
    for user in range(5):
        (frame,) = scan(ArraySource(np.hstack(list(air.downlink(beacon, user, 0, beacon=True)))))
        (section,) = read_sections(placed.plan, frame)
        assert section.clock.cfo * 10e6 == pytest.approx(
            -air.offset_hz(user, True), abs=offset_hz + 6
        )
        assert section.clock.sfo_ratio == pytest.approx(
            air.clock_ratio(user, True), abs=offset_hz / 2.45e9
        )
        # The channel is known up to a delay and a phase, and in units of the noise.
        estimate, true = section.sounding.channel[:, 0].T, truth[..., user].T
        delays = lateness(estimate, true) + np.linspace(-0.1, 0.1, 201)
        shifted = true * phasors(0 * delays, delays)[:, None]
        gains = np.einsum("dlf,lf->d", shifted.conj(), estimate) / np.vdot(true, true)
        best = np.abs(gains).argmax()
        assert error_db(estimate / gains[best], shifted[best]) < channel_db
        assert 20 * np.log10(abs(gains[best])) == pytest.approx(0, abs=0.6)


def test_a_sample_clock_that_is_not_tied_to_the_carrier_is_measured():
    placed = place(random_files(1, 1), impairments=Impairments(dc_db=None), seed=1)
    sent = Modulator(Clock(0.004, 1 + 20e-6))(control_frame(placed.plan, Kind.BEACON, b"")[1])
    air = make_air(
        placed.channel, replace(placed.settings, impairments=Impairments(ppm=0), snr_db=45)
    )
    (frame,) = scan(ArraySource(np.hstack(list(air.downlink(ArraySource(sent), 0, 0, True)))))
    (section,) = read_sections(placed.plan, frame)
    assert section.clock.sfo_ratio == pytest.approx(1 + 20e-6, abs=1e-6)


@pytest.mark.parametrize("senders", [1, 5, 12])
def test_each_senders_phase_and_delay_is_tracked(senders):
    rng, payload = np.random.default_rng(senders), Payload(300)
    reference = 30 * rayleigh(rng, senders, 3, 128)
    residual_cfo, delays = rng.uniform(-0.03, 0.03, senders), rng.uniform(-4, 4, senders)
    phases = rng.uniform(-3, 3, (senders, 1)) + residual_cfo[:, None] * payload.pilot_places
    grid = rayleigh(rng, 3, payload.length, 128)
    for sender, comb in enumerate(payload.comb(senders)):
        turned = phasors(phases[sender], np.full(len(comb), delays[sender]))
        grid[:, payload.pilot_places] += (
            reference[sender, :, None] * turned * comb * payload.pilots()
        )
    grid = (0.01 * grid).astype(np.complex64)
    found = track(grid, payload, reference)
    assert found.intact
    assert found.gain == pytest.approx(0.01, rel=0.01)
    np.testing.assert_allclose(found.drift.delays, delays, atol=0.01)
    np.testing.assert_allclose(found.drift.phases, phases, atol=0.03)
    steady, _ = derotate(grid.copy(), payload, found, found.strength)
    assert np.var(steady[:, payload.places]) == pytest.approx(1, rel=0.03)
    grid[:, 200:] = np.roll(grid[:, 200:], 1, axis=1)
    assert not track(grid, payload, reference).intact


def test_steadying_equals_plain_numpy():
    payload = Payload(60)
    grid = rayleigh(np.random.default_rng(0), 2, payload.length, 128).astype(np.complex64)
    drift = Drift(payload.pilot_places, 0.02 * payload.pilot_places[None], np.array([1.5]))
    found = Track(drift, slip=0.001, middle=30, gain=4, strength=np.ones(1), intact=True)
    places = np.delete(np.arange(payload.length), payload.pilot_places)[:, None]
    turn = 0.02 * places - 2 * np.pi * BINS * (1.5 + 0.001 * (places - 30)) / 256
    expected = grid[:, places[:, 0]] * np.exp(-1j * turn) / 4
    steady, _ = derotate(grid, payload, found, np.ones(1))
    np.testing.assert_allclose(steady[:, payload.places], expected, atol=1e-5)


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("flaw", [0, np.nan, np.inf, 1e20])
@pytest.mark.parametrize("start", [-700, -100, 200, 900, 1200])
def test_cleaning_equals_plain_numpy(start, flaw, inverted):
    samples = rayleigh(np.random.default_rng(0), 2, 1000) + 3 - 2j
    samples.real[1, 250] = 0
    expected = np.pad(0.5 * samples, ((0, 0), (1000, 1000)))[:, 1000 + start :][:, :501]
    if (inside := expected.any(axis=0)).any():
        expected[:, inside] -= expected[:, inside].mean(axis=1, keepdims=True)
    samples.real[1, 250] = flaw
    found, dc, finite = read_upright(
        ArrayCapture(samples), FrameTiming(0, Clock(), 0.5, inverted), start, 501
    )
    found = 0.5 * (found - dc[:, None])
    np.testing.assert_allclose(found, expected.conj() if inverted else expected, atol=1e-5)
    assert finite == (flaw == 0 or start not in (-100, 200))


def test_a_packed_channel_keeps_every_echo_in_the_prefix():
    delays = np.arange(0, 40.1, 0.5)
    echoes = phasors(0 * delays, delays).T * np.logspace(-3, 6, len(delays))
    for unpacked, echo in zip(unpack_channel(pack_channel(echoes)).T, echoes.T, strict=True):
        assert error_db(unpacked, echo) < -45


@given(st.binary(max_size=40) | st.binary(min_size=1000, max_size=2500))
def test_control_messages_come_back(message):
    grid = coded.encode(message)
    assert len(grid) == coded.coded_symbols(len(message))
    assert coded.decode(grid[None], np.ones((1, 128)), 0.1, len(message)) == message


def test_the_header_takes_three_symbols():
    assert HEADER_SYMBOLS == 3


def test_an_owner_with_no_signal_leaves_the_others_tracked():
    rng, payload = np.random.default_rng(0), Payload(50)
    reference = 30 * rayleigh(rng, 2, 1, 128) * [[[1]], [[0]]]
    grid = rayleigh(rng, 1, payload.length, 128)
    grid[:, payload.pilot_places] += reference[0, :, None] * payload.comb(2)[0] * payload.pilots()
    found = track(grid.astype(np.complex64), payload, reference)
    assert found.intact
    assert found.gain == pytest.approx(1, rel=0.02)
    assert found.drift.delays[0] == pytest.approx(0, abs=0.05)
    assert np.isfinite(found.drift.phases).all()


@given(st.lists(st.tuples(st.integers(-3000, 9000), st.integers(0, 4000)), max_size=8))
def test_reading_ahead_gives_the_same_samples_however_earlier_ones_were_altered(spans):
    source = ArrayCapture(np.arange(12000).reshape(2, -1))
    ahead = _ReadAhead(source)
    for start, count in spans:
        samples = ahead.read(start, count)
        assert np.array_equal(samples, source.read(start, count))
        samples[:] = np.nan
