"""Runs an experiment's trials on any number of workers, with the same counts on all.

A trial depends on its number alone. Outcomes are counted in the trials' order, and a point ends
at an exact trial, so neither the size of the tasks nor the order in which they finish can show.
"""

import math
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from baseband.measure import store
from baseband.measure.cluster import Cluster
from baseband.measure.experiment import Point, PointState, Row
from baseband.measure.notices import each_notice_once
from baseband.measure.processes import Processes, ThisProcess
from baseband.measure.stopping import Goal
from baseband.measure.studies import Study
from baseband.measure.task import Outcome, Pool, Task
from baseband.scheme.network import whole
from phy.errors import CmirError
from phy.kernels.threads import usable_cores

_TASK_S = 0.2
"""Long enough to hide the cost of sending a task, short enough to waste little at a point's end."""
_MOST_TRIALS_A_TASK = 1 << 18
_SAVE_S = 0.5
MAX_WORKERS = 1024


class SweepStatus(NamedTuple):
    """The rows so far, and the state of each point that was asked for and is not past a target."""

    rows: Mapping[Point, Row]
    asked: Mapping[Point, PointState]
    goal: Goal

    @property
    def finished(self) -> list[Point]:
        return [point for point, done in self.asked.items() if self.goal.reached(done)]

    def share(self, point: Point) -> float:
        """How far a point has come, from 0 to 1."""
        return min(1, max(self.goal.shares(self.asked[point]).values()))


Watcher = Callable[[SweepStatus], None]


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Where a sweep runs, where it is kept, and how long a point may take.

    Attributes:
        out: A .csv or .mat file. Results are saved as they come, with their state in a .json file
            beside it, and a later call goes on from them.
        workers: Processes on this machine; by default one a core. With 1, the caller does the work.
        scheduler: A Dask scheduler's address, such as `tcp://host:8786`, in place of `workers`.
        max_seconds: The most wall-clock time for one point, in seconds, over all calls.

    Examples:
        >>> from baseband import ber_link
        >>> (row,) = ber_link(0, code="none", errors=5, sweep=Sweep(workers=1, max_seconds=60))
        >>> row["frame_errors"]
        5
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


@dataclass
class _Lane:
    """The work under way on one point."""

    issued: int
    later: Iterator[Point]
    """The points that wait for this one."""
    early: dict[int, Outcome] = field(default_factory=dict)
    """Outcomes that wait for earlier ones, by their first trial."""
    trial_s: float = math.inf


def run_sweep(study: Study, sweep: Sweep, watch: Watcher | None = None) -> list[Row]:
    """The rows of the study's points, and of any others that `sweep.out` already holds."""
    goal = replace(study.goal, seconds=sweep.max_seconds or math.inf)
    out = None if sweep.out is None else Path(sweep.out)
    done: dict[Point, PointState] = defaultdict(PointState)
    chains = _chains(study.points, goal)

    def publish() -> list[Row]:
        rows = study.rows(done)
        if out and rows:
            store.save(out, study, done, list(rows.values()))
        if watch:
            asked = [point for chain in chains for point in _until_target(chain, goal, done)]
            watch(SweepStatus(rows, {point: done[point] for point in asked}, goal))
        return list(rows.values())

    with ExitStack() as stack:
        stack.enter_context(each_notice_once(study.notices))
        if out:
            store.check_name(out)
            stack.enter_context(store.claimed(out))
            study, earlier = store.load(out, study)
            done.update(earlier)
        queues = [_due(chain, goal, done) for chain in chains]
        lanes = {p: _Lane(done[p].trials, queue) for queue in queues for p in islice(queue, 1)}
        if lanes:
            pool = stack.enter_context(closing(_pool(sweep)))
            next_save = 0.0
            try:
                for _ in _work(study, lanes, goal, done, pool):
                    if (began := time.monotonic()) >= next_save:
                        publish()
                        # However large the state, saving takes a twentieth of the time at most.
                        next_save = began + max(_SAVE_S, min(20 * (time.monotonic() - began), 5))
            except BaseException:
                publish()
                raise
        return publish()


def _chains(points: Sequence[Point], goal: Goal) -> list[list[Point]]:
    """Points that must run one after another: those of a curve, if one of them may end it."""
    chains = defaultdict(list)
    for point in points:
        chains[point[1:] if goal.target_fer else point].append(point)
    return list(chains.values())


def _until_target(chain: list[Point], goal: Goal, done: dict[Point, PointState]) -> Iterator[Point]:
    """Lazy, so that each point is judged as it stands when the next is asked for."""
    for point in chain:
        yield point
        if goal.ends_curve(done[point]):
            return


def _due(chain: list[Point], goal: Goal, done: dict[Point, PointState]) -> Iterator[Point]:
    return (point for point in _until_target(chain, goal, done) if not goal.reached(done[point]))


def _pool(sweep: Sweep) -> Pool:
    if sweep.scheduler:
        return Cluster(sweep.scheduler)
    workers = sweep.workers or usable_cores()
    return ThisProcess() if workers == 1 else Processes(workers)


def _work(
    study: Study, lanes: dict[Point, _Lane], goal: Goal, done: dict[Point, PointState], pool: Pool
) -> Iterator[None]:
    """Bring each lane's points to their goal, yielding after each outcome or wait."""
    running = 0
    while lanes:
        # One task waits behind each that runs, so that no worker waits for this loop.
        room = 1 if isinstance(pool, ThisProcess) else 2 * pool.size
        for point, lane in lanes.items():
            if running >= room:
                break
            horizon, experiment = goal.horizon(done[point]), study.experiments[point.variant]
            while running < room and lane.issued < horizon:
                stop = _task_end(lane, horizon, experiment.grain)
                pool.submit(Task(experiment, point, lane.issued, stop))
                lane.issued, running = stop, running + 1

        if outcome := pool.collect(_SAVE_S):
            running, point = running - 1, outcome.task.point
            if point in lanes:
                done[point] = _count(lanes[point], outcome, done[point], goal, pool.size)
                if goal.reached(done[point]):
                    later = lanes.pop(point).later
                    lanes |= {each: _Lane(done[each].trials, later) for each in islice(later, 1)}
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
