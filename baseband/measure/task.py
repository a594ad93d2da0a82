"""A run of trials as a unit of work, and what takes such work."""

import pickle
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from typing import NamedTuple, Protocol

from baseband.measure.experiment import Counts, Experiment, Point
from phy.errors import CmirError
from phy.kernels.threads import one_blas_thread

VERSION = metadata.version("cmir")

_warm: set[str] = set()


class Outcome(NamedTuple):
    """`seconds` is None if the time went mostly on loading or compiling kernels."""

    task: "Task"
    counts: Counts
    seconds: float | None


@dataclass(frozen=True)
class Task:
    """Trials `start` to `stop` - 1 of one point."""

    experiment: Experiment
    point: Point
    start: int
    stop: int
    version: str = VERSION

    def run(self) -> Outcome:
        if self.version != VERSION:
            raise CmirError(
                f"A worker has cmir {VERSION} and this is {self.version}; install one version "
                "on every machine."
            )
        began = time.perf_counter()
        with one_blas_thread():
            counts = self.experiment.run(self.point, self.start, self.stop)
        seconds = time.perf_counter() - began
        kind = self.experiment.command
        was_warm = kind in _warm
        _warm.add(kind)
        return Outcome(self, counts, seconds if was_warm else None)


def pack(task: Task) -> bytes:
    """The task for a worker. Functions from a script or a notebook go whole, not by name."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(task))
    except (TypeError, ValueError, pickle.PicklingError, RecursionError) as error:
        raise CmirError(
            f"A function in the settings uses something that cannot be sent to a worker ({error}). "
            "Make that inside the function, or use Sweep(workers=1)."
        ) from None


def run_packed(packed: bytes) -> bytes:
    """A worker's whole job. The reply holds the counts, or the error that came instead."""
    import cloudpickle

    try:
        try:
            task = pickle.loads(packed)
        except ImportError as error:
            raise CmirError(
                f"A worker cannot import what the settings use ({error}). Install that on every "
                "machine, or define the function in your script."
            ) from None
        return pickle.dumps(task.run()[1:])
    except Exception as error:
        story = f"In a worker:\n{traceback.format_exc()}"
        error.add_note(story)
        with suppress(Exception):  # Not every error survives pickling.
            pickle.loads(reply := bytes(cloudpickle.dumps(error)))
            return reply
        return pickle.dumps(RuntimeError(story))


def unpack(task: Task, reply: bytes) -> Outcome:
    """The outcome in a worker's reply. Raises what the task raised."""
    result = pickle.loads(reply)
    if isinstance(result, Exception):
        raise result
    return Outcome(task, *result)


class Pool(Protocol):
    """Runs tasks in any order, and returns each one's outcome once."""

    @property
    def size(self) -> int:
        """The tasks that can run at once, at present."""

    def submit(self, task: Task) -> None: ...

    def collect(self, timeout_s: float) -> Outcome | None:
        """The next outcome, if one comes in time. Raises what a task raised."""

    def close(self) -> None:
        """Drop all that is unfinished."""
