"""Each strategy's airtime on the same channel draws, for `compare`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from baseband.measure.bound import least_airtime_s
from baseband.measure.experiment import Counts, Point, PointState, Row
from baseband.measure.statistics import rate_interval, ratio_interval
from baseband.measure.system import Exchanges
from baseband.scheme.ndt import nominal_ndt
from baseband.scheme.network import AUTO
from baseband.scheme.strategy import STRATEGIES
from phy.arrays import Real

BASELINE = "a"
BOUND = "bound"
"""In place of a point's strategy: its trials compute the cut-set bound of each draw."""
LEAST_DELIVERED = 0.9
"""A strategy that delivers a smaller share of the draws gets no airtime."""


@dataclass(frozen=True)
class Airtimes(Exchanges):
    """The time that each strategy takes to finish, with link adaptation and ARQ."""

    command: ClassVar[str] = "compare"
    keeps_draws: ClassVar[bool] = True

    bound: bool = False
    """Whether the rows have `bound_s` even where there is no number for it."""

    @property
    def _counts_ndt(self) -> bool:
        """Whether the NDT must be taken from what was sent, since K, t and L do not give it."""
        return self.network.streams == AUTO or self.network.pda is not None

    def describe(self) -> dict[str, Any]:
        return {name: value for name, value in super().describe().items() if name != "strategy"}

    def run(self, point: Point, start: int, stop: int) -> Counts:
        if point.strategy == BOUND:
            settings = replace(self.settings, snr_db=point.level_db)
            draws = (replace(settings, seed=seed) for seed in self._seeds(start, stop))
            bounds = [least_airtime_s(each, self.network, self.file_bytes) for each in draws]
            return {"bound_s": np.array(bounds)}
        from baseband.measure.trial import run_trial

        trials = self._trials(point, start, stop)
        results = [run_trial(settings, self.file_bytes).result for settings in trials]
        sent = {
            "streams_used": np.array([result.streams for result in results], float),
            "ndt": np.array([sum(result.ndt.values()) for result in results], float),
        }
        return (sent if self._counts_ndt else {}) | {
            "delivered": np.array([result.ok for result in results], float),
            "airtime_s": np.array([result.airtime_s for result in results]),
            "rounds": np.array([result.rounds for result in results], float),
            "energy_s": np.array([sum(result.energy_s.values()) for result in results]),
        }

    def rows(self, points: Mapping[Point, PointState]) -> dict[Point, Row]:
        self._warn_of_repeats(points)
        by_snr: dict[Point, dict[str, PointState]] = {}
        for point, progress in points.items():
            by_snr.setdefault(point._replace(strategy=""), {})[point.strategy] = progress
        return {
            place._replace(strategy=row["strategy"]): row
            for place, group in by_snr.items()
            for row in self._rows_at(place.level_db, group)
        }

    def _rows_at(self, snr_db: float, group: dict[str, PointState]) -> list[Row]:
        """Means are over the draws that all the reliable strategies delivered."""
        names = [name for name in STRATEGIES if name in group]
        shares = {name: group[name]["delivered"].sum / group[name].trials for name in names}
        reliable = {name: group[name] for name in names if shares[name] >= LEAST_DELIVERED}
        shared = min((each.trials for each in reliable.values()), default=0)
        common = [
            draw
            for draw in range(shared)
            if all(each.draws["delivered"][draw] for each in reliable.values())
        ]

        def draws(name: str, column: str) -> Real:
            values = group[name].draws[column] if name in reliable or name == BOUND else []
            timed = common and len(values) > common[-1]
            return np.take(values, common) if timed else np.full(len(common) or 1, math.nan)

        def ndt(name: str) -> float:
            if self._counts_ndt:
                return float(draws(name, "ndt").mean())
            return float(sum(nominal_ndt(self.network, STRATEGIES[name]).values()))

        rows = []
        bound_s = float(draws(BOUND, "bound_s").mean()) if BOUND in group else math.nan
        for name in names:
            airtime, baseline = draws(name, "airtime_s"), draws(BASELINE, "airtime_s")
            airtime_low, airtime_high = ratio_interval(airtime, np.ones_like(airtime))
            ratio_low, ratio_high = ratio_interval(airtime, baseline)
            low, high = rate_interval(group[name]["delivered"], group[name].trials, 1, 1)
            row = {
                "snr_db": snr_db,
                "strategy": name,
                "airtime_s": float(airtime.mean()),
                "delivered": shares[name],
                "draws": group[name].trials,
                "common_draws": len(common) if name in reliable else 0,
                "airtime_low": airtime_low,
                "airtime_high": airtime_high,
                "delivered_low": low,
                "delivered_high": high,
                "ratio": float(airtime.mean() / baseline.mean()),
                "ratio_low": ratio_low,
                "ratio_high": ratio_high,
                "ndt_ratio": ndt(name) / ndt(BASELINE),
                "rounds": float(draws(name, "rounds").mean()),
                "energy_s": float(draws(name, "energy_s").mean()),
            } | self._columns()
            if self._counts_ndt:
                row |= {"streams_used": float(draws(name, "streams_used").mean()), "ndt": ndt(name)}
            if self.bound or BOUND in group:
                row["bound_s"] = bound_s if name in reliable else math.nan
            rows.append(row)
        return rows
