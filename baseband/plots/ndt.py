"""The paper's Fig. 2, with what can be achieved drawn over it."""

from fractions import Fraction
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from baseband.plots.figures import save_figure
from baseband.scheme.ndt import UPLINK_CURVES, paper_uplink_ndt, uplink_ndt
from baseband.scheme.strategy import STRATEGIES

_STYLES = {"a": ("Strategy A", "C0"), "b": ("Strategy B", "C3"), "coded": ("Coded scheme", "black")}


def plot_ndt(users: int, antennas: int, path: Path) -> None:
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    ratios, caches = np.linspace(0, 1, 201), np.arange(1, users + 1)
    for name, (label, colour) in _STYLES.items():
        strategy = UPLINK_CURVES[name]
        formula = [paper_uplink_ndt(users, ratio * users, antennas, strategy) for ratio in ratios]
        achieved = [float(uplink_ndt(users, Fraction(int(t)), antennas, strategy)) for t in caches]
        axes.plot(ratios, formula, "--", color=colour, linewidth=1)
        axes.plot(caches / users, achieved, "o-", color=colour, markersize=4, label=label)
    sums = [float(uplink_ndt(users, Fraction(int(t)), antennas, STRATEGIES["xor"])) for t in caches]
    axes.plot(caches / users, sums, "s-", color="C2", markersize=4, label="Strategy xor")
    axes.plot([], [], "--", color="0.5", linewidth=1, label="The paper's formulas")
    axes.set(xlabel=r"Cache ratio $\gamma = t/K$", ylabel="NDT of the uplink", xlim=(0, 1))
    axes.set(ylim=(0, None), title=f"K = {users}, L = {antennas}; solid lines can be achieved")
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(figure, path)
