"""The cohorts of a plan, one after another on one channel and one clock."""

from collections.abc import Callable, Sequence
from pathlib import Path

from baseband.plan.library import Original
from baseband.plan.plan import Plan
from baseband.settings import Settings
from baseband.sim.channel.environment import make_air
from baseband.sim.links import deliver
from baseband.sim.outputs import Outputs
from baseband.sim.radio_link import Tap
from baseband.sim.report.record import Listener, Progress
from baseband.sim.report.result import ExchangeResult, combined
from baseband.store.cache import Cache, fill_cache
from phy.channel.fading import Channel

Watcher = Callable[[Sequence[Cache]], Listener]
"""Called with a cohort's caches before it is served."""


def deliver_to_all(
    plan: Plan,
    library: Sequence[Original],
    channel: Channel,
    settings: Settings,
    outputs: Outputs | None = None,
    watchers: Sequence[Watcher] = (),
    tap: Tap | None = None,
    progress: Progress | None = None,
) -> ExchangeResult:
    """From the library to each user's file. Only one cohort's caches exist at a time."""
    paths: Sequence[Path | None] = outputs.files if outputs else [None] * len(plan.wants)
    air = make_air(channel, settings) if settings.model == "radio" else None

    def serve(cohort: Plan, start_s: float, progress: Progress | None) -> ExchangeResult:
        users, near = cohort.members, outputs.folder if outputs else None
        caches = [fill_cache(cohort, seat, library, near) for seat in range(len(users))]
        links = channel.of_users(users) if cohort.whole else channel
        own = links, settings, paths[users.start : users.stop]
        listeners = [watch(caches) for watch in watchers]
        clock = air and air.of_users(users), round(start_s * plan.sample_rate_hz)
        return deliver(caches, *own, listeners, tap, progress, *clock)

    return serve_cohorts(plan, serve, progress)


def serve_cohorts(
    plan: Plan,
    serve: Callable[[Plan, float, Progress | None], ExchangeResult],
    progress: Progress | None,
) -> ExchangeResult:
    """The result of every cohort together. `serve` takes one, with the airtime spent before it."""
    results, elapsed_s = [], 0.0
    overall = _Overall(progress, len(plan.cohorts)) if progress else None
    for cohort in plan.cohorts:
        results.append(serve(cohort, elapsed_s, overall))
        elapsed_s += results[-1].airtime_s
        if overall:
            overall.next_cohort()
    return combined(plan, results)


class _Overall:
    """Progress over all cohorts. Each that is yet to come counts as much as the current one."""

    def __init__(self, progress: Progress, cohorts: int) -> None:
        self._progress, self._left = progress, cohorts
        self._earlier = self._done = 0.0

    def __call__(self, done: float, due: float) -> None:
        self._done = self._earlier + done
        self._progress(self._done, self._earlier + due * self._left)

    def next_cohort(self) -> None:
        self._earlier, self._left = self._done, self._left - 1
