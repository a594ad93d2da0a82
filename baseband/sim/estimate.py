"""The time and memory that a simulated exchange will take, from counts of its work.

Each is a sum of counts times unit costs, which `python -m benchmarks.estimate` fits and checks.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

from rich.filesize import decimal

from baseband.plan.plan import Plan
from baseband.radio.station import TRANSMISSION_SYMBOLS
from baseband.relays.registry import relay_of
from baseband.settings import Settings
from baseband.sim.memory import require_memory
from baseband.workflow.budget import by_cohort
from phy.modem import commpy_seconds
from phy.numerology import SUBCARRIERS, SYMBOL

Counts = dict[str, float]

SECONDS: Counts = {
    "processes": 2.4,
    "seats": 2.9e-3,
    "receivers": 1e-8,
    "radios": 0.19,
    "decoded": 4.1e-8,
    "zero forced": 5.2e-8,
    "cancelled": 9.3e-9,
    "subtracted": 1.5e-8,
    "samples": 1.5e-8,
    "cached": 5.6e-9,
}
BYTES: Counts = {"processes": 2.9e8, "beams": 1.1, "receivers": 4.6, "burst": 34, "samples": 27}
_OWN_SHARE = 0.4
"""Of a live node's memory. The rest is libraries, which the processes share."""
_KEPT_BEAMS = ((100, 1 << 27), (16, 1 << 28))
"""The base station's two stores of beams: the bytes of an element, and the most that it keeps."""


@dataclass(frozen=True)
class Estimate:
    """`seconds` of one core for one round, and the peak memory of all processes together."""

    seconds: float
    memory_bytes: int


def estimate(plan: Plan, settings: Settings, kept_bytes: int = 0) -> Estimate:
    """`kept_bytes` are files that stay in memory."""
    if plan.choices:  # The base station finds precoders for each before it chooses one.
        each = [estimate(own, settings, kept_bytes) for own in plan.choices.values()]
        return Estimate(max(e.seconds for e in each), max(e.memory_bytes for e in each))
    work, room = counts(plan, settings)
    seconds = sum(cost * work[name] for name, cost in SECONDS.items())
    if settings.engine == "commpy":
        rounds = (relay_of(cohort).planned() for cohort in plan.cohorts)
        seconds += sum(commpy_seconds(*bits) for each in rounds for bits in each.decodings())
    return Estimate(seconds, kept_bytes + round(sum(c * room[name] for name, c in BYTES.items())))


def check_memory(plan: Plan, settings: Settings, kept_bytes: int = 0) -> None:
    """Refuse an exchange that cannot fit."""
    needed = estimate(plan, settings, kept_bytes).memory_bytes
    advice = "Try a smaller --cohort, fewer --streams or a lower -t"
    if settings.model == "live":
        advice = "Each live node is a process: try a smaller --cohort, or --model radio"
    elif 2 * kept_bytes > needed:
        advice = f"The files take {decimal(kept_bytes)}: try smaller ones, or keep them on disk"
    require_memory(needed, advice, one_process=settings.model != "live")


def counts(plan: Plan, settings: Settings) -> tuple[Counts, Counts]:
    """Of what takes time, and of what takes memory. Only one cohort is in memory at a time."""
    work: Counts = defaultdict(float)
    room: Counts = defaultdict(float)
    for own_work, own_room in by_cohort(plan, lambda cohort: _counts(cohort, settings)):
        for name, count in own_work.items():
            work[name] += count
        for name, count in own_room.items():
            room[name] = max(room[name], count)
    work["processes"] = room["processes"] = 1
    if settings.model == "live":  # Each cohort starts its users, a station and an air.
        work["processes"] += len(plan.wants) + 2 * len(plan.cohorts)
        room["processes"] += _OWN_SHARE * (len(plan.cohorts[0].wants) + 2)
    return work, room


def _counts(plan: Plan, settings: Settings) -> tuple[Counts, Counts]:
    relay, network, framed = relay_of(plan), plan.network, settings.model != "ideal"
    flat = not framed and settings.channel.kind in ("rayleigh", "rician")
    subcarriers, radios = 1 if flat else SUBCARRIERS, network.users + network.antennas
    work: Counts = defaultdict(float)
    room: Counts = defaultdict(float)
    sums = plan.schedule.strategy.sends_sums
    for stage in plan.stages:
        (groups, seats), slots = stage.layout.member.shape, stage.layout.slots
        beams = subcarriers * groups * network.antennas
        work["seats"] += seats
        work["receivers"] += subcarriers * seats * slots * groups * slots
        room["beams"] += beams
        # Each user keeps the weights with which it cancels the streams that it holds.
        weights = (
            subcarriers * slots * slots * (1 + stage.design.part.cache * bool(relay.csi_users))
        )
        room["receivers"] = max(room["receivers"], weights * network.users)
    room["beams"], symbols = sum(min(size * room["beams"], most) for size, most in _KEPT_BEAMS), 0
    for uplink in (True, False):
        for burst, count in relay.planned().runs(framed, uplink):
            stage, length = burst.stage, math.prod(burst.grid)
            symbols += count * length
            values = length * SUBCARRIERS * len(stage.users)
            work["decoded"] += count * values * (not (uplink and burst.forwarded))
            work["subtracted"] += count * values * network.antennas * (uplink and sums)
            # Zero forcing under a random mixing gets a slow MCS, and so sends more symbols.
            work["zero forced"] += count * values * plan.schedule.strategy.literal * settings.adapts
            if burst.forwarded and not uplink:
                work["cancelled"] += count * values * stage.design.part.cache
            room["burst"] = max(room["burst"], values)
    work["radios"] = network.users * framed  # Control frames and channel estimation.
    work["samples"] = symbols * SYMBOL * radios * framed
    room["samples"] = min(symbols / 2, TRANSMISSION_SYMBOLS) * SYMBOL * radios * framed
    work["cached"] = (
        float(network.cache) * network.users * max(plan.files[n].size for n in plan.wants)
    )
    return work, room
