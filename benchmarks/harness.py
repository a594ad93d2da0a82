"""What every row of the benchmark shares."""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Result:
    """Our figure and the peer's, in one unit, and the advantage that we aim for."""

    work: str
    ours: float
    peer: str
    theirs: float
    target: float
    unit: str = "Mbit/s"

    @property
    def ratio(self) -> float:
        """Above 1 where we are ahead: less is better in seconds and in megabytes."""
        return self.theirs / self.ours if self.unit in ("s", "MB") else self.ours / self.theirs


Row = Callable[[], list[Result]]


class WrongOutputError(Exception):
    """A speed means nothing if the output is wrong."""


def require(correct: object, what: str) -> None:
    if not correct:
        raise WrongOutputError(what)


def mbit_per_s(bits: int, work: Callable[[], object], seconds: float = 1.0) -> float:
    """The best of at least three runs in CPU time, after one to warm up."""
    work()
    times: list[float] = []
    while len(times) < 3 or sum(times) < seconds:
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return bits / min(times) / 1e6


@contextlib.contextmanager
def scratch(files: int = 0, size: int = 0) -> Iterator[list[Path]]:
    """Work in a new folder that holds random files."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        paths = [Path(f"file{number}") for number in range(1, files + 1)]
        for number, path in enumerate(paths):
            path.write_bytes(np.random.default_rng(number).bytes(size))
        yield paths


def same(first: Path, second: Path) -> None:
    require(first.read_bytes() == second.read_bytes(), f"{second} differs from its original")
