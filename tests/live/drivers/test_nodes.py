"""Whole nodes in real time, on the SoapySDR test driver."""

import pytest

from baseband import Network
from baseband.live.drivers.tuning import Tuning
from tests.live.network import LiveNetwork, ended
from tests.live.processes import Bench
from tests.live.radios import PROFILES, in_real_time, roomy_tuning
from tests.support import random_files

FILES = random_files(3000, 2000, 4000)


@pytest.fixture
def bench(cmir, tmp_path):
    with Bench(tmp_path, FILES) as bench:
        assert cmir(*bench.planning("--sample-rate", "2M")).status == 0
        yield bench


def test_an_exchange_in_real_time_through_soapysdr(radio, tmp_path):
    band = {"sample_rate_hz": 250e3, "carrier_hz": 433e6}
    net = LiveNetwork(FILES, tmp_path, 60, network=Network(3, 1, 2), strategy="xor", **band)

    def tuning(node):
        faults = {"delay": 45 * node, "offset_hz": 200 * node, "overflow_at": 150_000 * (node + 1)}
        return Tuning(radio(node, antennas=2, noise=0.003, **faults), *band.values())

    users = [net.user(number, radio=tuning(number)) for number in (1, 2, 3)]
    (served, usage), *_ = ended(net.station(radio=tuning(0)), *users)
    assert (net.delivered(), served.problem) == ([1, 2, 3], None)
    assert usage.faults["overflows"] >= 1


@pytest.mark.parametrize("profile", PROFILES)
def test_an_exchange_on_each_family_of_radios(radio, tmp_path, profile):
    band = {"sample_rate_hz": 540e3, "carrier_hz": 433e6}
    net = LiveNetwork(FILES, tmp_path, 60, network=Network(3, 1, 2), **band)

    def setup(node):
        faults = {"antennas": 2, "noise": 0.003, "delay": 45 * node, "offset_hz": 200 * node}
        return {"radio": roomy_tuning(radio, node, profile, 540e3, **faults), "latency_s": 0.04}

    users = [net.user(number, **setup(number)) for number in (1, 2, 3)]
    (served, _), *_ = ended(net.station(**setup(0)), *users)
    assert (net.delivered(), served.problem) == ([1, 2, 3], None)


@in_real_time
def test_a_node_says_what_its_radio_took_and_what_it_hears(cmir, bench, radio):
    device = radio(1, profile="b200", antennas=2, noise=0.1, num_recv_frames=4096)
    options = ("--channels", 1, "--rx-port", "tx/rx", "--bandwidth", "8M", "--rx-gain", 60)
    options += ("--clock-source", "external", "--stream-args", "spp=200", "--timeout", 1)
    run = cmir(*bench.arguments(1, "--device", device, *options))
    assert (run.status, run.json["clipping"], run.json["latency_s"]) == (1, True, 0.01)
    assert -3 < run.json["level_dbfs"] < 0
    assert run.json["radio"]["clock_source"] == "external"
    assert "RX channel 1: port TX/RX, 2450 MHz, 2 MS/s, gain 60 dB, bandwidth 8 MHz." in run.err
    assert "the TX gain is at its minimum. Give --tx-gain, from 0 to 89.75 dB." in run.err
    assert "Receive level: -1 dBFS, clipping." in run.err


@in_real_time
def test_the_level_shows_while_a_node_waits(radio, tmp_path):
    net, shown = LiveNetwork(FILES, tmp_path, 0.8, sample_rate_hz=250e3, carrier_hz=433e6), []
    tuning = Tuning(radio(1, noise=0.01), 250e3, 433e6)
    ended(net.user(1, lambda doing, *_: shown.append(doing), radio=tuning))
    assert shown[-1] == f"{shown[0]} (-40 dBFS)"


def test_a_radio_without_timestamps_is_refused(cmir, bench, radio):
    run = cmir(*bench.arguments(1, "--device", radio(1, timed=0)))
    assert (run.status, run.out) == (2, "")
    assert "--in-turn" in run.err
