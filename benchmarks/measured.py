"""`python measured.py CORES JOB ARGUMENT...` times whichever cmir that Python imports.

It prints one JSON object. It uses only what every version has, and imports it after the process
is confined to its cores.
"""

import contextlib
import hashlib
import io
import json
import os
import resource
import shutil
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any


def once(*arguments: str) -> dict[str, Any]:
    """A command's wall time, its page faults and its JSON."""
    from baseband.cli.main import main

    return _timed(main, arguments)


def script(*arguments: str) -> dict[str, Any]:
    """`once`, but as the `cmir` script runs it, so that the process also ends as that one does."""
    from baseband.__main__ import run

    def main(words: list[str]) -> object:
        sys.argv[1:] = words
        try:
            return run()
        except SystemExit as ending:
            return ending.code

    return _timed(main, arguments)


def _timed(main: Callable[[list[str]], object], arguments: Sequence[str]) -> dict[str, Any]:
    start, faults = time.perf_counter(), _faults()
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main([*arguments, "--json"])
    if status:
        sys.exit(f"cmir {' '.join(arguments)} ended with status {status}")
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "faults": _faults() - faults, "json": json.loads(out.getvalue())}


def _faults() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt


def each(*commands: str) -> dict[str, Any]:
    return {"runs": [once(*command.split()) for command in commands]}


def best(runs: str, *arguments: str) -> dict[str, Any]:
    """The quickest of that many runs, after one to warm up. Output belongs in `timed`."""
    results = []
    for _ in range(int(runs) + 1):
        # Or the system would flush and free the last run's files on this one's time.
        shutil.rmtree("timed", ignore_errors=True)
        os.sync()
        results.append(once(*arguments))
    return min(results[1:], key=lambda result: result["seconds"])


def encode() -> dict[str, Any]:
    """NR LDPC at k=8448 and rate 1/2, rate-matched and interleaved for 16-QAM."""
    import numpy as np

    from phy.mcs import Mcs
    from phy.modem import Modem

    modem = Modem(Mcs(), 8448)
    bits = np.random.default_rng(0).integers(0, 2, (16, 8448), np.uint8)
    digest, times = hashlib.sha256(modem.encode(bits)).hexdigest(), []
    for _ in range(300):
        start = time.process_time()
        for _ in range(20):
            modem.encode(bits)
        times.append((time.process_time() - start) / 20)
    return {"mbit_per_s": bits.size / min(times) / 1e6, "sha256": digest}


def peak_mb() -> float:
    """This process's own high-water mark. getrusage would count what it had before exec."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return int(next(line for line in lines if line.startswith("VmHWM")).split()[1]) * 1024 / 1e6


if __name__ == "__main__":
    cores, job, *rest = sys.argv[1:]
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(cores)])
    jobs = {"once": once, "script": script, "each": each, "best": best, "encode": encode}
    print(json.dumps(jobs[job](*rest) | {"peak_mb": peak_mb()}))
