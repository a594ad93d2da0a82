"""The rows that time whole commands: links, sweeps, the exchange, the nodes and start-up."""

import contextlib
import io
import os
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.harness import Result, Row, require, same, scratch
from benchmarks.measured import once
from benchmarks.peers import sionna_link_mbit_per_s
from benchmarks.release import FIXED

NEAR_ONE_PERCENT_DB = 3.25
"""The Eb/N0 at which k=8448, rate 1/2, 16-QAM loses about one frame in a hundred."""
LINK = ("ber", "link", "--block", 8448, "--ebn0", NEAR_ONE_PERCENT_DB, "--errors", 10**9)

sionna_link = cache(sionna_link_mbit_per_s)


def timed(*arguments: object) -> tuple[float, dict[str, Any]]:
    """A command's wall time in this process, and its JSON."""
    with contextlib.redirect_stderr(io.StringIO()):
        done = once(*map(str, arguments))
    return done["seconds"], done["json"]


def process_seconds(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start


def ber_link() -> list[Result]:
    with scratch():
        timed(*LINK, "--workers", 1, "--max-frames", 100, "--out", "warm.csv")
        seconds, done = timed(*LINK, "--workers", 1, "--max-frames", 20_000, "--out", "link.csv")
    (row,) = done["rows"]
    require(0.003 < row["fer"] < 0.03, f"the frame error rate is {row['fer']}, not near 0.01")
    return [Result("ber link", row["bits"] / seconds / 1e6, "Sionna link", sionna_link(), 300)]


def exchange() -> list[Result]:
    results = []
    with scratch(5, 10_000_000) as files:
        timed("exchange", *FIXED)
        for name, options in (("16-QAM 1/2", FIXED), ("adapting", ())):
            seconds, done = timed("exchange", *files, *options)
            for file, delivered in zip(files, done["files"], strict=True):
                same(file, Path(delivered["path"]))
            speed = 5 * 10_000_000 * 8 * (1 - 2 / 5) / seconds / 1e6
            results.append(Result(f"exchange, {name}", speed, "Sionna link", sionna_link(), 120))
    return results


def nodes() -> list[Result]:
    """Each node's best of five runs, on two cores, against the time that its signal lasts."""

    def against_the_air(samples: int, *arguments: object) -> Result:
        seconds = []
        for _ in range(5):
            # Or the kernel would flush and free the earlier commands' files on our time.
            shutil.rmtree("timed", ignore_errors=True)
            os.sync()
            seconds.append(timed(*arguments, "--out", "timed/out")[0])
        speed = samples / min(seconds) / 1e6
        return Result(f"{arguments[0]}, two cores", speed, "the air", 10, 1, "MS/s")

    with scratch(5, 2_000_000) as files:
        timed("plan", *files, *FIXED)
        timed("beacon", "plan", "--out", "beacon")
        timed("air", "plan", "beacon", "beacon", "--out", "heard")
        uplinks = {f"up{k}": ("uplink", "plan", f"heard-user{k}", "--user", k) for k in range(1, 6)}
        for name, command in uplinks.items():
            up_samples = timed(*command, "--out", name)[1]["samples"]
        timed("air", "plan", "uplink", *uplinks, "--out", "sum")
        relay = ("relay", "plan", "sum")
        down_samples = timed(*relay, "--out", "down")[1]["samples"]
        timed("air", "plan", "downlink", "down", "--out", "heard-down")
        receive = ("receive", "plan", "heard-down-user1", "--user", 1)
        results = [
            against_the_air(up_samples, *uplinks["up1"]),
            against_the_air(up_samples, *relay),
            against_the_air(down_samples, *receive),
        ]
        same(files[0], "timed/out" / files[0])
    return results


def workers() -> list[Result]:
    """Whole processes, so the workers' start-up counts against them."""
    frames, speeds = 200_000, []
    with scratch():
        for count in (1, 2):
            options = ("--workers", count, "--max-frames", frames, "--out", f"{count}.csv")
            speeds.append(frames * 8448 / process_seconds("-m", "baseband", *LINK, *options) / 1e6)
        same(Path("1.csv"), Path("2.csv"))
    return [Result("A sweep on two workers", speeds[1], "one worker", speeds[0], 1.7)]


def start_up() -> list[Result]:
    """The ratio is the 2 s allowed over the time that the demo adds to its dependencies'."""
    floor = "import galois, matplotlib.figure, numba, rich, scipy.fft, typer; galois.GF(2**8)"
    with scratch():
        demo = ("-m", "baseband", "exchange", "--iq", "out/iq", "--plot", "out/exchange.png")
        ours = min(process_seconds(*demo) for _ in range(4))
        theirs = min(process_seconds("-c", floor) for _ in range(3))
    work = f"Demo {ours:.1f} s, of it imports {theirs:.1f} s"
    return [Result(work, 1 / max(ours - theirs, 1e-3), "allowed", 1 / 2, 1, "1/s")]


ROWS: dict[str, Row] = {
    "ber-link": ber_link,
    "exchange": exchange,
    "nodes": nodes,
    "workers": workers,
    "start-up": start_up,
}
