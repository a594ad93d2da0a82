"""Time and memory against file size and network size: `python -m benchmarks.scaling`."""

from pathlib import Path

from benchmarks.harness import same, scratch
from benchmarks.release import CHECKOUT, FIXED
from benchmarks.system import timed

OPTIONS = ("--strategy", "balanced", *FIXED)


def process(size: int) -> tuple[float, float]:
    """Seconds and peak megabytes of one `cmir exchange` of five files."""
    with scratch(5, size) as files:
        done = CHECKOUT.run("once", "exchange", *files, *OPTIONS, cores=2)
        for user, file in enumerate(files, 1):
            same(file, Path(f"out/user{user}") / file)
    return done["whole_s"], done["peak_mb"]


def mbit_per_s(users: int, cache: int, antennas: int) -> tuple[float, float]:
    """File bits sent a second with 10 MB files, and the set-up left out: a run with tiny files."""
    seconds = []
    for size in (1, 1, 10_000_000):
        with scratch(users, size) as files:
            network = ("-t", cache, "-L", antennas, "--snr", 40, "--rounds", 1)
            seconds.append(timed("exchange", *files, *network, *OPTIONS)[0])
    return (users - cache) * 80 / (seconds[2] - seconds[1]), seconds[1]


def main() -> None:
    process(1000)
    (small_s, small_mb), (large_s, large_mb) = process(10_000_000), process(100_000_000)
    print(f"Five files of 10 MB: {small_s:.1f} s, {small_mb:.0f} MB")
    print(f"Five files of 100 MB: {large_s:.1f} s, {large_mb:.0f} MB (target: under 1000 MB)")
    print(f"Ratios: time {large_s / small_s:.1f} (11), memory {large_mb / small_mb:.2f} (1.3)")
    (five, _), (ten, set_up_s) = mbit_per_s(5, 2, 3), mbit_per_s(10, 4, 4)
    print(
        f"(5,2,3): {five:.1f} Mbit/s; (10,4,4): {ten:.1f} Mbit/s after {set_up_s:.0f} s of set-up"
    )
    print(f"Ratio: {ten / five:.2f} (target: 0.33 or more)")


if __name__ == "__main__":
    main()
