"""What a plot of sweeps shows: its curves, their names, its axis and its panels."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from baseband.measure.experiment import Row
from baseband.measure.store import read_state, state_path
from baseband.measure.table import AXES, read_rows
from baseband.measure.theory import uncoded_ber
from baseband.plots.figures import check_figure_name
from baseband.settings import one_of
from phy.arrays import Real
from phy.errors import CmirError
from phy.mcs import Mcs

log = logging.getLogger("cmir")

METRICS = {
    "ber": "ber",
    "fer": "fer",
    "airtime": "airtime_s",
    "ratio": "ratio",
    "delivered": "delivered",
}
"""Each panel's column."""


@dataclass(frozen=True)
class Curve:
    """`theory` is the closed form of the BER, as levels and rates, where there is one."""

    label: str
    rows: Sequence[Row]
    theory: tuple[Real, Real] | None = None

    def __getitem__(self, column: str) -> Real:
        return np.array([row.get(column, math.nan) for row in self.rows], float)


@dataclass(frozen=True)
class Chart:
    """`axis` names a column, and `panels` are keys of METRICS."""

    out: Path
    title: str
    axis: str
    panels: Sequence[str]
    curves: Sequence[Curve]


def arrange(
    paths: Sequence[Path],
    out: Path,
    labels: Sequence[str] = (),
    title: str | None = None,
    axis: str | None = None,
    metric: str | None = None,
) -> Chart:
    """Read the files. Settings that they share go in the title, and the rest in the legend."""
    check_figure_name(out)
    if not paths:
        raise CmirError("Name at least one CSV file to plot.")
    if labels and len(labels) != len(paths):
        raise CmirError(f"Give one --label for each file: {len(paths)}, not {len(labels)}.")
    tables = [read_rows(path) for path in paths]
    if out.exists() and any(map(out.samefile, paths)):
        raise CmirError(f"{out} is also an input; choose another --out.")
    column = _axis(paths, tables, axis)
    captions, closed_forms = zip(*map(_notes, paths), strict=True)
    shared = [part for part in captions[0] if all(part in caption for caption in captions)]
    names = list(labels) or _names(paths, [[p for p in c if p not in shared] for c in captions])

    curves = []
    for path, table, name, form in zip(paths, tables, names, closed_forms, strict=True):
        rows = sorted((row for row in table if math.isfinite(row[column])), key=lambda r: r[column])
        if not rows:
            raise CmirError(f"{path} has no point with a finite {column} to draw.")
        if len(rows) < len(table):
            log.warning("%s: points without a finite %s are left out.", path, column)
        if "airtime_s" not in rows[0]:
            curves.append(Curve(name, rows, _theory(rows, column, form)))
            continue
        for strategy in dict.fromkeys(row.get("strategy", "") for row in rows):
            label = f"{strategy}, {name}" if len(paths) > 1 or labels else strategy
            curves.append(Curve(label, [r for r in rows if r.get("strategy", "") == strategy]))
    heading = ", ".join(shared) if title is None else title
    return Chart(out, heading, column, _panels(curves, metric), curves)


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
