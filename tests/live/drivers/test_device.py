"""A node's radio, through the real SoapySDR library and the test driver."""

import math
import time
from contextlib import closing

import numpy as np
import pytest

from baseband.live.drivers import rx, tx
from baseband.live.drivers.device import DeviceStream
from baseband.live.drivers.stream import StallError
from baseband.live.drivers.tuning import Tuning
from phy.errors import CmirError
from tests.live.radios import in_real_time
from tests.support import rayleigh

RATE_HZ = 240e3
LATENCY = 48_000
BACKOFF = 10 ** (-15 / 20)


def opened(arguments, antennas=1, timeout_s=20.0, **gains):
    tuning = Tuning(arguments, RATE_HZ, 2.45e9, **gains)
    return closing(DeviceStream(tuning, antennas, timeout_s, LATENCY))


def heard_until(stream, end):
    pieces = [np.zeros((stream.antennas, stream.received), np.complex64)]
    while stream.received < end:
        pieces.append(stream.receive())
    return np.hstack(pieces)[:, :end]


def looped(stream, antennas=1, start=2 * LATENCY):
    """Which samples of three bursts, two of them end to end, come back in their places."""
    sent = np.zeros((antennas, start + 50_000), np.complex64)
    for first, count in ((start, 20_000), (start + 20_000, 15_001), (start + 40_000, 9000)):
        burst = rayleigh(np.random.default_rng(first), antennas, count).astype(np.complex64)
        sent[:, first : first + count] = burst
        assert stream.send(first, burst)
    return np.isclose(heard_until(stream, sent.shape[1]), BACKOFF * sent, atol=1e-5).all(axis=0)


@in_real_time
def test_timed_bursts_survive_partial_reads_and_writes(radio):
    with opened(radio(0, loop=1, antennas=2), 2, tx_gain_db=-6.0, rx_gain_db=6.0) as stream:
        assert looped(stream, 2).all()
        assert not any(stream.faults.values())


@pytest.mark.parametrize("quiet", [0, 1])
@in_real_time
def test_an_overflow_costs_only_its_own_samples(radio, quiet):
    arguments = radio(0, loop=1, overflow_at=2 * LATENCY + 1000, quiet_overflow=quiet)
    with opened(arguments) as stream:
        assert (~looped(stream)).sum() == 5000
        assert stream.faults == {"overflows": 1, "underflows": 0, "late_bursts": 0}


@pytest.fixture
def never_idle(monkeypatch):
    """On a busy machine the writer may pause for so long that an underflow looks like idleness."""
    monkeypatch.setattr(tx, "_IDLE_S", math.inf)


@in_real_time
def test_a_burst_is_timed_afresh_after_an_underflow(radio, never_idle):
    with opened(radio(0, loop=1, underflow_at=2 * LATENCY + 1000)) as stream:
        right = looped(stream)
        assert stream.faults["underflows"] == 1
        assert 0 < (~right).sum() < 9000
        assert right[2 * LATENCY + 12_064 :].all()  # Two writes, then a tail and an MTU.


@in_real_time
def test_a_latency_that_rose_comes_down_again(radio, never_idle, monkeypatch):
    first = LATENCY // 2
    tuning = Tuning(radio(0, loop=1, underflow_at=2 * LATENCY + 1000), RATE_HZ, 1e9)
    monkeypatch.setattr(tx, "_CALM_S", math.inf)
    with closing(DeviceStream(tuning, 1, 20.0, first)) as stream:
        looped(stream)
        assert stream.latency > first
        monkeypatch.setattr(tx, "_CALM_S", 0.01)
        while stream.latency != first:
            assert stream.received < 20 * RATE_HZ
            stream.receive()


@in_real_time
def test_the_radio_is_read_while_the_node_is_busy(radio):
    """The B200's own buffer holds a quarter of a second here."""
    arguments = radio(0, profile="b200", noise=0.1, num_recv_frames=30)
    with opened(arguments, rx_gain_db=40) as stream:
        time.sleep(0.6)
        assert np.mean(heard_until(stream, round(0.7 * RATE_HZ)) == 0) < 1e-3
        assert not stream.faults["overflows"]


@in_real_time
def test_a_node_that_falls_too_far_behind_loses_the_oldest_samples(radio, monkeypatch):
    monkeypatch.setattr(rx, "_BLOCK", 4000)
    monkeypatch.setattr(rx, "BACKLOG", 40_000)
    with opened(radio(0, noise=0.1)) as stream:
        while stream.earliest < LATENCY + 100_000 or not stream.faults["overflows"]:
            time.sleep(0.01)
        assert not heard_until(stream, 20_000).any()
        assert heard_until(stream, stream.earliest)[0, -1000:].all()


@in_real_time
def test_a_late_burst_is_never_sent(radio):
    with opened(radio(0, loop=1)) as stream:
        heard_until(stream, 5000)
        assert not stream.send(stream.received + 100, np.ones((1, 100), np.complex64))
        assert stream.faults["late_bursts"] == 1
        assert looped(stream, start=stream.earliest + LATENCY).all()


@in_real_time
def test_a_burst_that_the_radio_finds_late_is_counted(radio):
    with closing(DeviceStream(Tuning(radio(0, loop=1), RATE_HZ, 1e9), 1, 20.0, 0)) as stream:
        heard_until(stream, 5000)
        stream.send(stream.earliest + 300, np.ones((1, 100), np.complex64))
        assert not heard_until(stream, 80_000).any()
        assert stream.faults["late_bursts"] == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"timed": 0, "antennas": 2}, "no timestamps.*--in-turn"),
        ({}, "sends on 1 of the 2 antennas"),
        ({"antennas": 2, "rate_step": 7000}, "runs at 238000 S/s, not the plan's 240000"),
        (
            {"antennas": 2, "broken_clock": 1},
            "failed in getHardwareTime: the clock does not",
        ),
        ({"air": "/"}, "did not open: no air file"),
    ],
)
def test_an_unfit_radio_is_refused(radio, options, words):
    with pytest.raises(CmirError, match=words):
        opened(radio(0, **options), 2)


def test_a_radio_that_stops_is_named(radio):
    with opened(radio(0, dead_at=3000), timeout_s=0.5) as stream:  # noqa: SIM117
        with pytest.raises(StallError, match=r"cmirtest.* gave no samples for 0.5 s"):
            heard_until(stream, 10**6)
    with opened(radio(0, broken_at=3000)) as stream:  # noqa: SIM117
        with pytest.raises(CmirError, match="failed in readStream: STREAM_ERROR"):
            heard_until(stream, 10**6)
