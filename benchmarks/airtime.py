"""The figures in docs/airtime.md: `python -m benchmarks.airtime [NAME...]`.

Sweeps go on from out/airtime. WORKERS in the environment sets their number of processes.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from baseband import Network, Settings, Sweep, compare, plot_results
from baseband.nodes.user import User
from baseband.plan.library import Entry, originals
from baseband.plan.plan import make_plan, seed_of
from baseband.relays.csi import Channels
from baseband.relays.interface import Policy
from baseband.relays.registry import relay_of
from baseband.scheme.tdma import tdma_cycle
from baseband.sim.channel.environment import true_channel
from baseband.sim.ideal import IdealLink
from baseband.sim.report.record import HOPS, Record
from baseband.store.cache import fill_cache
from benchmarks.forecast import beams_for
from benchmarks.validation.tools import FIGURES, show
from phy.arrays import Real

NETWORKS = [(3, 1, 2), (5, 2, 3), (5, 3, 2), (8, 6, 2)]
XOR_TARGETS = [0.92, 0.66, 0.47, 0.30]
XOR_RADIO_TARGET = 0.72
SNRS_DB = [10, 20, 30, 40, 50]
CHOICE_DRAWS = {"ideal": 30, "radio": 6}
DRAWS = 100
NOISELESS = 1e5


def compared(name: str, snrs_db: list[int], settings: Settings, **options: object) -> list[dict]:
    workers = int(os.environ.get("WORKERS", os.cpu_count() or 1))
    sweep = Sweep(out=Path("out/airtime") / f"{name}.csv", workers=workers)
    rows = compare(snrs_db, settings, sweep=sweep, **options)
    assert all(row["delivered"] == 1 for row in rows), name
    return rows


def at_20_db() -> None:
    """Airtime over A's: 100 draws of 100 kB files on `ideal`, and 20 of 1 MB on `radio`."""
    cases = [(size, "ideal", target) for size, target in zip(NETWORKS, XOR_TARGETS, strict=True)]
    table = []
    for size, model, target in [*cases, ((5, 2, 3), "radio", XOR_RADIO_TARGET)]:
        draws, file_bytes = (DRAWS, 100_000) if model == "ideal" else (20, 1_000_000)
        options = {"strategies": ("tuned", "a", "xor"), "draws": draws, "file_bytes": file_bytes}
        name = f"20dB-{model}-" + "-".join(map(str, size))
        rows = compared(name, [20], Settings(network=size, model=model), **options)
        tuned, _, xor = rows
        cells = [
            f"{r['ratio']:.3f} ({r['ratio_low']:.3f} to {r['ratio_high']:.3f})"
            for r in (tuned, xor)
        ]
        table.append([size, model, *cells, target, "met" if xor["ratio"] <= target else "MISSED"])
    show(["K, t, L", "Model", "tuned", "xor", "Target", ""], table)


def choice() -> None:
    """`tuned` and `xor` over A, by network and SNR, with 100 kB files."""
    table = []
    for model, draws in CHOICE_DRAWS.items():
        for size in [(3, 2, 1), *NETWORKS]:
            name = f"{model}-" + "-".join(map(str, size))
            figure = (model, size) == ("ideal", (5, 2, 3))
            strategies = ("tuned", "a", "xor", *(("balanced", "b") * figure))
            settings = Settings(network=size, model=model)
            rows = compared(name, SNRS_DB, settings, strategies=strategies, draws=draws)
            if figure:
                plot_results(f"out/airtime/{name}.csv", FIGURES / "airtime.png", metric="ratio")
            tuned, xor = (
                [r["ratio"] for r in rows if r["strategy"] == s] for s in ("tuned", "xor")
            )
            cells = (f"{one:.2f} / {other:.2f}" for one, other in zip(tuned, xor, strict=True))
            table.append([size, model, *cells])
            print(table[-1], max(r["ratio_high"] / r["ratio"] - 1 for r in rows), flush=True)
    show(["K, t, L", "Model", *map(str, SNRS_DB)], table)


def hop_samples(settings: Settings) -> Real:
    """The uplink's and the downlink's airtime in one exchange of 100 kB files."""
    rng, network = np.random.default_rng(settings.seed), settings.network
    library = originals([rng.bytes(100_000) for _ in range(network.users)])
    plan = make_plan([file.entry() for file in library], settings)
    users = [User(fill_cache(plan, user, library, None)) for user in range(network.users)]
    record, channel = Record(plan), true_channel(network, settings)
    IdealLink(users, channel, settings, seed_of(settings.seed, "noise"), record).run()
    assert all(user.finish(None).ok for user in users)
    return np.array([record.samples[hop] for hop in HOPS])


def gains() -> None:
    """What each part of `xor` earns at 20 dB, from each hop's airtime on 30 draws."""
    table = []
    for size in NETWORKS:
        both = [Settings(network=size, snr_db=20, strategy=name) for name in ("a", "xor")]
        (a_up, a_down), (up, down) = (
            sum(hop_samples(replace(settings, seed=seed)) for seed in range(30))
            for settings in both
        )
        # A sends t times the bytes of `xor` on the uplink, and the same downlink.
        cache = size[1]
        steps = [a_up / cache + a_down, up + a_down, up + down, cache * up + down]
        shares = [*(step / (a_up + a_down) for step in steps), steps[2] / steps[3]]
        table.append([size, *(f"{share:.2f}" for share in shares)])
    show(["K, t, L", "Sums", "Cancellation", "Streams", "A with both", "xor over that"], table)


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
    slots, slots_a = design.layout.slots, len(tdma_cycle(stage.design).senders)
    for seed in range(DRAWS):
        responses = true_channel(network, Settings(seed=seed)).responses(10e6)
        up, down = (response * 10 ** (snr_db / 20) for response in responses)
        side = relay_of(baseline).station(Channels(up, down), Policy(adapt=True), "fast")
        a_up, a_down = time_a_bit(side.uplink_sinr(stage)), time_a_bit(side.precoders.sinr(stage))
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
        ["K, t, L", *steps],
        ([size, *(f"{ratio:.2f}" for ratio in ladder(Network(*size), 20))] for size in NETWORKS),
    )


if __name__ == "__main__":
    for figure in (at_20_db, gains, choice, causes):
        if figure.__name__ in (sys.argv[1:] or [figure.__name__]):
            figure()
