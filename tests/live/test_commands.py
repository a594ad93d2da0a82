"""`station`, `user`, live `air` and `exchange --model live`, through GNU Radio and SoapySDR too."""

import contextlib
import signal
import sys
import time
from pathlib import Path

import pytest

from baseband import Network
from baseband.live.drivers.tuning import Tuning
from tests import gnuradio_channel
from tests.live.network import Killed, LiveNetwork, ended, killed_at, warm_up
from tests.live.processes import Bench, flowgraph, started
from tests.live.radios import PROFILES, roomy_tuning
from tests.support import random_files, written

FILES = random_files(3000, 2000, 4000)
needs_gnu_radio = pytest.mark.skipif(
    not gnuradio_channel.available(), reason=gnuradio_channel.ABSENT
)


@pytest.fixture
def bench(cmir, tmp_path):
    with Bench(tmp_path, FILES) as bench:
        assert cmir(*bench.planning()).status == 0
        yield bench


@needs_gnu_radio
def test_four_processes_exchange_files_through_gnu_radio(bench):
    warm_up()
    nodes = [bench.node(node) for node in (2, 0, 3, 1)]
    bench.flowgraph()
    user, station, *_ = [node.report() for node in nodes]
    assert bench.received() == FILES
    assert (station["delivered"], station["problem"]) == ([True] * 3, None)
    assert 0 < station["airtime_s"] <= station["signal_s"]
    assert (user["user"], user["ok"], user["name"]) == (2, True, "file2.dat")


@needs_gnu_radio
def test_the_others_name_a_stalled_flowgraph(tmp_path):
    net = LiveNetwork(FILES, tmp_path, timeout_s=5, network=Network(3, 1, 2), strategy="xor")
    with flowgraph(net.addresses):
        nodes = net.station(), net.user(1), net.user(2)
        with pytest.raises(Killed):
            ended(net.user(3, killed_at(0)))
        (served, _), *users = ended(*nodes)
    assert f"The stream from {net.addresses[0].rx[0]} stalled" in served.problem
    assert all("stalled" in joined.trouble for joined, _ in users)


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


def test_a_node_says_what_its_radio_took_and_what_it_hears(cmir, bench, radio):
    bench.plan = bench.folder / "slow"
    assert cmir(*bench.planning("--sample-rate", "2M")).status == 0
    device = radio(1, profile="b200", antennas=2, noise=0.1, num_recv_frames=4096)
    options = ("--channels", 1, "--rx-port", "tx/rx", "--bandwidth", "8M", "--rx-gain", 60)
    options += ("--clock-source", "external", "--stream-args", "spp=200", "--timeout", 1)
    run = cmir(*bench.arguments(1, "--device", device, *options))
    assert (run.status, run.json["clipping"], run.json["latency_s"]) == (1, True, 0.01)
    assert -3 < run.json["level_dbfs"] < 0
    assert run.json["radio"]["clock_source"] == "external"
    assert "RX channel 1: port TX/RX, 2450 MHz, 2 MS/s, gain 60 dB, bandwidth 8 MHz." in run.err
    assert "The TX gain is at its minimum. Give --tx-gain, from 0 to 89.75 dB." in run.err
    assert "Receive level: -1 dBFS, clipping." in run.err


def test_the_level_shows_while_a_node_waits(radio, tmp_path):
    net, shown = LiveNetwork(FILES, tmp_path, 0.8, sample_rate_hz=250e3, carrier_hz=433e6), []
    tuning = Tuning(radio(1, noise=0.01), 250e3, 433e6)
    ended(net.user(1, lambda doing, *_: shown.append(doing), radio=tuning))
    assert shown[-1] == f"{shown[0]} (-40 dBFS)"


def test_a_radio_without_timestamps_is_refused(cmir, bench, radio):
    run = cmir(*bench.arguments(1, "--device", radio(1, timed=0)))
    assert (run.status, run.out) == (2, "")
    assert "--in-turn" in run.err


@pytest.mark.parametrize("node", [0, 1, "air"])
def test_a_node_alone_ends_and_says_why(cmir, bench, node):
    patience = ("--timeout", "0.2")
    run = cmir(
        *bench.air_arguments(*patience) if node == "air" else bench.arguments(node, *patience)
    )
    assert (run.status, run.json["ok"]) == (1, False)
    assert ("never came" if node == "air" else "Nothing came up at") in run.json["problem"]
    assert run.json["problem"] in run.err


@pytest.mark.parametrize(
    ("node", "options", "words"),
    [
        (0, ["--tx", "tcp://127.0.0.1:1"], "one address for each antenna: 2, not 1"),
        (1, ["--user", 4], "--user"),
        (1, ["--timeout", "0"], "--timeout must be more than 0"),
        (1, ["--timeout", "soon"], "--timeout"),
        (1, ["--latency", "1us"], "--latency must be from 0.2048ms"),
        (1, ["--tx-gain", 10], "need --device"),
        (0, ["--clock-source", "external"], "need --device: --clock-source"),
        (1, ["--device", "driver=cmirtest", "--stream-args", "spp"], "not a list such as"),
        (1, ["--device", "driver=cmirtest", "--channels", "-1"], "--channels"),
        (1, ["--device", "driver=cmirtest", "--bandwidth", "wide"], "not a frequency"),
        (1, ["--device", "driver=cmirtest", "--rx-port", " "], "--rx-port is empty"),
        (1, ["--device", " "], "--device is empty"),
        ("air", ["--users-rx", "tcp://127.0.0.1:1"], "one address for each user: 3, not 1"),
        ("air", ["--out", "heard"], "takes no files"),
    ],
)
def test_bad_options(cmir, bench, node, options, words):
    run = cmir(*bench.air_arguments(*options) if node == "air" else bench.arguments(node, *options))
    assert run.status == 2
    assert words in run.err


def descendants(pid):
    found = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            found += map(int, listing.read_text().split())
    return found


def running(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


def test_exchange_runs_every_node_as_a_process(cmir, tmp_path):
    files = random_files(3000, 2000)
    options = ("--model", "live", "--qam", 4, "--iq", tmp_path / "iq", "--out", tmp_path, "--json")
    run = cmir("exchange", *written(tmp_path / "library", files), *options)
    assert (run.status, run.json["rounds"]) == (0, 1)
    assert [Path(file["path"]).read_bytes() for file in run.json["files"]] == [*files.values()]
    assert run.json["modulations"]["uplink"] == ["QPSK, ldpc 1/2"]
    assert run.json["ndt"] == {"uplink": "1/2", "downlink": "1/2"}
    assert len(list((tmp_path / "iq").glob("user2-*.sigmf-data"))) == 2


@pytest.mark.skipif(not Path("/proc/thread-self/children").exists(), reason="needs Linux")
def test_ctrl_c_leaves_no_process_behind(tmp_path):
    library = written(tmp_path / "library", random_files(10**6, 10**6))
    command = ("exchange", *library, "--model", "live", "--out", tmp_path / "out")
    with started(sys.executable, "-m", "baseband", *command) as parent:
        while len(nodes := descendants(parent.pid)) < 4:
            assert parent.poll() is None
            time.sleep(0.05)
        parent.send_signal(signal.SIGINT)
        _, err = parent.communicate(timeout=60)
    assert (parent.returncode, "Traceback" in err) == (130, False)
    assert not any(map(running, nodes))
