"""The experiment that a sweep repeats, its points, and their running totals."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real as Number
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from baseband.measure.statistics import Total
from phy.arrays import Real
from phy.errors import CmirError

Counts = dict[str, Real]
"""Named counts, each of shape (trials,)."""
Row = dict[str, Any]
"""One line of results, by column."""
Value = int | float | str | None
Variant = tuple[tuple[str, Value], ...]
"""One combination of the varied options, as each one's column and value."""


class Point(NamedTuple):
    """A place on a curve. `strategy` and `variant` tell the curves apart."""

    level_db: float
    strategy: str = ""
    variant: Variant = ()


@dataclass(frozen=True)
class PointState:
    """A point after its first `trials`. It is replaced whole, so an interrupt cannot tear it."""

    trials: int = 0
    seconds: float = 0.0
    """Wall-clock time: the workers' time over their number."""
    totals: dict[str, Total] = field(default_factory=dict)
    draws: dict[str, list[float]] = field(default_factory=dict)
    """Each trial's own counts, if the experiment keeps them."""

    def __getitem__(self, name: str) -> Total:
        return self.totals.get(name, Total())

    def plus(self, counts: Counts, seconds: float, keep: bool) -> "PointState":
        return replace(
            self,
            trials=self.trials + len(next(iter(counts.values()))),
            seconds=self.seconds + seconds,
            totals={name: self[name].plus(values) for name, values in counts.items()},
            draws={
                name: self.draws.get(name, []) + np.asarray(values, float).tolist()
                for name, values in counts.items()
                if keep
            },
        )


class Experiment(Protocol):
    """Numbered, independent trials at each point. It must pickle, and be light to import."""

    command: ClassVar[str]
    keeps_draws: ClassVar[bool]

    @property
    def grain(self) -> int:
        """Trials cost least when they are run from one multiple of this to another."""

    def describe(self) -> dict[str, Any]:
        """Every setting that the counts depend on, as flat JSON."""

    def responses(self) -> dict[str, list[float]]:
        """A sample of what each of the user's own functions returns, by its setting."""

    def caption(self) -> list[str]:
        """The main settings in words, for a plot's title and legend."""

    def run(self, point: Point, start: int, stop: int) -> Counts:
        """A trial's counts depend on the settings, the point and its number, and nothing else."""

    def rows(self, points: Mapping[Point, PointState]) -> dict[Point, Row]:
        """The results. Every point has had a trial."""


def levels(values_db: float | Iterable[float], option: str) -> list[float]:
    """The distinct levels of a sweep, checked and in rising order."""
    given: Any = values_db.ravel() if isinstance(values_db, np.ndarray) else values_db
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed:
        raise CmirError(f"{option} is empty; give at least one value.")
    for value in listed:
        if not isinstance(value, Number) or not (-100 <= float(value) <= 300 or value == math.inf):
            raise CmirError(f"{option} takes numbers from -100 to 300 dB, or inf; not {value!r}.")
    # Rounded, so that 0.1 + 0.2 from a script and 0.3 from a shell are one point; -0.0 is 0.0.
    return sorted({round(float(value), 9) + 0.0 for value in listed})
