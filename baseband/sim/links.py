"""The nodes of one plan on the link that the settings name. Only the link is given the channel."""

import logging
from collections.abc import Sequence
from pathlib import Path

from baseband.nodes.user import User
from baseband.plan.plan import Plan
from baseband.relays.interface import Limits
from baseband.settings import Settings
from baseband.sim.channel.environment import make_air, weak_users
from baseband.sim.ideal import IdealAir, IdealLink
from baseband.sim.radio_link import RadioLink, Tap
from baseband.sim.report.record import Listener, Progress, Record
from baseband.sim.report.result import ExchangeResult, summarise
from baseband.store.cache import Cache
from phy.arrays import Complex
from phy.channel.air import Air
from phy.channel.fading import Channel, twin_users
from phy.kernels.threads import one_blas_thread

log = logging.getLogger("cmir")


def deliver(
    caches: Sequence[Cache],
    channel: Channel,
    settings: Settings,
    paths: Sequence[Path | None],
    listeners: Sequence[Listener] = (),
    tap: Tap | None = None,
    progress: Progress | None = None,
    air: Air | None = None,
    start: int = 0,
) -> ExchangeResult:
    """From placed caches to each user's file.

    A cohort on the radio link has its part of the whole `air`, from the sample `start` on.
    """
    record = Record(caches[0].plan, settings.engine, list(listeners), progress)
    plan, responses = record.plan, channel.responses(record.plan.sample_rate_hz)
    twins = warn_of_twins(responses, plan)
    users = [User(cache, settings.engine, path) for cache, path in zip(caches, paths, strict=True)]
    link: IdealLink | RadioLink
    if settings.model == "ideal":
        link = IdealLink(users, IdealAir(plan, responses, settings), settings, record)
    else:
        link = RadioLink(users, air or make_air(channel, settings), settings, record, tap, start)
    with one_blas_thread():
        base = link.run() if plan.stages else None
    files = [user.finish(path) for user, path in zip(users, paths, strict=True)]
    if not all(file.ok for file in files):
        record.faults[:0] = twins + weak_users(channel, plan.sample_rate_hz, plan.members[0])
    return summarise(record, base.limits() if base else Limits(), files, settings)


def warn_of_twins(responses: Sequence[Complex], plan: Plan) -> list[str]:
    """Returns the same in words, as causes of failure."""
    faults = []
    for twins in twin_users(responses):
        first, second = (plan.members[user] + 1 for user in twins)
        faults.append(f"users {first} and {second} have the same channel, so no beam can part them")
        log.warning("Warning: %s.", faults[-1])
    return faults
