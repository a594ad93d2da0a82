"""Draws a chart of sweeps in a style fit for print."""

import io
import warnings
from itertools import chain
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator, StrMethodFormatter
from matplotlib.transforms import ScaledTranslation

from baseband.plots.chart import METRICS, Chart, Curve, Limits
from baseband.plots.figures import save_figure
from baseband.plots.fonts import find_fonts
from baseband.plots.labels import axis_label
from baseband.plots.style import Style, first_factor_styles, second_factor_styles
from baseband.plots.text import shown_length, wrapped
from phy.arrays import Real
from phy.errors import CmirError

_TOP_RATIO = 8
"""Higher ratios would flatten the part near 1, where the curves cross."""
_PANELS = {
    "ber": "Bit error rate",
    "fer": "Frame error rate",
    "raw_ber": "Raw bit error rate",
    "airtime": "Airtime (ms)",
    "ratio": "Normalised airtime\n(Strategy A = 1)",
    "delivered": "Share delivered",
}
_KEYS: dict[str, Style] = {
    "cut-set bound": {"lw": 2.5, "color": "0.6"},
    "closed form": {"ls": "--", "lw": 1},
    "NDT predicts": {"ls": "--", "lw": 1},
    "no errors: 95% upper bound": {"ls": "", "marker": "v", "ms": 5, "mfc": "white"},
    "no errors seen": {"ls": "", "marker": "$\\downarrow$", "mew": 0.3, "ms": 8},
}
_Keys = list[tuple[str, Style]]
_RATES = ("ber", "fer", "raw_ber")
_COLUMN_INCHES = 4.5
"""Up to this width a figure is for one column of a paper, and gets smaller type."""


class _ShownFigure(Figure):
    """A notebook draws it even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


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
    figure = _ShownFigure(layout="constrained")
    stacked = chart.size is not None and chart.size[1] > width
    shape = (count, 1) if stacked else (1, count)
    panels = figure.subplots(*shape, squeeze=False, sharex=True).ravel()
    firsts, seconds = first_factor_styles(chart.curves), second_factor_styles(chart.curves)
    styles = [firsts[curve.first] | seconds[curve.second] for curve in chart.curves]
    keys: set[str] = set()
    for axes, panel in zip(panels, chart.panels, strict=True):
        for curve, style in zip(chart.curves, styles, strict=True):
            keys |= _draw_curve(axes, panel, chart.axis.column, curve, style)
        marks = _mark_clean_points(axes, panel, chart, styles) if panel in _RATES else set()
        keys |= marks
        _dress(axes, panel, chart, room_below="no errors seen" in marks)
        keys |= _draw_bounds(axes, panel, chart, seconds)
        axes.set_ylim(_limited(axes.get_ylim(), chart.ylim, "--ylim"))
        if stacked:
            axes.label_outer()
    panels[0].set_xlim(_limited(panels[0].get_xlim(), chart.xlim, "--xlim"))

    groups = _curve_keys(chart, firsts, seconds) if chart.has_legend else []
    others = [(key, {"color": "0.3", **style}) for key, style in _KEYS.items() if key in keys]
    letters = int(108 / points * (width - 0.5))
    groups = [*groups, others] if len(groups) > 1 else [[*chain(*groups), *others]]
    rows = _add_legend(figure, groups, letters, width * 9 / points)
    if chart.title:
        figure.suptitle(wrapped(chart.title, letters), fontsize=points + 1)
    figure.set_size_inches(chart.size or (width, 3.7 + 0.2 * rows))
    return figure


def _curve_keys(chart: Chart, firsts: dict[str, Style], seconds: dict[str, Style]) -> list[_Keys]:
    """A group of keys for each factor where that is no longer, and else one key for each curve."""
    curves = chart.curves
    is_crossed = all(curve.label == f"{curve.first}, {curve.second}" for curve in curves)
    if is_crossed and len(firsts) + len(seconds) <= len(curves):
        plain = {"color": "black", "marker": "o", "ms": 4.5}
        return [list(firsts.items()), [(name, plain | style) for name, style in seconds.items()]]
    return [[(curve.label, firsts[curve.first] | seconds[curve.second]) for curve in curves]]


def _add_legend(figure: Figure, groups: list[_Keys], letters: int, room: float) -> int:
    """Each group starts a column. `room` is the width in inches at 9 points. Returns the rows."""
    groups = [[(wrapped(text, letters), style) for text, style in each] for each in groups if each]
    if not groups:
        return 0

    def width(column: _Keys) -> float:
        lines = (line for text, _ in column for line in text.split("\n"))
        return 0.65 + 0.07 * max(map(shown_length, lines))

    most = max(map(len, groups))
    for rows in range(most if len(groups) > 1 and most <= 3 else 1, most + 1):
        columns = [each[top : top + rows] for each in groups for top in range(0, len(each), rows)]
        if sum(map(width, columns)) <= room:
            break
    else:
        rest = list(chain(*groups[1:]))
        columns = [groups[0], rest] if rest and width(groups[0]) + width(rest) <= room else []
        columns = columns or [groups[0] + rest]
        rows = max(map(len, columns))
    gap: tuple[str, Style] = ("", {"ls": ""})
    keys = [*chain(*(each + [gap] * (rows - len(each)) for each in columns[:-1])), *columns[-1]]
    keys += [gap] * (rows * len(columns) - len(keys)) * (len(groups) > 1)
    figure.legend(
        [Line2D([], [], **style) for _, style in keys],
        [text for text, _ in keys],
        loc="outside lower center",
        ncols=len(columns),
        frameon=False,
        handlelength=2.6,
    )
    return rows


def _limited(fitted: tuple[float, float], chosen: Limits, option: str) -> tuple[float, float]:
    low, high = (auto if end is None else end for auto, end in zip(fitted, chosen, strict=True))
    if low >= high:
        raise CmirError(
            f"{option} leaves out every point; they lie from {fitted[0]:.3g} to {fitted[1]:.3g}."
        )
    return low, high


def _draw_curve(axes: Axes, panel: str, axis: str, curve: Curve, style: Style) -> set[str]:
    """Returns the keys that the legend needs."""
    scale, colour, keys = 1e3 if panel == "airtime" else 1, style["color"], set()
    columns = METRICS[panel], f"{panel}_low", f"{panel}_high"
    levels, (value, low, high) = curve[axis], (scale * curve[name] for name in columns)
    if panel in _RATES:
        value = np.where(value == 0, np.nan, value)
    if panel in ("ber", "raw_ber") and curve.theory:
        keys.add(key := "closed form")
        axes.plot(*curve.theory, color=colour, **_KEYS[key])
        style = style | {"ls": ""}
    if panel == "ratio" and np.isfinite(predicted := curve["ndt_ratio"]).any():
        keys.add(key := "NDT predicts")
        if (predicted == predicted[0]).all():
            axes.axhline(predicted[0], color=colour, **_KEYS[key])
        else:
            axes.plot(levels, predicted, color=colour, **_KEYS[key])
    spans = np.nan_to_num([value - low, high - value]).clip(0)
    axes.errorbar(levels, value, spans, lw=1.2, elinewidth=0.8, capsize=2, **style)
    return keys


def _bound(curve: Curve, panel: str) -> Real:
    """In the panel's own unit; NaN where there is none, or nothing that a logarithm can show."""
    scale = {"airtime": 1e3, "ratio": curve["ratio"] / curve["airtime_s"].clip(1e-300)}
    bound = curve["bound_s"] * scale.get(panel, np.nan)
    return np.where(bound > 0, bound, np.nan)


def _draw_bounds(axes: Axes, panel: str, chart: Chart, seconds: dict[str, Style]) -> set[str]:
    """One floor for all the strategies of each system, shaded below where there is only one."""
    floors: dict[str, dict[float, float]] = {}
    for curve in chart.curves:
        for place, bound in zip(curve[chart.axis.column], _bound(curve, panel), strict=True):
            if np.isfinite(bound):
                floors.setdefault(curve.second, {})[place] = bound
    for second, floor in floors.items():
        places, bounds = zip(*sorted(floor.items()), strict=True)
        look = _KEYS["cut-set bound"] | {"ls": seconds[second]["ls"]}
        lone = {"marker": "_", "ms": 30, "mew": look["lw"]} if len(places) == 1 else {}
        axes.plot(places, bounds, zorder=1.8, **look, **lone)
        if len(floors) == 1:
            axes.fill_between(places, axes.get_ylim()[0] / 1e6, bounds, color="0.92", zorder=0)
    return {"cut-set bound"} if floors else set()


def _mark_clean_points(axes: Axes, panel: str, chart: Chart, styles: list[Style]) -> set[str]:
    """Mark the points with no errors, and return the keys that the legend needs.

    An upper bound is drawn only below every rate measured up to its level. Any higher, the best
    curve would look like the worst, so the point gets an arrow at the foot of the panel instead.
    """
    axis = chart.axis.column
    levels, rates = (np.concatenate([c[n] for c in chart.curves]) for n in (axis, panel))
    keys: set[str] = set()
    taken: list[float] = []
    for curve, style in zip(chart.curves, styles, strict=True):
        at, bounds = (curve[name][curve[panel] == 0] for name in (axis, f"{panel}_high"))
        ceilings = [rates[(levels <= level) & (rates > 0)].min(initial=np.inf) for level in at]
        tight = bounds < ceilings
        axes.update_datalim(np.c_[at, at], updatey=False)  # An arrow does not widen the axis.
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
    axes.set(xlabel=axis_label(chart.axis.column), ylabel=_PANELS[panel])
    if chart.axis.is_log:
        axes.set_xscale("log")
    if ticks := chart.axis.ticks:
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(which="major", color="0.85")
    axes.grid(which="minor", color="0.95")
    if panel == "delivered":
        axes.set_ylim(-0.03, 1.03)
        return
    # Wide intervals and the closed form may leave the frame: what was measured sets the limits.
    columns = {"airtime": ["airtime_s"], "ratio": ["ratio", "ndt_ratio"]}
    names = columns.get(panel, [panel, f"{panel}_high"])
    shown = np.concatenate([curve[name] for curve in chart.curves for name in names])
    shown *= 1e3 if panel == "airtime" else 1
    shown = np.concatenate([shown, *(_bound(curve, panel) for curve in chart.curves)])
    shown = shown[shown > 0] if (shown > 0).any() else np.ones(1)
    low, high = shown.min(), shown.max()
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
