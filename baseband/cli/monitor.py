"""A sweep's results as a table, and that table live while the sweep runs."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live

from baseband.cli.console import table, warn
from baseband.measure.experiment import Point, Row
from baseband.measure.stopping import Goal
from baseband.measure.sweep import SweepStatus
from baseband.measure.vary import OPTIONS, shown, spelt

Cells = dict[str, str]


class Monitor:
    """Draws the table on a terminal. Elsewhere, it writes a line when a point ends."""

    def __init__(self, live: Live | None) -> None:
        self._live = live
        self._told: set[Point] = set()
        self._status = SweepStatus({}, {}, Goal())

    def summary(self) -> tuple[list[str], list[list[str]]]:
        """The header and the lines of the table."""
        rows = self._status.rows
        several = len({point.strategy for point in rows}) > 1
        lines = [
            {OPTIONS[name].name.replace("_", "-"): shown(value) for name, value in point.variant}
            | _cells(row, several)
            | {"End": self._end(point)}
            for point, row in rows.items()
        ]
        return list(lines[0]), [list(line.values()) for line in lines]

    def _end(self, point: Point) -> str:
        status = self._status
        if point not in status.asked:
            return "earlier"
        if status.goal.ends_curve(status.asked[point]):
            return "target"
        return status.goal.reached(status.asked[point]) or f"{status.share(point):.0%}"

    def __call__(self, status: SweepStatus) -> None:
        self._status, rows, finished = status, status.rows, status.finished
        if self._live and rows:
            header, lines = self.summary()
            # A table taller than the screen cannot be redrawn, so it follows the work.
            height = max(1, self._live.console.height - 5)
            unfinished = status.asked.keys() - finished
            busy = (index for index, point in enumerate(rows) if point in unfinished)
            top = max(0, min(next(busy, len(rows)) - height // 2, len(rows) - height))
            view = table(header, lines[top : top + height])
            view.caption = f"{len(finished)} of {len(status.asked)} points done"
            self._live.update(view, refresh=True)
        elif not self._live:
            for point in (point for point in finished if point not in self._told):
                self._told.add(point)
                place = f"{point.level_db:g} dB {point.strategy}".strip()
                name = ", ".join(filter(None, [place, spelt(point.variant)]))
                warn(f"Point {len(self._told)} of {len(status.asked)} done: {name}.")


@contextmanager
def monitor() -> Iterator[Monitor]:
    console = Console(stderr=True)
    if not console.is_interactive:
        yield Monitor(None)
        return
    with Live("Starting...", console=console, transient=True, auto_refresh=False) as live:
        live.refresh()
        yield Monitor(live)


def _cells(row: Row, several_strategies: bool) -> Cells:
    if "airtime_s" in row:
        return {
            "SNR dB": f"{row['snr_db']:g}",
            "Strategy": row["strategy"],
            "Draws": str(row["draws"]),
            "Delivered": f"{row['delivered']:.0%}",
            "Airtime ms": _number(1e3 * row["airtime_s"], ".2f"),
            **({"Bound ms": _number(1e3 * row["bound_s"], ".2f")} if "bound_s" in row else {}),
            "Over A": _number(row["ratio"], ".2f"),
            "By NDT": _number(row["ndt_ratio"], ".2f"),
            **({"Streams": _number(row["streams_used"], ".3g")} if "ndt" in row else {}),
            **({"NDT": _number(row["ndt"], ".3g")} if "ndt" in row else {}),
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
        **({"Strategy": row["strategy"]} if several_strategies else {}),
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
