"""Results to plot, from files, rows or DataFrames, with what is known of their settings."""

import logging
import math
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real as Number
from pathlib import Path
from typing import Any

from baseband.measure.experiment import Row, Value
from baseband.measure.store import read_state, state_path
from baseband.measure.table import read_rows
from baseband.plots.labels import caption_label
from phy.errors import CmirError

log = logging.getLogger("cmir")

_COUNTS = ("bytes", "block", "seed", "skew", "users")
"""Whole numbers, whose thousands a spreadsheet may have grouped."""


@dataclass(frozen=True)
class Results:
    """One table. A cell is a float, a word, or None where it is blank.

    Attributes:
        name: For messages: the file's path, or the table's place among those given.
        caption: The settings of all its rows, in words.
        settings: The same, as a sweep's state has them.
    """

    name: str
    rows: list[Row]
    caption: list[str] = field(default_factory=list)
    settings: Mapping[str, Any] = field(default_factory=dict)


def sources(given: Any) -> list[Any]:
    """Each table in what `plot_results` was given: a Path, or a list of rows."""
    if not isinstance(given, Iterable) or isinstance(given, str) or hasattr(given, "columns"):
        return [_source(given)]
    items = list(given)
    if not items:
        raise CmirError("Name at least one CSV file to plot, or give at least one row.")
    return [items] if all(isinstance(item, Mapping) for item in items) else [*map(_source, items)]


def _source(given: Any) -> Any:
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if hasattr(given, "columns") and hasattr(given, "to_dict"):
        given = (given.reset_index() if any(given.index.names) else given).to_dict("records")
    rows = list(given) if isinstance(given, Iterable) else []
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise CmirError(f"Plot a file, a sweep's rows or a DataFrame of them; not {given!r:.40}.")
    return rows


def read_results(source: Path | list[Row], number: int) -> Results:
    """`number` names rows that come from no file."""
    if not isinstance(source, Path):
        return Results(f"table {number}", _cleaned(source))
    rows = _cleaned(read_rows(source))
    if not state_path(source).exists():
        return Results(str(source), rows)
    try:
        state = read_state(source)
        settings, parts = dict(state["settings"]), ", ".join(state["caption"]).split(", ")
    except (KeyError, TypeError, ValueError, OSError):
        log.warning("%s is unreadable, so the curve is named after its file.", state_path(source))
        return Results(str(source), rows)
    # The rows of early releases lack these columns.
    known = {k: settings.get(k) for k in ("strategy", "users", "cache", "antennas", "model")}
    (known,) = _cleaned([{name: value for name, value in known.items() if value}])
    caption = [caption_label(part) for part in parts if part and not part.startswith("strategy ")]
    return Results(str(source), [known | row for row in rows], caption, settings)


def _cleaned(rows: list[Row]) -> list[Row]:
    rows = list(map(_with_raw_ber, rows))
    columns = dict.fromkeys(name for row in rows for name in row)
    return [{str(name): _cell(name, row.get(name)) for name in columns} for row in rows]


def _with_raw_ber(row: Row) -> Row:
    """Only an uncoded link has a closed form, and its errors are all raw."""
    if _cell("ber_theory", row.get("ber_theory")) is None:
        return row
    return {**row, **{f"raw_{name}": row.get(name) for name in ("ber", "ber_low", "ber_high")}}


def _cell(column: str, given: object) -> Value:
    if isinstance(given, Number):
        return None if math.isnan(given) else float(given)
    text = str(given).strip()
    if given is None or text.lower() in ("", "nan", "<na>", "#n/a", "-"):
        return None
    if column in ("strategy", "capture"):
        return text
    if column in ("model", "code", "channel", "engine"):
        return text.lower()
    if column in _COUNTS and re.fullmatch(r"\d{1,3}([,.' ]\d{3})+", text):
        return float(re.sub(r"\D", "", text))
    with suppress(ValueError, ZeroDivisionError):
        above, _, below = text.replace(",", ".").replace("\u2212", "-").partition("/")
        return float(above.removesuffix("%")) / float(below or (100 if "%" in text else 1))
    return text
