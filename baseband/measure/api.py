"""The public functions that measure and plot. A sweep returns its CSV's rows as dictionaries."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from baseband.measure import studies
from baseband.measure.chart import arrange
from baseband.measure.notebook import notebook_progress
from baseband.measure.results import read_results, sources
from baseband.measure.sweep import Sweep, run_sweep
from baseband.measure.vary import changed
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
    target_fer: float | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    sweep: Sweep | None = None,
) -> list[dict[str, Any]]:
    """Measure the error rates of one MCS on a single-antenna link, as `cmir ber link` does.

    Args:
        ebn0_db: The values of Eb/N0, in dB. Tails and padding are charged to the information bits.
        block: The information bits in a frame, which has no CRC.
        code: `ldpc`, `conv` or `none`. By default `ldpc`, or `conv` on the `commpy` engine.
        qam: The points in the constellation: 2, 4, 16, 64 or 256.
        rate: The code rate. By default 1/2, or 1 with no code.
        channel: `awgn`, or `rayleigh`, where each symbol fades anew and the receiver has the CSI.
        iterations: The most that the LDPC decoder may take.
        engine: `fast`, or `commpy` for CommPy's own coder and modem.
        seed: Selects the bits, the noise and the fading.
        errors: A point ends at this many frame errors.
        max_frames: A point also ends at this many frames.
        target_fer: A curve ends at its first point with a frame error rate below this.
        vary: Lists of values for any of the arguments from `block` to `seed`, by name. Every
            combination is a curve. One that cannot exist is logged and left out.
        sweep: Where the sweep runs and is kept. By default on every core, and nowhere.

    Returns:
        A row for each point, with `ebn0_db`, `snr_db` (Es/N0), `frames`, `frame_errors`, `bits`,
        `bit_errors`, `ber` and `fer` with their 95% intervals as `_low` and `_high`, `ber_theory`
        if there is no code, and whatever was varied.

    Raises:
        CmirError: If an argument is wrong, or `sweep.out` holds another sweep.

    Examples:
        >>> here = Sweep(workers=1)
        >>> rows = ber_link(4, code="none", vary={"qam": [4, 16]}, sweep=here)
        >>> [(row["qam"], round(row["ber"], 2)) for row in rows]
        [(4, 0.01), (16, 0.06)]
    """
    values = (block, code, qam, rate, channel, iterations, engine, seed)
    options = dict(zip(studies.LINK_OPTIONS, values, strict=True))
    goal = studies.error_goal(errors, max_frames, target_fer)
    return _run(studies.link_study(ebn0_db, options, goal, vary), sweep)


def ber_exchange(
    snr_db: float | Iterable[float],
    settings: Settings | None = None,
    *,
    strategies: Iterable[str] | None = None,
    file_bytes: int = studies.TRIAL_BYTES,
    errors: int = studies.ERRORS,
    max_frames: int = studies.EXCHANGE_FRAMES,
    target_fer: float | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    sweep: Sweep | None = None,
) -> list[dict[str, Any]]:
    """Measure the error rates of the whole exchange, as `cmir ber exchange` does.

    A trial sends new random files over a new channel draw, in one round at a fixed MCS.

    Args:
        snr_db: The SNRs on a subcarrier of each hop, in dB.
        settings: The system. Its `snr_db` and `rounds` are not used. Its MCS is 16-QAM at rate 1/2
            unless it names another.
        strategies: Several to run on the same draws, in place of the settings' own.
        file_bytes: The size of each file, in bytes.
        errors: A point ends at this many frame errors, if they come from enough different trials.
        max_frames: A point also ends at this many frames.
        target_fer: A curve ends at its first point with a frame error rate below this.
        vary: Lists of values for other settings, as in `compare`.
        sweep: Where the sweep runs and is kept. By default on every core, and nowhere.

    Returns:
        A row for each point, with `snr_db`, `trials`, the counts and rates of `ber_link`, `raw_ber`
        before decoding, `evm` as an RMS ratio, the share of files `delivered`, the same for each
        user as `user1_ber` and so on, `strategy`, `users`, `cache`, `antennas`, `model`, and
        whatever was varied.

    Raises:
        CmirError: If an argument is wrong, or `sweep.out` holds another sweep.

    Examples:
        >>> small, here = Settings(network=(3, 1, 2)), Sweep(workers=1)
        >>> rows = ber_exchange([0, 50], small, file_bytes=600, max_frames=12, sweep=here)
        >>> [row["fer"] for row in rows]
        [1.0, 0.0]
    """
    goal = studies.error_goal(errors, max_frames, target_fer)
    chosen = partial(changed, _given(settings, Settings))
    return _run(studies.exchange_study(snr_db, chosen, file_bytes, goal, strategies, vary), sweep)


def compare(
    snr_db: float | Iterable[float],
    settings: Settings | None = None,
    *,
    strategies: Iterable[str] = tuple(STRATEGIES),
    draws: int = studies.DRAWS,
    file_bytes: int = studies.COMPARE_BYTES,
    bound: bool = False,
    vary: Mapping[str, Iterable[Any]] | None = None,
    sweep: Sweep | None = None,
) -> list[dict[str, Any]]:
    """Measure each strategy's airtime on the same channel draws, as `cmir compare` does.

    The strategies adapt their MCS and retransmit until every file has arrived.

    Args:
        snr_db: The SNRs on a subcarrier of each hop, in dB.
        settings: The system. Its `snr_db` and `strategy` are not used.
        strategies: Those to compare. Ratios are to `a`, the paper's Strategy A.
        draws: The channel draws at each point.
        file_bytes: The size of each file, in bytes.
        bound: Whether to add `bound_s`, the cut-set lower bound on the airtime, in seconds. Where
            its assumptions fail it is NaN, and the reason is logged.
        vary: Lists of values for any settings that take one number or word, by the name of the
            command's option or of the field: `cache`, `antennas`, `qam`, `model`, `doppler_hz`,
            `bytes` and so on. Times are in seconds and frequencies in hertz. Every combination is
            measured. One that cannot exist is logged and left out.
        sweep: Where the sweep runs and is kept. By default on every core, and nowhere.

    Returns:
        A row for each point and strategy, with `snr_db`, `strategy`, `airtime_s`, its `ratio` to
        Strategy A's and the share of draws `delivered`, each with a 95% interval; `ndt_ratio`,
        `rounds`, `energy_s`, `draws`, `users`, `cache`, `antennas`, `model`, and whatever was
        varied. Means are over the `common_draws`, and are NaN where under 90% were delivered.
        With `streams="auto"` or a PDA, `streams_used` and `ndt` are the means of what was sent.

    Raises:
        CmirError: If an argument is wrong, or `sweep.out` holds another sweep.

    Examples:
        >>> small, here = Settings(network=(3, 1, 2)), Sweep(workers=1)
        >>> options = dict(strategies=["a"], draws=2, file_bytes=3000, bound=True, sweep=here)
        >>> rows = compare(25, small, vary={"cache": [1, 2]}, **options)
        >>> [(row["cache"], row["airtime_s"] > row["bound_s"]) for row in rows]
        [(1, True), (2, True)]
    """
    chosen = partial(changed, _given(settings, Settings))
    study = studies.airtime_study(snr_db, chosen, file_bytes, strategies, draws, vary, bool(bound))
    return _run(study, sweep)


def plot_results(
    files: Place | Iterable[Any],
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
    """Draw the results of sweeps together, with their intervals, as `cmir plot` does.

    Args:
        files: A .csv or .mat file, the rows that a sweep returned, or a pandas DataFrame of them;
            or a list of any of these.
        out: A .png, .svg or .pdf file to write.
        labels: One for each file or table, or for each curve. Text in $...$ is mathematics.
        title: By default the settings that all the curves share. It too may hold mathematics.
        axis: `ebn0`, `snr`, `esn0` (after equalising), or any other column, such as `cache`. By
            default Eb/N0 if every table has it, Es/N0 if one is of captures, and else the SNR;
            or, with only one SNR, the setting that varies.
        metric: One panel alone: `ber`, `fer`, `raw_ber`, `airtime`, `ratio` or `delivered`.
        size: The width and the height, in inches.
        xlim: The two ends of the horizontal axis. An end that is None fits the data.
        ylim: The same for the vertical axis of every panel.

    Returns:
        The Matplotlib figure, which a notebook shows.

    Raises:
        CmirError: If a table cannot be read, or lacks the axis or the metric.

    Examples:
        >>> rows = [{"snr_db": 20, "cache": t, "strategy": "a", "fer": 0.1**t} for t in (1, 2, 3)]
        >>> plot_results(rows, axis="cache").axes[0].get_xlabel()
        'Cache size $t$'
    """
    given = sources(files)
    picture = None if out is None else Path(out)
    if picture:
        check_figure_name(picture)
        if picture.exists() and any(isinstance(s, Path) and picture.samefile(s) for s in given):
            raise CmirError(f"{out} is also an input; choose another --out.")
    size = checked_size(size)
    xlim, ylim = checked_limits(xlim, "--xlim"), checked_limits(ylim, "--ylim")

    names = [labels] if isinstance(labels, str) else list(map(str, labels))
    tables = [read_results(source, number) for number, source in enumerate(given, 1)]
    chart = arrange(tables, names, title, axis, metric)

    from baseband.plots.sweeps import draw

    return draw(replace(chart, size=size, xlim=xlim, ylim=ylim), picture)


def _run(study: studies.Study, sweep: Sweep | None) -> list[dict[str, Any]]:
    return run_sweep(study, _given(sweep, Sweep), notebook_progress())


def _given(options: _Options | None, kind: type[_Options]) -> _Options:
    if options is None:
        return kind()
    if not isinstance(options, kind):
        name = kind.__name__
        raise CmirError(f"{name.lower()} must be a {name}(...); not {options!r:.40}.")
    return options
