"""Turns what a user chose into a study, refusing bad choices before any work starts."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from baseband.measure import vary as varying
from baseband.measure.airtime import BOUND, Airtimes
from baseband.measure.bound import why_no_bound
from baseband.measure.experiment import Experiment, Point, PointState, Row, Value, Variant, levels
from baseband.measure.link import LINK_CHANNELS, Link
from baseband.measure.measured import Measured, measured_channel
from baseband.measure.notices import each_notice_once
from baseband.measure.stopping import Goal
from baseband.measure.system import ExchangeErrors, Exchanges
from baseband.measure.vary import Vary
from baseband.plan.plan import demands, network_for
from baseband.scheme.network import AUTO, Network, whole
from baseband.scheme.strategy import strategy_named
from baseband.settings import Settings, one_of, warn_of_unused
from phy.channel.fading import draw_channel
from phy.errors import CmirError

log = logging.getLogger("cmir")

Levels = float | Iterable[float]
SettingsFor = Callable[[Mapping[str, Value]], Settings]
"""From the values of the varied options, by column, to the settings."""

ERRORS = 100
LINK_FRAMES = 100_000
EXCHANGE_FRAMES = 30_000
BLOCK_BITS = 1024
TRIAL_BYTES = 10_000
COMPARE_BYTES = 100_000
DRAWS = 20
_MAX_COUNT = 10**15
_MAX_BYTES = 100_000_000
_MAX_FILES = 1000
_MAX_DRAWS = 10_000
_MAX_ITERATIONS = 1000

LINK_OPTIONS = ("block", "code", "qam", "rate", "channel", "iterations", "engine", "seed")
COMPARE_OPTIONS = tuple(name for name in varying.OPTIONS if name not in ("block", "iterations"))
EXCHANGE_OPTIONS = tuple(name for name in COMPARE_OPTIONS if name not in ("max_rounds", "latency"))


@dataclass(frozen=True)
class Study:
    """What to measure, at which points, and until when.

    Attributes:
        experiments: One for each combination of the varied options.
        build: Makes the experiment of any combination, such as one that a stored sweep holds.
        notices: Warnings that were given in preparing it, and that the workers would repeat.
    """

    experiments: Mapping[Variant, Experiment]
    points: Sequence[Point]
    goal: Goal
    build: Callable[[Variant], Experiment]
    notices: frozenset[str] = frozenset()

    def by_variant(
        self, points: Mapping[Point, PointState]
    ) -> dict[Variant, dict[Point, PointState]]:
        """The points that have had a trial, in the order of their rows."""
        groups: dict[Variant, dict[Point, PointState]] = {}
        for point in sorted(points, key=lambda each: (varying.order(each.variant), each[:2])):
            if points[point].trials:
                groups.setdefault(point.variant, {})[point] = points[point]
        return groups

    def rows(self, points: Mapping[Point, PointState]) -> dict[Point, Row]:
        """The results. All have the same columns, with NaN where one does not apply."""
        rows = {
            point: row | {name: value for name, value in variant if name not in row}
            for variant, group in self.by_variant(points).items()
            for point, row in self.experiments[variant].rows(group).items()
        }
        widest_first = sorted(rows.values(), key=len, reverse=True)
        blank = {name: math.nan for row in widest_first for name in row}
        return {point: blank | row for point, row in rows.items()}


def error_goal(errors: int, max_frames: int, target_fer: float | None = None) -> Goal:
    goal = Goal(
        errors=whole(errors, "--errors", 1, _MAX_COUNT),
        frames=whole(max_frames, "--max-frames", 1, _MAX_COUNT),
    )
    if target_fer is None:
        return goal
    if isinstance(target_fer, str) or not 0 < target_fer <= 1:
        raise CmirError(f"--target-fer must be above 0 and at most 1; not {target_fer!r:.40}.")
    if goal.frames * target_fer < 1:
        log.warning(
            "Note: %d frames cannot show a rate of %g, so each curve ends at its first point with "
            "no errors. Raise --max-frames.",
            *(goal.frames, target_fer),
        )
    return replace(goal, target_fer=target_fer)


def link_study(
    ebn0_db: Levels, options: Mapping[str, Any], goal: Goal, vary: Vary | None = None
) -> Study:
    """`options` has the values of LINK_OPTIONS. One that is left out takes its default."""

    def build(variant: Variant) -> Link:
        coding = {**options, **dict(variant)}
        block = whole(coding.pop("block", BLOCK_BITS), "--block", 1)
        channel = one_of(coding.pop("channel", "awgn"), LINK_CHANNELS, "--channel")
        iterations, settings = coding.pop("iterations", None), Settings(**coding)
        mcs = settings.fixed_mcs()
        mcs.symbols(block)
        if iterations is not None:
            iterations = whole(iterations, "--iterations", 1, _MAX_ITERATIONS)
            if mcs.code != "ldpc":
                raise CmirError(f"--iterations is for --code ldpc; drop it for --code {mcs.code}.")
        return Link(mcs, block, channel, iterations, settings.engine, int(settings.seed))

    values = varying.checked(vary, LINK_OPTIONS)
    return _study(build, values, levels(ebn0_db, "--ebn0"), lambda *_: [""], goal)


def exchange_study(
    snr_db: Levels,
    settings: SettingsFor,
    file_bytes: int,
    goal: Goal,
    strategies: Iterable[str] | None = None,
    vary: Vary | None = None,
) -> Study:
    """Without `strategies` the settings' own is run, and a stored sweep takes no other alone."""
    values = varying.checked(vary, EXCHANGE_OPTIONS)
    listed = values.pop("strategy", strategies)
    names = None if listed is None else _strategies(listed)

    def build(variant: Variant) -> ExchangeErrors:
        chosen, size = _chosen(settings, file_bytes, variant)
        if chosen.network and chosen.network.streams == AUTO:
            raise CmirError(
                "--streams auto picks the number that allows the fastest MCS, and ber exchange "
                "holds the MCS fixed. Give a number, or several as in --vary streams=1,2."
            )
        mcs = chosen.fixed_mcs()
        fixed = replace(chosen, qam=mcs.qam, rate=mcs.rate, rounds=1)
        return ExchangeErrors(*_system(fixed, size), by_strategy=bool(names or variant))

    def curves(variant: Variant, experiment: ExchangeErrors) -> list[str]:
        return _possible(variant, experiment, names or [experiment.settings.strategy])

    return _study(build, values, levels(snr_db, "--snr"), curves, goal)


def airtime_study(
    snr_db: Levels,
    settings: SettingsFor,
    file_bytes: int,
    strategies: Iterable[str],
    draws: int,
    vary: Vary | None = None,
    bound: bool = False,
) -> Study:
    values = varying.checked(vary, COMPARE_OPTIONS)
    names = _strategies(values.pop("strategy", strategies))
    goal = Goal(trials=whole(draws, "--draws", 1, _MAX_DRAWS))

    def build(variant: Variant) -> Airtimes:
        return Airtimes(*_system(*_chosen(settings, file_bytes, variant)), bound=bound)

    def curves(variant: Variant, each: Airtimes) -> list[str]:
        possible = _possible(variant, each, names)
        if bound and (reason := why_no_bound(each.settings, each.network, each.file_bytes)):
            log.warning("No bound%s: %s.", f" at {varying.spelt(variant)}" * bool(variant), reason)
            return possible
        return possible + [BOUND] * bound

    return _study(build, values, levels(snr_db, "--snr"), curves, goal)


def _study(
    build: Callable[[Variant], Experiment],
    values: Mapping[str, list[Value]],
    levels_db: Sequence[float],
    curves: Callable[[Variant, Any], list[str]],
    goal: Goal,
) -> Study:
    """A combination that cannot exist is named and left out, unless no other is left."""
    experiments, refused = {}, []
    points: list[Point] = []
    with each_notice_once() as notices:
        for variant in varying.variants(values):
            try:
                experiment = build(variant)
                names = curves(variant, experiment)
            except CmirError as error:
                if not variant:
                    raise
                refused.append(f"{varying.spelt(variant)}: {error}")
                continue
            experiments[variant] = experiment
            points += [Point(level, name, variant) for level in levels_db for name in names]
        if not experiments:
            raise CmirError(f"No combination of --vary can run. With {refused[0]}")
        for reason in refused:
            log.warning("Left out %s", reason)
    return Study(experiments, points, goal, build, frozenset(notices))


def _strategies(given: Iterable[Any]) -> list[str]:
    listed = given.split(",") if isinstance(given, str) else given
    if not (names := dict.fromkeys(strategy_named(name.strip()).name for name in listed)):
        raise CmirError("--strategy is empty; name at least one.")
    return list(names)


def _chosen(settings: SettingsFor, file_bytes: int, variant: Variant) -> tuple[Settings, Any]:
    changes = dict(variant)
    size = changes.pop("bytes", file_bytes)
    return settings(changes), size


def _possible(variant: Variant, experiment: Exchanges, strategies: list[str]) -> list[str]:
    """The strategies that can run in one combination. Unvaried, a refusal ends the sweep."""
    refused, summing = {}, [name for name in strategies if strategy_named(name).sends_sums]
    if experiment.network.pda and summing and summing != strategies:
        log.warning("Note: only xor runs on the array of --pda; the other strategies are left out.")
        strategies = summing
    for name in strategies if variant else ():
        try:
            experiment.check(name)
        except CmirError as error:
            refused[name] = error
    if len(refused) == len(strategies):
        raise refused[strategies[0]]
    for name, reason in refused.items():
        log.warning("Left out %s, strategy=%s: %s", varying.spelt(variant), name, reason)
    return [name for name in strategies if name not in refused]


def _system(settings: Settings, file_bytes: int) -> tuple[Settings, Network, int, Measured | None]:
    if settings.model == "live":
        raise CmirError("Sweeps run on --model ideal or radio; live is for one exchange.")
    warn_of_unused(settings)
    network = network_for(settings, varying.unstated_users(settings.pda))
    if settings.want:
        demands(settings.want, network.users, _MAX_FILES)
    # Only to have the gains checked against the network.
    draw_channel(settings.channel, network.antennas, network.users, np.random.default_rng(0))
    if network.cache == network.users:
        raise CmirError("With t = K users hold everything and nothing is sent. Lower -t.")
    if settings.snr_up_db is not None and settings.snr_down_db is not None:
        raise CmirError("--snr-up and --snr-down together leave --snr nothing to sweep; drop one.")
    file_bytes = whole(file_bytes, "--bytes", 1, _MAX_BYTES)
    if settings.channel_file is not None:
        settings = replace(settings, channel_file=Path(settings.channel_file).absolute())
    settings = replace(settings, seed=int(settings.seed))
    return settings, network, file_bytes, measured_channel(settings, network)
