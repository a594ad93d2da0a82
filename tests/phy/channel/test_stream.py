import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from phy.channel.air import MARGIN
from phy.channel.fading import Channel
from phy.channel.paths import Paths
from phy.channel.settings import Impairments
from phy.channel.stream import BASE, LEAD, QUEUE, AirStream
from phy.errors import CmirError
from tests.phy.channel.test_air import (
    CARRIER,
    CLEAN,
    RATE,
    aligned,
    down,
    drawn,
    error_db,
    make_air,
    ofdm,
    power,
    up,
)

ROOM = {"tone_db": -9, "leak_db": -20, "skew": 500, "tune_offset_hz": 3e6, "neighbour_db": 0}
EVERYTHING = Impairments(1000, 1e5, 700, -20, None, 0.5, 100, 6, gain_step_db=3, **ROOM)


def joined(air, *nodes):
    stream = AirStream(air)
    for node in nodes:
        stream.join(node)
    return stream


def play(stream, signals, length, most=lambda: 5000):
    """Each node sends its signal and then zeros, never over LEAD ahead of what it could hear."""
    sent, received = dict.fromkeys(signals, 0), {node: [] for node in signals}
    counts = dict.fromkeys(signals, 0)
    while min(counts.values()) < length:
        before = sum(counts.values())
        for node, signal in signals.items():
            wanted = most()
            count = max(counts[node] + LEAD + wanted - sent[node], 0)
            piece = signal[:, sent[node] : sent[node] + count]
            stream.send(node, np.pad(piece, ((0, 0), (0, count - piece.shape[1]))))
            sent[node] += count
        for node in signals:
            received[node].append(stream.receive(node, most()))
            counts[node] += received[node][-1].shape[1]
        assert sum(counts.values()) > before
    return {node: np.hstack(pieces)[:, :length] for node, pieces in received.items()}


@pytest.mark.parametrize("doppler_hz", [0, 200])
def test_the_stream_gives_the_samples_of_a_whole_transmission(doppler_hz):
    channel = drawn(antennas=2, users=1, doppler_hz=doppler_hz)
    air, samples = make_air(channel, replace(CLEAN, ppm=25, timing=300)), ofdm(3, 100)[1]
    received = play(joined(air, BASE, 0), {BASE: samples[:2], 0: samples[2:]}, 28_000)
    whole = up(air, samples[2:]), down(air, samples[:2])[None]
    for ours, expected in zip((received[BASE], received[0]), whole, strict=True):
        expected = expected[:, MARGIN : MARGIN + 28_000]
        assert error_db(aligned(ours, expected), expected) < -80


def test_chunks_change_nothing_whatever_the_faults():
    air, rng = (
        make_air(drawn(antennas=2, users=2, doppler_hz=50), EVERYTHING),
        np.random.default_rng(0),
    )
    samples = ofdm(4, 30)[1]
    late = np.pad(samples[3:], ((0, 0), (4321, 0)))
    signals = {BASE: samples[:2], 0: samples[2:3], 1: late}
    whole = play(joined(air, BASE, 0, 1), signals, 15_000, lambda: 20_000)
    pieces = play(joined(air, BASE, 0, 1), signals, 15_000, lambda: int(3000 ** rng.random()))
    for node in signals:
        assert error_db(pieces[node], whole[node]) < -80


def test_a_crystal_steps_when_its_user_first_sends_and_the_phase_runs_on():
    stream = joined(make_air(user_ppm=[10], drift_hz=[5000]), BASE, 0)
    sent = np.pad(np.ones((1, 9)), ((0, 0), (7000, 0)))
    received = play(stream, {BASE: np.ones((1, 20_000)), 0: sent}, 15_000)[0][0, 100:]
    hertz = -np.angle(received[1:] * received[:-1].conj()) * RATE / (2 * np.pi)
    np.testing.assert_allclose(hertz[:6890], 10e-6 * CARRIER, atol=10)
    np.testing.assert_allclose(hertz[6910:], 10e-6 * CARRIER + 5000, atol=10)


@pytest.mark.parametrize("echo", [-250, 0, 250])
def test_each_node_counts_from_its_own_zero_on_its_own_crystal(echo):
    channel = Channel(*[Paths(np.ones((1, 1, 1), complex), np.array([echo / RATE]))] * 2)
    stream = joined(make_air(channel, user_ppm=[500], delays=[5.37]), BASE)
    times = np.arange(40_000)
    pulse = np.exp(-(((times - 30_000) / 8) ** 2))[None]
    stream.send(BASE, pulse)
    zero = stream.receive(BASE, 1).shape[1] and round(stream.time_s * RATE)
    stream.join(0)
    stream.send(0, pulse)
    stream.send(BASE, 0 * pulse)
    received = stream.receive(BASE, 10**6)[0], stream.receive(0, 10**6)[0]
    late = 5.37 + echo
    arrivals = zero + 30_000 / 1.0005 + late - 1, (30_000 - zero + late) * 1.0005
    assert zero > 0
    for samples, arrival in zip(received, arrivals, strict=True):
        centre = np.average(np.arange(len(samples)), weights=np.abs(samples) ** 2)
        assert centre == pytest.approx(arrival, abs=0.01)


def test_an_absent_node_is_silence_but_its_last_words_are_heard():
    stream = joined(make_air(drawn("rayleigh", 1, 2)), BASE, 1)
    stream.send(BASE, np.zeros((1, 50_000)))
    assert stream.waiting_for() == [1]
    assert stream.receive(BASE, 10).shape == (1, 0)
    stream.send(1, np.ones((1, 20_000)))
    stream.leave(1)
    received = stream.receive(BASE, 40_000)[0]
    assert np.flatnonzero(abs(received) > 1e-4)[[0, -1]].tolist() == [0, 19_999]
    assert stream.waiting_for() == [BASE]
    with pytest.raises(CmirError, match="not joined"):
        stream.send(1, np.ones((1, 1)))
    stream.join(1)
    assert stream.waiting_for() == [BASE, 1]


def test_noise_is_fresh_after_a_restart_and_bad_samples_spoil_nothing():
    stream, received = AirStream(make_air(snr_db=0)), []
    for _ in range(2):
        stream.join(0)
        stream.join(BASE)
        received.append(
            play(stream, {BASE: np.full((1, 99), np.nan), 0: np.zeros((1, 1))}, 20_000)[0]
        )
    assert power(received[0]) == pytest.approx(2 / 3, rel=0.03)
    assert abs(np.corrcoef(np.vstack(received))[0, 1]) < 0.03
    with pytest.raises(CmirError, match=r"\(1, n\), not \(2, 5\)"):
        stream.send(0, np.ones((2, 5)))


def test_memory_is_bounded_even_if_a_node_stops_reading():
    stream, chunk, peaks = joined(make_air(snr_db=10), BASE, 0), np.ones((1, 30_000)), []
    tracemalloc.start()
    for rounds, readers in ((10, (BASE, 0)), (40, (BASE, 0)), (40, (BASE,))):
        for _ in range(rounds):
            for node in filter(stream.wants, (BASE, 0)):
                stream.send(node, chunk)
            for node in readers:
                stream.receive(node, QUEUE)
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    assert peaks[2] < 16 * 8 * QUEUE
    assert stream.waiting_for() == [0]
