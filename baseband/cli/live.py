"""Live nodes: `station`, `user`, and the live mode of `air`."""

import inspect
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress as Bars

from baseband.cli import options
from baseband.cli.channel_options import seconds
from baseband.cli.console import say, say_json, warn
from baseband.cli.exchange import file_document
from baseband.cli.job import Job, PlanArgument
from baseband.cli.nodes import UserOption, free_path
from baseband.cli.options import Chosen, JsonOption, takes
from baseband.cli.parse import frequency, whole_numbers
from baseband.live.drivers.addresses import Addresses
from baseband.plan.library import check_outputs
from baseband.scheme.network import whole
from baseband.workflow.plan_files import cache_path, load_cache
from phy.errors import CmirError

if TYPE_CHECKING:
    from baseband.live.drivers.tuning import Tuning
    from baseband.live.roles import Setup, Usage
    from baseband.live.transceiver import ShowStatus
    from baseband.plan.plan import Plan

TIMEOUT = "60s"


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def radio(
    tx: Annotated[
        str | None, _text("ADDRESSES", "Bind and send here; one for each antenna.")
    ] = None,
    rx: Annotated[str | None, _text("ADDRESSES", "Connect and receive here.")] = None,
    device: Annotated[
        str | None, _text("ARGS", "A SoapySDR radio in their place, as in driver=uhd.")
    ] = None,
    latency: Annotated[
        str | None,
        _text("TIME", "From hearing to sending. Default: 10ms, or on sockets 10000 samples."),
    ] = None,
    timeout: Annotated[str, _text("TIME", "How long to wait for a peer.")] = TIMEOUT,
    record: Annotated[Path | None, _text("DIR", "Keep what is sent and heard, as SigMF.")] = None,
) -> None: ...


def tuning(
    tx_gain: Annotated[float | None, _text("DB", "The device's transmit gain.")] = None,
    rx_gain: Annotated[float | None, _text("DB", "Its receive gain. The AGC is off.")] = None,
    tx_port: Annotated[
        str | None, _text("NAMES", "Its transmit port, as in BAND2; or one for each antenna.")
    ] = None,
    rx_port: Annotated[str | None, _text("NAMES", "Its receive port, as in RX2 or LNAH.")] = None,
    bandwidth: Annotated[
        str | None, _text("HZ", "Of its analogue filters. Default: fitted to the sample rate.")
    ] = None,
    clock_source: Annotated[str | None, _text("NAME", "Its reference, as in external.")] = None,
    channels: Annotated[
        str | None, _text("LIST", "Its channel for each antenna, from 0. Default: the first ones.")
    ] = None,
    stream_args: Annotated[
        str | None, _text("ARGS", "For its driver's streams, as in buffers=64,buflen=2048.")
    ] = None,
) -> None: ...


def sockets(
    station_tx: Annotated[str | None, _text("ADDRESSES", "Live: the station's --tx.")] = None,
    station_rx: Annotated[str | None, _text("ADDRESSES", "Live: the station's --rx.")] = None,
    users_tx: Annotated[str | None, _text("ADDRESSES", "Live: each user's --tx.")] = None,
    users_rx: Annotated[str | None, _text("ADDRESSES", "Live: each user's --rx.")] = None,
    timeout: Annotated[
        str | None, _text("TIME", f"Live: how long to wait for a node. Default: {TIMEOUT}.")
    ] = None,
) -> None: ...


@takes(radio, tuning, options.rounds, options.engine)
def station(chosen: Chosen, plan: PlanArgument, json: JsonOption = False) -> None:
    """Run the base station live, on ZeroMQ sockets or a SoapySDR radio.

    Antenna l, from 0, sends on port 2000+2l of 127.0.0.1 and receives on 2001+2l, unless given.
    """
    job = Job(plan, json)
    settings = chosen.settings(code=job.plan.mcs.code)
    addresses = Addresses.of_station(job.plan.network.antennas, chosen["tx"], chosen["rx"])
    setup = _setup(chosen, job.plan, addresses, settings.engine)

    from baseband.live.roles import run_station
    from baseband.radio.station import Station
    from baseband.relays.interface import Policy
    from baseband.sim.report.record import HOPS, Record

    records: list[Record] = []

    def station_for(cohort: "Plan") -> Station:
        records.append(record := Record(cohort, settings.engine))
        title = f"Cohort {cohort.place + 1}, round" if cohort.whole else "Round"
        record.progress = lambda done, due: show(f"{title} {record.rounds}", done, due)
        return Station(cohort, settings.engine, Policy(True, settings.rounds), record)

    with _progress() as show:
        served, usage = run_station(job.plan, station_for, setup, show)
    rounds = max(record.rounds for record in records)
    used = {hop: [str(mcs) for record in records for mcs in record.settings[hop]] for hop in HOPS}
    airtime_s = served.samples / job.plan.sample_rate_hz
    facts = {
        "ok": not served.problem,
        "problem": served.problem,
        "delivered": served.delivered,
        "rounds": rounds,
        "airtime_s": airtime_s,
        "modulations": {hop: list(dict.fromkeys(names)) for hop, names in used.items()},
    }
    spent = f"{rounds} round{'s' * (rounds != 1)} and {1e3 * airtime_s:.2f} ms on the air"
    have = f"{sum(served.delivered)} of {len(served.delivered)} users have their files"
    _end(json, facts, usage, f"{have}, after {spent}.")


@takes(radio, tuning, options.engine)
def user(
    chosen: Chosen,
    plan: PlanArgument,
    user: UserOption,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the file.")],
    json: JsonOption = False,
) -> None:
    """Run one user live, on ZeroMQ sockets or a SoapySDR radio.

    User n sends on port 2001+100n of 127.0.0.1 and receives on 2000+100n, unless given. Started
    again with the same --out, it goes on with the blocks that it had.
    """
    job = Job(plan, json)
    index, engine = whole(user, "--user", 1, job.plan.network.users) - 1, job.engine(chosen)
    cache, path = load_cache(job.plan, plan, index), free_path(job.plan, index, out)
    check_outputs([path], [*job.inputs, cache_path(plan, index)])
    setup = _setup(chosen, job.plan, Addresses.of_user(user, chosen["tx"], chosen["rx"]), engine)

    from baseband.live.roles import run_user
    from baseband.sim.report.result import losses

    with _progress() as show:
        joined, usage = run_user(cache, engine, path, setup, show)
    file, problem = joined.delivery, None
    if not file.ok:
        cause = joined.trouble or "The base station has ended the exchange."
        problem = f"Not delivered: {losses([file])}. {cause}"
    elif joined.trouble:
        warn(f"Warning: {joined.trouble}")
    facts = file_document(file) | {
        "problem": problem,
        "restored_blocks": joined.restored_blocks,
        "files": [file_document(file)],
    }
    _end(json, facts, usage, f"Wrote {file.path}, bit-exact." * file.ok)


def refuse_sockets(chosen: Chosen) -> None:
    if given := _given(chosen, sockets):
        raise CmirError(f"{given[0]} is only for `cmir air PLAN live`.")


def air(chosen: Chosen, place: Path, json: bool) -> None:
    plan = Job(place, json).plan
    settings = chosen.settings(
        network=plan.network, sample_rate_hz=plan.sample_rate_hz, carrier_hz=plan.carrier_hz
    )
    timeout_s, count = _timeout(chosen["timeout"] or TIMEOUT), plan.network.users
    base = Addresses.of_station(
        plan.network.antennas, chosen["station_tx"], chosen["station_rx"], "--station-"
    )
    users = Addresses.of_users(count, chosen["users_tx"], chosen["users_rx"])

    from baseband.sim.channel.environment import make_air, true_channel
    from baseband.sim.live.air import run_air
    from baseband.sim.warm_up import warm_up

    medium = make_air(true_channel(plan.network, settings), settings)
    warm_up(plan, "fast")
    began_s = time.process_time()
    with _progress() as show:
        report = run_air(medium, base, users, timeout_s, lambda text: show(text, 0, None))
    problem = None
    if report.absent:
        problem = f"These never came on the air: {', '.join(report.absent)}."
    cpu_s = time.process_time() - began_s
    if json:
        say_json(
            {"ok": not problem, "problem": problem, "signal_s": report.signal_s, "cpu_s": cpu_s}
        )
    else:
        say(_cost(report.signal_s, cpu_s))
    if problem:
        warn(problem)
        raise typer.Exit(1)


def _given(chosen: Chosen, group: Callable[..., None]) -> list[str]:
    """The flags of a group that were given."""
    names = inspect.signature(group).parameters
    return [f"--{name.replace('_', '-')}" for name in names if chosen[name] is not None]


def _setup(chosen: Chosen, plan: "Plan", addresses: Addresses, engine: str) -> "Setup":
    timeout_s = _timeout(chosen["timeout"])
    latency_s = None if chosen["latency"] is None else seconds(chosen["latency"], "--latency")
    if chosen["device"] is None and (given := _given(chosen, tuning)):
        raise CmirError(f"A radio's settings need --device: {', '.join(given)}.")
    radio = addresses if chosen["device"] is None else _tuning(chosen, plan)

    from baseband.live.roles import Setup
    from baseband.sim.warm_up import warm_up

    warm_up(plan, engine)
    return Setup(radio, timeout_s, latency_s, chosen["record"])


def _tuning(chosen: Chosen, plan: "Plan") -> "Tuning":
    def parsed(name: str, parse: Callable[[str, str], Any]) -> Any:
        text, option = chosen[name], f"--{name.replace('_', '-')}"
        if text is not None and not text.strip():
            raise CmirError(f"{option} is empty.")
        return None if text is None else parse(text.strip(), option)

    if not chosen["device"].strip():
        raise CmirError("--device is empty; name the radio, as in driver=uhd.")
    if chosen["tx"] or chosen["rx"]:
        raise CmirError("Give --device, or --tx and --rx, not both.")
    if not all(math.isfinite(chosen[name] or 0) for name in ("tx_gain", "rx_gain")):
        raise CmirError("--tx-gain and --rx-gain must be finite.")

    from baseband.live.drivers.tuning import Tuning

    return Tuning(
        chosen["device"],
        plan.sample_rate_hz,
        plan.carrier_hz,
        chosen["tx_gain"],
        chosen["rx_gain"],
        tx_ports=parsed("tx_port", _names) or (),
        rx_ports=parsed("rx_port", _names) or (),
        bandwidth_hz=parsed("bandwidth", frequency),
        clock_source=parsed("clock_source", lambda text, _: text),
        channels=parsed("channels", whole_numbers) or (),
        stream_args=parsed("stream_args", _pairs) or {},
    )


def _names(text: str, _: str) -> tuple[str, ...]:
    return tuple(filter(None, (name.strip() for name in text.split(","))))


def _pairs(text: str, option: str) -> dict[str, str]:
    pairs = [item.partition("=") for item in _names(text, option)]
    if not all(key.strip() and value.strip() for key, _, value in pairs):
        raise CmirError(f"{option}: {text!r} is not a list such as buffers=64,buflen=2048.")
    return {key.strip(): value.strip() for key, _, value in pairs}


def _timeout(text: str) -> float:
    """A bare number counts seconds."""
    timeout_s = seconds(text + "s" * text.strip()[-1:].isdigit(), "--timeout")
    if not timeout_s > 0:
        raise CmirError(f"--timeout must be more than 0, as in 30s; not {text!r}.")
    return timeout_s


def _end(json: bool, facts: dict[str, Any], usage: "Usage", summary: str) -> None:
    if json:
        kept = ("signal_s", "cpu_s", "latency_s", "level_dbfs", "clipping")
        radio = {"radio": asdict(usage.tuned) if usage.tuned else None}
        say_json(facts | {name: getattr(usage, name) for name in kept} | usage.faults | radio)
    else:
        for line in filter(None, (summary, _cost(usage.signal_s, usage.cpu_s))):
            say(line)
    if faults := [f"{name.replace('_', ' ')}: {n}" for name, n in usage.faults.items() if n]:
        warn(f"Warning: {', '.join(faults)}. If many, raise --latency or lower the sample rate.")
    if facts["problem"]:
        warn(facts["problem"])
        raise typer.Exit(1)


def _cost(signal_s: float, cpu_s: float) -> str:
    return f"{signal_s:.3f} s of signal took {cpu_s:.2f} s of processor time."


@contextmanager
def _progress() -> Iterator["ShowStatus"]:
    console = Console(stderr=True)
    with Bars(console=console, transient=True, disable=not console.is_terminal) as bars:
        task = bars.add_task("Starting", total=None)
        yield lambda doing, done, total: bars.update(
            task, description=escape(doing), completed=done, total=total
        )
