"""An exchange whose users send one after another."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from baseband.scheme.strategy import STRATEGIES
from tests import gnuradio_channel
from tests.support import ROOT, random_files, written
from waveforms.reader import open_capture

FILES = dict(zip("abc", random_files(3000, 2500, 900).values(), strict=True))


@pytest.fixture
def run(cmir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(Path(), FILES)

    def run_line(line, status=0):
        done = cmir(*shlex.split(line))
        assert done.status == status, (line, done.err)
        return done

    return run_line


def load(name):
    capture = open_capture(name)
    return capture.read(0, capture.length)[0]


def record_turns(run, options="-t 2 -L 1 --qam 4", air="--snr 30 --format cs8"):
    run(f"plan a b c --in-turn {options} --out plan")
    sounded = "-L 1" not in options
    if sounded:
        run("beacon plan --out beacon")
        run(f"air plan beacon beacon --out heard {air}")
    for user in (1, 2, 3):
        run(f"uplink plan {f'heard-user{user}' * sounded} --user {user} --out up{user}")
    run(f"air plan uplink up1 up2 up3 --out rx {air}")


def assert_delivered(run, air="--snr 30 --format cs8"):
    run(f"air plan downlink down --out got {air}")
    for user, (name, data) in enumerate(FILES.items(), 1):
        run(f"receive plan got-user{user} --user {user} --out files")
        assert Path("files", name).read_bytes() == data


@pytest.mark.parametrize("network", ["-t 2 -L 1", "-t 1 -L 2"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_on_one_antenna_and_on_two(strategy, network, run):
    air = "--snr 32 --ppm 40 --format cs8"
    record_turns(run, f"{network} --qam 4 --strategy {strategy}", air)
    files = [str(path) for turn in (3, 1, 2) for path in sorted(Path().glob(f"rx-turn{turn}*"))]
    turns = run(f"relay plan {' '.join(files)} --out down --json").json["turns"]
    assert [turn["name"][:8] for turn in turns] == ["rx-turn1", "rx-turn2", "rx-turn3"]
    assert_delivered(run, air)


def test_one_long_recording_with_levels_apart_and_a_turn_begun_late(run):
    record_turns(run, "-t 1 -L 1 --qam 4", "--snr 30")
    first, second, third = (load(f"rx-turn{user}") for user in (1, 2, 3))
    # The third user's transmitter repeats, and the recording joins it after its first report.
    pieces = [third[len(third) // 2 :], third[: len(third) * 3 // 4], first / 30, second * 2]
    np.concatenate(pieces).tofile("all.cf32")
    assert "added in software" in run("relay plan all.cf32 --out down").out
    assert_delivered(run, "--snr 30")


def test_what_is_wrong_with_the_turns_is_named(run):
    record_turns(run, air="--snr 30")
    first, second, third = (load(f"rx-turn{user}") for user in (1, 2, 3))
    np.concatenate([first, third, first]).tofile("twice.cf32")
    second[: len(second) // 3].tofile("cut.cf32")
    (load("up1") + load("up2")).tofile("together.cf32")
    for names, status, said in (
        ("rx-turn2", 1, "The turn of users 1, 3 is missing"),
        ("rx-turn1 rx-turn3 rx-turn3", 1, "user 2 is missing. The turn of user 3 comes twice"),
        ("twice.cf32", 1, "user 2 is missing. The turn of user 1 comes twice, in twice.cf32"),
        ("twice.cf32 rx-turn2 cut.cf32", 0, "user 2 comes twice, in rx-turn2 and cut.cf32"),
        ("rx-turn1 cut.cf32 rx-turn3", 1, "The turn of user 2 in cut.cf32 has"),
        ("together.cf32", 2, "users 1 and 2 send at once"),
    ):
        assert said in run(f"relay plan {names} --out down", status).err


def test_the_sum_has_the_noise_of_every_turn(run):
    """Three equal turns cost 10 log10(3) dB against the same uplinks added in the air."""
    sinr_db = []
    for flag, received in (("--in-turn", "rx-turn1 rx-turn2 rx-turn3"), ("", "rx")):
        run(f"plan a b c {flag} -t 2 -L 1 --qam 4 --strategy paper --out plan")
        run("beacon plan --out beacon")
        sent, rng = [], np.random.default_rng(0)
        for user in (1, 2, 3):
            run(f"uplink plan beacon --user {user} --out up")
            sent.append(load("up"))
        for name, samples in zip(received.split(), sent if flag else [sum(sent)], strict=True):
            noise = rng.normal(size=(len(samples), 2)) @ [0.01, 0.01j]
            (samples + noise).astype("c8").tofile(f"{name}.cf32")
        run(f"relay plan {received} --out down")
        sinr_db.append(run("receive plan down --user 1 --out got --json").json["worst_sinr_db"])
    assert sinr_db[1] - sinr_db[0] == pytest.approx(10 * np.log10(3), abs=0.5)


def test_silence_without_noise_is_not_taken_for_a_user(run):
    record_turns(run, "-t 2 -L 1", "--snr inf")
    run("relay plan rx-turn1 rx-turn2 rx-turn3 --out down")
    assert_delivered(run, "--snr inf")


def test_one_weak_turn_is_not_relayed_as_a_success(run):
    record_turns(run, "-t 2 -L 1 --qam 64", "--snr 30 --gains-db 0,-27,0")
    done = run("relay plan rx-turn1 rx-turn2 rx-turn3 --out down --json", 1)
    assert "too little for 64-QAM" in done.err
    assert min(done.json["turns"], key=lambda turn: turn["snr_db"])["user"] == 2


def test_only_one_antenna_in_turn_needs_no_beacon(run):
    for options in ("--in-turn -L 2", "-L 1"):
        run(f"plan a b c {options} --out plan")
        assert "capture of the beacon" in run("uplink plan --user 1 --out up", 2).err


def test_the_airtime_counts_every_turn(run):
    planned = run("plan a b c -t 2 -L 1 --qam 4 --in-turn --dry-run --json").json["airtime_s"]
    record_turns(run)
    run("relay plan rx-turn1 rx-turn2 rx-turn3 --out down")
    samples = sum(len(load(name)) - 2048 for name in ("up1", "up2", "up3", "down"))
    assert planned == pytest.approx(samples / 10e6)


@pytest.mark.skipif(not gnuradio_channel.available(), reason=gnuradio_channel.ABSENT)
def test_the_manuals_page_through_gnu_radios_channel(run):
    """Each pair of radio commands on the page becomes one pass through the channel."""
    page = (ROOT / "docs" / "tutorials" / "bench.md").read_text().replace("\\\n", "")
    script = "".join(
        re.findall(r"^cmir plan .*?\n|(?<=RTL-SDR.\n)for .*?(?=```)", page, re.M | re.S)
    )
    written(Path(), {f"{name}.txt": data for name, data in FILES.items()})
    rng, played = np.random.default_rng(1), 0
    for line in _unrolled(script):
        program, *words = shlex.split(line)
        if program == "cmir":
            run(shlex.join(words))
        elif program == "rtl_sdr":
            rate, carrier, recording = float(words[1]), float(words[3]), words[-2]
            assert 0.9e6 < rate <= 2.4e6
            assert 24e6 < carrier < 1766e6
        elif program == "hackrf_transfer":
            assert (float(words[3]), float(words[5])) == (rate, carrier)
            assert open_capture(words[1]).sample_rate_hz == rate >= 2e6
            _hackrf_to_rtl_sdr(words[1], recording, carrier / rate, rng)
            played += 1
    assert played == 4
    assert {path.stem: path.read_bytes() for path in Path("got").iterdir()} == FILES


def _unrolled(script):
    def unroll(loop):
        return "".join(loop[2].rstrip("; ").replace("$k", k) + "\n" for k in loop[1].split())

    return filter(
        None, re.sub(r"for k in (.*?); do(.*?)done", unroll, script, flags=re.S).split("\n")
    )


def _hackrf_to_rtl_sdr(sent, recording, cycles_a_sample, rng):
    samples = np.fromfile(sent, "i1").astype("f4").view("c8") / 128
    error, gain = rng.uniform(-40e-6, 40e-6), rng.uniform(0.5, 1.2)
    taps = gain * np.array([1, 0.3j, -0.1]) * np.exp(2j * np.pi * rng.random(3))
    padded = np.pad(samples + 0.01, rng.integers(3000, 30_000))  # The HackRF leaks its carrier.
    noise = 2 * gain**2 * 10 ** (-(15 + 30) / 10)
    job = gnuradio_channel.Job(padded, taps, error * cycles_a_sample, 1 + error, noise)
    (received,) = gnuradio_channel.channel_model([job])
    np.clip(np.rint(128 * (received + 0.02j).view("f4") + 127.5), 0, 255).astype("u1").tofile(
        recording
    )
