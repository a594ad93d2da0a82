"""Draws a chart of sweeps in a style fit for print."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from matplotlib.transforms import ScaledTranslation

from baseband.plots.chart import METRICS, Chart, Curve, Limits
from baseband.plots.figures import save_figure
from baseband.plots.fonts import find_fonts
from baseband.plots.text import shown_length, wrapped
from phy.errors import CmirError

# Okabe and Ito's colours, which readers with any kind of colour vision can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^PX*<>"
_LINES = ("-", ":", "-.")
_TOP_RATIO = 8
"""Higher ratios would flatten the part near 1, where the curves cross."""
_AXES = {"ebn0_db": "$E_b/N_0$ (dB)", "snr_db": "SNR (dB)"}
_PANELS = {
    "ber": "Bit error rate",
    "fer": "Frame error rate",
    "airtime": "Airtime (ms)",
    "ratio": "Airtime over Strategy A's",
    "delivered": "Share delivered",
}
_KEYS: dict[str, dict[str, Any]] = {
    "closed form": {"ls": "--", "lw": 1},
    "NDT predicts": {"ls": "--", "lw": 1},
    "no errors: 95% upper bound": {"ls": "", "marker": "v", "ms": 5, "mfc": "white"},
    "no errors seen": {"ls": "", "marker": "$\\downarrow$", "mew": 0.3, "ms": 8},
}
_RATES = ("ber", "fer")
_COLUMN_INCHES = 4.5
"""Up to this width a figure is for one column of a paper, and gets smaller type."""


def draw(chart: Chart, out: Path | None = None) -> Figure:
    """The chart's figure, which is also written to `out`."""
    narrow = chart.size is not None and chart.size[0] <= _COLUMN_INCHES
    points = 8 if narrow else 9
    with matplotlib.rc_context({"font.size": points}), warnings.catch_warnings():
        figure = _figure(chart, points)
        find_fonts(figure)
        warnings.filterwarnings("error", "constrained_layout not applied")
        try:
            if out is not None:
                save_figure(figure, out, dpi=300 if chart.size else 160)
        except UserWarning:
            raise CmirError(
                "--size leaves the curves no room. Enlarge it, or choose one panel with --metric."
            ) from None
    return figure


def _figure(chart: Chart, points: int) -> Figure:
    count = len(chart.panels)
    width = chart.size[0] if chart.size else 1.2 + 3.5 * count
    figure = Figure(layout="constrained")
    stacked = chart.size is not None and chart.size[1] > width
    shape = (count, 1) if stacked else (1, count)
    panels = figure.subplots(*shape, squeeze=False, sharex=True).ravel()
    styles = _styles([curve.label for curve in chart.curves])
    keys: set[str] = set()
    for axes, panel in zip(panels, chart.panels, strict=True):
        for curve, style in zip(chart.curves, styles, strict=True):
            keys |= _draw_curve(axes, panel, chart.axis, curve, style)
        marks = _mark_clean_points(axes, panel, chart, styles) if panel in _RATES else set()
        keys |= marks
        _dress(axes, panel, chart, room_below="no errors seen" in marks)
        axes.set_ylim(_limited(axes.get_ylim(), chart.ylim, "--ylim"))
        if stacked:
            axes.label_outer()
    panels[0].set_xlim(_limited(panels[0].get_xlim(), chart.xlim, "--xlim"))

    labels = [curve.label for curve in chart.curves]
    entries = list(zip(labels, styles, strict=True)) if chart.has_legend else []
    entries += [(key, {"color": "0.3", **style}) for key, style in _KEYS.items() if key in keys]
    letters = int(108 / points * (width - 0.5))
    labels = [wrapped(label, letters) for label, _ in entries]
    longest = max((shown_length(line) for text in labels for line in text.split("\n")), default=0)
    columns = max(1, min(len(labels), int(width * 9 / points / (0.6 + 0.07 * longest))))
    if entries:
        handles = [Line2D([], [], **style) for _, style in entries]
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    if chart.title:
        figure.suptitle(wrapped(chart.title, letters), fontsize=points + 1)
    figure.set_size_inches(chart.size or (width, 3.7 + 0.2 * -(-len(labels) // columns)))
    return figure


def _limited(fitted: tuple[float, float], chosen: Limits, option: str) -> tuple[float, float]:
    low, high = (auto if end is None else end for auto, end in zip(fitted, chosen, strict=True))
    if low >= high:
        raise CmirError(
            f"{option} leaves out every point; they lie from {fitted[0]:.3g} to {fitted[1]:.3g}."
        )
    return low, high


def _styles(labels: list[str]) -> list[dict[str, Any]]:
    """Curves whose labels begin alike, as in "a, ideal" and "a, radio", share a colour."""
    families = [label.partition(", ")[0] for label in labels]
    styles = []
    for index, family in enumerate(families):
        hue, sibling = list(dict.fromkeys(families)).index(family), families[:index].count(family)
        colour = _COLOURS[hue % len(_COLOURS)]
        styles.append(
            {
                "color": colour,
                "ms": 4,
                "marker": _MARKERS[(hue + sibling // 2) % len(_MARKERS)],
                "mfc": "white" if sibling % 2 else colour,
                "ls": _LINES[sibling % len(_LINES)],
            }
        )
    return styles


def _draw_curve(axes: Axes, panel: str, axis: str, curve: Curve, style: dict[str, Any]) -> set[str]:
    """Returns the keys that the legend needs."""
    scale, colour, keys = 1e3 if panel == "airtime" else 1, style["color"], set()
    columns = METRICS[panel], f"{panel}_low", f"{panel}_high"
    levels, (value, low, high) = curve[axis], (scale * curve[name] for name in columns)
    if panel in _RATES:
        value = np.where(value == 0, np.nan, value)
    if panel == "ber" and curve.theory:
        keys.add(key := "closed form")
        axes.plot(*curve.theory, color=colour, **_KEYS[key])
        style = style | {"ls": ""}
    if panel == "ratio" and np.isfinite(predicted := curve["ndt_ratio"][0]):
        keys.add(key := "NDT predicts")
        axes.axhline(predicted, color=colour, **_KEYS[key])
    spans = np.nan_to_num([value - low, high - value]).clip(0)
    axes.errorbar(levels, value, spans, lw=1.2, elinewidth=0.8, capsize=2, **style)
    return keys


def _mark_clean_points(
    axes: Axes, panel: str, chart: Chart, styles: list[dict[str, Any]]
) -> set[str]:
    """Mark the points with no errors, and return the keys that the legend needs.

    An upper bound is drawn only below every rate measured up to its level. Any higher, the best
    curve would look like the worst, so the point gets an arrow at the foot of the panel instead.
    """
    levels, rates = (np.concatenate([c[n] for c in chart.curves]) for n in (chart.axis, panel))
    keys: set[str] = set()
    taken: list[float] = []
    for curve, style in zip(chart.curves, styles, strict=True):
        at, bounds = (curve[name][curve[panel] == 0] for name in (chart.axis, f"{panel}_high"))
        ceilings = [rates[(levels <= level) & (rates > 0)].min(initial=np.inf) for level in at]
        tight = bounds < ceilings
        if tight.any():
            keys.add(key := "no errors: 95% upper bound")
            axes.plot(at[tight], bounds[tight], color=style["color"], **_KEYS[key])
        if not tight.all():
            keys.add(key := "no errors seen")
            for level in at[~tight]:
                rise = 6 + 9 * taken.count(level)
                lift = ScaledTranslation(0, rise / 72, axes.figure.dpi_scale_trans)
                foot = axes.get_xaxis_transform() + lift
                axes.plot(level, 0, transform=foot, color=style["color"], **_KEYS[key])
                taken.append(level)
    return keys


def _dress(axes: Axes, panel: str, chart: Chart, room_below: bool) -> None:
    axes.set(xlabel=_AXES[chart.axis], ylabel=_PANELS[panel])
    axes.grid(which="major", color="0.85")
    axes.grid(which="minor", color="0.95")
    if panel == "delivered":
        axes.set_ylim(-0.03, 1.03)
        return
    # Wide intervals and the closed form may leave the frame: what was measured sets the limits.
    columns = {"airtime": ["airtime_s"], "ratio": ["ratio", "ndt_ratio"]}
    names = columns.get(panel, [panel, f"{panel}_high"])
    shown = np.concatenate([curve[name] for curve in chart.curves for name in names])
    shown = shown[shown > 0] if (shown > 0).any() else np.ones(1)
    low, high = (1e3 if panel == "airtime" else 1) * np.array([shown.min(), shown.max()])
    if panel in _RATES:
        top = min(10 ** np.ceil(np.log10(high) + 0.01), 1.3)
        axes.set(ylim=(10 ** np.floor(np.log10(low) - 0.1 - 0.4 * room_below), top), yscale="log")
        return
    if panel == "ratio":
        high = min(high, _TOP_RATIO * max(low, 1))
    axes.set(ylim=(low / 1.25, high * 1.25), yscale="log")
    steps = (1, 2, 5) if high > 12 * low else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
