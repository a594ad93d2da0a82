"""How often the 95% intervals hold the true rate.

A long run of real trials stands for the truth. Short sweeps draw from it with replacement, stop by
the real rule, and report through the real experiment.
"""

from typing import Any

import numpy as np

from baseband.measure import studies
from baseband.measure.experiment import Counts, PointState
from baseband.measure.stopping import Goal
from baseband.measure.studies import Study
from baseband.scheme.network import Network
from baseband.settings import Settings
from benchmarks.validation.tools import show
from phy.channel.settings import Fading

SWEEPS = 2000
ERRORS = (3, 10, 100)
_COLUMNS = ("frames", "frame_errors", "bits", "bit_errors")


def _cases() -> dict[str, tuple[Study, int]]:
    """Each one's study, and the trials that stand for its truth."""

    def link(ebn0_db: float, block: int, channel: str, **coding: Any) -> Study:
        return studies.link_study(ebn0_db, {"block": block, "channel": channel, **coding}, Goal())

    def exchange(snr_db: float, network: Network, kind: str) -> Study:
        settings = Settings(network=network, strategy="balanced", channel=Fading(kind))
        return studies.exchange_study(snr_db, lambda _: settings, studies.TRIAL_BYTES, Goal())

    return {
        "Uncoded 64-QAM, Rayleigh, 5 dB": (link(5, 1024, "rayleigh", code="none", qam=64), 20_000),
        "Uncoded 64-QAM, Rayleigh, 35 dB": (
            link(35, 1024, "rayleigh", code="none", qam=64),
            50_000,
        ),
        "Convolutional, BPSK, 3 dB": (link(3, 1024, "awgn", code="conv", qam=2), 50_000),
        "LDPC, k=1024, 16-QAM, 3.6 dB": (link(3.6, 1024, "awgn"), 50_000),
        "LDPC, k=8448, 16-QAM, 3.1 dB": (link(3.1, 8448, "awgn"), 10_000),
        "Exchange (3,1,2), flat Rayleigh, 35 dB": (exchange(35, Network(3), "rayleigh"), 2000),
        "Exchange (5,2,3), multipath, 24 dB": (exchange(24, Network(5), "multipath"), 1000),
    }


def _covered(study: Study, pool: Counts, goal: Goal, rng: np.random.Generator) -> tuple[float, ...]:
    point, size = study.points[0], len(pool["frames"])
    truth = study.rows({point: PointState().plus(pool, 0, keep=False)})[point]
    hits = np.zeros(2)
    for _ in range(SWEEPS):
        progress = PointState()
        while not goal.reached(progress):
            chosen = rng.integers(size, size=1000)
            counts = goal.cut(progress, {name: values[chosen] for name, values in pool.items()})
            progress = progress.plus(counts, 0, keep=False)
        row = study.rows({point: progress})[point]
        hits += [
            row[f"{rate}_low"] <= truth[rate] <= row[f"{rate}_high"] for rate in ("ber", "fer")
        ]
    return tuple(hits / SWEEPS)


def coverage() -> None:
    rng, lines = np.random.default_rng(0), []
    for name, (study, trials) in _cases().items():
        counts = study.experiments[()].run(study.points[0], 0, trials)
        pool = {column: counts[column] for column in _COLUMNS if column in counts}
        goals = [*(Goal(errors=errors) for errors in ERRORS), Goal(trials=30)]
        cells = ("{:.1%}, {:.1%}".format(*_covered(study, pool, goal, rng)) for goal in goals)
        lines.append((name, f"{pool['frame_errors'].sum() / pool['frames'].sum():.3f}", *cells))
    show(("Case", "FER", *(f"`--errors {errors}`" for errors in ERRORS), "30 trials"), lines)
