"""What an exchange comes to, and what to change when it fails."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from baseband.plan.plan import Plan
from baseband.relays.interface import Limits
from baseband.scheme.naming import users_named
from baseband.scheme.ndt import nominal_ndt
from baseband.settings import Settings
from baseband.sim.report.advice import mends, silence
from baseband.sim.report.record import HOPS, Record
from baseband.sim.report.trace import Trace
from baseband.store.delivery import Delivery


@dataclass(frozen=True, kw_only=True)
class ExchangeResult:
    """The outcome of an exchange. `cmir exchange --json` prints the same fields, but `trace`.

    A field that is given by hop is a dict with the keys "uplink" and "downlink".

    Attributes:
        ok: Whether every user has its file, with the right SHA-256.
        files: What each user ended with.
        rounds: The rounds of sending, the first included. With cohorts, the most of any.
        airtime_s: Of both hops, all rounds and all cohorts. On "radio" it includes control frames,
            but no polling, and a radio's turnaround only as `latency_s` charges it.
        energy_s: By hop, the time that one radio at full power would take to spend that energy.
        worst_sinr_db: The lowest stream's SINR, averaged in dB over its subcarriers. NaN if no
            stream was received.
        transmissions: By hop, the slots of the first round.
        ndt: By hop, the normalised delivery time, counted from the first round as it was sent.
            Where the base station gave up on part of that round, it is what the whole would have
            taken. The uplink's under "xor" is the length of the sums over min(L, K), however many
            users really sent at once, or the longest sender's if that is more.
        modulations: By hop, each MCS of the first round, in words.
        problem: Why a file was lost and what to change, or None.
        silent_users: The users, from 1, whose signal the base station could not use.
        streams: The number of spatial streams that was used, or 0 if nothing was sent. With
            cohorts, the most of any.
        trace: The first burst's signals by name, if they were asked for.

    Examples:
        >>> from baseband import run_exchange
        >>> result = run_exchange({"a": b"one", "b": b"two", "c": b"three"})
        >>> result.ok, result.problem, result.transmissions
        (True, None, {'uplink': 2, 'downlink': 2})
        >>> print(result.ndt["uplink"])
        2/3
    """

    ok: bool
    files: tuple[Delivery, ...]
    rounds: int
    airtime_s: float
    energy_s: dict[str, float]
    worst_sinr_db: float
    transmissions: dict[str, int]
    ndt: dict[str, Fraction]
    modulations: dict[str, list[str]]
    problem: str | None
    silent_users: tuple[int, ...] = ()
    streams: int = 0
    trace: Trace | None = field(default=None, repr=False, compare=False)


def summarise(
    record: Record, limits: Limits, files: Sequence[Delivery], settings: Settings
) -> ExchangeResult:
    worst = [*(float(sinr_db.min()) for sinr_db in record.sinr_db.values()), *limits.sinr_db]
    worst_db, rate_hz = min(worst, default=math.nan), record.plan.sample_rate_hz
    failed, plan = [file for file in files if not file.ok], record.plan
    silent = sorted({plan.members[user] + 1 for user in limits.silent})
    ndt = {hop: sum((x.ndt for x in record.loads[hop].values()), Fraction(0)) for hop in HOPS}
    chose = record.streams and (plan.choices or plan.schedule.narrower)
    if failed and (limits.unsent or not all(ndt.values())):
        network = plan.network.with_streams(record.streams) if chose else plan.network
        ndt = nominal_ndt(network, plan.schedule.strategy)
    problem = None
    if failed:
        causes = list(record.faults)
        if silent and len(silent) < len(files):
            causes.insert(0, silence(silent, [file.user for file in failed]))
        if incomplete := [plan.members[user] + 1 for user in limits.incomplete]:
            causes.append(f"the uplink lost data from {users_named(incomplete)}")
        if not math.isnan(worst_db):
            causes.append(f"the worst stream's SINR is {worst_db:.1f} dB")
        if limits.unsent:
            causes.append(
                f"no MCS of this code can carry {limits.unsent}, so sending stopped there"
            )
        because = "; ".join(causes) or "no data frame was heard"
        problem = (
            f"Not delivered: {losses(failed)}. {because[0].upper()}{because[1:]}. "
            f"Try {mends(settings, plan.network, record.rounds, len(silent) % len(files))}."
        )
    return ExchangeResult(
        ok=not failed,
        files=tuple(files),
        rounds=record.rounds,
        airtime_s=record.samples.total() / rate_hz,
        energy_s={hop: record.energy[hop] / rate_hz for hop in HOPS},
        worst_sinr_db=worst_db,
        transmissions={
            hop: math.ceil(sum(x.slots for x in record.loads[hop].values())) for hop in HOPS
        },
        ndt=ndt,
        modulations={hop: list(map(str, record.settings[hop])) for hop in HOPS},
        problem=problem,
        silent_users=tuple(silent),
        streams=record.streams,
    )


def combined(plan: Plan, results: Sequence[ExchangeResult]) -> ExchangeResult:
    """The result of all of a plan's cohorts, from each one's."""
    if not plan.network.cohort:
        return results[0]
    problem, files = None, tuple(file for result in results for file in result.files)
    for cohort, result in zip(plan.cohorts, results, strict=True):
        if result.problem and not problem:
            problem = f"{cohort.name.capitalize()} failed. {result.problem}"
            if others := [file.user for file in files[cohort.members.stop :] if not file.ok]:
                named = users_named(others, brief=True)
                problem += f" In later cohorts, nothing was delivered to {named}."
    received_db = [r.worst_sinr_db for r in results if not math.isnan(r.worst_sinr_db)]
    return ExchangeResult(
        ok=not problem,
        files=files,
        rounds=max(r.rounds for r in results),
        airtime_s=sum(r.airtime_s for r in results),
        energy_s={hop: sum(r.energy_s[hop] for r in results) for hop in HOPS},
        worst_sinr_db=min(received_db, default=math.nan),
        transmissions={hop: sum(r.transmissions[hop] for r in results) for hop in HOPS},
        ndt={hop: sum((r.ndt[hop] for r in results), Fraction(0)) for hop in HOPS},
        modulations={
            hop: list(dict.fromkeys(used for r in results for used in r.modulations[hop]))
            for hop in HOPS
        },
        problem=problem,
        silent_users=tuple(user for r in results for user in r.silent_users),
        streams=max(r.streams for r in results),
    )


def losses(failed: Sequence[Delivery]) -> str:
    def loss(file: Delivery) -> str:
        if not file.lost_blocks:
            return "SHA-256 mismatch"
        return f"{file.lost_blocks} block{'s' * (file.lost_blocks > 1)} lost"

    return ", ".join(f"user {file.user} ({loss(file)})" for file in failed)
