"""The estimate of time and memory, and the refusal of what cannot fit."""

import subprocess
import sys

import pytest

from baseband import CmirError, Settings, Sweep, compare, run_exchange
from baseband.plan.library import Entry
from baseband.plan.plan import make_plan
from baseband.sim import estimate, memory
from tests.support import ENVIRONMENT, random_files, written

LINUX = pytest.mark.skipif(sys.platform != "linux", reason="Reads Linux's accounts of memory.")
PEAK = """
import sys
from baseband.cli.main import main
main(sys.argv[1:])
print(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1])
"""


@LINUX
def test_the_memory_is_near_what_the_command_takes(cmir, tmp_path):
    files = written(tmp_path, random_files(*[1000] * 8))
    command = ["exchange", *map(str, files), "-t", "3", "-L", "5", "--out", str(tmp_path / "out")]
    assert cmir(*command).status == 0  # Compiles any kernel, which takes memory of its own.
    told = cmir(*command, "--dry-run", "--json").json["estimate"]
    done = subprocess.run(
        [sys.executable, "-c", PEAK, *command], capture_output=True, text=True, env=ENVIRONMENT
    )
    assert told["memory_bytes"] == pytest.approx(1024 * int(done.stdout.split()[-1]), rel=0.4)


def test_more_cohorts_take_more_time_and_no_more_memory():
    def estimated(users):
        settings = Settings(network=(users, users // 5, 3), cohort=10)
        return estimate.estimate(make_plan([Entry("a", 1000, "")] * users, settings), settings)

    hundred, thousand = estimated(100), estimated(1000)
    assert 7 < thousand.seconds / hundred.seconds <= 10
    assert thousand.memory_bytes == hundred.memory_bytes


@pytest.mark.parametrize(
    ("network", "cohort", "size", "measured_s"),
    [((43, 13, 2), 6, 20_000, 14.1), ((8, 3, 3), None, 1_000_000, 9.2)],
)
def test_xor_on_radio_is_near_the_benchmarks_time(network, cohort, size, measured_s):
    """Many small cohorts spend theirs on control frames, and large files on samples."""
    settings = Settings(network=network, cohort=cohort, strategy="xor", model="radio")
    plan = make_plan([Entry("a", size, "")] * network[0], settings)
    assert estimate.estimate(plan, settings).seconds == pytest.approx(measured_s, rel=0.25)


def test_what_cannot_fit_is_refused_before_anything_is_written(cmir, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda one_process=True: 10**8)
    run = cmir("exchange", *written(tmp_path, random_files(1, 2, 3)), "--out", tmp_path / "out")
    assert run.status == 2
    assert "of memory, and 100.0 MB is available" in run.err
    assert not (tmp_path / "out").exists()


def test_files_that_stay_in_memory_count(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda one_process=True: 10**9)
    settings = Settings(network=(1000, 500, 1), cohort=2)
    with pytest.raises(CmirError, match=r"files take 200\.0 GB"):
        compare(30, settings, file_bytes=10**8, sweep=Sweep(workers=1))
    with pytest.raises(CmirError, match=r"files take 2\.0 GB"):
        run_exchange([bytes(2 * 10**6)], Settings(network=settings.network, want=[1] * 1000))


@LINUX
def test_a_ulimit_counts():
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (1 << 28, 1 << 28)); "
        "from baseband.sim.memory import available_bytes; print(available_bytes())"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=ENVIRONMENT)
    assert 1 << 26 < int(done.stdout) < 1 << 28


@LINUX
@pytest.mark.parametrize(
    ("line", "folder", "limit", "used"),
    [
        ("0::/job/step", "job", "memory.max", "anon"),
        ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_containers_limit_counts(tmp_path, monkeypatch, line, folder, limit, used):
    stat = f"{used} 3000\nfile 9999\n".encode()
    written(tmp_path / folder, {limit: b"5000\n", "memory.stat": stat})
    written(tmp_path / folder / "step", {limit: b"max\n", "memory.stat": stat})
    (tmp_path / "own").write_text(f"{line}\n2:cpu:/other\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert list(memory._room_in_cgroups()) == [2000]
