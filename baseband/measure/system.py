"""The whole exchange under test, and its error rates for `ber exchange`.

A trial is one channel draw, with new random files.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from baseband.measure.experiment import Counts, Point, PointState, Row
from baseband.measure.fingerprint import fingerprint, response
from baseband.measure.link import error_rates
from baseband.measure.measured import Measured
from baseband.measure.statistics import rate_interval
from baseband.plan.library import Entry
from baseband.plan.plan import make_plan
from baseband.scheme.layout import stage_layout
from baseband.scheme.network import Network
from baseband.scheme.strategy import STRATEGIES
from baseband.settings import Settings
from phy.channel.settings import Fading, Impairments
from phy.numerology import SUBCARRIERS

log = logging.getLogger("cmir")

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
        name: fingerprint(value) if _is_opaque(value) else value for name, value in values.items()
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
            "pda": self.network.pda and f"sha256:{self.network.pda.digest}",
            "bytes": self.file_bytes,
        }

    def responses(self) -> dict[str, list[float]]:
        return self._responses

    @cached_property
    def _responses(self) -> dict[str, list[float]]:
        """A beam counts by its gain at each user, since a decomposition may give it any phase."""
        own = {name: value for name, value in vars(self.settings).items() if callable(value)}
        if not own:
            return {}
        network = next(iter(self.network.cohorts))
        member = stage_layout(network.parts[0].cache, network.parts[0].spatial).member
        shape = (SUBCARRIERS, network.antennas, member.shape[1], 2)
        channel = np.random.RandomState(0).normal(size=shape) @ [3, 3j]  # Its stream is frozen.
        found = {
            name: response(lambda h, m, beams=f: abs(beams(h.copy(), m) @ h), channel, member)
            if name.endswith("beams")
            else response(f, member)
            for name, f in own.items()
        }
        return {name: sample for name, sample in found.items() if sample}

    def check(self, strategy: str) -> None:
        """Raise what planning a trial, or setting up its radios, would raise."""
        settings = replace(self.settings, network=self.network, strategy=strategy)
        files = max(settings.want or [self.network.users])
        make_plan([Entry("file", self.file_bytes, "")] * files, settings)
        if settings.model == "radio":
            from baseband.sim.channel.environment import make_air, true_channel

            make_air(true_channel(self.network, settings), settings)

    def caption(self) -> list[str]:
        settings = self.settings
        pins = (("uplink", settings.snr_up_db), ("downlink", settings.snr_down_db))
        return [
            str(self.network),
            settings.model,
            "measured channel" if self.measured else settings.channel.kind,
            *([] if settings.adapts else str(settings.fixed_mcs()).split(", ")),
            *(f"{hop} at {snr_db:g} dB" for hop, snr_db in pins if snr_db is not None),
            *([f"latency {1e3 * settings.latency_s:g} ms"] if settings.latency_s else []),
            *(
                f"{name.replace('_', ' ')}: {getattr(value, '__name__', 'own')}"
                for name, value in vars(settings).items()
                if _is_opaque(value)
            ),
        ]

    def _columns(self) -> Row:
        """What every row says of the system, so that rows of several sweeps can share a table."""
        network, cache = self.network, self.network.cache
        return {
            "users": network.users,
            "cache": int(cache) if cache.denominator == 1 else float(cache),
            "antennas": network.antennas,
            "model": self.settings.model,
        }

    def _warn_of_repeats(self, points: Mapping[Point, PointState]) -> None:
        trials = max((progress.trials for progress in points.values()), default=0)
        if self.measured and 1 < self.measured.draws < trials:
            log.warning(
                "Note: the channel's %d draws are used more than once. The intervals hold for "
                "these draws, not for the channels that they were drawn from.",
                self.measured.draws,
            )

    def _seeds(self, start: int, stop: int) -> range:
        """Of those trials. A worker first makes sure that it has the sweep's channel file."""
        if self.measured and self.settings.channel_file:
            self.measured.check_file(self.settings.channel_file)
        return range((self.settings.seed << 32) + start, (self.settings.seed << 32) + stop)

    @cached_property
    def _fitting(self) -> set[str]:
        """The strategies whose trials this process has found room for."""
        return set()

    def _trials(self, point: Point, start: int, stop: int) -> list[Settings]:
        """The settings of each, once it is clear that they fit in memory."""
        from baseband.measure.trial import check_trial

        seeds = self._seeds(start, stop)
        settings = replace(
            self.settings, network=self.network, snr_db=point.level_db, strategy=point.strategy
        )
        if point.strategy not in self._fitting:
            check_trial(settings, self.file_bytes)
            self._fitting.add(point.strategy)
        return [replace(settings, seed=seed) for seed in seeds]


@dataclass(frozen=True)
class ExchangeErrors(Exchanges):
    """Error rates after one round at a fixed MCS, with no ARQ."""

    command: ClassVar[str] = "ber exchange"
    keeps_draws: ClassVar[bool] = False

    by_strategy: bool = False
    """Whether the points bring their own strategies, and not the settings."""

    def describe(self) -> dict[str, Any]:
        return super().describe() | ({"strategy": None} if self.by_strategy else {})

    def caption(self) -> list[str]:
        return [f"strategy {self.settings.strategy}"] * (not self.by_strategy) + super().caption()

    def run(self, point: Point, start: int, stop: int) -> Counts:
        from baseband.measure.batch import count_errors

        tallies = list(count_errors(self._trials(point, start, stop), self.file_bytes))
        by_user = {
            name: np.array([getattr(tally, name) for tally in tallies], float)
            for name in (*_COUNTS, "error_power", "lost_files")
        }
        counts: Counts = {}
        for name, values in by_user.items():
            counts[name] = np.array([math.fsum(row) for row in values])
            counts |= {f"user{user}_{name}": column for user, column in enumerate(values.T, 1)}
        return counts

    def rows(self, points: Mapping[Point, PointState]) -> dict[Point, Row]:
        self._warn_of_repeats(points)
        order = sorted(points, key=lambda each: (each.level_db, [*STRATEGIES].index(each.strategy)))
        return {point: self._row(point, points[point]) for point in order}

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
        return row | {"strategy": point.strategy} | self._columns()


def _quality(progress: PointState, prefix: str, files: int) -> Row:
    return {
        prefix + "raw_ber": _share(progress, prefix + "raw_errors", prefix + "raw_bits"),
        prefix + "evm": math.sqrt(_share(progress, prefix + "error_power", prefix + "symbols")),
        prefix + "delivered": (files - progress[prefix + "lost_files"].sum) / files,
    }


def _share(progress: PointState, part: str, whole: str) -> float:
    return progress[part].sum / progress[whole].sum if progress[whole].sum else math.nan
