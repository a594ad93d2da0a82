"""A sweep's results as a table, and that table live while the sweep runs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live

from baseband.cli.console import table, warn
from baseband.measure.experiment import Point, PointState, Row
from baseband.measure.stopping import Goal
from baseband.measure.sweep import Study

Cells = dict[str, str]


class Monitor:
    """Draws the table on a terminal. Elsewhere, it writes a line when a point ends."""

    def __init__(self, study: Study, live: Live | None) -> None:
        self._asked, self._live = set(study.points), live
        self._told: set[Point] = set()
        self._strategy = study.points[0].strategy
        self.states: dict[Point, str] = {}

    def summary(self, rows: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
        """The header and the lines of the table."""
        lines = [_cells(row) | {"End": self.states[self._point(row)]} for row in rows]
        return list(lines[0]), [list(line.values()) for line in lines]

    def _point(self, row: Row) -> Point:
        level_db = row["ebn0_db" if "ebn0_db" in row else "snr_db"]
        return Point(level_db, row.get("strategy", self._strategy))

    def __call__(self, rows: list[Row], points: Mapping[Point, PointState], goal: Goal) -> None:
        ended = {point: end for point, done in points.items() if (end := goal.reached(done))}
        self.states = {
            point: ended.get(point) or f"{max(goal.shares(done).values()):.0%}"
            for point, done in points.items()
        }
        self.states |= dict.fromkeys(points.keys() - self._asked, "earlier")
        finished = self._asked & ended.keys()
        if self._live and rows:
            header, lines = self.summary(rows)
            # A table taller than the screen cannot be redrawn, so it follows the work.
            height = max(1, self._live.console.height - 5)
            unfinished = self._asked - finished
            busy = (i for i, row in enumerate(rows) if self._point(row) in unfinished)
            top = max(0, min(next(busy, len(rows)) - height // 2, len(rows) - height))
            view = table(header, lines[top : top + height])
            view.caption = f"{len(finished)} of {len(self._asked)} points done"
            self._live.update(view, refresh=True)
        elif not self._live:
            for point in sorted(finished - self._told):
                self._told.add(point)
                name = f"{point.level_db:g} dB {point.strategy}".strip()
                warn(f"Point {len(self._told)} of {len(self._asked)} done: {name}.")


@contextmanager
def monitor(study: Study) -> Iterator[Monitor]:
    console = Console(stderr=True)
    if not console.is_interactive:
        yield Monitor(study, None)
        return
    with Live("Starting...", console=console, transient=True, auto_refresh=False) as live:
        live.refresh()
        yield Monitor(study, live)


def _cells(row: Row) -> Cells:
    if "airtime_s" in row:
        return {
            "SNR dB": f"{row['snr_db']:g}",
            "Strategy": row["strategy"],
            "Draws": str(row["draws"]),
            "Delivered": f"{row['delivered']:.0%}",
            "Airtime ms": _number(1e3 * row["airtime_s"], ".2f"),
            "Over A": _number(row["ratio"], ".2f"),
            "By NDT": f"{row['ndt_ratio']:.2f}",
        }
    if "ebn0_db" in row:
        return {
            "Eb/N0 dB": f"{row['ebn0_db']:g}",
            "Frames": str(row["frames"]),
            "Errors": str(row["frame_errors"]),
            "BER": _rate(row, "ber"),
            "FER": _rate(row, "fer"),
            "FER, 95%": f"{row['fer_low']:.1e} {row['fer_high']:.1e}",
        }
    return {
        "SNR dB": f"{row['snr_db']:g}",
        **({"Strategy": row["strategy"]} if "strategy" in row else {}),
        "Trials": str(row["trials"]),
        "Errors": str(row["frame_errors"]),
        "BER": _rate(row, "ber"),
        "FER": _rate(row, "fer"),
        "EVM": _number(row["evm"], ".0%"),
        "Files": f"{row['delivered']:.1%}",
    }


def _rate(row: Row, name: str) -> str:
    return f"{row[name]:.2e}" if row[name] else f"<{row[name + '_high']:.1e}"


def _number(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"
