"""Figures on delivery: `python -m benchmarks.delivery [NAME...]`.

Every figure comes from whole exchanges of real bits, but for the SINR medians, which use the
forecast that the tests hold equal to the measured SINR.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from baseband import Fading, Network, Settings
from baseband.measure.trial import Trial, run_trial
from baseband.plan.library import Entry
from baseband.plan.plan import make_plan
from baseband.relays.csi import mean_db
from baseband.sim.channel.environment import true_channel
from benchmarks.forecast import beams_for

FIVE = Network(5, 2, 3)
FLAT = Fading("rayleigh")
FIXED = Settings(network=FIVE, qam=16, rate=Fraction(1, 2), rounds=1)
DEFAULT = Settings(network=FIVE)


def trials(settings: Settings, draws: int, size: int = 100_000, count: bool = False) -> list[Trial]:
    return [run_trial(replace(settings, seed=seed), size, count) for seed in range(draws)]


def delivered(runs: list[Trial]) -> str:
    return f"{sum(run.result.ok for run in runs)} of {len(runs)}"


def airtime_s(runs: list[Trial]) -> float:
    return float(np.mean([run.result.airtime_s for run in runs]))


def median_worst_db(network: Network, strategy: str, channel: Fading, draws: int = 200) -> float:
    worst = []
    for seed in range(draws):
        settings = Settings(network=network, strategy=strategy, channel=channel, seed=seed)
        design = make_plan([Entry("empty", 0, "")] * network.users, settings).schedule.designs[0]
        responses = true_channel(network, settings).responses(10e6)
        up, down = (10**1.5 * response[:: 128 if channel == FLAT else 1] for response in responses)
        worst.append(mean_db(beams_for(design, up, down).sinr(down)).min())
    return float(np.median(worst))


def sinr() -> None:
    """Median worst stream over 200 draws at 30 dB."""
    for channel in (FLAT, Fading()):
        for strategy in ("paper", "balanced", "tuned"):
            print(f"{channel.kind}, {strategy}: {median_worst_db(FIVE, strategy, channel):.1f} dB")
        for strategy in ("balanced", "tuned"):
            spare = median_worst_db(Network(5, 2, 4), strategy, channel)
            print(f"{channel.kind}, {strategy}, a fourth antenna: {spare:.1f} dB")


def fixed() -> None:
    """1 MB files at 16-QAM rate 1/2 with no repair, multipath, 30 dB."""
    for model in ("ideal", "radio"):
        runs = trials(replace(FIXED, strategy="balanced", model=model), 20, 1_000_000)
        print(f"balanced, {model}: {delivered(runs)} in {airtime_s(runs):.4f} s")


def overhead() -> None:
    """The radio link's airtime over the ideal link's, with default options."""
    for size, draws in ((100_000, 20), (1_000_000, 5)):
        ideal, radio = (trials(replace(DEFAULT, model=m), draws, size) for m in ("ideal", "radio"))
        print(f"{size} bytes: {airtime_s(radio) / airtime_s(ideal):.2f}; {delivered(radio)}")


def gap() -> None:
    """The SNR at which a tenth of the blocks fail: 60 multipath draws, 10 kB files."""
    for strategy, start_db in (("balanced", 21), ("tuned", 19)):
        for model in ("ideal", "radio"):
            snrs_db, rates = [start_db - 1], [1.0]
            while rates[-1] > 0.1:
                snrs_db.append(snrs_db[-1] + 1)
                settings = replace(FIXED, strategy=strategy, model=model, snr_db=snrs_db[-1])
                tallies = [run.tally for run in trials(settings, 60, 10_000, count=True)]
                errors = sum(tally.frame_errors.sum() for tally in tallies)
                rates.append(max(errors, 1) / sum(tally.frames.sum() for tally in tallies))
            assert len(rates) > 2, "start from a lower SNR"
            crossing = np.interp(1.0, -np.log10(rates[-2:]), snrs_db[-2:])
            print(f"{strategy}, {model}: {crossing:.1f} dB")


def reach() -> None:
    """Default options, 100 kB files."""
    for name, settings in {
        "multipath, 12 dB, ideal": replace(DEFAULT, snr_db=12),
        "multipath, 18 dB, radio": replace(DEFAULT, snr_db=18, model="radio"),
        "flat Rayleigh, 30 dB, ideal": replace(DEFAULT, channel=FLAT),
        "flat Rayleigh, 30 dB, radio": replace(DEFAULT, channel=FLAT, model="radio"),
    }.items():
        runs = trials(settings, 100)
        rounds = np.bincount([run.result.rounds for run in runs]).tolist()
        print(f"{name}: {delivered(runs)}, {airtime_s(runs):.3f} s, draws by rounds {rounds}")


def tuning() -> None:
    """Airtime of `tuned` over `balanced`: 100 multipath draws, 100 kB files."""
    for snr_db in (20, 30):
        tuned, balanced = (
            trials(replace(DEFAULT, strategy=strategy, snr_db=snr_db), 100)
            for strategy in ("tuned", "balanced")
        )
        ratio = airtime_s(tuned) / airtime_s(balanced)
        print(f"{snr_db} dB: {ratio:.3f}; delivered {delivered(tuned)} and {delivered(balanced)}")


FIGURES: list[Callable[[], None]] = [sinr, fixed, overhead, gap, reach, tuning]

if __name__ == "__main__":
    for figure in FIGURES:
        if figure.__name__ in (sys.argv[1:] or [figure.__name__]):
            print(f"{figure.__name__}: {(figure.__doc__ or '').splitlines()[0]}", flush=True)
            figure()
