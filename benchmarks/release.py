"""The rows that run beside release 0.2.0, commit 4c75350, which `make bench` installs.

Each side runs in processes of its own. CMIR_RELEASE may name the `cmir` of another installation.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.harness import Result, Row, require, same, scratch
from waveforms import open_capture

PEER = "4c75350"
FIXED = ("--qam", 16, "--rate", "1/2")
MOST_AIRTIME = 1.02

_HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Side:
    """One installation of cmir. `path` is where its packages are, if Python does not know."""

    python: Path
    path: str = ""

    def run(self, job: str, *arguments: object, cores: int = 1) -> dict[str, Any]:
        """A job of `measured.py`, with the wall time of its whole process as `whole_s`."""
        command = [self.python, "-P", _HERE / "measured.py", cores, job, *arguments]
        start = time.perf_counter()
        done = subprocess.run(
            list(map(str, command)),
            capture_output=True,
            text=True,
            env=os.environ | {"PYTHONPATH": self.path},
        )
        require(done.returncode == 0, f"{self.python} {job}: {done.stderr[-500:]}")
        return {**json.loads(done.stdout), "whole_s": time.perf_counter() - start}


CHECKOUT = Side(Path(sys.executable), str(_HERE.parent))


@cache
def sides() -> tuple[Side, Side]:
    """This checkout and the release, each with its kernels compiled."""
    script = Path(os.environ.get("CMIR_RELEASE") or Path(sys.prefix) / "release/bin/cmir")
    if not script.exists():
        raise FileNotFoundError(f"{script} is missing. `make bench` installs it.")
    both = CHECKOUT, Side(script.absolute().with_name("python"))
    with scratch():
        for side in both:
            side.run("once", "exchange")
    return both


def link() -> list[Result]:
    """In information bits, with start-up left out."""
    results = []
    for ebn0_db, target in ((1.2, 1.7), (2.0, 2.0)):
        command = ("ber", "link", "--qam", 2, "--block", 8448, "--ebn0", ebn0_db, "--workers", 1)
        speeds = []
        for side in sides():
            with scratch():
                done = side.run("best", 2, *command, "--max-frames", 8000, "--errors", 10**9)
            (row,) = done["json"]["rows"]
            require(row["fer"] < 1e-3, f"{row['fer']} of the frames are lost at {ebn0_db} dB")
            speeds.append(row["bits"] / done["seconds"] / 1e6)
        results.append(Result(f"ber link, BPSK, {ebn0_db} dB", speeds[0], PEER, speeds[1], target))
    return results


def encode() -> list[Result]:
    ours, theirs = (side.run("encode") for side in sides())
    require(ours["sha256"] == theirs["sha256"], "the encoders differ")
    return [Result("LDPC encode, k=8448", ours["mbit_per_s"], PEER, theirs["mbit_per_s"], 2)]


def _exchange(users: int, options: Sequence[object], target: float, most_mb: float) -> list[Result]:
    runs = []
    for side in sides():
        with scratch(users, 1000) as files:
            runs.append(side.run("once", "exchange", *files, *options, cores=2))
            for user, file in enumerate(files, 1):
                same(file, Path(f"out/user{user}") / file)
    (ours, theirs), work = runs, " ".join(map(str, ("exchange", *options)))
    longer = ours["json"]["airtime_s"] / theirs["json"]["airtime_s"]
    require(longer <= MOST_AIRTIME, f"{work} takes {longer:.3f} times the airtime")
    results = [Result(work, ours["whole_s"], PEER, theirs["whole_s"], target, "s")]
    if most_mb:
        peaks = ours["peak_mb"], PEER, theirs["peak_mb"]
        results.append(Result("  its peak memory", *peaks, theirs["peak_mb"] / most_mb, "MB"))
    return results


def many_stages() -> list[Result]:
    return _exchange(12, ("-t", 2, "-L", 3), 5, 0)


def large_stage() -> list[Result]:
    return _exchange(10, ("-t", 3, "-L", 7), 3, 600)


def sweep() -> list[Result]:
    command = ("ber", "exchange", "--snr", 40, "--max-frames", 18000, "--workers", 1)
    with scratch():
        ours, theirs = (side.run("once", *command) for side in sides())
    (row,), (before,) = ours["json"]["rows"], theirs["json"]["rows"]
    require(row["frames"] == before["frames"], "the sweeps differ in length")
    require(row["fer_low"] <= before["fer_high"], "the sweep loses more frames")
    return [Result("ber exchange, 18000 frames", ours["whole_s"], PEER, theirs["whole_s"], 3, "s")]


def _relay_speeds(strategy: str, both: Sequence[Side]) -> list[float]:
    """In MS/s of the capture. A user then gets its file from what each side sent."""
    with scratch(5, 2_000_000) as files:
        uplinks = [f"uplink plan heard-user{k} --user {k} --out up{k}" for k in range(1, 6)]
        CHECKOUT.run(
            "each",
            " ".join(map(str, ("plan", *files, *FIXED, "--strategy", strategy))),
            "beacon plan --out beacon",
            "air plan beacon beacon --out heard",
            *uplinks,
            "air plan uplink up1 up2 up3 up4 up5 --out sum",
            cores=2,
        )
        speeds, samples = [], open_capture(Path("sum")).length
        for side in both:
            done = side.run("best", 5, "relay", "plan", "sum", "--out", "timed/down", cores=2)
            speeds.append(samples / done["seconds"] / 1e6)
            CHECKOUT.run(
                "each",
                "air plan downlink timed/down --out timed/heard",
                "receive plan timed/heard-user1 --user 1 --out timed",
                cores=2,
            )
            same(files[0], "timed" / files[0])
    return speeds


def relay() -> list[Result]:
    ours, theirs = _relay_speeds("tuned", sides())
    return [Result("relay, two cores", ours, PEER, theirs, 1.5, "MS/s")]


def xor_relay() -> list[Result]:
    """The release has no `xor`. The time includes making the downlink."""
    (ours,) = _relay_speeds("xor", [CHECKOUT])
    return [Result("relay under xor, two cores", ours, "the air", 10, 1, "MS/s")]


ROWS: dict[str, Row] = {
    "link": link,
    "encode": encode,
    "many-stages": many_stages,
    "large-stage": large_stage,
    "sweep": sweep,
    "relay": relay,
    "xor-relay": xor_relay,
}
