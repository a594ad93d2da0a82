"""The whole exchange under test. A trial is one channel draw, with new random files."""

import logging
import math
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from baseband.measure.experiment import Counts, Point, PointState, Row
from baseband.measure.fingerprint import fingerprint
from baseband.measure.link import error_rates
from baseband.measure.measured import Measured
from baseband.measure.statistics import rate_interval, ratio_interval
from baseband.scheme.ndt import nominal_ndt
from baseband.scheme.network import Network
from baseband.scheme.strategy import STRATEGIES
from baseband.settings import Settings
from phy.channel.settings import Fading, Impairments

if TYPE_CHECKING:
    from baseband.measure.trial import Trial

log = logging.getLogger("cmir")

BASELINE = "a"
LEAST_DELIVERED = 0.9
"""A strategy that delivers a smaller share of the draws gets no airtime."""
_COUNTS = ("frames", "frame_errors", "bits", "bit_errors", "raw_bits", "raw_errors", "symbols")


def default_settings() -> dict[str, Any]:
    """Each setting's default, under its name in a sweep's state."""
    groups = (Network, Settings, Fading, Impairments)
    return {
        f.name: f.default for group in groups for f in fields(group) if f.default is not MISSING
    }


def _values(group: Any) -> dict[str, Any]:
    """A dataclass's fields, with a fingerprint in place of each function and array."""
    values = {field.name: getattr(group, field.name) for field in fields(group)}
    return {
        name: f"sha256:{fingerprint(value)}" if _is_opaque(value) else value
        for name, value in values.items()
    }


def _is_opaque(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_opaque, value))
    return callable(value) or isinstance(value, np.ndarray)


@dataclass(frozen=True)
class Exchanges:
    """Trial i meets the same channel at every SNR and under every strategy."""

    grain: ClassVar[int] = 1

    settings: Settings
    network: Network
    file_bytes: int
    measured: Measured | None

    def describe(self) -> dict[str, Any]:
        return dict(self._description)

    @cached_property
    def _description(self) -> dict[str, Any]:
        """Made once, before any trial: a function may alter what it uses, such as a cache."""
        settings = self.settings
        chosen, fading = _values(settings), _values(settings.channel)
        for name in ("network", "channel", "impairments", "snr_db"):
            del chosen[name]
        if not settings.adapts:
            mcs = settings.fixed_mcs()
            chosen |= {"qam": mcs.qam, "rate": mcs.rate}
        digest = self.measured and self.measured.file_digest
        return {
            **_values(self.network),
            **chosen,
            "channel": fading.pop("kind"),
            **fading,
            **(_values(settings.impairments) if settings.model == "radio" else {}),
            "code": settings.code_name,
            "channel_file": digest and f"sha256:{digest}",
            "bytes": self.file_bytes,
        }

    def caption(self) -> list[str]:
        settings = self.settings
        pins = (("uplink", settings.snr_up_db), ("downlink", settings.snr_down_db))
        return [
            str(self.network),
            settings.model,
            "measured channel" if self.measured else settings.channel.kind,
            *([] if settings.adapts else str(settings.fixed_mcs()).split(", ")),
            *(f"{hop} at {snr_db:g} dB" for hop, snr_db in pins if snr_db is not None),
            *(
                f"{name.replace('_', ' ')}: {getattr(value, '__name__', 'own')}"
                for name, value in vars(settings).items()
                if _is_opaque(value)
            ),
        ]

    def _warn_of_repeats(self, points: Mapping[Point, PointState]) -> None:
        trials = max((progress.trials for progress in points.values()), default=0)
        if self.measured and 1 < self.measured.draws < trials:
            log.warning(
                "Note: the channel's %d draws are used more than once. The intervals hold for "
                "these draws, not for the channels that they were drawn from.",
                self.measured.draws,
            )

    def _trials(self, point: Point, start: int, stop: int, count: bool) -> list["Trial"]:
        from baseband.measure.trial import check_trial, run_trial

        if self.measured and self.settings.channel_file:
            self.measured.check_file(self.settings.channel_file)
        settings = replace(
            self.settings,
            network=self.network,
            snr_db=point.level_db,
            strategy=point.strategy,
        )
        check_trial(settings, self.file_bytes)
        seeds = range((settings.seed << 32) + start, (settings.seed << 32) + stop)
        return [run_trial(replace(settings, seed=seed), self.file_bytes, count) for seed in seeds]


@dataclass(frozen=True)
class ExchangeErrors(Exchanges):
    """Error rates after one round at a fixed constellation and rate."""

    command: ClassVar[str] = "ber exchange"
    keeps_draws: ClassVar[bool] = False

    by_strategy: bool = False
    """Whether the points bring their own strategies, and the rows name them."""

    def describe(self) -> dict[str, Any]:
        return super().describe() | ({"strategy": None} if self.by_strategy else {})

    def caption(self) -> list[str]:
        return [f"strategy {self.settings.strategy}"] * (not self.by_strategy) + super().caption()

    def run(self, point: Point, start: int, stop: int) -> Counts:
        trials = self._trials(point, start, stop, count=True)
        by_user = {
            name: np.array([getattr(trial.tally, name) for trial in trials], float)
            for name in (*_COUNTS, "error_power")
        }
        by_user["lost_files"] = np.array(
            [[not file.ok for file in trial.result.files] for trial in trials], float
        )
        counts: Counts = {}
        for name, values in by_user.items():
            counts[name] = np.array([math.fsum(row) for row in values])
            counts |= {f"user{user}_{name}": column for user, column in enumerate(values.T, 1)}
        return counts

    def rows(self, points: Mapping[Point, PointState]) -> list[Row]:
        self._warn_of_repeats(points)
        order = sorted(points, key=lambda each: (each.level_db, [*STRATEGIES].index(each.strategy)))
        return [self._row(point, points[point]) for point in order]

    def _row(self, point: Point, progress: PointState) -> Row:
        trials, users, bits = progress.trials, self.network.users, int(progress["bits"].sum)
        fewest_lost, most_lost = rate_interval(progress["lost_files"], trials, users, users)
        row = {
            "snr_db": point.level_db,
            **({"strategy": point.strategy} if self.by_strategy else {}),
            "trials": trials,
            **error_rates(progress, bits, unseen_bits=bits / trials / 2),
            **_quality(progress, "", files=trials * users),
            "delivered_low": 1 - most_lost,
            "delivered_high": 1 - fewest_lost,
        }
        for user in range(1, users + 1):
            prefix = f"user{user}_"
            row[prefix + "ber"] = _share(progress, prefix + "bit_errors", prefix + "bits")
            row[prefix + "fer"] = _share(progress, prefix + "frame_errors", prefix + "frames")
            row |= _quality(progress, prefix, files=trials)
        return row


def _quality(progress: PointState, prefix: str, files: int) -> Row:
    return {
        prefix + "raw_ber": _share(progress, prefix + "raw_errors", prefix + "raw_bits"),
        prefix + "evm": math.sqrt(_share(progress, prefix + "error_power", prefix + "symbols")),
        prefix + "delivered": (files - progress[prefix + "lost_files"].sum) / files,
    }


def _share(progress: PointState, part: str, whole: str) -> float:
    return progress[part].sum / progress[whole].sum if progress[whole].sum else math.nan


@dataclass(frozen=True)
class Airtimes(Exchanges):
    """The time that each strategy takes to finish, with adaptation and repair."""

    command: ClassVar[str] = "compare"
    keeps_draws: ClassVar[bool] = True

    def describe(self) -> dict[str, Any]:
        return {name: value for name, value in super().describe().items() if name != "strategy"}

    def run(self, point: Point, start: int, stop: int) -> Counts:
        results = [trial.result for trial in self._trials(point, start, stop, count=False)]
        return {
            "delivered": np.array([result.ok for result in results], float),
            "airtime_s": np.array([result.airtime_s for result in results]),
            "rounds": np.array([result.rounds for result in results], float),
            "energy_s": np.array([sum(result.energy_s.values()) for result in results]),
        }

    def rows(self, points: Mapping[Point, PointState]) -> list[Row]:
        self._warn_of_repeats(points)
        by_snr: dict[float, dict[str, PointState]] = {}
        for point, progress in points.items():
            by_snr.setdefault(point.level_db, {})[point.strategy] = progress
        return [row for snr_db, group in by_snr.items() for row in self._rows_at(snr_db, group)]

    def _rows_at(self, snr_db: float, group: dict[str, PointState]) -> list[Row]:
        """Means are over the draws that all the reliable strategies delivered."""
        shares = {name: each["delivered"].sum / each.trials for name, each in group.items()}
        reliable = {name: each for name, each in group.items() if shares[name] >= LEAST_DELIVERED}
        shared = min((each.trials for each in reliable.values()), default=0)
        common = [
            draw
            for draw in range(shared)
            if all(each.draws["delivered"][draw] for each in reliable.values())
        ]

        def draws(name: str, column: str) -> Any:
            timed = name in reliable and common
            return np.take(group[name].draws[column], common) if timed else np.array([math.nan])

        rows = []
        for name in (name for name in STRATEGIES if name in group):
            airtime, baseline = draws(name, "airtime_s"), draws(BASELINE, "airtime_s")
            if len(airtime) != len(baseline):
                baseline = np.full_like(airtime, math.nan)
            airtime_low, airtime_high = ratio_interval(airtime, np.ones_like(airtime))
            ratio_low, ratio_high = ratio_interval(airtime, baseline)
            low, high = rate_interval(group[name]["delivered"], group[name].trials, 1, 1)
            rows.append(
                {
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
                    "ndt_ratio": self._ndt(name) / self._ndt(BASELINE),
                    "rounds": float(draws(name, "rounds").mean()),
                    "energy_s": float(draws(name, "energy_s").mean()),
                }
            )
        return rows

    def _ndt(self, strategy: str) -> float:
        return float(sum(nominal_ndt(self.network, STRATEGIES[strategy]).values()))
