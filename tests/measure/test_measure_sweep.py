import importlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from baseband.measure import store, sweep
from baseband.measure.api import ber_link
from baseband.measure.experiment import Point
from baseband.measure.sweep import Sweep
from baseband.measure.task import Task
from phy.errors import CmirError

SHORT = ["ber", "link", "--block", 256, "--qam", 4, "--workers", 1, "--out", "a.csv"]
ENDLESS = ["ber", "link", "--block", 2000, "--ebn0", 3.2, "--errors", 1e12, "--max-frames", 1e12]


def undisturbed(frames):
    """The CSV of that many frames of ENDLESS, from one worker that nothing interrupted."""
    alone = Sweep(out="whole.csv", workers=1)
    ber_link(3.2, block=2000, errors=10**12, max_frames=frames, sweep=alone)
    return Path("whole.csv").read_text()


@pytest.fixture
def advance(wait_for, trials_saved):
    """Waits until a.csv holds more trials, that many times over."""

    def wait(times=1):
        for _ in range(times):
            before = trials_saved("a.csv")
            wait_for(lambda before=before: trials_saved("a.csv") > before)

    return wait


def test_a_point_ends_at_its_error_count_or_its_frame_cap(cmir, read):
    run = cmir(*SHORT, "--ebn0", "-1,9", "--errors", 37, "--max-frames", "1e3", "--json")
    low, high = read("a.csv")
    assert (low["frame_errors"], high["frames"], high["bits"]) == (37, 1000, 256_000)
    assert run.json == {"rows": [low, high]}
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "a.csv.json"]
    state = json.loads(Path("a.csv.json").read_text())
    assert (state["version"], state["settings"]["block"]) == (store.VERSION, 256)


def test_a_time_cap_ends_a_point(cmir):
    run = cmir(*SHORT, "--ebn0", 9, "--max-frames", "1e12", "--max-seconds", 0.05)
    assert run.out.split()[-1] == "time"


def test_more_errors_frames_and_points_extend_a_run(cmir):
    larger = ["--ebn0", "0,1,2,5", "--errors", 50, "--max-frames", 900]
    cmir(*SHORT, "--ebn0", "5,1", "--errors", 11, "--max-frames", 301)
    cmir(*SHORT, *larger)
    cmir(*SHORT, *larger, "--out", "fresh.csv")
    assert Path("a.csv").read_text() == Path("fresh.csv").read_text()


def test_finished_work_is_kept_and_not_done_again(cmir, monkeypatch):
    cmir(*SHORT, "--ebn0", "0,1")
    before = Path("a.csv").read_text()
    monkeypatch.delattr(Task, "run")
    assert cmir(*SHORT, "--ebn0", 1, "--errors", 5, "--rate", 0.5, "--code", "LDPC").status == 0
    assert Path("a.csv").read_text() == before


@pytest.mark.parametrize("change", [("--seed", 1), ("--qam", 16), ("--channel", "rayleigh")])
def test_other_settings_are_refused_until_the_csv_is_removed(cmir, change):
    cmir(*SHORT, "--ebn0", 0)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run = cmir(*SHORT, "--ebn0", 0, *change)
    assert run.status == 2
    assert f"other settings: {change[0][2:]} " in run.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    Path("a.csv").unlink()
    assert cmir(*SHORT, "--ebn0", 0, *change).status == 0


@pytest.mark.parametrize(
    ("edit", "hint"),
    [
        ({"format_version": 3}, "format version 3"),
        ({"revisions": {"noise": "noise is now pink"}}, "another quantity: noise is now pink"),
        ({"settings": {"from_a_later_release": 1}}, "from_a_later_release 1, not unset"),
        ({"command": "compare"}, "command compare"),
        ({"format": "notes"}, "not the state of a sweep"),
        ({"points": [{"trials": 3}]}, "damaged"),
        (None, "exists without a.csv.json"),
    ],
)
def test_a_csv_that_cannot_be_continued_is_left_alone(cmir, edit, hint):
    cmir(*SHORT, "--ebn0", 0)
    state, before = Path("a.csv.json"), Path("a.csv").read_text()
    if edit:
        state.write_text(json.dumps(json.loads(state.read_text()) | edit))
    else:
        state.unlink()
    run = cmir(*SHORT, "--ebn0", "0,1")
    assert run.status == 2
    assert hint in run.err
    assert Path("a.csv").read_text() == before


def test_two_sweeps_cannot_share_a_file(cmir):
    with store.claimed(Path("a.csv")):
        assert "Another sweep" in cmir(*SHORT, "--ebn0", 0).err


class Shuffled(list):
    """A pool of many workers that finish in any order."""

    size, submit, close = 9, list.append, list.clear
    order = random.Random(0)

    def collect(self, timeout_s):
        return self.pop(self.order.randrange(len(self))).run()


def test_the_order_in_which_tasks_finish_does_not_show(monkeypatch):
    options = {"block": 3000, "max_frames": 700, "errors": 40, "sweep": Sweep(workers=1)}
    expected = ber_link([2, 3.2, 3.3, 5], **options)
    monkeypatch.setattr(sweep, "_pool", lambda _: Shuffled())
    monkeypatch.setattr(sweep, "_TASK_S", 0.005)
    assert ber_link([2, 3.2, 3.3, 5], **options) == expected


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_kill_a_dead_worker_and_an_interrupt_leave_the_same_counts(
    launch, wait_for, advance, trials_saved
):
    process = launch("baseband", *ENDLESS, "--out", "a.csv", "--workers", 3)
    advance()
    workers = psutil.Process(process.pid).children()
    assert [worker.environ()["OMP_NUM_THREADS"] for worker in workers] == ["1"] * 3
    process.kill()
    wait_for(lambda: all(map(ended, workers)))

    with Path("errors").open("w") as errors:
        process = launch("baseband", *ENDLESS, "--out", "a.csv", "--workers", 2, stderr=errors)
    advance()
    psutil.Process(process.pid).children()[0].kill()
    advance(3)
    workers = psutil.Process(process.pid).children()
    process.send_signal(signal.SIGINT)
    assert process.wait(180) == 130
    assert all(map(ended, workers))
    assert Path("errors").read_text() == "Interrupted. The same command goes on from a.csv.\n"
    assert Path("a.csv").read_text() == undisturbed(trials_saved("a.csv"))


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(
        "from baseband.measure.api import Sweep, ber_link\n"
        "print(ber_link(0, errors=7, sweep=Sweep(workers=2))[0]['frame_errors'])\n"
    )
    run = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("7\n", "")


def test_a_worker_with_another_version_is_refused():
    with pytest.raises(CmirError, match="one version"):
        Task(None, Point(0), 0, 1, version="0.0.1").run()


def without_cmir():
    """An environment in which cmir cannot be imported."""
    Path("absent").mkdir()
    Path("absent/baseband.py").write_text("raise ModuleNotFoundError('No module named baseband')")
    return os.environ | {"PYTHONPATH": str(Path("absent").absolute())}


def test_a_dask_cluster_gives_the_same_counts_though_a_worker_is_killed(
    launch, wait_for, advance, trials_saved
):
    distributed = pytest.importorskip("distributed")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    card = Path("scheduler.json")
    scheduler = launch(
        "dask", "scheduler", *local, "--port", 0, "--scheduler-file", card, env=without_cmir()
    )
    wait_for(lambda: card.exists() and card.read_text().endswith("}"))
    address = json.loads(card.read_text())["address"]
    options = [*local, "--nthreads", 1, "--no-nanny", "--local-directory", "."]
    workers = [launch("dask", "worker", address, *options) for _ in range(2)]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        process = launch("baseband", *ENDLESS, "--out", "a.csv", "--scheduler", address)
        advance()
        for node in (scheduler, *workers):
            assert {c.laddr.ip for c in psutil.Process(node.pid).net_connections()} == {"127.0.0.1"}
        wait_for(lambda: all(client.processing().values()))
        workers[0].kill()
    advance(3)
    # Losing the scheduler too ends the sweep, with its results saved.
    scheduler.kill()
    assert process.wait(180) == 2
    assert Path("a.csv").read_text() == undisturbed(trials_saved("a.csv"))


def test_a_worker_that_lacks_cmir_gets_a_short_message(cmir, monkeypatch):
    distributed = pytest.importorskip("distributed")

    class Missing:
        def __reduce__(self):
            return importlib.import_module, ("cmir_is_not_here",)

    monkeypatch.setattr("baseband.measure.cluster._Call", lambda _: Missing())
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        run = cmir(*ENDLESS, "--scheduler", cluster.scheduler_address)
    assert run.status == 2
    assert "Install that version on every worker" in run.err


def test_a_scheduler_that_does_not_answer_gets_a_short_message(cmir, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("baseband.measure.cluster._CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        run = cmir(*ENDLESS, "--out", "a.csv", "--scheduler", address)
    assert (run.status, len(run.err.splitlines())) == (2, 1)
    assert address in run.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("address", ["foo://127.0.0.1:1", "127.0.0.1:port"])
def test_a_malformed_address_never_reaches_a_client(cmir, monkeypatch, address):
    monkeypatch.delattr(pytest.importorskip("distributed"), "Client")
    assert "such as tcp://" in cmir(*ENDLESS, "--scheduler", address).err


def test_without_dask_the_message_names_the_extra(cmir, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "cmir[cluster]" in cmir(*ENDLESS, "--scheduler", "tcp://127.0.0.1:0").err
