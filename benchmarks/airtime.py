"""The manual's tables of airtime: `python -m benchmarks.airtime [NAME...]`.

Within a table, every strategy meets the same draws and has the same freedom to choose its spatial
streams. Sweeps go on from out/airtime. WORKERS in the environment sets their number of processes.
"""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from baseband import Settings, Sweep, compare, plot_results
from baseband.nodes.user import User
from baseband.plan.library import originals
from baseband.plan.plan import make_plan
from baseband.sim.channel.environment import true_channel
from baseband.sim.ideal import IdealAir, IdealLink
from baseband.sim.report.record import HOPS, Record
from baseband.store.cache import fill_cache
from benchmarks.harness import require
from benchmarks.validation.tools import FIGURES, show
from phy.arrays import Real

NETWORKS = [(3, 1, 2), (5, 2, 3), (5, 3, 2), (8, 6, 2)]
STRATEGIES = ("paper", "tuned", "b", "a", "xor")
SNRS_DB = [10, 20, 30, 40, 50]
RESULTS = Path("out/airtime")

Row = dict[str, Any]


def compared(name: str, snrs_db: list[int], settings: Settings, draws: int) -> list[Row]:
    workers = int(os.environ.get("WORKERS", os.cpu_count() or 1))
    sweep = Sweep(out=RESULTS / f"{name}.csv", workers=workers)
    return compare(snrs_db, settings, strategies=STRATEGIES, draws=draws, bound=True, sweep=sweep)


def tabulate(title: str, columns: dict[str, Sequence[Row]]) -> None:
    """Print each strategy's airtime, and its ratio to Strategy A's, above the bound."""

    def cell(row: Row) -> str:
        if not row["common_draws"]:
            return f"{row['delivered']:.0%} delivered"
        lost = f", {row['delivered']:.0%} delivered" * (row["delivered"] < 1)
        return f"{1e3 * row['airtime_s']:.1f} ms ({row['ratio']:.2f}){lost}"

    named = [{row["strategy"]: row for row in rows} for rows in columns.values()]
    lines = [[f"`{name}`", *(cell(each[name]) for each in named)] for name in STRATEGIES]
    xor = [each["xor"] for each in named]
    lines.append(["Cut-set bound", *(f"{1e3 * row['bound_s']:.1f} ms" for row in xor)])
    lines.append(["`xor` over it", *(f"{row['airtime_s'] / row['bound_s']:.2f}" for row in xor)])
    if "streams_used" in xor[0]:
        for name in ("tuned", "a", "xor"):
            used = (f"{each[name]['streams_used']:.1f}" for each in named)
            lines.append([f"Streams of `{name}`", *used])
    widest = np.nanmax([row["ratio_high"] / row["ratio"] for e in named for row in e.values()]) - 1
    print(f"{title}. In brackets, over `a`, with 95% intervals within {widest:.0%}.")
    show(["", *columns], lines)


def networks(
    streams: str | None, draws: int, snr_db: int = 20, sizes: Sequence[tuple[int, ...]] = NETWORKS
) -> None:
    columns, called = {}, streams or "default"
    for size in sizes:
        name = "-".join(map(str, (*size, called, snr_db)))
        columns[str(size)] = compared(name, [snr_db], Settings(network=(*size, streams)), draws)
    tabulate(f"(K, t, L) at {snr_db} dB, {called} streams, {draws} draws", columns)


def auto() -> None:
    """Every strategy chooses its streams."""
    networks("auto", 100)


def default() -> None:
    """Only `xor` does."""
    networks(None, 30)


def high() -> None:
    """Where the NDT decides, which favours the paper's scheme if t or L is 1."""
    networks("auto", 10, 40, [(3, 2, 1), *NETWORKS])


def snr(model: str = "ideal", draws: int = 20) -> None:
    name, settings = f"snr-{model}", Settings(network=(5, 2, 3, "auto"), model=model)
    rows = compared(name, SNRS_DB, settings, draws)
    columns = {f"{db} dB": [row for row in rows if row["snr_db"] == db] for db in SNRS_DB}
    tabulate(f"(5, 2, 3) on `{model}`, auto streams, {draws} draws", columns)
    if model == "ideal":
        plot_results(RESULTS / f"{name}.csv", FIGURES / "airtime.png", metric="airtime")


def radio() -> None:
    snr("radio", 4)


def hop_samples(settings: Settings) -> Real:
    """The uplink's and the downlink's airtime in one exchange of 100 kB files."""
    rng, network = np.random.default_rng(settings.seed), settings.network
    library = originals([rng.bytes(100_000) for _ in range(network.users)])
    plan = make_plan([file.entry() for file in library], settings)
    users = [User(fill_cache(plan, user, library, None)) for user in range(network.users)]
    record, channel = Record(plan), true_channel(network, settings)
    air = IdealAir(plan, channel.responses(settings.sample_rate_hz), settings)
    IdealLink(users, air, settings, record).run()
    require(all(user.finish(None).ok for user in users), "a file was lost")
    return np.array([record.samples[hop] for hop in HOPS])


def sic() -> None:
    """What the sums alone earn, since `xor` also has a SIC receiver and Strategy A has none.

    This is an estimate. With that receiver, A's uplink would carry t times the bytes of `xor`'s at
    the same rates, and its downlink would be the same.
    """
    times = []
    for size in NETWORKS:
        draws = (Settings(network=size, strategy="xor", snr_db=20, seed=n) for n in range(20))
        up, down = sum(map(hop_samples, draws))
        times.append(f"{(up + down) / (size[1] * up + down):.2f}")
    show(["At 20 dB", *map(str, NETWORKS)], [["`xor` over A with SIC", *times]])


if __name__ == "__main__":
    tables = {table.__name__: table for table in (auto, default, high, snr, radio, sic)}
    if unknown := set(sys.argv[1:]) - tables.keys():
        sys.exit(f"There is no table {unknown.pop()}. Choose from {', '.join(tables)}.")
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()
