"""The measurements, for Python. Each returns the rows of its CSV, as dictionaries."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from baseband.measure import studies
from baseband.measure.sweep import Sweep, run_sweep
from baseband.plots.chart import Limits, checked_limits, checked_size
from baseband.plots.figures import check_figure_name
from baseband.scheme.strategy import STRATEGIES
from baseband.settings import Settings
from phy.errors import CmirError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Place = str | os.PathLike[str]
_Options = TypeVar("_Options", Settings, Sweep)


def ber_link(
    ebn0_db: float | Iterable[float],
    *,
    block: int = studies.BLOCK_BITS,
    code: str | None = None,
    qam: int = 16,
    rate: Fraction | float | None = None,
    channel: str = "awgn",
    iterations: int | None = None,
    engine: str = "fast",
    seed: int = 0,
    errors: int = studies.ERRORS,
    max_frames: int = studies.LINK_FRAMES,
    sweep: Sweep | None = None,
) -> list[dict[str, Any]]:
    """Error rates of one code and constellation, as `cmir ber link` measures them."""
    coding = Settings(code=code, qam=qam, rate=rate, engine=engine, seed=seed)
    goal = studies.error_goal(errors, max_frames)
    study = studies.link_study(ebn0_db, coding, block, channel, iterations, goal)
    return run_sweep(study, _given(sweep, Sweep))


def ber_exchange(
    snr_db: float | Iterable[float],
    settings: Settings | None = None,
    *,
    strategies: Iterable[str] | None = None,
    file_bytes: int = studies.TRIAL_BYTES,
    errors: int = studies.ERRORS,
    max_frames: int = studies.EXCHANGE_FRAMES,
    sweep: Sweep | None = None,
) -> list[dict[str, Any]]:
    """Error rates of the whole exchange, as `cmir ber exchange` measures them.

    The settings' `snr_db` and `rounds` are not used: there is no repair, and nothing adapts.
    `strategies` runs several on the same draws, in place of the settings' own.
    """
    goal = studies.error_goal(errors, max_frames)
    study = studies.exchange_study(snr_db, _given(settings, Settings), file_bytes, goal, strategies)
    return run_sweep(study, _given(sweep, Sweep))


def compare(
    snr_db: float | Iterable[float],
    settings: Settings | None = None,
    *,
    strategies: Iterable[str] = tuple(STRATEGIES),
    draws: int = studies.DRAWS,
    file_bytes: int = studies.COMPARE_BYTES,
    sweep: Sweep | None = None,
) -> list[dict[str, Any]]:
    """Each strategy's airtime on the same channel draws, as `cmir compare` measures it.

    The settings' `snr_db` and `strategy` are not used.
    """
    study = studies.airtime_study(snr_db, _given(settings, Settings), file_bytes, strategies, draws)
    return run_sweep(study, _given(sweep, Sweep))


def plot_results(
    files: Place | Iterable[Place],
    out: Place | None = None,
    *,
    labels: Sequence[str] = (),
    title: str | None = None,
    axis: str | None = None,
    metric: str | None = None,
    size: tuple[float, float] | None = None,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
) -> "Figure":
    """Draw sweeps' files together, as `cmir plot` does, and return the Matplotlib figure.

    out: a PNG, SVG or PDF file to write.
    labels: one for each file, or for each curve. Here and in `title`, $...$ is mathematics.
    axis: `ebn0` or `snr`; by default Eb/N0 if every file has it.
    metric: one panel alone: `ber`, `fer`, `airtime`, `ratio` or `delivered`.
    size: the width and height, in inches.
    xlim, ylim: the ends of every panel's axis. An end that is None fits the data.
    """
    paths = [Path(files)] if isinstance(files, str | os.PathLike) else list(map(Path, files))
    picture = None if out is None else Path(out)
    if picture:
        check_figure_name(picture)
        if picture.exists() and any(map(picture.samefile, paths)):
            raise CmirError(f"{out} is also an input; choose another --out.")
    size = checked_size(size)
    xlim, ylim = checked_limits(xlim, "--xlim"), checked_limits(ylim, "--ylim")

    from baseband.measure.chart import arrange

    names = [labels] if isinstance(labels, str) else list(map(str, labels))
    chart = arrange(paths, names, title, axis, metric)

    from baseband.plots.sweeps import draw

    return draw(replace(chart, size=size, xlim=xlim, ylim=ylim), picture)


def _given(options: _Options | None, kind: type[_Options]) -> _Options:
    if options is None:
        return kind()
    if not isinstance(options, kind):
        name = kind.__name__
        raise CmirError(f"{name.lower()} must be a {name}(...); not {options!r:.40}.")
    return options
