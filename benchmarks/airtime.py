"""The figures in docs/airtime.md: `python -m benchmarks.airtime`. Sweeps go on from out/airtime."""

from pathlib import Path

import numpy as np

from baseband import Network, Settings, Sweep, compare, plot_results
from baseband.plan.library import Entry
from baseband.plan.plan import make_plan
from baseband.relays.kind import Channels, Policy
from baseband.relays.registry import relay_of
from baseband.scheme.turns import turns_of
from baseband.sim.environment import true_channel
from benchmarks.forecast import beams_for
from benchmarks.validation.tools import FIGURES, show
from phy.arrays import Real

NETWORKS = [(3, 1, 2), (5, 2, 3), (5, 3, 2), (8, 6, 2)]
SNRS_DB = list(range(10, 51, 5))
DRAWS = 100
NOISELESS = 1e5


def measured() -> None:
    table = []
    for size in NETWORKS:
        name = "airtime-" + "-".join(map(str, size))
        sweep = Sweep(out=Path("out/airtime") / f"{name}.csv")
        settings, strategies = Settings(network=Network(*size)), ("balanced", "tuned", "a", "b")
        rows = compare(SNRS_DB, settings, strategies=strategies, draws=DRAWS, sweep=sweep)
        assert all(row["delivered"] == 1 for row in rows)
        plot_results(sweep.out, FIGURES / f"{name}.png", metric="ratio")
        for strategy in ("tuned", "balanced", "b"):
            own = [row for row in rows if row["strategy"] == strategy]
            ratios = [row["ratio"] for row in own]
            cells = [f"{value:.2f}" for value in (own[0]["ndt_ratio"], *ratios)]
            table.append([size, f"`{strategy}`", *cells, crossing(ratios)])
        print(size, "widest interval", max(row["ratio_high"] / row["ratio"] - 1 for row in rows))
    show(["K, t, L", "Strategy", "NDT", *map(str, SNRS_DB), "Crosses, dB"], table)


def crossing(ratios: list[float]) -> str:
    """The SNR from which the ratio stays below 1."""
    above = np.flatnonzero(np.array(ratios) >= 1)
    if not len(above) or above[-1] == len(ratios) - 1:
        return "never" if len(above) else "always below"
    pair = slice(above[-1], above[-1] + 2)
    return f"{np.interp(-1, np.negative(ratios[pair]), SNRS_DB[pair]):.0f}"


def time_a_bit(sinr: Real) -> float:
    """Of the worst stream, at its Shannon rate. sinr: (streams, subcarriers)."""
    return float(1 / np.log2(1 + sinr).mean(axis=1).min())


def ladder(network: Network, snr_db: float) -> list[float]:
    """`tuned` over `a` as each cause of loss is added, from Shannon rates."""
    files, times = [Entry("empty", 0, "")] * network.users, []
    coded, baseline = (
        make_plan(files, Settings(network=network, strategy=s)) for s in ("tuned", "a")
    )
    design, stage = coded.schedule.designs[0], baseline.stages[0]
    slots, slots_a = design.layout.slots, len(turns_of(stage.design).senders)
    for seed in range(DRAWS):
        responses = true_channel(network, Settings(seed=seed)).responses(10e6)
        up, down = (response * 10 ** (snr_db / 20) for response in responses)
        side = relay_of(baseline).station(Channels(up, down), Policy(adapt=True), "fast")
        a_up, a_down = time_a_bit(side.uplink_sinr(stage)), time_a_bit(side.downlink_sinr(stage))
        own_up = time_a_bit(beams_for(design, up, down * NOISELESS).sinr(down * NOISELESS))
        own_down = time_a_bit(beams_for(design, up * NOISELESS, down).sinr(down))
        both = time_a_bit(beams_for(design, up, down).sinr(down))
        steps = (a_up + a_down, own_up + a_down, own_up + own_down, 2 * both)
        times.append([slots_a * a_up + slots * a_down, *(slots * step for step in steps)])
    total = np.sum(times, axis=0)
    return [2 * slots / (slots + slots_a), *(total[1:] / total[0])]


def causes() -> None:
    steps = ["NDT", "A's rates", "Uplink ZF", "Split downlink", "Forwarded noise"]
    show(
        ["K, t, L", "SNR, dB", *steps],
        (
            [size, snr_db, *(f"{ratio:.2f}" for ratio in ladder(Network(*size), snr_db))]
            for size in NETWORKS
            for snr_db in (20, 30)
        ),
    )


if __name__ == "__main__":
    causes()
    measured()
