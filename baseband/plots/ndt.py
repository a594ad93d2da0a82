"""The paper's Fig. 2, with what can be achieved drawn over it."""

from fractions import Fraction
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from baseband.plots.figures import save_figure
from baseband.plots.labels import scheme_label
from baseband.plots.style import strategy_style
from baseband.scheme.ndt import UPLINK_CURVES, paper_uplink_ndt, uplink_ndt

_IN_THE_PAPER = ("coded", "a", "b")


def plot_ndt(users: int, antennas: int, path: Path) -> None:
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    ratios, caches = np.linspace(0, 1, 201), np.arange(1, users + 1)
    for name, strategy in UPLINK_CURVES.items():
        style = strategy_style(strategy.name)
        achieved = [float(uplink_ndt(users, Fraction(int(t)), antennas, strategy)) for t in caches]
        axes.plot(caches / users, achieved, label=scheme_label(strategy.name), **style)
        if name in _IN_THE_PAPER:
            formula = [paper_uplink_ndt(users, r * users, antennas, strategy) for r in ratios]
            axes.plot(ratios, formula, "--", color=style["color"], linewidth=1)
    axes.plot([], [], "--", color="0.5", linewidth=1, label="The paper's formulas")
    axes.set(xlabel=r"Cache ratio $\gamma = t/K$", ylabel="NDT of the uplink", xlim=(0, 1))
    axes.set(ylim=(0, None), title=f"K = {users}, L = {antennas}; solid lines can be achieved")
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(figure, path)
