"""`station`, `user`, live `air` and `exchange --model live`, through GNU Radio too."""

import contextlib
import signal
import sys
import time
from pathlib import Path

import pytest

from baseband import Network
from tests import gnuradio_channel
from tests.live.network import Killed, LiveNetwork, ended, killed_at, warm_up
from tests.live.processes import Bench, flowgraph, started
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
