"""A constellation diagram, and the error vector magnitude (EVM) that goes with it."""

from typing import TYPE_CHECKING

import numpy as np

from phy.arrays import Complex, Real

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS = 6000
"""About as many symbols as one diagram can show."""


def error_power(symbols: Complex, variance: Real, sent: Complex) -> Real:
    """The squared error of each symbol's MMSE estimate. The EVM is the root of its mean.

    `symbols` are unbiased estimates with that `variance`. Their own error has no bound in a fade,
    so one faded subcarrier would set the EVM.
    """
    return np.asarray(np.abs(symbols / (1 + variance) - sent) ** 2)


def draw_constellation(axes: "Axes", symbols: Complex, variance: Real, colour: str) -> None:
    """Scatter `symbols` on I and Q axes, each fainter the higher its `variance`. Both: (count,)."""
    from matplotlib.colors import to_rgb

    limits, ticks = (-1.7, 1.7), (-1, 0, 1)
    axes.set(xlim=limits, ylim=limits, xticks=ticks, yticks=ticks, aspect="equal")
    axes.set(xlabel="I", ylabel="Q")
    if not len(symbols):
        axes.text(0, 0, "no data received", ha="center", va="center", color="0.4")
        return
    weight = np.clip(np.quantile(variance, 0.2) / variance, 0.1, 1) ** 2 * 0.6
    colours = np.column_stack([np.tile(to_rgb(colour), (len(weight), 1)), np.nan_to_num(weight)])
    axes.scatter(symbols.real, symbols.imag, 2, colours, linewidths=0, rasterized=True)
