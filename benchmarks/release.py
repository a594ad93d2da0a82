"""The rows that run beside release 0.2.0, commit 4c75350, which `make bench` installs.

Each side runs in processes of its own. CMIR_RELEASE may name the `cmir` of another installation.
"""

import compileall
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

from benchmarks.harness import Result, Row, require, same, scratch
from waveforms import open_capture

PEER = "4c75350"
FIXED = ("--qam", 16, "--rate", "1/2")
MOST_AIRTIME = 1.02
NO_SLOWER = 0.95
"""The target of a row that must only hold its ground, less the noise of a run."""
TURNS = 3
"""The sides alternate that many times, and each one's best run counts."""

_HERE = Path(__file__).resolve().parent
_FAULT_S = 1e-6
"""About what a page fault costs."""
_KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": "100000000", "MALLOC_MMAP_THRESHOLD_": "30000000"}

Run = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Side:
    """One installation of cmir, and what it adds to the environment."""

    python: Path
    environment: dict[str, str]

    def under(self, **variables: str) -> "Side":
        return Side(self.python, self.environment | variables)

    def run(self, job: str, *arguments: object, cores: int = 1) -> Run:
        """A job of `measured.py`, with the wall time of its whole process as `whole_s`."""
        command = [self.python, "-P", _HERE / "measured.py", cores, job, *arguments]
        start = time.perf_counter()
        done = subprocess.run(
            list(map(str, command)),
            capture_output=True,
            text=True,
            env=os.environ | self.environment,
        )
        require(done.returncode == 0, f"{self.python} {job}: {done.stderr[-500:]}")
        return {**json.loads(done.stdout), "whole_s": time.perf_counter() - start}


CHECKOUT = Side(Path(sys.executable), {"PYTHONPATH": str(_HERE.parent)})


@cache
def sides() -> tuple[Side, Side]:
    """This checkout and the release, each with its kernels compiled."""
    script = Path(os.environ.get("CMIR_RELEASE") or Path(sys.prefix) / "release/bin/cmir")
    if not script.exists():
        raise FileNotFoundError(f"{script} is missing. `make bench` installs it.")
    # pip has done so for the release, and PYTHONDONTWRITEBYTECODE may keep imports from it.
    for package in ("baseband", "phy", "waveforms"):
        compileall.compile_dir(_HERE.parent / package, quiet=1)
    both = CHECKOUT, Side(script.absolute().with_name("python"), {"PYTHONPATH": ""})
    with scratch():
        for side in both:
            side.run("once", "exchange")
    return both


def _beside(
    work: str, run: Callable[[Side], Run], figure: Callable[[Run], float], target: float, unit: str
) -> tuple[list[Result], Run, Run]:
    """The results and each side's quickest run.

    The sides alternate, because a shared host's speed drifts. If page faults slow the release, it
    also runs without them.
    """
    turns = [[run(side) for side in sides()] for _ in range(TURNS)]
    ours, theirs = (min(runs, key=itemgetter("seconds")) for runs in zip(*turns, strict=True))
    results = [Result(work, figure(ours), PEER, figure(theirs), target, unit)]
    if theirs["faults"] * _FAULT_S > 0.03 * theirs["seconds"]:
        spared = figure(run(sides()[1].under(**_KEEP_MEMORY)))
        results.append(
            Result("  without its page faults", figure(ours), PEER, spared, target, unit)
        )
    return results, ours, theirs


def _whole_s(run: Run) -> float:
    return float(run["whole_s"])


def sweep() -> list[Result]:
    command = ("ber", "exchange", "--snr", 40, "--max-frames", 45000, "--workers", 1)

    def run(side: Side) -> Run:
        with scratch():
            return side.run("script", *command)

    results, ours, theirs = _beside("ber exchange, 45000 frames", run, _whole_s, 2, "s")
    (row,), (before,) = ours["json"]["rows"], theirs["json"]["rows"]
    require(row["frames"] == before["frames"], "the sweeps differ in length")
    require(row["fer_low"] <= before["fer_high"], "the sweep loses more frames")
    return results


def relay(options: str, target: float) -> list[Result]:
    """In MS/s of the capture, less start-up. A user then gets its file from what this side sent."""

    def run(side: Side) -> Run:
        done = side.run("best", 2, "relay", "plan", "sum", "--out", "timed/down", cores=2)
        require(not done["json"]["lost_frames"], f"{side.python} loses frames")
        if side is CHECKOUT and not Path("got").exists():
            receive = "receive plan timed/heard-user1 --user 1 --out got"
            side.run("each", "air plan downlink timed/down --out timed/heard", receive, cores=2)
            same(files[0], "got" / files[0])
        return done

    with scratch(5, 3_000_000) as files:
        CHECKOUT.run(
            "each",
            f"plan {' '.join(map(str, files))} -t 2 -L 3 {options}",
            "beacon plan --out beacon",
            "air plan beacon beacon --out heard",
            *(f"uplink plan heard-user{k} --user {k} --out up{k}" for k in range(1, 6)),
            "air plan uplink up1 up2 up3 up4 up5 --out sum",
            cores=2,
        )
        work, millions = f"relay {options}", open_capture(Path("sum")).length / 1e6
        return _beside(work, run, lambda done: millions / done["seconds"], target, "MS/s")[0]


def first_run() -> list[Result]:
    """What an exchange on `radio` takes with no kernel on disk, less what it takes with all."""
    seconds = []
    for side in sides():
        with scratch():
            fresh = side.under(
                NUMBA_CACHE_DIR=str(Path("kernels").absolute()),
                NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator",
            )
            cold, warm = (fresh.run("once", "exchange", "--model", "radio") for _ in range(2))
        seconds.append(cold["whole_s"] - warm["whole_s"])
    return [Result("the first run's compiling", seconds[0], PEER, seconds[1], 1 / 1.2, "s")]


def link() -> list[Result]:
    """In information bits, with start-up left out."""

    def run(side: Side, ebn0_db: float) -> Run:
        command = ("ber", "link", "--qam", 2, "--block", 8448, "--ebn0", ebn0_db, "--workers", 1)
        with scratch():
            done = side.run("best", 2, *command, "--max-frames", 4000, "--errors", 10**9)
        fer = done["json"]["rows"][0]["fer"]
        require(fer < 1e-3, f"{fer} of the frames are lost at {ebn0_db} dB")
        return done

    def speed(done: Run) -> float:
        return float(done["json"]["rows"][0]["bits"] / done["seconds"] / 1e6)

    results = []
    for db in (1.2, 2.0):
        work = f"ber link, BPSK, {db} dB"
        results += _beside(work, partial(run, ebn0_db=db), speed, NO_SLOWER, "Mbit/s")[0]
    return results


def encode() -> list[Result]:
    ours, theirs = (side.run("encode") for side in sides())
    require(ours["sha256"] == theirs["sha256"], "the encoders differ")
    speeds = ours["mbit_per_s"], PEER, theirs["mbit_per_s"]
    return [Result("LDPC encode, k=8448", *speeds, NO_SLOWER)]


def exchange(users: int, options: Sequence[object]) -> list[Result]:
    def run(side: Side) -> Run:
        with scratch(users, 1000) as files:
            done = side.run("once", "exchange", *files, *options, cores=2)
            for user, file in enumerate(files, 1):
                same(file, Path(f"out/user{user}") / file)
        return done

    work = " ".join(map(str, ("exchange", *options)))
    results, ours, theirs = _beside(work, run, _whole_s, NO_SLOWER, "s")
    longer = ours["json"]["airtime_s"] / theirs["json"]["airtime_s"]
    require(longer <= MOST_AIRTIME, f"{work} takes {longer:.3f} times the airtime")
    peaks = ours["peak_mb"], PEER, theirs["peak_mb"]
    return [*results, Result("  its peak memory", *peaks, NO_SLOWER, "MB")]


ROWS: dict[str, Row] = {
    "sweep": sweep,
    "xor-relay": partial(relay, "--strategy xor", 1.8),
    "relay": partial(relay, "", 1.5),
    "first-run": first_run,
    "link": link,
    "encode": encode,
    "many-stages": partial(exchange, 12, ("-t", 2, "-L", 3)),
    "large-stage": partial(exchange, 10, ("-t", 3, "-L", 7)),
}
