"""The `live` model: the air and every node as a process, on loopback sockets."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from baseband.live.drivers.addresses import Addresses, free_addresses
from baseband.live.roles import Setup, Usage, run_station, run_user
from baseband.live.station import Served
from baseband.plan.library import Original
from baseband.plan.plan import Plan
from baseband.radio.station import Station
from baseband.relays.csi import mean_db
from baseband.relays.interface import Limits, Policy
from baseband.settings import Settings
from baseband.sim.channel.environment import make_air, weak_users
from baseband.sim.cohorts import serve_cohorts
from baseband.sim.live.air import run_air
from baseband.sim.live.processes import Parent, children
from baseband.sim.outputs import Outputs, Place
from baseband.sim.report.record import Progress, Record
from baseband.sim.report.result import ExchangeResult, summarise
from baseband.sim.warm_up import warm_up
from baseband.store.cache import Cache, cache_content
from baseband.store.delivery import Delivery
from baseband.store.storage import Store, naming, scratch_folder
from phy.arrays import Real
from phy.channel.air import Air
from phy.channel.fading import Channel

_PATIENCE_S = 3.0
"""For a user out of reach. No other wait needs a limit, because the parent sees any process end."""


def deliver_live(
    plan: Plan,
    library: Sequence[Original],
    channel: Channel,
    settings: Settings,
    outputs: Outputs,
    iq: Place | None,
    iq_format: str,
    progress: Progress | None,
) -> ExchangeResult:
    """From the library to each user's file. Only one cohort's processes exist at a time."""
    air = make_air(channel, settings)
    recordings, latency_s = None if iq is None else Path(iq), settings.latency_s or None
    warm_up(plan, settings.engine)

    def serve(cohort: Plan, _: float, progress: Progress | None) -> ExchangeResult:
        users = cohort.members
        addresses = free_addresses([plan.network.antennas, *[1] * len(users)])
        base, *setups = (Setup(a, math.inf, latency_s, recordings, iq_format) for a in addresses)
        policy = Policy(settings.adapts, settings.rounds, scratch=outputs.folder)
        # Every node is given the plan, a user its own cache too, and only the air the channel.
        jobs: dict[str, Callable[[Parent], object]] = {
            "the air": partial(_air, air.of_users(users), addresses),
            "the station": partial(_station, cohort, settings.engine, policy, base),
        }
        # The users keep their blocks here too, so that no exchange goes on from an earlier one.
        with TemporaryDirectory(prefix=".cmir-", dir=scratch_folder(outputs.folder)) as folder:
            for seat, (user, setup) in enumerate(zip(users, setups, strict=True)):
                with naming(cache := Path(folder, f"{user}.cache")), cache.open("wb") as file:
                    file.writelines(cache_content(cohort, seat, library))
                own = (cache, settings.engine, outputs.files[user], setup)
                jobs[f"user {user + 1}"] = partial(_user, cohort, seat, *own)
            faults = weak_users(channel.of_users(users), plan.sample_rate_hz, users.start)
            return _run(jobs, settings, faults, progress)

    return serve_cohorts(plan, serve, progress)


def _run(
    jobs: dict[str, Callable[[Parent], object]],
    settings: Settings,
    faults: list[str],
    progress: Progress | None,
) -> ExchangeResult:
    with children(jobs, progress) as running:
        record, limits, served, usage = running.result("the station")
        # A user who never heard the station learns of the end when the air goes.
        running.stop("the air")
        files, sinrs_db, usages = zip(*map(running.result, list(jobs)[2:]), strict=True)
    record.faults[:0] = faults
    record.spent("downlink", served.samples, usage.energy)
    record.spent("uplink", 0, sum(one.energy for one in usages))
    received_db = [*limits.sinr_db, *filter(math.isfinite, sinrs_db)]
    return summarise(record, replace(limits, sinr_db=received_db), files, settings)


def _air(air: Air, addresses: list[Addresses], parent: Parent) -> None:
    parent.start_together()
    run_air(air, addresses[0], addresses[1:], math.inf)


def _station(
    plan: Plan, engine: str, policy: Policy, setup: Setup, parent: Parent
) -> tuple[Record, Limits, Served, Usage]:
    record = Record(plan, engine, progress=parent.progress)
    station = Station(plan, engine, policy, record)
    parent.start_together()
    served, usage = run_station(plan, lambda _: station, setup, lambda *_: None, _PATIENCE_S)
    record.progress = None
    record.faults += [f"user {plan.members[user] + 1} was not heard" for user in station.unheard]
    record.faults += filter(None, [station.motion()])
    return record, station.limits(), served, usage


def _user(
    plan: Plan,
    seat: int,
    stored: Path,
    engine: str,
    path: Path | None,
    setup: Setup,
    parent: Parent,
) -> tuple[Delivery, float, Usage]:
    cache, worst_db = Cache(plan, seat, Store(stored.open("rb"))), math.inf

    def note(sinr: Real) -> None:
        nonlocal worst_db
        worst_db = min(worst_db, float(mean_db(sinr.T).min()))

    parent.start_together()
    joined, usage = run_user(cache, engine, path, setup, lambda *_: None, note, stored.parent)
    return joined.delivery, worst_db, usage
