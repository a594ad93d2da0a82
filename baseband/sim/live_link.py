"""The `live` model: the air and every node as a process, on loopback sockets."""

import math
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from baseband.live.addresses import Addresses, free_addresses
from baseband.live.roles import Setup, Usage, run_station, run_user
from baseband.live.station import Served
from baseband.plan.library import Original
from baseband.plan.plan import Plan
from baseband.radio.station import Station
from baseband.relays.kind import Limits, Policy
from baseband.relays.scheduler import mean_db
from baseband.settings import Settings
from baseband.sim.children import Parent, children
from baseband.sim.environment import make_air, true_channel, weak_users
from baseband.sim.live_air import run_air
from baseband.sim.outputs import Place
from baseband.sim.record import Progress, Record
from baseband.sim.rehearsal import rehearse
from baseband.sim.result import ExchangeResult, summarise
from baseband.store.cache import Cache
from baseband.store.delivery import Delivery
from baseband.workflow.plan_files import load_cache, save_plan
from phy.arrays import Real
from phy.errors import CmirError

_PATIENCE_S = 3.0
"""For a user out of reach. No other wait needs a limit, because the parent sees any process end."""


def deliver_live(
    plan: Plan,
    library: Sequence[Original],
    settings: Settings,
    paths: Sequence[Path | None],
    iq: Place | None,
    iq_format: str,
    progress: Progress | None,
    looks_inside: bool = False,
) -> ExchangeResult:
    """Every node is given the plan, a user its own cache too, and only the air the channel."""
    if looks_inside:
        raise CmirError("--plot and --trace look inside the nodes, so give --model radio.")
    channel, recordings = true_channel(plan.network, settings), None if iq is None else Path(iq)
    rehearse(plan, settings.engine)
    addresses = free_addresses([plan.network.antennas, *[1] * len(paths)])
    setups = [Setup(radio, math.inf, record=recordings, format=iq_format) for radio in addresses]
    policy = Policy(settings.adapts, settings.rounds)
    with tempfile.TemporaryDirectory(prefix="cmir-") as name:
        save_plan(plan, library, folder := Path(name))
        jobs: dict[str, Callable[[Parent], object]] = {
            "the air": partial(_air, plan, settings, addresses),
            "the station": partial(_station, plan, settings.engine, policy, setups[0]),
        }
        for user, (path, setup) in enumerate(zip(paths, setups[1:], strict=True)):
            jobs[f"user {user + 1}"] = partial(
                _user, partial(load_cache, plan, folder, user), settings.engine, path, setup
            )
        with children(jobs, progress) as running:
            record, limits, served, usage = running.result("the station")
            # A user who never heard the station learns of the end when the air goes.
            running.stop("the air")
            files, sinrs_db, usages = zip(*map(running.result, list(jobs)[2:]), strict=True)
    record.faults += weak_users(channel, plan.sample_rate_hz)
    record.faults += [f"user {user + 1} was not heard" for user in served.unheard]
    record.spent("downlink", served.samples, usage.energy)
    record.spent("uplink", 0, sum(one.energy for one in usages))
    heard_db = [*limits.sinr_db, *filter(math.isfinite, sinrs_db)]
    return summarise(record, replace(limits, sinr_db=heard_db), files, settings)


def _air(plan: Plan, settings: Settings, addresses: list[Addresses], parent: Parent) -> None:
    air = make_air(true_channel(plan.network, settings), settings)
    parent.start_together()
    run_air(air, addresses[0], addresses[1:], math.inf)


def _station(
    plan: Plan, engine: str, policy: Policy, setup: Setup, parent: Parent
) -> tuple[Record, Limits, Served, Usage]:
    record = Record(plan, engine, progress=parent.progress)
    station = Station(plan, engine, policy, record)
    parent.start_together()
    served, usage = run_station(station, setup, lambda *_: None, _PATIENCE_S)
    record.progress = None
    return record, station.base.limits() if station.base else Limits(), served, usage


def _user(
    load: Callable[[], Cache], engine: str, path: Path | None, setup: Setup, parent: Parent
) -> tuple[Delivery, float, Usage]:
    cache, worst_db = load(), math.inf

    def note(sinr: Real) -> None:
        nonlocal worst_db
        worst_db = min(worst_db, float(mean_db(sinr.T).min()))

    parent.start_together()
    joined, usage = run_user(cache, engine, path, setup, lambda *_: None, note, keeps=False)
    return joined.delivery, worst_db, usage
