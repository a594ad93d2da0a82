"""Reads sweeps into a chart: which curves there are, and what each is called."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from baseband.measure.experiment import Row
from baseband.measure.store import read_state, state_path
from baseband.measure.table import AXES, read_rows
from baseband.measure.theory import uncoded_ber
from baseband.plots.chart import METRICS, Chart, Curve
from baseband.plots.text import literal, with_math
from baseband.settings import one_of
from phy.arrays import Real
from phy.errors import CmirError
from phy.mcs import Mcs

log = logging.getLogger("cmir")


def arrange(
    paths: Sequence[Path],
    labels: Sequence[str] = (),
    title: str | None = None,
    axis: str | None = None,
    metric: str | None = None,
) -> Chart:
    """Read the files. Settings that they share go in the title, and the rest in the legend."""
    if not paths:
        raise CmirError("Name at least one CSV file to plot.")
    tables = [read_rows(path) for path in paths]
    column = _axis(paths, tables, axis)
    captions, closed_forms = zip(*map(_notes, paths), strict=True)
    shared = [part for part in captions[0] if all(part in caption for caption in captions)]
    names = _names(paths, [[part for part in each if part not in shared] for each in captions])
    names = list(map(literal, names))
    labels_files = len(labels) == len(paths)
    if labels_files:
        names = list(map(with_math, labels))

    curves = []
    for path, table, name, form in zip(paths, tables, names, closed_forms, strict=True):
        rows = sorted((row for row in table if math.isfinite(row[column])), key=lambda r: r[column])
        if not rows:
            raise CmirError(f"{path} has no point with a finite {column} to draw.")
        if len(rows) < len(table):
            log.warning("%s: points without a finite %s are left out.", path, column)
        for strategy in dict.fromkeys(row.get("strategy", "") for row in rows):
            own = [row for row in rows if row.get("strategy", "") == strategy]
            parts = [literal(strategy), name if len(paths) > 1 or labels or not strategy else ""]
            curves.append(Curve(", ".join(filter(None, parts)), own, _theory(own, column, form)))
    if labels and not labels_files:
        curves = _labelled(curves, labels, len(paths))
    heading = literal(", ".join(shared)) if title is None else with_math(title)
    has_legend = len(curves) > 1 or not heading or bool(labels) or "strategy" in tables[0][0]
    return Chart(heading, column, _panels(curves, metric), curves, has_legend)


def _labelled(curves: Sequence[Curve], labels: Sequence[str], files: int) -> list[Curve]:
    if len(labels) != len(curves):
        either = f", or for each curve: {len(curves)}" * (len(curves) > files)
        raise CmirError(f"Give one --label for each file: {files}{either}, not {len(labels)}.")
    return [replace(c, label=with_math(label)) for c, label in zip(curves, labels, strict=True)]


def _axis(paths: Sequence[Path], tables: Sequence[list[Row]], axis: str | None) -> str:
    choices = [AXES[one_of(axis, tuple(AXES), "--axis")]] if axis else list(AXES.values())
    for column in choices:
        lacking = [path for path, rows in zip(paths, tables, strict=True) if column not in rows[0]]
        if not lacking:
            return column
    raise CmirError(f"{lacking[0]} has no {column} column; plot it apart or on the other --axis.")


def _panels(curves: Sequence[Curve], metric: str | None) -> list[str]:
    timed = {"airtime_s" in curve.rows[0] for curve in curves}
    if len(timed) > 1:
        raise CmirError("Airtimes and error rates do not share a plot; draw them apart.")
    wanted = ["airtime", "ratio", "delivered"] if timed.pop() else ["ber", "fer"]
    if metric:
        wanted = [one_of(metric, tuple(METRICS), "--metric")]
    panels = [name for name in wanted if any(np.isfinite(c[METRICS[name]]).any() for c in curves)]
    if not panels:
        raise CmirError(f"These files hold no {' or '.join(wanted)} to draw.")
    return panels


def _notes(path: Path) -> tuple[list[str], tuple[int, str, int] | None]:
    """The caption, and the constellation, channel and block of an uncoded link."""
    if not state_path(path).exists():
        return [], None
    try:
        state = read_state(path)
        settings, form = state["settings"], None
        if state["command"] == "ber link" and settings["code"] == "none":
            form = int(settings["qam"]), str(settings["channel"]), int(settings["block"])
            Mcs("none", form[0], Fraction(1)).symbols(form[2])  # Refuses impossible values.
        return list(map(str, state["caption"])), form
    except (KeyError, TypeError, ValueError, OSError):
        log.warning("%s is unreadable, so the curve is named after its file.", state_path(path))
        return [], None


def _names(paths: Sequence[Path], captions: Sequence[list[str]]) -> list[str]:
    """The first way of naming the curves that tells them all apart."""
    pairs = list(zip(paths, captions, strict=True))
    for names in (
        [", ".join(caption) or path.stem for path, caption in pairs],
        [", ".join([*caption, path.stem]) for path, caption in pairs],
    ):
        if len(set(names)) == len(names):
            return names
    return list(map(str, paths))


def _theory(
    rows: Sequence[Row], column: str, form: tuple[int, str, int] | None
) -> tuple[Real, Real] | None:
    """A smooth curve where the settings are known, and else the file's own column."""
    if "ber_theory" not in rows[0]:
        return None
    curve = Curve("", rows)
    if form is None or "snr_db" not in rows[0]:
        return curve[column], curve["ber_theory"]
    qam, channel, block = form
    margin = 0.5 if len(rows) == 1 else 0
    grid = np.linspace(rows[0][column] - margin, rows[-1][column] + margin, 200)
    snrs_db = grid + rows[0]["snr_db"] - rows[0][column]
    return grid, np.array([uncoded_ber(qam, snr_db, channel, block) for snr_db in snrs_db])
