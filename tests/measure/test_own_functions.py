"""A researcher's own beams in a sweep: on the workers, in its state, and in the example."""

import json
import runpy
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from baseband import CmirError, Settings, Sweep, ber_exchange, plot_results
from tests.support import ENVIRONMENT, ROOT

SMALL = Settings(network=(3, 1, 2), strategy="balanced", qam=4, rate="1/2")
SCRIPT = """
import numpy as np
from baseband import Settings, Sweep, ber_exchange
from phy import zero_forcer

LEAK = 0.3

def leaky(channel, member):
    return LEAK + np.stack([zero_forcer(channel[..., ~group]) for group in member], axis=1)

def measure(frames, **place):
    settings = Settings(network=(3, 1, 2), transmit_beams=leaky)
    return ber_exchange(20, settings, file_bytes=300, max_frames=frames, sweep=Sweep(**place))
"""


@pytest.fixture
def notebook():
    """The names of a session whose functions no other process can import."""
    names = {"__name__": "__main__"}
    exec(SCRIPT, names)
    return names


def ones(channel, member):
    return np.ones((len(channel), len(member), channel.shape[1]))


def sweep_of(settings, **place):
    return ber_exchange(30, settings, file_bytes=300, max_frames=48, sweep=Sweep(**place))[0]


def test_with_beams_of_all_ones_the_sweep_counts_the_errors():
    own = replace(SMALL, transmit_beams=ones, receive_beams=ones)
    usual, row = sweep_of(SMALL, workers=1), sweep_of(own, workers=1, out="a.csv")
    assert (usual["frame_errors"], usual["delivered"]) == (0, 1)
    assert (row["frames"], row["bits"]) == (usual["frames"], usual["bits"])
    assert row["fer"] > 0.3
    assert row["delivered"] < 0.7
    assert 0.02 < row["ber"] < 0.5
    assert "transmit beams: ones" in plot_results("a.csv").get_suptitle().replace("\n", " ")


def test_a_scripts_function_reaches_the_workers_and_goes_on_in_a_new_process(notebook):
    notebook["measure"](12, workers=1, out="a.csv")
    report = "import json; print(json.dumps(measure(36, workers=2, out='a.csv')))"
    Path("script.py").write_text(SCRIPT + report)
    printed = subprocess.check_output([sys.executable, "script.py"], env=ENVIRONMENT)
    assert json.loads(printed) == notebook["measure"](36, workers=1)

    notebook["LEAK"] = 0.2
    with pytest.raises(CmirError, match="transmit_beams differs in its code or its values"):
        notebook["measure"](48, workers=1, out="a.csv")


def test_a_notebooks_function_reaches_dask(notebook):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 1, "threads_per_worker": 1, "processes": False}
    with distributed.LocalCluster(**size, **local) as cluster:
        rows = notebook["measure"](24, scheduler=cluster.scheduler_address)
    assert rows == notebook["measure"](24, workers=1)


def test_beams_that_read_other_values_from_a_file_are_refused():
    def from_file(channel, member):
        return ones(channel, member) * np.load("weights.npy")

    own = replace(SMALL, transmit_beams=from_file)
    for weights in ([1, 2], [1j, 2j]):
        np.save("weights", weights)
        sweep_of(own, workers=1, out="a.csv")
    np.save("weights", [2, 1])
    with pytest.raises(CmirError, match="transmit_beams returns other values"):
        sweep_of(own, workers=1, out="a.csv")


def test_a_function_whose_state_cannot_be_read_runs_once_and_is_not_continued():
    gains = (1 for _ in iter(int, 1))
    own = replace(SMALL, transmit_beams=lambda h, member: next(gains) * ones(h, member))
    assert sweep_of(own, workers=1, out="a.csv")["frames"] == 48
    with pytest.raises(CmirError, match="transmit_beams uses a generator"):
        sweep_of(own, workers=1, out="a.csv")


def test_a_function_is_known_as_it_was_before_it_filled_its_cache():
    def caching():
        seen = {}
        return lambda h, member: seen.setdefault(h.shape, ones(h, member))

    first, again = (
        sweep_of(replace(SMALL, transmit_beams=caching()), workers=1, out="a.csv") for _ in range(2)
    )
    assert first == again


def test_another_mixing_is_refused():
    def mixed(matrix):
        sweep_of(replace(SMALL, downlink_mixing=matrix), workers=1, out="a.csv")

    mixed(np.array([[1, 0, 1], [0, 1, 1]]))
    mixed([[1, 0, 1], [0, 1, 1]])
    for other in ([[1, 0, 1], [0, 1, 2]], None):
        with pytest.raises(CmirError, match="other settings: downlink_mixing"):
            mixed(other)


def test_a_function_that_cannot_be_sent_says_what_to_do():
    lock = threading.Lock()

    def guarded(channel, member):
        with lock:
            return ones(channel, member)

    with pytest.raises(CmirError, match=r"cannot be sent to a worker.*workers=1"):
        sweep_of(replace(SMALL, transmit_beams=guarded), workers=2)


def test_the_examples_beamformer_beats_nulling_and_is_plotted(monkeypatch):
    script = ROOT / "examples" / "new_beamformer.py"
    monkeypatch.setattr(sys, "argv", [str(script), "results"])
    curves = runpy.run_path(str(script))["curves"].values()
    nulling, regularised = (sum(row["fer"] for row in rows) for rows in curves)
    assert regularised < 0.9 * nulling
    assert Path("results/beams.pdf").read_bytes().startswith(b"%PDF")
