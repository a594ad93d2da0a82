"""`cmir schedule` and `cmir ndt`: the scheme on paper, with no samples."""

from fractions import Fraction
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from baseband.cli import options
from baseband.cli.console import say, say_json, say_table
from baseband.cli.options import Chosen, JsonOption, takes
from baseband.plan.plan import demands, network_for, seeds
from baseband.scheme.ndt import UPLINK_CURVES, nominal_ndt, uplink_ndt
from baseband.scheme.network import whole
from baseband.scheme.schedule import make_schedule
from baseband.scheme.strategy import strategy_named
from baseband.scheme.tables import Notation

_MAX_NDT_USERS = 10_000


@takes(options.network, options.strategy, options.seed)
def schedule(
    chosen: Chosen,
    stage: Annotated[int | None, typer.Option(metavar="N", help="Only this stage.")] = None,
    json: JsonOption = False,
) -> None:
    """Print who sends what in each slot, and the codewords that result.

    A23 is the subpacket of file A held by users 2 and 3; A23,2 is its second piece (q = 2).
    """
    settings = chosen.settings()
    network, strategy = network_for(settings, 0), strategy_named(settings.strategy)
    wants = demands(settings.want, network.users, max(settings.want or [network.users]))
    stages = make_schedule(network, strategy, np.random.default_rng(seeds(settings.seed)[0])).stages
    shown = stages if stage is None else [stages[whole(stage, "--stage", 1, len(stages)) - 1]]
    ndt = {hop: str(value) for hop, value in nominal_ndt(network, strategy).items()}
    if not json:
        say(f"{network}, strategy {strategy.name}: NDT {ndt['uplink']} up, {ndt['downlink']} down")
    documents = []
    for one in shown:
        tables, users = Notation(one, wants).tables(), [user + 1 for user in one.users]
        if json:
            rows = {name: rows for name, (_, rows) in tables.items()}
            documents.append({"stage": one.index + 1, "users": users, **rows})
            continue
        for name, table in tables.items():
            say()
            say(f"Stage {one.index + 1} of {len(stages)}, {name}")
            say_table(*table)
    if json:
        say_json({"ndt": ndt, "stages": documents})


def ndt(
    users: Annotated[int, typer.Option("-K", "--users", metavar="K", help="Users.")] = 5,
    antennas: Annotated[
        int | None,
        typer.Option("-L", "--antennas", metavar="L", help="Default: as for `exchange`."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the paper's Fig. 2.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Print the uplink's normalised delivery time for each cache size.

    The downlink's is that of the coded scheme under every strategy.
    """
    whole(users, "-K", 2, _MAX_NDT_USERS)
    default = max(1, min(3, users - (2 if users >= 4 else 1)))
    antennas = whole(default if antennas is None else antennas, "-L", 1, _MAX_NDT_USERS)
    rows = [
        {"t": t} | {
            name: str(uplink_ndt(users, Fraction(t), antennas, strategy))
            for name, strategy in UPLINK_CURVES.items()
        }
        for t in range(1, users + 1)
    ]  # fmt: skip
    if plot:
        from baseband.plots.ndt import plot_ndt

        plot_ndt(users, antennas, plot)
    if json:
        say_json({"users": users, "antennas": antennas, "rows": rows})
    else:
        say(f"Uplink NDT for K={users}, L={antennas}")
        say_table(("t", "Coded", "Strategy A", "Strategy B"), (list(row.values()) for row in rows))
