"""The figures in docs/mobility.md: `python -m benchmarks.mobility [NAME...]`."""

import sys
from dataclasses import replace

from matplotlib.figure import Figure

from baseband import Fading, Settings
from baseband.plots.figures import save_figure
from baseband.scheme.strategy import STRATEGIES
from benchmarks.delivery import airtime_s, delivered, trials
from benchmarks.validation.tools import FIGURES

MOVING = Settings(network=(5, 2, 3), model="radio", snr_db=25)
TARGETS_HZ = {"tuned": 0.5, "xor": 10}
"""All of 20 draws must deliver at these speeds."""
SPEEDS_HZ = [0, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000]


def at(strategy: str, doppler_hz: float) -> Settings:
    return replace(MOVING, strategy=strategy, channel=Fading(doppler_hz=doppler_hz))


def reach() -> None:
    """20 draws of 300 kB files."""
    for strategy, doppler_hz in TARGETS_HZ.items():
        runs = trials(at(strategy, doppler_hz), 20, 300_000)
        print(
            f"{strategy}, {doppler_hz} Hz: {delivered(runs)}, {airtime_s(runs):.3f} s", flush=True
        )


def curves() -> None:
    """3 draws of 50 kB files at each speed, up to the first at which one fails."""
    found: dict[str, list[float]] = {strategy: [] for strategy in STRATEGIES}
    for strategy, times_ms in found.items():
        for doppler_hz in SPEEDS_HZ:
            runs = trials(at(strategy, doppler_hz), 3, 50_000)
            print(f"{strategy}, {doppler_hz} Hz: {delivered(runs)}, {airtime_s(runs):.3f} s")
            if not all(run.result.ok for run in runs):
                break
            times_ms.append(1e3 * airtime_s(runs))
    draw(found)


def draw(curves_ms: dict[str, list[float]]) -> None:
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    for strategy, times_ms in curves_ms.items():
        label = strategy if times_ms else f"{strategy} (fails at rest)"
        (line,) = axes.plot(SPEEDS_HZ[: len(times_ms)], times_ms, "o-", markersize=4, label=label)
        if 0 < len(times_ms) < len(SPEEDS_HZ):
            last = SPEEDS_HZ[len(times_ms) - 1 : len(times_ms) + 1]
            axes.plot(last, [times_ms[-1]] * 2, ":x", color=line.get_color(), markevery=[1])
    axes.plot([], [], ":x", color="0.4", label="first failure")
    axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
    axes.set(xlabel="Doppler frequency (Hz)", ylabel="Airtime (ms)", xlim=(-0.01, None), ylim=0)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_title("K=5, t=2, L=3, radio link, 25 dB, 50 kB files", fontsize=10)
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    save_figure(figure, FIGURES / "doppler.png")


if __name__ == "__main__":
    for part in (reach, curves):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
