"""Runs `cmir` commands and prints Markdown tables."""

import csv
import io
import shlex
from collections.abc import Iterable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from baseband.cli.main import main

RESULTS = Path("out/validation")
FIGURES = Path("docs/figures")

Rows = list[dict[str, float]]


def cmir(command: str) -> None:
    print(f"    cmir {command}", flush=True)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        status = main(shlex.split(command))
    if status:
        raise SystemExit(errors.getvalue())


def sweep(name: str, command: str) -> Rows:
    cmir(f"{command} --out {RESULTS / name}.csv")
    with (RESULTS / f"{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [{key: float(row[key]) for key in row.keys() - {"strategy", "model"}} for row in rows]


def plot(figure: str, names: Iterable[str], options: str = "") -> None:
    files = " ".join(f"{RESULTS / name}.csv" for name in names)
    cmir(f"plot {files} {options} --out {FIGURES / figure}.png")


def show(header: Sequence[str], lines: Iterable[Sequence[object]]) -> None:
    print()
    for line in (header, ["---"] * len(header), *list(lines)):
        print("|", " | ".join(map(str, line)), "|")
    print(flush=True)


def crossing_db(rows: Rows, fer: float, axis: str = "ebn0_db") -> float:
    """Where a falling curve meets `fer`, on a straight line in dB and log FER. NaN if nowhere."""
    seen = [row for row in rows if row["fer"]]
    depths, levels = [-np.log(row["fer"]) for row in seen], [row[axis] for row in seen]
    return float(np.interp(-np.log(fer), depths, levels, left=np.nan, right=np.nan))


def with_interval(row: dict[str, float], rate: str) -> str:
    return f"{row[rate]:.2e} ({row[rate + '_low']:.2e} to {row[rate + '_high']:.2e})"
