"""The trade that cohorts offer: delivery time against subpacketization."""

import math
from fractions import Fraction
from pathlib import Path

from matplotlib.figure import Figure

from baseband.plots.figures import save_figure
from baseband.plots.labels import scheme_label
from baseband.plots.style import strategy_style
from baseband.scheme.cost import cost, distinct_cohorts
from baseband.scheme.network import MAX_SUBPACKETS
from baseband.scheme.strategy import STRATEGIES

_LABEL_GAP = 0.04
"""The least distance between two labels, as a share of the axis."""


def plot_cohorts(users: int, cache: Fraction, antennas: int, path: Path) -> None:
    """The axis is drawn in exponents, because the counts can pass the largest float."""
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes, cohorts = figure.subplots(), distinct_cohorts(users, cache)
    for name in ("a", "b", "paper", "xor"):
        costs = {n: cost(users, cache, antennas, STRATEGIES[name], n) for n in cohorts}
        points = sorted((math.log10(c.subpackets), float(c.uplink), n) for n, c in costs.items())
        exponents, ndts, _ = zip(*points, strict=True)
        axes.plot(exponents, ndts, linewidth=1, label=scheme_label(name), **strategy_style(name))
    ticks = {exponents[-1]: "undivided" if points[-1][2] == users else str(points[-1][2])}
    for exponent, _, cohort in points:
        if min(abs(exponent - other) for other in ticks) > _LABEL_GAP * exponents[-1]:
            ticks[exponent] = str(cohort)
    above = axes.secondary_xaxis("top", xlabel="Users in a cohort")
    above.set_xticks(list(ticks), list(ticks.values()), fontsize=8)
    if exponents[-1] > (limit := math.log10(MAX_SUBPACKETS)):
        axes.axvline(limit, color="0.5", linestyle="--", linewidth=1, label="cmir's limit")
    axes.locator_params(axis="x", integer=True)
    axes.xaxis.set_major_formatter("$10^{{{x:g}}}$")
    axes.margins(x=0.07)
    axes.set(xlabel="Subpacketization", ylabel="NDT of the uplink", ylim=(0, None))
    axes.set_title(f"K = {users}, t = {float(cache):g}, L = {antennas}")
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(figure, path)
