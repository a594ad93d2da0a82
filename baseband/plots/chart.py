"""What a plot of sweeps shows: its curves, its axis, its panels and its frame."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phy.arrays import Real
from phy.errors import CmirError

METRICS = {
    "ber": "ber",
    "fer": "fer",
    "raw_ber": "raw_ber",
    "airtime": "airtime_s",
    "ratio": "ratio",
    "delivered": "delivered",
}
"""Each panel's column."""

Limits = tuple[float | None, float | None]
"""The two ends of an axis. None leaves one to the data."""

_INCHES = (1, 40)


@dataclass(frozen=True)
class Curve:
    """The rows that one line joins.

    Attributes:
        label: Its name in a legend that lists every curve.
        first: Its value of the factor that colours and markers show.
        second: Its value of the factor that line styles show.
        strategy: The name of its strategy, if it has one.
        table: The name of the table that it came from.
        theory: The closed form of the BER, as places and rates, where there is one.
    """

    label: str
    first: str
    second: str
    strategy: str
    table: str
    rows: Sequence[Mapping[str, Any]]
    theory: tuple[Real, Real] | None = None

    def __getitem__(self, column: str) -> Real:
        cells = [row.get(column) for row in self.rows]
        if words := [cell for cell in cells if isinstance(cell, str)]:
            raise CmirError(f"{column} is {words[0]!r:.30}, which is not a number.")
        return np.array(cells, float)


@dataclass(frozen=True)
class Axis:
    """The horizontal axis.

    Attributes:
        column: The column that it shows.
        ticks: Each tick's text by its place. With none, Matplotlib chooses.
        is_log: Whether it is logarithmic.
        words: Its values if they are not all numbers. Rows then hold an index into these.
    """

    column: str
    ticks: Mapping[float, str]
    is_log: bool = False
    words: Sequence[Any] = ()


@dataclass(frozen=True)
class Chart:
    """A whole figure. Text is in Matplotlib's markup.

    Attributes:
        panels: Keys of METRICS.
        has_legend: Whether the curves are named; a lone curve may be described by the title alone.
        size: The width and height in inches, or None to fit the panels and the legend.
    """

    title: str
    axis: Axis
    panels: Sequence[str]
    curves: Sequence[Curve]
    has_legend: bool = True
    size: tuple[float, float] | None = None
    xlim: Limits = (None, None)
    ylim: Limits = (None, None)

    def __post_init__(self) -> None:
        logarithmic = set(self.panels) != {"delivered"}
        if logarithmic and any(end is not None and end <= 0 for end in self.ylim):
            raise CmirError("--ylim must be above 0 on a logarithmic axis, as in 1e-5,1.")
        if self.axis.is_log and any(end is not None and end <= 0 for end in self.xlim):
            raise CmirError("--xlim must be above 0 on a logarithmic axis.")


def checked_size(size: Iterable[float] | None) -> tuple[float, float] | None:
    if size is None:
        return None
    width, height = _pair(size, "--size", "a width and a height, as in 3.5x2.6")
    least, most = _INCHES
    if not (width and height and least <= width <= most and least <= height <= most):
        raise CmirError(f"--size: the width and the height must be from {least} to {most} inches.")
    return width, height


def checked_limits(ends: Iterable[float | None] | None, option: str) -> Limits:
    if ends is None:
        return None, None
    low, high = _pair(ends, option, "two finite numbers, as in 1,10")
    if low is not None and high is not None and low >= high:
        raise CmirError(f"{option} must rise; give the lower end first.")
    return low, high


def _pair(values: Any, option: str, wanted: str) -> Limits:
    try:
        first, second = (None if value is None else float(value) for value in values)
        if not isinstance(values, str) and all(abs(end or 0) < 1e100 for end in (first, second)):
            return first, second
    except (TypeError, ValueError):
        pass
    raise CmirError(f"{option} takes {wanted}; not {values!r:.40}.")
