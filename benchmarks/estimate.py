"""Checks `--dry-run`'s estimates, and fits their unit costs: `python -m benchmarks.estimate`."""

import subprocess
import sys

import numpy as np
from scipy.optimize import nnls

from baseband import Settings
from baseband.plan.library import Entry
from baseband.plan.plan import make_plan
from baseband.sim.estimate import counts, estimate
from benchmarks.harness import require
from benchmarks.system import scratch

# K, t, L, cohort, strategy, model, and the bytes of each file.
FITTED = [
    (3, 1, 2, None, "tuned", "ideal", 1000),
    (5, 2, 3, None, "tuned", "ideal", 10_000_000),
    (5, 2, 3, None, "a", "ideal", 4_000_000),
    (5, 2, 3, None, "tuned", "radio", 1_500_000),
    (10, 2, 3, None, "tuned", "ideal", 1000),
    (11, 2, 3, None, "balanced", "ideal", 1000),
    (10, 3, 7, None, "tuned", "ideal", 1000),
    (9, 4, 4, None, "tuned", "ideal", 1000),
    (8, 6, 2, None, "b", "ideal", 3_000_000),
    (8, 2, 2, None, "tuned", "radio", 1000),
    (10, 1, 1, None, "a", "radio", 1000),
    (8, 3, 3, None, "xor", "ideal", 1_000_000),
    (100, 20, 3, 5, "tuned", "ideal", 1000),
    (5, 2, 3, None, "xor", "ideal", 4_000_000),
    (5, 2, 3, None, "xor", "radio", 1_500_000),
    (8, 3, 3, None, "xor", "radio", 100_000),
    (10, 2, 3, None, "xor", "radio", 1000),
    (4, 2, 4, None, "xor", "radio", 3_000_000),
    (9, 3, 2, None, "xor", "ideal", 1000),
    (5, 2, 3, None, "a", "radio", 1_500_000),
    (4, 2, 2, None, "paper", "ideal", 4_000_000),
    (43, 13, 2, 6, "xor", "radio", 20_000),
    (4, 4, 2, None, "tuned", "ideal", 50_000_000),
    (3, 1, 2, None, "tuned", "live", 300_000),
]
HELD_OUT = [
    (1000, 200, 3, 5, "tuned", "ideal", 1000),
    (100, 20, 3, 10, "tuned", "ideal", 20_000),
    (9, 2, 6, None, "tuned", "ideal", 100_000),
    (4, 1, 2, None, "xor", "radio", 1_000_000),
    (8, 3, 3, None, "xor", "radio", 1_000_000),
    (4, 1, 2, None, "b", "radio", 500_000),
    (3, 1, 2, None, "xor", "live", 300_000),
]
# The child reports its own high-water mark: getrusage would count what it had before exec.
MEASURED = """
import os, sys
from baseband.cli.main import main
status = main(sys.argv[1:])
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(sum(os.times()[:4]), 1024 * int(peak))
sys.exit(status)
"""


def measured(users, cache, antennas, cohort, strategy, model, size) -> list[float]:
    """CPU seconds of the command and its children, and the peak bytes of its own process."""
    options = ["-t", cache, "-L", antennas, "--strategy", strategy, "--model", model]
    options += ["--cohort", cohort or users]
    with scratch(users, size) as files:
        command = [sys.executable, "-c", MEASURED, "exchange", *map(str, (*files, *options))]
        done = subprocess.run(command, capture_output=True, text=True)
    require(done.returncode == 0, done.stderr)
    return list(map(float, done.stdout.split()[-2:]))


def planned(users, cache, antennas, cohort, strategy, model, size):
    network = (users, cache, antennas)
    settings = Settings(network=network, cohort=cohort, strategy=strategy, model=model)
    return make_plan([Entry("file", size, "")] * users, settings), settings


def fit(counted: list[dict[str, float]], truths: list[float]) -> dict[str, float]:
    """The unit costs, none negative, with the least squared relative error."""
    names = list(dict.fromkeys(name for each in counted for name in each))
    matrix = np.array([[each[name] for name in names] for each in counted])
    matrix /= np.array(truths)[:, None]
    scale = matrix.max(axis=0)
    costs = nnls(matrix / scale, np.ones(len(truths)))[0] / scale
    return {name: float(f"{cost:.2g}") for name, cost in zip(names, costs, strict=True)}


def main() -> None:
    for case in FITTED[0], (4, 2, 2, None, "xor", "radio", 1000):
        measured(*case)  # Compiles the kernels.
    truths = []
    for case in FITTED + HELD_OUT:
        truths.append(measured(*case))
        told, (seconds, peak) = estimate(*planned(*case)), truths[-1]
        print(
            f"{case}: {seconds:.1f} s, estimated {told.seconds:.1f}; "
            f"{peak / 1e6:.0f} MB, estimated {told.memory_bytes / 1e6:.0f}",
            flush=True,
        )
    for column, name in enumerate(("SECONDS", "BYTES")):
        # The memory of live nodes lies in processes that are not measured.
        used = [n for n, case in enumerate(FITTED) if name == "SECONDS" or "live" not in case]
        counted = [counts(*planned(*FITTED[n]))[column] for n in used]
        print(name, "=", fit(counted, [truths[n][column] for n in used]))


if __name__ == "__main__":
    main()
