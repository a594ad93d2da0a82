"""Arranges results into a chart: its axis, its curves, and what each is called."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from baseband.measure.experiment import Row, Value
from baseband.measure.results import Results
from baseband.measure.theory import uncoded_ber
from baseband.measure.vary import OPTIONS, column_of, order
from baseband.plots.chart import METRICS, Axis, Chart, Curve
from baseband.plots.labels import strategy_label, tick_label, value_label
from baseband.plots.text import literal, with_math
from baseband.scheme.strategy import STRATEGIES
from baseband.settings import one_of
from phy.arrays import Real
from phy.errors import CmirError
from phy.mcs import Mcs

log = logging.getLogger("cmir")

_LEVELS = ("ebn0_db", "snr_db", "esn0_db")
_SYSTEM = ("users", "cache", "antennas", "model")
_SETTINGS = (*(name for name in OPTIONS if name not in (*_SYSTEM, "strategy")), *_SYSTEM)
"""Every row has the system's columns, and they may only follow another, so they come last."""
_MOST_TICKS = 12
_WIDE_RANGE = 30


def arrange(
    tables: Sequence[Results],
    labels: Sequence[str] = (),
    title: str | None = None,
    axis: str | None = None,
    metric: str | None = None,
) -> Chart:
    """Settings that all the rows share go in the title, and the rest in the legend."""
    column = _axis_column(tables, axis)
    tables = [_on_axis(table, column) for table in tables]
    captions = [_caption(table, column) for table in tables]
    shared = [part for part in captions[0] if all(part in caption for caption in captions)]
    if len(labels) == len(tables):
        names = [[with_math(label)] for label in labels]
    else:
        names = _names(tables, [[p for p in each if p not in shared] for each in captions], column)

    scale = _axis(tables, column)
    curves = _curves(tables, names, scale)
    strategies = {curve.strategy for curve in curves}
    if len(curves) > 1 and len(strategies) == 1 and all(strategies):
        shared.insert(0, curves[0].first)
        curves = [replace(curve, label=curve.second or curve.first) for curve in curves]
    if len(labels) == len(curves):
        curves = [replace(c, label=with_math(text)) for c, text in zip(curves, labels, strict=True)]
    elif len(labels) not in (0, len(tables)):
        either = f", or for each curve: {len(curves)}" * (len(curves) > len(tables))
        raise CmirError(
            f"Give one --label for each file: {len(tables)}{either}, not {len(labels)}."
        )
    heading = ", ".join(shared) if title is None else with_math(title)
    has_legend = len(curves) > 1 or not heading or bool(labels) or any(strategies)
    panels = _panels(curves, metric)
    return Chart(heading, scale, panels, _with_points(curves, panels), has_legend)


def _axis_column(tables: Sequence[Results], name: str | None) -> str:
    """By default the SNR, unless there is only one and a setting varies."""
    rows = [row for table in tables for row in table.rows]
    if name is None:
        if any(row.get("capture") for row in rows):
            return "esn0_db"
        name = "ebn0" if all("ebn0_db" in row for row in rows) else "snr"
        varied = [n for n in _SETTINGS if all(len(_values(t.rows, n)) > 1 for t in tables)]
        if varied and len(_values(rows, f"{name}_db")) == 1:
            name = varied[0]
    column = column_of(name)
    column = f"{column}_db" if f"{column}_db" in _LEVELS else column
    column = name if column not in rows[0] and name in rows[0] else column
    for table in tables:
        if ("snr_db" if column == "esn0_db" else column) not in table.rows[0]:
            offered = [n.removesuffix("_db") for n in _LEVELS if n in table.rows[0]]
            offered += [n for n in _SETTINGS if n in table.rows[0]]
            others = f"; --axis may be {', '.join(offered)}" * bool(offered)
            raise CmirError(f"{table.name} has no {column:.40} column{others}.")
    return column


def _values(rows: Sequence[Row], column: str) -> list[Value]:
    """The distinct ones, in order."""
    return sorted({row.get(column) for row in rows}, key=lambda value: order(((column, value),)))


def _on_axis(table: Results, column: str) -> Results:
    """Without the rows that have no place on it."""
    rows = table.rows
    if column == "esn0_db":
        rows = [row | {column: _esn0_db(row)} for row in rows]
        if any(row.get("evm") and not row.get("capture") for row in rows):
            log.warning(
                "Note: %s is drawn at the Es/N0 that its EVM shows, which is what a capture "
                "measures. For its nominal SNR, give --axis snr.",
                table.name,
            )
    takes_words = column not in _LEVELS
    kept = [
        row
        for row in rows
        if (
            takes_words if isinstance(x := row[column], str) else x is not None and math.isfinite(x)
        )
    ]
    if not kept:
        raise CmirError(f"{table.name} has no point with a finite {column} to draw.")
    if len(kept) < len(rows):
        log.warning("%s: points without a finite %s are left out.", table.name, column)
    return replace(table, rows=kept)


def _esn0_db(row: Row) -> Value:
    """An exchange's `snr_db` is the link's, and its EVM is that of MMSE estimates."""
    if row.get("capture") or not isinstance(evm := row.get("evm"), float):
        level: Value = row["snr_db"]
        return level
    return 10 * math.log10(1 / evm**2 - 1) if 0 < evm < 1 else None


def _other_settings(rows: Sequence[Row], column: str) -> list[str]:
    """The columns that may tell curves apart. Along a setting, the SNR is among them."""
    level = "ebn0_db" if "ebn0_db" in rows[0] else "snr_db"
    is_swept = column in _LEVELS or any(row.get("capture") for row in rows)
    names = (*_SETTINGS, *([] if is_swept else [level]))
    return [name for name in names if name != column and name in rows[0]]


def _label(column: str, value: Value) -> str:
    return value_label(column, literal(value) if isinstance(value, str) else value)


def _caption(table: Results, column: str) -> list[str]:
    """In Matplotlib's markup, and without what the axis shows."""
    first = table.rows[0]
    if first.get("capture"):
        return []
    fixed = [n for n in _other_settings(table.rows, column) if len(_values(table.rows, n)) == 1]
    shown = [n for n in fixed if n in (*_SYSTEM, *_LEVELS) or not table.caption]
    parts = [*map(literal, table.caption)]
    parts += [_label(name, first[name]) for name in shown if first[name] is not None]
    return [part for part in dict.fromkeys(parts) if part != _label(column, first[column])]


def _names(tables: Sequence[Results], captions: list[list[str]], column: str) -> list[list[str]]:
    """The first way of naming the tables that tells them all apart.

    Tables that differ only in the setting along the axis need no names, and make one curve. Nor
    do those that differ in their strategy, which the legend gives anyway.
    """
    places = [
        (*caption, *place)
        for table, caption in zip(tables, captions, strict=True)
        for place in {(row[column], row.get("strategy")) for row in table.rows}
    ]
    if column not in _LEVELS and len(set(places)) == len(places):
        return captions
    curves = [
        (strategy, *caption)
        for table, caption in zip(tables, captions, strict=True)
        for strategy in {row.get("strategy") for row in table.rows}
    ]
    if (
        len(set(curves)) == len(curves)
        and all(curve[0] for curve in curves)
        and (all(captions) or not any(captions))
    ):
        return captions
    stems = [
        literal(Path(table.name).stem) + " (measured)" * bool(table.rows[0].get("capture"))
        for table in tables
    ]
    pairs = list(zip(stems, captions, strict=True))
    for names in ([caption or [stem] for stem, caption in pairs], [[*c, s] for s, c in pairs]):
        if len(set(map(tuple, names))) == len(names):
            return names if len(tables) > 1 else [[]]
    return [[literal(table.name)] for table in tables]


def _factors(rows: Sequence[Row], column: str) -> list[str]:
    """The columns that split a table into curves, without those that follow from the others."""
    along = [] if column in _LEVELS else [column]
    factors: list[str] = []

    def places(*names: str) -> int:
        return len({tuple(map(row.get, ("strategy", *names))) for row in rows})

    for name in _other_settings(rows, column):
        splits = places(*along, *factors, name) > places(*along, *factors)
        # Several networks are named in full, even where K alone would tell them apart.
        in_full = not along and name in _SYSTEM and {*factors} <= {*_SYSTEM}
        if splits or (in_full and len(_values(rows, name)) > 1):
            factors.append(name)
    # A column of words that the user added, to tell runs apart.
    for name in rows[0] if not rows[0].get("capture") else ():
        is_words = all(isinstance(row[name], str) for row in rows)
        if is_words and places(column, *factors, name) > places(column, *factors):
            factors.append(name)
    return factors


def _curves(tables: Sequence[Results], names: Sequence[list[str]], axis: Axis) -> list[Curve]:
    """The strategy is the first factor. Where there is none, the first name that differs is."""
    found: dict[tuple[str, ...], tuple[Results, list[Row]]] = {}
    ranks = {name: rank for rank, name in enumerate(STRATEGIES)}
    for table, name in zip(tables, names, strict=True):
        factors = _factors(table.rows, axis.column)
        for row in sorted(table.rows, key=lambda row: order(tuple((f, row[f]) for f in factors))):
            key = (str(row.get("strategy") or ""), *name, *(_label(f, row[f]) for f in factors))
            place = {axis.column: axis.words.index(row[axis.column])} if axis.words else {}
            found.setdefault(key, (table, []))[1].append(row | place)

    curves = []
    for strategy, *parts in sorted(found, key=lambda key: ranks.get(key[0], len(ranks))):
        table, rows = found[strategy, *parts]
        lone = literal(Path(table.name).stem) + " (measured)" * bool(rows[0].get("capture"))
        first, *rest = [literal(strategy_label(strategy)), *parts] if strategy else parts or [lone]
        rows.sort(key=lambda row: row[axis.column])
        curve = Curve(", ".join([first, *rest]), first, ", ".join(rest), strategy, table.name, rows)
        curves.append(replace(curve, theory=_theory(curve, axis.column, table)))
    return curves


def _axis(tables: Sequence[Results], column: str) -> Axis:
    values = _values([row for table in tables for row in table.rows], column)
    numbers = [value for value in values if isinstance(value, float)]
    texts = [literal(tick_label(column, value)).replace(" ", "") for value in values]
    if len(numbers) < len(values):
        return Axis(column, dict(enumerate(texts)), words=values)
    is_wide = numbers[0] > 0 and (numbers[-1] >= _WIDE_RANGE * numbers[0] or column == "qam")
    is_log = is_wide and not column.endswith("_db") and not column.startswith("snr")
    is_even = numbers[-1] - numbers[0] <= 2 * _MOST_TICKS * min(np.diff(numbers), default=1)
    has_ticks = column not in _LEVELS and len(values) <= _MOST_TICKS and (is_log or is_even)
    return Axis(column, dict(zip(numbers, texts, strict=True)) if has_ticks else {}, is_log)


def _panels(curves: Sequence[Curve], metric: str | None) -> list[str]:
    timed = {"airtime_s" in curve.rows[0] for curve in curves}
    if len(timed) > 1:
        raise CmirError("Airtimes and error rates do not share a plot; draw them apart.")
    wanted = ["airtime", "ratio", "delivered"] if timed.pop() else ["ber", "fer"]
    if metric:
        wanted = [one_of(metric, tuple(METRICS), "--metric")]
    panels = [name for name in wanted if any(np.isfinite(c[METRICS[name]]).any() for c in curves)]
    if not panels:
        raise CmirError(f"These results hold no {' or '.join(wanted)} to draw.")
    return panels


def _with_points(curves: Sequence[Curve], panels: Sequence[str]) -> list[Curve]:
    """Without those that no panel would show, which are named."""
    kept = []
    for curve in curves:
        if any(np.isfinite(curve[METRICS[name]]).any() for name in panels):
            kept.append(curve)
        else:
            lacking = " or ".join(panels)
            log.warning("%s has no %s for %s; it is left out.", curve.table, lacking, curve.label)
    return kept


def _theory(curve: Curve, column: str, table: Results) -> tuple[Real, Real] | None:
    """A smooth curve where the settings are known, and else the table's own column."""
    if not np.isfinite(curve["ber_theory"]).any():
        return None
    known, levels = {**table.settings, **curve.rows[0]}, curve[column]
    with suppress(KeyError, TypeError, ValueError, ArithmeticError):
        qam, channel, block = int(known["qam"]), str(known["channel"]), int(known["block"])
        Mcs("none", qam, Fraction(1)).symbols(block)  # Refuses impossible values.
        if column in _LEVELS:
            margin = 0.5 if len(levels) == 1 else 0
            grid = np.linspace(levels[0] - margin, levels[-1] + margin, 200)
            snrs_db = grid + known["snr_db"] - levels[0]
            return grid, np.array([uncoded_ber(qam, db, channel, block) for db in snrs_db])
    return levels, curve["ber_theory"]
