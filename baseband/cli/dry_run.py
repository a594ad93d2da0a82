"""`--dry-run`: the size of a delivery, before any work."""

from typing import Annotated

import typer
from rich.filesize import decimal

from baseband.cli.console import say, say_json, say_table
from baseband.plan.plan import Plan
from baseband.settings import Settings
from waveforms.formats import file_bytes

DryRunOption = Annotated[
    bool, typer.Option("--dry-run", help="Give the sizes and the airtime, and write nothing.")
]


def say_dry_run(plan: Plan, format: str, json: bool, exchange: Settings | None = None) -> None:
    """Of an `exchange` with these settings, or else of the file workflow."""
    from baseband.workflow import budget
    from baseband.workflow.plan_files import cache_file_bytes

    network, signals = plan.network, budget.radio_samples(plan, closed_loop=bool(exchange))
    air = budget.ideal_samples(plan) if exchange and exchange.model == "ideal" else signals
    lacking, padding = budget.padding(plan)
    iq_bytes = {
        "beacon": file_bytes(format, network.antennas, signals.beacon),
        "uplink": file_bytes(format, 1, signals.uplink),
        "downlink": file_bytes(format, network.antennas, signals.downlink),
    }
    parts = [
        {
            "t": part.cache,
            "share": str(part.share),
            "subpackets": part.subpackets,
            "stages": part.stages,
            "slots": part.slots,
            "blocks": blocking.blocks,
            "block_bytes": blocking.payload,
        }
        for part, blocking in zip(network.parts, plan.blockings, strict=True)
    ]
    samples = air.total
    if plan.in_turn:
        samples += (network.users - 1) * air.uplink - air.beacon * (network.antennas == 1)
    airtime_s = samples / plan.sample_rate_hz
    if json:
        say_json(
            {
                "ok": True,
                "subpackets": sum(part.subpackets for part in network.parts),
                "stages": len(plan.stages),
                "parts": parts,
                "data_bytes": lacking,
                "padding_bytes": padding,
                "cache_bytes": cache_file_bytes(plan),
                "modulation": str(plan.mcs),
                "airtime_s": airtime_s,
                "iq_format": format,
                "iq_bytes": iq_bytes,
            }
        )
        return
    say(f"{network}, strategy {plan.schedule.strategy.name}")
    say()
    header = ("t", "Share", "Subpackets", "Stages", "Slots", "Blocks a subpacket", "Block bytes")
    say_table(header, (list(part.values()) for part in parts))
    say()
    say(f"To send: {decimal(lacking)} of data and {decimal(padding)} of padding")
    say(f"Each user's cache: {decimal(cache_file_bytes(plan))}")
    adapts = "; adaptation will change this" if exchange and exchange.adapts else ""
    say(f"Airtime: {airtime_s:.4g} s for one round at {plan.mcs}{adapts}")
    sizes = [decimal(size) for size in iq_bytes.values()]
    say(f"IQ files as {format}: beacon {sizes[0]}, each uplink {sizes[1]}, downlink {sizes[2]}")
