"""Each role on its own, on files."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from baseband.sim import memory
from tests import gnuradio_channel
from tests.gnuradio_channel import Job, channel_model
from tests.support import ENVIRONMENT, random_files, rayleigh, written
from waveforms.codecs.wav import wav_header


def test_each_role_is_a_process_in_a_folder_with_only_its_own_files(cmir, flight, tmp_path):
    def alone(name, files, *arguments):
        folder = tmp_path / name
        folder.mkdir()
        for file in (flight.plan / "plan.json", *files):
            shutil.copy(file, folder)
        command = [sys.executable, "-m", "baseband", *map(str, arguments)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, env=ENVIRONMENT)
        assert done.returncode == 0, done.stderr
        return folder

    def air(role, *sent):
        out = ("--out", tmp_path / role, "--format", "cs16", "--seed", 7)
        assert cmir("air", flight.plan, role, *sent, *out).status == 0

    def user(role, number, hop, *out):
        own = (flight.plan / f"user{number}.cache", tmp_path / f"{hop}-user{number}-0.cs16")
        return alone(f"{role}{number}", own, role, ".", own[1].name, "--user", number, *out)

    air("beacon", alone("base", [], "beacon", ".", "--out", "tx") / "tx")
    air("uplink", *(user("uplink", n, "beacon", "--out", "tx") / "tx" for n in (1, 2, 3)))
    captures = sorted(tmp_path.glob("uplink-*.cs16"))
    air(
        "downlink",
        alone("relay", captures, "relay", ".", *(c.name for c in captures), "--out", "tx") / "tx",
    )
    for number, (name, content) in enumerate(flight.files.items(), 1):
        assert (
            user("receive", number, "downlink", "--out", "got") / "got" / name
        ).read_bytes() == content


@pytest.mark.parametrize(
    ("format", "users", "options"),
    [
        ("bladerf", 5, ()),
        ("hackrf", 5, ()),
        ("cu8", 3, ("--strategy", "a", "--code", "conv")),
        ("wav", 3, ("--strategy", "b", "--field", 4, "--parity", "1/2")),
        ("pluto", 4, ("-t", 1.5, "--want", "3,3,1,2", "--sample-rate", "4M")),
        ("usrp", 2, ("--carrier", "915M")),
        ("lime", 3, ("-t", 3)),
        ("sigmf", 3, ("-L", 5, "--streams", 1, "--strategy", "balanced")),
    ],
)
def test_the_workflow_through_each_format(cmir, tmp_path, monkeypatch, format, users, options):
    monkeypatch.chdir(tmp_path)
    files, numbers = random_files(*range(7000, 7000 + users)), range(1, users + 1)
    plan = ("plan", *written(Path("library"), files), "--qam", 4, *options, "--format", format)
    assert cmir(*plan, "--out", "plan").status == 0
    sizes = cmir(*plan, "--dry-run", "--json").json["iq_bytes"]

    def step(command, *arguments, out):
        done = cmir(command, "plan", *arguments, "--out", out, "--format", format, "--json")
        assert done.status == 0, done.err
        assert done.json.get("clipped", 0) == 0
        if command != "air":
            data = [
                path for path in done.json["paths"] if not path.endswith(("-meta", "-collection"))
            ]
            size = sizes["downlink" if command == "relay" else command]
            header = len(wav_header(0, 1e7, 2.45e9)) * (format == "wav")
            written_bytes = sum(Path(path).stat().st_size - header for path in data)
            assert written_bytes == pytest.approx(size, rel=1e-4)

    step("beacon", out="b")
    step("air", "beacon", "b", out="br")
    for user in numbers:
        step("uplink", f"br-user{user}", "--user", user, out=f"u{user}")
    step("air", "uplink", *(f"u{user}" for user in numbers), out="ur")
    step("relay", "ur", out="d")
    step("air", "downlink", "d", out="dr")
    for user, want in zip(numbers, (3, 3, 1, 2) if "--want" in options else numbers, strict=True):
        assert (
            cmir("receive", "plan", f"dr-user{user}", "--user", user, "--out", f"got{user}").status
            == 0
        )
        assert Path(f"got{user}/file{want}.dat").read_bytes() == files[f"file{want}.dat"]


@pytest.mark.skipif(not gnuradio_channel.available(), reason=gnuradio_channel.ABSENT)
@pytest.mark.parametrize(("users", "antennas"), [(3, 2), (5, 3)])
def test_through_gnu_radios_channel_model(cmir, tmp_path, monkeypatch, users, antennas):
    monkeypatch.chdir(tmp_path)
    rng, files = np.random.default_rng(users), random_files(*[30_000] * users)
    profile = np.exp(-np.arange(20) / 3)
    up, down = rayleigh(rng, 2, users, antennas, 20) * np.sqrt(profile / profile.sum())
    base = -25e-6
    oscillators = np.r_[25e-6, rng.uniform(-25e-6, 25e-6, users - 1)]
    drifted = oscillators + 50 / 2.45e9 * (-1.0) ** np.arange(users)
    delays = np.linspace(0, 8, users).astype(int)

    def run(command, *arguments):
        done = cmir(command, *arguments, *(("--format", "cf32") * (command != "receive")))
        assert done.status == 0, done.err

    def carry(name, receivers):
        """receivers: for each, its links as (file, taps, sender's crystal, its own, delay)."""
        # 30 dB on a subcarrier, under a signal that is 15 dB below full scale.
        jobs = [
            Job(
                np.r_[np.zeros(delay), np.fromfile(file, np.complex64)],
                taps,
                frequency_offset=(sender - own) / (1 + own) * 245,
                epsilon=(1 + sender) / (1 + own),
                noise_variance=2 * 10**-4.5 * (link == 0),
                seed=1 + receiver,
            )
            for receiver, links in enumerate(receivers)
            for link, (file, taps, sender, own, delay) in enumerate(links)
        ]
        outputs = channel_model(jobs)
        length = min(map(len, outputs))
        sums = np.reshape([x[:length] for x in outputs], (len(receivers), -1, length)).sum(axis=1)
        for number, samples in enumerate(sums):
            samples.tofile(f"{name}{number}.cf32")

    def broadcast(name, clocks):
        carry(
            f"{name}-rx",
            [
                [
                    (f"{name}-{n}.cf32", down[k, n], base, clocks[k], delays[k])
                    for n in range(antennas)
                ]
                for k in range(users)
            ],
        )

    run("plan", *written(Path("library"), files), "--qam", 4, "--out", "plan")
    run("beacon", "plan", "--out", "b")
    broadcast("b", oscillators)
    for k in range(users):
        run("uplink", "plan", f"b-rx{k}.cf32", "--user", k + 1, "--out", f"u{k}")
    carry(
        "u-rx",
        [
            [(f"u{k}-0.cf32", up[k, n], drifted[k], base, delays[k]) for k in range(users)]
            for n in range(antennas)
        ],
    )
    run("relay", "plan", *(f"u-rx{n}.cf32" for n in range(antennas)), "--out", "d")
    broadcast("d", drifted)
    for k, (name, content) in enumerate(files.items()):
        run("receive", "plan", f"d-rx{k}.cf32", "--user", k + 1, "--out", "got")
        assert Path("got", name).read_bytes() == content


def test_two_files_with_one_name_do_not_collide(cmir, tmp_path):
    paths = [written(tmp_path / name, {"notes.txt": name.encode()})[0] for name in ("one", "two")]
    plan = tmp_path / "plan"
    cmir("plan", *paths, "--out", plan)
    cmir("beacon", plan, "--out", tmp_path / "b")
    for user in (1, 2):
        cmir("uplink", plan, tmp_path / "b", "--user", user, "--out", tmp_path / f"u{user}")
    clean = ("--ppm", 0, "--channel", "rayleigh", "--snr", "inf")
    cmir("air", plan, "uplink", *sorted(tmp_path.glob("u?.*")), "--out", tmp_path / "rx", *clean)
    cmir("relay", plan, tmp_path / "rx", "--out", tmp_path / "d")
    for user in (1, 2, 2, 1):
        assert (
            cmir("receive", plan, tmp_path / "d", "--user", user, "--out", tmp_path / "got").status
            == 0
        )
    assert sorted(path.read_text() for path in (tmp_path / "got").iterdir()) == ["one", "two"]


@pytest.mark.parametrize(("rate", "warned"), [("500k", True), ("1M", False)])
def test_plan_warns_of_a_rate_too_low_for_drift(cmir, flight, tmp_path, rate, warned):
    done = cmir("plan", flight.folder / "library", "--sample-rate", rate, "--out", tmp_path)
    assert (done.status, "drift and phase noise" in done.err) == (0, warned)


@pytest.mark.parametrize(
    "line", ["uplink beacon-rx-user1 --user 1", "relay up-rx", "receive down-rx-user1 --user 1"]
)
def test_a_role_that_cannot_fit_in_memory_is_refused(cmir, flight, tmp_path, monkeypatch, line):
    monkeypatch.setattr(memory, "available_bytes", lambda one_process: 10**8)
    role, capture, *user = line.split()
    done = cmir(role, flight.plan, flight.folder / capture, *user, "--out", tmp_path / "out")
    assert (done.status, "100.0 MB is available" in done.err) == (2, True)
    assert not list(tmp_path.iterdir())
