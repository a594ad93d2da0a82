"""Runs an experiment's trials on any number of workers, with the same counts on all.

A trial depends on its number alone. Outcomes are counted in the trials' order, and a point ends
at an exact trial, so neither the size of the tasks nor the order in which they finish can show.
"""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from baseband.measure import store
from baseband.measure.cluster import Cluster
from baseband.measure.experiment import Experiment, Point, PointState, Row
from baseband.measure.notices import each_notice_once
from baseband.measure.processes import Processes, ThisProcess
from baseband.measure.stopping import Goal
from baseband.measure.task import Outcome, Pool, Task
from baseband.scheme.network import whole
from phy.errors import CmirError
from phy.kernels.threads import usable_cores

_TASK_S = 0.2
"""Long enough to hide the cost of sending a task, short enough to waste little at a point's end."""
_MOST_TRIALS_A_TASK = 1 << 18
_SAVE_S = 0.5
MAX_WORKERS = 1024

Watcher = Callable[[list[Row], Mapping[Point, PointState], Goal], None]


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Where a sweep runs, where it is kept, and how long a point may take.

    out: a .csv or .mat file. Results are saved as they come, and a later call goes on from them.
    workers: processes on this machine; by default one a core. With 1, the caller does the work.
    scheduler: the address of a Dask scheduler, in place of `workers`.
    max_seconds: the most wall-clock time for one point, over all calls.
    """

    out: str | os.PathLike[str] | None = None
    workers: int | None = None
    scheduler: str | None = None
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            object.__setattr__(self, "workers", whole(self.workers, "--workers", 1, MAX_WORKERS))
        if self.max_seconds is not None and not self.max_seconds > 0:
            raise CmirError(f"--max-seconds must be above 0; not {self.max_seconds:g}.")
        if self.scheduler is not None and not self.scheduler.strip():
            raise CmirError("--scheduler is empty; give an address such as tcp://host:8786.")


@dataclass(frozen=True)
class Study:
    """What to measure, at which points, and until when."""

    experiment: Experiment
    points: Sequence[Point]
    goal: Goal
    notices: frozenset[str] = frozenset()
    """Warnings that were given in preparing it, and that the workers will repeat."""


@dataclass
class _Lane:
    """The work under way on one point."""

    issued: int
    early: dict[int, Outcome] = field(default_factory=dict)
    """Outcomes that wait for earlier ones, by their first trial."""
    trial_s: float = math.inf


def run_sweep(study: Study, sweep: Sweep, watch: Watcher | None = None) -> list[Row]:
    """The rows of the study's points, and of any others that `sweep.out` already holds."""
    experiment, goal = study.experiment, replace(study.goal, seconds=sweep.max_seconds or math.inf)
    out = None if sweep.out is None else Path(sweep.out)
    done: dict[Point, PointState] = {}

    def publish() -> list[Row]:
        begun = {point: done[point] for point in sorted(done) if done[point].trials}
        rows = experiment.rows(begun)
        if out and rows:
            store.save(out, experiment, begun, rows)
        if watch:
            watch(rows, done, goal)
        return rows

    with ExitStack() as stack:
        stack.enter_context(each_notice_once(study.notices))
        if out:
            store.check_name(out)
            stack.enter_context(store.claimed(out))
            experiment, earlier = store.load(out, experiment)
            done.update(earlier)
        due = [p for p in study.points if not goal.reached(done.setdefault(p, PointState()))]
        if due:
            pool = stack.enter_context(closing(_pool(sweep)))
            next_save = 0.0
            try:
                for _ in _work(experiment, due, goal, done, pool):
                    if (began := time.monotonic()) >= next_save:
                        publish()
                        # However large the state, saving takes a twentieth of the time at most.
                        next_save = began + max(_SAVE_S, min(20 * (time.monotonic() - began), 5))
            except BaseException:
                publish()
                raise
        return publish()


def _pool(sweep: Sweep) -> Pool:
    if sweep.scheduler:
        return Cluster(sweep.scheduler)
    workers = sweep.workers or usable_cores()
    return ThisProcess() if workers == 1 else Processes(workers)


def _work(
    experiment: Experiment, due: list[Point], goal: Goal, done: dict[Point, PointState], pool: Pool
) -> Iterator[None]:
    """Bring each point in `due` to its goal, yielding after each outcome or wait."""
    lanes = {point: _Lane(done[point].trials) for point in due}
    running = 0
    while lanes:
        # One task waits behind each that runs, so that no worker waits for this loop.
        room = 1 if isinstance(pool, ThisProcess) else 2 * pool.size
        for point, lane in lanes.items():
            if running >= room:
                break
            horizon = goal.horizon(done[point])
            while running < room and lane.issued < horizon:
                stop = _task_end(lane, horizon, experiment.grain)
                pool.submit(Task(experiment, point, lane.issued, stop))
                lane.issued, running = stop, running + 1

        if outcome := pool.collect(_SAVE_S):
            running, point = running - 1, outcome.task.point
            if point in lanes:
                done[point] = _count(lanes[point], outcome, done[point], goal, pool.size)
                if goal.reached(done[point]):
                    del lanes[point]
        yield


def _task_end(lane: _Lane, horizon: float, grain: int) -> int:
    size = max(1, min(_TASK_S / lane.trial_s, horizon - lane.issued, _MOST_TRIALS_A_TASK))
    return -(-(lane.issued + int(size)) // grain) * grain


def _count(
    lane: _Lane, outcome: Outcome, progress: PointState, goal: Goal, workers: int
) -> PointState:
    """Take in an outcome, and count every one that is now next in order."""
    task = outcome.task
    if outcome.seconds:
        lane.trial_s = outcome.seconds / (task.stop - task.start)
    lane.early[task.start] = outcome
    while progress.trials in lane.early and not goal.reached(progress):
        _, counts, seconds = lane.early.pop(progress.trials)
        counts = goal.cut(progress, counts)
        progress = progress.plus(counts, (seconds or 0) / workers, task.experiment.keeps_draws)
    return progress
