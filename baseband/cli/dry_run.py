"""`--dry-run`: the size of a delivery, before any work."""

from dataclasses import asdict
from typing import Annotated, Any

import typer
from rich.filesize import decimal

from baseband.cli.cohorts import cohort_facts, cost_document, say_cohort_cost
from baseband.cli.console import say, say_json, say_table, warn
from baseband.plan.plan import Plan
from baseband.scheme.cost import network_cost
from baseband.settings import Settings
from waveforms.formats import file_bytes

DryRunOption = Annotated[
    bool, typer.Option("--dry-run", help="Give sizes, airtime, time and memory; write nothing.")
]


def say_dry_run(plan: Plan, format: str, json: bool, exchange: Settings | None = None) -> None:
    """Of an `exchange` with these settings, or else of the file workflow."""
    from baseband.sim.estimate import estimate
    from baseband.sim.memory import available_bytes
    from baseband.workflow import budget
    from baseband.workflow.plan_files import cache_file_bytes

    network, strategy, cohorts = plan.network, plan.schedule.strategy, plan.cohorts
    each = budget.by_cohort(plan, lambda cohort: budget.radio_samples(cohort, bool(exchange)))
    signals = budget.in_all(plan, each, closed_loop=bool(exchange))
    if exchange and exchange.model == "ideal":
        samples = sum(own.total for own in budget.by_cohort(plan, budget.ideal_samples))
    elif plan.in_turn:
        samples = sum(len(c.members) * own.uplink for c, own in zip(cohorts, each, strict=True))
        samples += signals.downlink + signals.beacon * (network.antennas > 1)
    else:
        samples = signals.total
    lacking, padding = map(sum, zip(*map(budget.padding, cohorts), strict=True))
    iq_bytes = {
        "beacon": file_bytes(format, network.antennas, signals.beacon),
        "uplink": file_bytes(format, 1, signals.uplink),
        "downlink": file_bytes(format, network.antennas, signals.downlink),
    }
    parts, airtime_s = _parts(plan), samples / plan.sample_rate_hz
    settings = exchange or Settings(model="radio")
    needs, available = estimate(plan, settings), available_bytes(settings.model != "live")
    if json:
        say_json(
            {
                "ok": True,
                **cost_document(network_cost(network, strategy)),
                "parts": parts,
                "data_bytes": lacking,
                "padding_bytes": padding,
                "cache_bytes": cache_file_bytes(plan),
                "modulation": str(plan.mcs),
                "airtime_s": airtime_s,
                "iq_format": format,
                "iq_bytes": iq_bytes,
                "estimate": {**asdict(needs), "available_bytes": available},
                **cohort_facts(network, strategy),
            }
        )
        return
    say(f"{network}, strategy {strategy.name}")
    say_cohort_cost(network, strategy)
    say()
    header = ("t", "Share", "Subpackets", "Stages", "Slots", "Blocks a subpacket", "Block bytes")
    say_table(
        ("Cohort of",) * bool(network.cohort) + header, (list(part.values()) for part in parts)
    )
    say()
    say(f"To send: {decimal(lacking)} of data and {decimal(padding)} of padding")
    say(f"Each user's cache: {decimal(cache_file_bytes(plan))}")
    adapts = "; adaptation will change this" if exchange and exchange.adapts else ""
    say(f"Airtime: {airtime_s:.4g} s for one round at {plan.mcs}{adapts}")
    sizes = [decimal(size) for size in iq_bytes.values()]
    say(f"IQ files as {format}: beacon {sizes[0]}, each uplink {sizes[1]}, downlink {sizes[2]}")
    say(
        f"To {'run' if exchange else 'simulate every node'}: about {_duration(needs.seconds)} of "
        f"one core, and {decimal(needs.memory_bytes)} of memory ({decimal(available)} available)"
    )
    if exchange and needs.memory_bytes > available:
        warn("Warning: that does not fit in memory, so the exchange would be refused.")


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.1f} hours"


def _parts(plan: Plan) -> list[dict[str, Any]]:
    """Of each size of cohort, those of the cohort with the longest file."""
    by_length = sorted(plan.cohorts, key=lambda each: max(each.files[n].size for n in each.wants))
    longest = {cohort.network: cohort for cohort in by_length}
    return [
        {
            **({"users": part.users} if plan.network.cohort else {}),
            "t": float(network.cache) if part.pda else part.cache,
            "share": str(part.share),
            "subpackets": part.subpackets,
            "stages": part.stages,
            "slots": part.slots,
            "blocks": segmentation.blocks,
            "block_bytes": segmentation.payload,
        }
        for network in plan.network.cohorts
        for part, segmentation in zip(network.parts, longest[network].segmentations, strict=True)
    ]
