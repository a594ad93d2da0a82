"""Draws a chart of sweeps in a style fit for print."""

import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from baseband.measure.chart import METRICS, Chart, Curve
from baseband.plots.figures import save_figure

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
    "no errors: 95% upper bound": {"ls": "", "marker": "v", "mfc": "white"},
}
# Journals refuse Type 3 fonts.
_PRINT: dict[Any, Any] = {"font.size": 9, "pdf.fonttype": 42}


def draw(chart: Chart) -> None:
    """Write the chart to its file."""
    with matplotlib.rc_context(_PRINT):
        save_figure(figure_of(chart), chart.out, dpi=160)


def figure_of(chart: Chart) -> Figure:
    width = 1.2 + 3.5 * len(chart.panels)
    figure = Figure(layout="constrained")
    panels = figure.subplots(1, len(chart.panels), squeeze=False, sharex=True)[0]
    styles = _styles([curve.label for curve in chart.curves])
    keys: set[str] = set()
    for axes, panel in zip(panels, chart.panels, strict=True):
        for curve, style in zip(chart.curves, styles, strict=True):
            keys |= _draw_curve(axes, panel, chart.axis, curve, style)
        _dress(axes, panel, chart)

    named = len(chart.curves) > 1 or not chart.title or "airtime_s" in chart.curves[0].rows[0]
    entries = [(c.label, style) for c, style in zip(chart.curves, styles, strict=True) if named]
    entries += [(key, {"color": "0.3", **style}) for key, style in _KEYS.items() if key in keys]
    labels = [_wrapped(label, width) for label, _ in entries]
    longest = max((len(line) for label in labels for line in label.split("\n")), default=0)
    columns = max(1, min(len(labels), int(width / (0.7 + 0.07 * longest))))
    if entries:
        handles = [Line2D([], [], ms=4, **style) for _, style in entries]
        legend = figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    if chart.title:
        figure.suptitle(_wrapped(chart.title, width), parse_math=False, fontsize=10)
    figure.set_size_inches(width, 3.7 + 0.2 * -(-len(labels) // columns))
    return figure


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
    if panel in ("ber", "fer"):
        clean = value == 0
        value = np.where(clean, np.nan, value)
        if np.isfinite(high[clean]).any():
            keys.add(key := "no errors: 95% upper bound")
            axes.plot(levels[clean], high[clean], color=colour, ms=5, **_KEYS[key])
    if panel == "ber" and curve.theory:
        keys.add(key := "closed form")
        axes.plot(*curve.theory, color=colour, **_KEYS[key])
        style = style | {"ls": ""}
    if panel == "ratio" and np.isfinite(predicted := curve["ndt_ratio"][0]):
        keys.add(key := "NDT predicts")
        axes.axhline(predicted, color=colour, **_KEYS[key])
    spans = np.nan_to_num([value - low, high - value]).clip(0)
    axes.errorbar(levels, value, spans, lw=1.2, ms=4, elinewidth=0.8, capsize=2, **style)
    return keys


def _dress(axes: Axes, panel: str, chart: Chart) -> None:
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
    if panel in ("ber", "fer"):
        top = min(10 ** np.ceil(np.log10(high) + 0.01), 1.3)
        axes.set(ylim=(10 ** np.floor(np.log10(low) - 0.1), top), yscale="log")
        return
    if panel == "ratio":
        high = min(high, _TOP_RATIO * max(low, 1))
    axes.set(ylim=(low / 1.25, high * 1.25), yscale="log")
    steps = (1, 2, 5) if high > 12 * low else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _wrapped(text: str, width_inches: float) -> str:
    printable = "".join(c if c.isprintable() else "?" for c in text[:300])
    return textwrap.fill(printable, int(12 * (width_inches - 0.5)))
