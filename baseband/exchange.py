"""The whole exchange: place the caches, run the nodes over a link, and collect the files."""

import logging
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from baseband.nodes.scheduler import Scheduler
from baseband.nodes.user import User
from baseband.plan.bursts import Grant
from baseband.plan.library import Files, check_outputs, originals, paths_of
from baseband.plan.plan import Plan, make_plan, seeds
from baseband.plots.figures import check_figure_name
from baseband.settings import Settings, warn_of_unused
from baseband.sim.environment import make_air, true_channel, weak_users
from baseband.sim.ideal import IdealLink
from baseband.sim.radio_link import RadioLink, Tap
from baseband.sim.record import Listener, Record
from baseband.sim.result import ExchangeResult, summarise
from baseband.store.cache import Cache, fill_cache
from phy.channel.fading import Channel, twin_users
from phy.errors import CmirError
from phy.modem import commpy_seconds

log = logging.getLogger("cmir")

Progress = Callable[[float, float], None]
Place = str | os.PathLike[str]


def run_exchange(
    files: Files,
    settings: Settings | None = None,
    *,
    out: Place | None = None,
    plot: Place | None = None,
    iq: Place | None = None,
    iq_format: str = "sigmf",
    progress: Progress | None = None,
) -> ExchangeResult:
    """Exchange `files`, a list of paths or a mapping from names to bytes.

    User k's file goes to out/user<k>/<its name>, or stays in the result if there is no `out`.
    `plot` names a picture of the constellations and SINRs. `iq` runs the radio model and keeps
    every waveform in that folder. `progress` is called with the blocks done and the blocks due.

    A poor channel is no error: see the result's `ok`. Bad input raises CmirError.
    """
    settings, library = settings or Settings(), originals(files)
    if iq is not None:
        settings = replace(settings, model="radio")
    warn_of_unused(settings)
    if plot is not None:
        check_figure_name(Path(plot))
    plan = make_plan([file.entry() for file in library], settings)
    folder = None if out is None else Path(out)
    paths = [
        folder and folder / f"user{user}" / plan.files[file].name
        for user, file in enumerate(plan.wants, 1)
    ]
    inputs = [*paths_of(library), *filter(None, [settings.channel_file])]
    check_outputs([Path(path) for path in (*paths, plot) if path], inputs)
    if plot is not None and Path(plot).resolve() in [path.resolve() for path in paths if path]:
        raise CmirError(f"--plot {plot} is where a user's file goes; choose another name.")
    channel = true_channel(plan.network, settings)

    with ExitStack() as stack:
        tap = picture = None
        if iq is not None:
            from baseband.sim.recorder import recorder

            tap = stack.enter_context(recorder(plan, Path(iq), iq_format, inputs))
        caches = [fill_cache(plan, user, library, folder) for user in range(plan.network.users)]
        if plot is not None:
            from baseband.plots.snapshot import Snapshot

            picture = Snapshot(caches, settings)
        listeners = [picture] if picture else []
        result = deliver(caches, channel, settings, paths, listeners, tap, progress)
    if picture and plot:
        picture.save(result, Path(plot))
    return result


def deliver(
    caches: Sequence[Cache],
    channel: Channel,
    settings: Settings,
    paths: Sequence[Path | None],
    listeners: Sequence[Listener] = (),
    tap: Tap | None = None,
    progress: Progress | None = None,
) -> ExchangeResult:
    """From placed caches to each user's file. Only the link is given the channel."""
    plan = caches[0].plan
    record = Record(plan, list(listeners))
    for first, second in twin_users(channel, plan.sample_rate_hz):
        twins = f"{first + 1} and {second + 1} have the same channel, so no beam can part them"
        log.warning("Warning: users %s.", twins)
        record.faults.append(f"users {twins}")
    record.faults += weak_users(channel, plan.sample_rate_hz)
    users = [User(cache, settings.engine, path) for cache, path in zip(caches, paths, strict=True)]
    link: IdealLink | RadioLink
    if settings.model == "ideal":
        link = IdealLink(users, channel, settings, seeds(settings.seed)[2], record)
    else:
        link = RadioLink(users, make_air(channel, settings), settings, record, tap)

    # The matrices are small: threads in BLAS would only wait for one another.
    with threadpool_limits(1):
        scheduler = link.start() if plan.stages else None
        if scheduler:
            _run_rounds(link, scheduler, record, settings, progress or (lambda *_: None))
    files = [user.finish(path) for user, path in zip(users, paths, strict=True)]
    return summarise(record, scheduler, files, settings)


def _run_rounds(
    link: IdealLink | RadioLink,
    scheduler: Scheduler,
    record: Record,
    settings: Settings,
    progress: Progress,
) -> None:
    """Send, hear what is missing, and send fresh parity for it, until nothing is."""
    grants, done, due = scheduler.grants(None), 0, 0
    if settings.engine == "commpy":
        _announce_commpy(record.plan, grants)
    while grants:
        record.rounds += 1
        due += sum(len(grant.blocks(record.plan)) for grant in grants)
        for burst in link.carry(grants):
            done += len(burst.blocks)
            progress(done, due)
        grants = scheduler.grants(link.missing()) if record.rounds < settings.rounds else []


def _announce_commpy(plan: Plan, grants: Sequence[Grant]) -> None:
    seconds = 0.0
    for grant in grants:
        stage = plan.stages[grant.stage]
        blocks = len(grant.blocks(plan)) * len(stage.layout.group)
        hops = (grant.uplink,) * stage.design.strategy.relay_decodes + (grant.downlink,)
        bits = blocks * plan.blockings[stage.part].info_bits
        seconds += sum(commpy_seconds(mcs, bits) for mcs in hops)
    if seconds > 20:
        time = f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.1f} minutes"
        log.warning(
            "CommPy will take about %s. --engine fast --code conv sends the same samples.", time
        )
