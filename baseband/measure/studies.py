"""Turns what a user chose into a study, refusing bad choices before any work starts."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from baseband.measure.experiment import Point, levels
from baseband.measure.link import LINK_CHANNELS, Link
from baseband.measure.measured import Measured, measured_channel
from baseband.measure.stopping import Goal
from baseband.measure.sweep import Study
from baseband.measure.system import Airtimes, ExchangeErrors
from baseband.plan.plan import demands, network_for
from baseband.scheme.network import Network, whole
from baseband.scheme.strategy import strategy_named
from baseband.settings import Settings, one_of, warn_of_unused
from phy.channel.fading import draw_channel
from phy.errors import CmirError

Levels = float | Iterable[float]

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


def error_goal(errors: int, max_frames: int) -> Goal:
    return Goal(
        errors=whole(errors, "--errors", 1, _MAX_COUNT),
        frames=whole(max_frames, "--max-frames", 1, _MAX_COUNT),
    )


def link_study(
    ebn0_db: Levels, coding: Settings, block: int, channel: str, iterations: int | None, goal: Goal
) -> Study:
    """Of `coding`, only the code, constellation, rate, engine and seed count."""
    mcs, block = coding.fixed_mcs(), whole(block, "--block", 1)
    mcs.symbols(block)
    if iterations is not None:
        iterations = whole(iterations, "--iterations", 1, _MAX_ITERATIONS)
        if mcs.code != "ldpc":
            raise CmirError(f"--iterations is for --code ldpc; drop it for --code {mcs.code}.")
    channel = one_of(channel, LINK_CHANNELS, "--channel")
    link = Link(mcs, block, channel, iterations, coding.engine, int(coding.seed))
    return Study(link, [Point(level) for level in levels(ebn0_db, "--ebn0")], goal)


def exchange_study(
    snr_db: Levels,
    settings: Settings,
    file_bytes: int,
    goal: Goal,
    strategies: Iterable[str] | None = None,
) -> Study:
    """With `strategies`, the rows name their strategy, however few are listed."""
    mcs = settings.fixed_mcs()
    fixed = replace(settings, qam=mcs.qam, rate=mcs.rate, rounds=1)
    points = _points(snr_db, [settings.strategy] if strategies is None else strategies)
    experiment = ExchangeErrors(*_system(fixed, file_bytes), by_strategy=strategies is not None)
    return _study(experiment, points, goal)


def airtime_study(
    snr_db: Levels, settings: Settings, file_bytes: int, strategies: Iterable[str], draws: int
) -> Study:
    points = _points(snr_db, strategies)
    goal = Goal(trials=whole(draws, "--draws", 1, _MAX_DRAWS))
    return _study(Airtimes(*_system(settings, file_bytes)), points, goal)


def _points(snr_db: Levels, strategies: Iterable[str]) -> list[Point]:
    listed = strategies.split(",") if isinstance(strategies, str) else strategies
    names = dict.fromkeys(strategy_named(name.strip()).name for name in listed)
    if not names:
        raise CmirError("--strategy is empty; name at least one.")
    return [Point(level, name) for level in levels(snr_db, "--snr") for name in names]


def _system(settings: Settings, file_bytes: int) -> tuple[Settings, Network, int, Measured | None]:
    if settings.model == "live":
        raise CmirError("Sweeps run on --model ideal or radio; live is for one exchange.")
    warn_of_unused(settings)
    network = network_for(settings, files=5)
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


def _study(experiment: ExchangeErrors | Airtimes, points: list[Point], goal: Goal) -> Study:
    measured = experiment.measured
    return Study(experiment, points, goal, measured.notices if measured else frozenset())
