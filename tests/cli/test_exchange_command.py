import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from matplotlib.image import imread

from baseband.plots.pictures import sample_pictures
from baseband.store import delivery
from tests.support import ENVIRONMENT, random_files, written


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files_under(folder):
    return sorted(str(path) for path in Path(folder).rglob("*") if path.is_file())


def test_the_demo_gives_five_users_their_pictures(cmir):
    done = cmir("exchange", "--out", "out", "--iq", "iq", "--plot", "p.png")
    assert (done.status, done.out.count("bit-exact")) == (0, 5)
    pictures = sample_pictures(5)
    assert len(set(pictures.values())) == 5
    for user, (name, content) in enumerate(pictures.items(), 1):
        assert Path(f"out/user{user}/{name}").read_bytes() == content
    assert imread("p.png").std() > 0
    assert Path("iq/base-rx.sigmf-collection").exists()


def test_the_json_has_the_documented_fields(cmir):
    paths = written(Path("in"), random_files(*[900] * 5))
    document = cmir("exchange", *paths, "--strategy", "Balanced", "--rate", "0.5", "--json").json
    assert document["transmissions"] == {"uplink": 6, "downlink": 6}
    assert document["ndt"] == {"uplink": "3/5", "downlink": "3/5"}
    # 90 bytes and a CRC, at 2 bits a symbol, fill three rows of 128 subcarriers.
    assert document["airtime_s"] == pytest.approx(2 * 6 * 3 * 28.8e-6)
    assert (document["ok"], document["rounds"]) == (True, 1)
    assert 0 < document["worst_sinr_db"] < 30
    assert {"user": 1, "path": "out/user1/file1.dat", "ok": True}.items() <= document["files"][
        0
    ].items()


def test_a_poor_channel_names_the_users_and_keeps_earlier_output(cmir):
    paths = written(Path("in"), random_files(*[9000] * 3))
    written(Path("out/user1"), {"file1.dat": b"earlier"})
    done = cmir(
        "exchange", *paths, "--snr", -3, "--qam", 64, "--rounds", 1, "--json", "--plot", "p.svg"
    )
    assert (done.status, done.json["ok"]) == (1, False)
    for words in ("user 1 (6 blocks lost)", "user 3", "--snr", "--qam", "--rounds"):
        assert words in done.err
    assert files_under("out") == ["out/user1/file1.dat"]
    assert Path("out/user1/file1.dat").read_bytes() == b"earlier"


def test_any_demand_from_a_library_of_any_size(cmir):
    paths = [written(Path(folder), {"same.txt": folder.encode()})[0] for folder in "abcde"]
    assert cmir("exchange", *paths, "--want", "3,3,1,5", "--cache-ratio", "0.375").status == 0
    assert [Path(path).read_text() for path in files_under("out")] == list("ccae")
    assert (
        cmir("exchange", paths[1], "--want", "1,1,1", "--cache-ratio", "0.333", "--json").json[
            "ndt"
        ]["uplink"]
        == "2/3"
    )


def test_names_stay_text(cmir):
    names = ["[bold red]é $(x).txt", "\x1b[2Jtwo\nlines", os.fsdecode(b"latin\xe9")]
    paths = written(Path("in"), dict.fromkeys(names, b"content"))
    done = cmir("exchange", *paths)
    assert (done.status, "\x1b" in done.out, "[bold red]é $(x).txt" in done.out) == (0, False, True)
    assert [Path(path).name for path in files_under("out")] == names
    assert cmir("plan", *paths).status == cmir("beacon", "plan", "--out", "b").status == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("x missing", "missing: no such file"),
        ("x /dev/null", "not a regular file"),
        ("x", "two or more"),
        ("x y -K 3", "2 files for 3 users"),
        ("x y --want 1,3", "--want"),
        ("x y --want 1,2 -K 3", "--want names 2"),
        ("--want 1,x", "--want"),
        ("-t 0.5", "held by no user"),
        ("-t 9", "-t must be"),
        ("-t 1/0", "--cache"),
        ("-t 1 --cache-ratio 0.2", "not both"),
        ("-K 40 -t 20", "nearest that fits"),
        ("-K 0", "-K"),
        ("--qam 8", "8-QAM"),
        ("--rate 2", "rate 2"),
        ("--rate 0.6 --code conv", "no rate 3/5"),
        ("--engine commpy --code ldpc", "CommPy has no"),
        ("--strategy c", "--strategy"),
        ("--model real", "--model"),
        ("--field 5", "--field"),
        ("--snr nan", "--snr"),
        ("--snr -inf", "SNR must be"),
        ("--seed -1", "--seed"),
        ("--rounds 0", "--rounds"),
        ("--channel awgn", "--channel"),
        ("--gains-db 0,0", "--gains-db"),
        ("--channel-file nowhere.npy", "nowhere.npy"),
        ("--sample-rate fast", "--sample-rate"),
        ("--plot picture.txt", "must end in"),
        ("--out x", "is a file"),
        ("--iq iq --format hackrf --sample-rate 30M", "HackRF"),
        ("kept/user1/x y --out kept", "overwrite an input"),
        ("p.png y --plot out/user1/p.png", "where a user's file goes"),
        ("--dry-run --channel-file nowhere.npy", "nowhere.npy"),
        ("p.png y --plot p.png", "overwrite an input"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cmir, arguments, cause):
    written(Path(), dict.fromkeys(["x", "y", "p.png"], b"text"))
    written(Path("kept/user1"), {"x": b"text"})
    before = files_under(".")
    done = cmir("exchange", *arguments.split())
    assert (done.status, done.out, len(done.err.splitlines())) == (2, "", 1)
    assert cause in done.err
    assert files_under(".") == before


def test_a_dry_run_of_huge_files_reads_and_writes_nothing(cmir):
    for name in "abcde":
        with Path(name).open("wb") as file:
            file.truncate(10**11)
    document = cmir("exchange", *"abcde", "--dry-run", "--json").json
    assert (document["subpackets"], document["stages"], document["data_bytes"]) == (
        10,
        1,
        3 * 10**11,
    )
    assert document["airtime_s"] == pytest.approx(2 * 0.6 * 8e11 / 2 / 128 * 28.8e-6, rel=0.01)
    assert files_under(".") == list("abcde")


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failure_while_writing_leaves_no_partial_file(cmir, monkeypatch, failure):
    real = delivery._pieces

    def failing(*arguments):
        for piece in real(*arguments):
            yield piece
            if list(Path("out").rglob("*.part")):
                raise failure

    monkeypatch.setattr(delivery, "_pieces", failing)
    written(Path("out/user1"), {"julia1.png": b"earlier"})
    assert cmir("exchange").status == (2 if isinstance(failure, OSError) else 130)
    assert [Path(path).read_bytes() for path in files_under("out")] == [b"earlier"]


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_kill_leaves_nothing_under_a_real_name(ending):
    paths = written(Path("in"), random_files(*[5_000_000] * 3))
    command = [sys.executable, "-m", "baseband", "exchange", *paths, "--iq", "out"]
    with subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not any(
            p.stat().st_size > 1e5 for p in Path("out").glob("*")
        ):
            time.sleep(0.05)
        process.send_signal(ending)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode != 0
    left = files_under("out")
    assert all(path.endswith(".part") for path in left) if ending == signal.SIGKILL else not left


def test_ctrl_c_in_a_finaliser_still_ends_the_command():
    script = """
import time
from baseband.cli import main

class Doomed:
    def __del__(self):
        raise KeyboardInterrupt

@main.app.command()
def doomed():
    Doomed()
    for _ in range(3000):
        time.sleep(0.01)

main.run()
"""
    command = [sys.executable, "-c", script, "doomed"]
    done = subprocess.run(command, capture_output=True, env=ENVIRONMENT)
    assert (done.returncode, b"Traceback" in done.stderr) == (130, False)


def test_schedule_prints_the_papers_table(cmir):
    lines = cmir("schedule", "-K", 5, "-t", 2, "-L", 3, "--strategy", "paper").out.splitlines()
    assert "{123} B13 C12 A23 -B34 - A34 - A24 -B35 - A35 - A25" in [
        " ".join(x.split()) for x in lines
    ]
    for strategy in ("tuned", "a", "b"):
        document = cmir("schedule", "-K", 6, "--strategy", strategy, "--stage", 6, "--json").json
        assert [stage["users"] for stage in document["stages"]] == [[2, 3, 4, 5, 6]]
        assert "C24,3" in document["stages"][0]["codewords"][0][1]


def test_ndt_gives_what_can_be_achieved(cmir):
    rows = cmir("ndt", "-K", 10, "-L", 4, "--json", "--plot", "fig.pdf").json["rows"]
    assert rows[1] == {"t": 2, "coded": "4/3", "a": "2", "b": "8/3", "xor": "1"}
    assert rows[7] == {"t": 8, "coded": "1/5", "a": "1/2", "b": "2/9", "xor": "1/16"}
    assert Path("fig.pdf").read_bytes().startswith(b"%PDF")


def test_light_commands_import_nothing_heavy():
    script = """
import json, sys
from baseband.cli.main import main
statuses = [main(line.split()) for line in sys.argv[1:]]
print(json.dumps([statuses, sorted({"numba", "galois", "commpy"} & set(sys.modules))]))
"""
    good = ["--help", "exchange --help", "ber link --help", "ndt --plot n.png", "schedule"]
    bad = ["exchange --qam 7", "exchange no files", "exchange --plot p", "exchange --nonsense"]
    bad += ["exchange --gains-db 1", "plan no files", "relay no plan --out x", "inspect nothing"]
    command = [sys.executable, "-c", script, *good, *bad]
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT)
    assert json.loads(done.stdout.splitlines()[-1]) == [[0] * len(good) + [2] * len(bad), []]


@pytest.mark.parametrize(
    "command",
    [("exchange",), ("ber", "exchange", "--max-frames", 1, "--bytes", 100, "--workers", 1)],
)
@pytest.mark.parametrize(("model", "warned"), [("ideal", True), ("radio", False)])
def test_an_impairment_that_would_be_ignored_is_named(cmir, command, model, warned):
    run = cmir(*command, "-K", 3, "--snr", 30, "--ppm", 5, "--model", model)
    assert run.status == 0
    assert ("ignores radio impairments" in run.err) == warned
