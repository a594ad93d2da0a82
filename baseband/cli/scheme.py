"""`cmir schedule` and `cmir ndt`: the scheme on paper, with no samples."""

from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from baseband.cli import options, parse
from baseband.cli.cohorts import brief, cohort_facts, say_cohort_cost
from baseband.cli.console import say, say_json, say_table
from baseband.cli.options import Chosen, JsonOption, takes
from baseband.plan.plan import demands, network_for, seed_of
from baseband.scheme.cohorts import least_cohort, members, sizes, too_small
from baseband.scheme.cost import cost, distinct_cohorts
from baseband.scheme.ndt import UPLINK_CURVES, nominal_ndt, uplink_ndt
from baseband.scheme.network import AUTO, MAX_USERS_IN_COHORTS, check_cache, whole
from baseband.scheme.schedule import cohort_schedules, make_schedule
from baseband.scheme.strategy import strategy_named
from baseband.scheme.tables import Notation
from phy.errors import CmirError

_MAX_NDT_USERS = 10_000
_TITLES = {"coded": "Coded", "a": "Strategy A", "b": "Strategy B", "xor": "xor"}


@takes(options.network, options.strategy, options.seed)
def schedule(
    chosen: Chosen,
    stage: Annotated[int | None, typer.Option(metavar="N", help="Only this stage.")] = None,
    json: JsonOption = False,
) -> None:
    """Print who sends what in each slot, and the codewords that result.

    A23 is the subpacket of file A held by users 2 and 3; A23,2 is its second piece (q = 2).
    Under --pda, A[7] is its subpacket in row 7.
    """
    settings = chosen.settings()
    network, strategy = network_for(settings, 0), strategy_named(settings.strategy)
    if network.streams == AUTO:
        raise CmirError("--streams auto needs a channel, and a schedule has none. Give a number.")
    wants = demands(settings.want, network.users, max(settings.want or [network.users]))
    made = make_schedule(network, strategy, np.random.default_rng(seed_of(settings.seed, "mixing")))
    cohorts = zip(cohort_schedules(made), members(network.users, network.cohort), strict=True)
    stages = [(one, users) for own, users in cohorts for one in own.stages]
    numbers = range(1, len(stages) + 1)
    if stage is not None:
        numbers = range(whole(stage, "--stage", 1, len(stages)), stage + 1)
    elif network.cohort and not json:
        numbers = numbers[: sum(users.start == 0 for _, users in stages)]
    ndt = {hop: str(value) for hop, value in nominal_ndt(network, strategy).items()}
    if not json:
        say(f"{network}, strategy {strategy.name}: NDT {ndt['uplink']} up, {ndt['downlink']} down")
        say_cohort_cost(network, strategy)
    documents = []
    for number in numbers:
        one, users = stages[number - 1]
        tables = Notation(one, wants[users.start : users.stop], users.start).tables()
        named = {"sum": network.pda.names[one.index]} if network.pda else {}
        if json:
            rows = named | {name: rows for name, (_, rows) in tables.items()}
            documents.append({"stage": number, "users": [users[k] + 1 for k in one.users], **rows})
            continue
        title = f", sum {named['sum']}" if named else ""
        for name, table in tables.items():
            say()
            say(f"Stage {number} of {len(stages)}{title}, {name}")
            say_table(*table)
    if json:
        say_json({"ndt": ndt, "stages": documents, **cohort_facts(network, strategy)})
    elif stage is None and len(numbers) < len(stages):
        say()
        say("Those are the first cohort's stages. --stage shows any other, and --json all.")


def ndt(
    users: Annotated[int, typer.Option("-K", "--users", metavar="K", help="Users.")] = 5,
    antennas: Annotated[
        int | None,
        typer.Option("-L", "--antennas", metavar="L", help="Default: as for `exchange`."),
    ] = None,
    cache: Annotated[
        str | None,
        typer.Option("-t", "--cache", metavar="T", help="List the cohort sizes at this t."),
    ] = None,
    cohort: Annotated[
        int | None, typer.Option(metavar="N", help="Compare with cohorts of at most N users.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the paper's Fig. 2; with -t, the cohorts' trade."),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Print the uplink's normalised delivery time for each cache size.

    The downlink's is that of the coded scheme under every strategy.
    """
    splits = cache is not None or cohort is not None
    whole(users, "-K", 2, MAX_USERS_IN_COHORTS if splits else _MAX_NDT_USERS)
    default = max(1, min(3, users - (2 if users >= 4 else 1)))
    antennas = whole(default if antennas is None else antennas, "-L", 1, _MAX_NDT_USERS)
    cohort = cohort if cohort is None else whole(cohort, "--cohort", 2)
    if cache is not None:
        _ndt_by_cohort(users, parse.fraction(cache, "-t"), antennas, cohort, plot, json)
        return
    if plot:
        if cohort:
            raise CmirError("Give -t too: the plot of cohorts is for one cache size.")
        from baseband.plots.ndt import plot_ndt

        plot_ndt(users, antennas, plot)
    rows: list[dict[str, Any]] = [
        {"t": t} | _ndts(users, Fraction(t), antennas) for t in range(1, users + 1)
    ]
    if cohort:
        _compare(rows, antennas, cohort, json)
    elif json:
        say_json({"users": users, "antennas": antennas, "rows": rows})
    else:
        say(f"Uplink NDT for K={users}, L={antennas}")
        say_table(("t", *_TITLES.values()), (list(row.values()) for row in rows))


def _ndts(users: int, cache: Fraction, antennas: int, cohort: int | None = None) -> dict[str, str]:
    split = [(n, cache * n / users, count) for n, count in sizes(users, cohort).items()]
    return {
        name: str(sum(count * uplink_ndt(n, t, antennas, strategy) for n, t, count in split))
        for name, strategy in UPLINK_CURVES.items()
    }


def _facts(users: int, cache: Fraction, antennas: int, cohort: int | None) -> dict[str, Any]:
    subpackets = cost(users, cache, antennas, UPLINK_CURVES["coded"], cohort).subpackets
    return _ndts(users, cache, antennas, cohort) | {"subpackets": subpackets}


def _cells(facts: dict[str, Any]) -> list[str]:
    return [brief(facts["subpackets"]), *(brief(Fraction(facts[name])) for name in _TITLES)]


def _compare(rows: list[dict[str, Any]], antennas: int, cohort: int, json: bool) -> None:
    """Each cache size, undivided and in cohorts. The latter is None where their t is below 1."""
    users = len(rows)
    for row in rows:
        size = users, Fraction(row["t"]), antennas
        works = cohort >= least_cohort(*size[:2])
        row |= _facts(*size, None) | {"in_cohorts": _facts(*size, cohort) if works else None}
    if json:
        say_json({"users": users, "antennas": antennas, "cohort": cohort, "rows": rows})
        return
    say(f"Uplink NDT for K={users}, L={antennas}")
    lines = (
        (row["t"], name, *_cells(facts))
        for row in rows
        for name, facts in (("undivided", row), (cohort, row["in_cohorts"]))
        if facts
    )
    say_table(("t", "Cohort", "Subpackets", *_TITLES.values()), lines)


def _ndt_by_cohort(
    users: int, cache: Fraction, antennas: int, cohort: int | None, plot: Path | None, json: bool
) -> None:
    """Every cohort size, or the one given, down to the undivided scheme."""
    check_cache(users, cache)
    if cohort and (problem := too_small(users, cache, cohort)):
        raise CmirError(f"{problem}.")
    cohorts = sorted({min(cohort, users), users}) if cohort else distinct_cohorts(users, cache)
    rows = [{"cohort": n} | _facts(users, cache, antennas, n) for n in cohorts]
    if plot:
        from baseband.plots.cohorts import plot_cohorts

        plot_cohorts(users, cache, antennas, plot)
    if json:
        say_json({"users": users, "antennas": antennas, "t": str(cache), "rows": rows})
        return
    say(f"Uplink NDT for K={users}, t={float(cache):g}, L={antennas}")
    lines = (("undivided" if r["cohort"] == users else r["cohort"], *_cells(r)) for r in rows)
    say_table(("Cohort", "Subpackets", *_TITLES.values()), lines)
