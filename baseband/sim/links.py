"""The nodes of one plan on the link that the settings name. Only the link is given the channel."""

import logging
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from baseband.nodes.user import User
from baseband.plan.plan import seeds
from baseband.relays.kind import Limits
from baseband.settings import Settings
from baseband.sim.environment import make_air, weak_users
from baseband.sim.ideal import IdealLink
from baseband.sim.radio_link import RadioLink, Tap
from baseband.sim.record import Listener, Progress, Record
from baseband.sim.result import ExchangeResult, summarise
from baseband.store.cache import Cache
from phy.channel.fading import Channel, twin_users

log = logging.getLogger("cmir")


def deliver(
    caches: Sequence[Cache],
    channel: Channel,
    settings: Settings,
    paths: Sequence[Path | None],
    listeners: Sequence[Listener] = (),
    tap: Tap | None = None,
    progress: Progress | None = None,
) -> ExchangeResult:
    """From placed caches to each user's file."""
    record = Record(caches[0].plan, settings.engine, list(listeners), progress)
    record.faults += _channel_faults(channel, record.plan.sample_rate_hz)
    users = [User(cache, settings.engine, path) for cache, path in zip(caches, paths, strict=True)]
    link: IdealLink | RadioLink
    if settings.model == "ideal":
        link = IdealLink(users, channel, settings, seeds(settings.seed)[2], record)
    else:
        link = RadioLink(users, make_air(channel, settings), settings, record, tap)
    # The matrices are small: threads in BLAS would only wait for one another.
    with threadpool_limits(1):
        base = link.run() if record.plan.stages else None
    files = [user.finish(path) for user, path in zip(users, paths, strict=True)]
    return summarise(record, base.limits() if base else Limits(), files, settings)


def _channel_faults(channel: Channel, sample_rate_hz: float) -> list[str]:
    faults = []
    for first, second in twin_users(channel, sample_rate_hz):
        faults.append(
            f"users {first + 1} and {second + 1} have the same channel, so no beam can part them"
        )
        log.warning("Warning: %s.", faults[-1])
    return faults + weak_users(channel, sample_rate_hz)
