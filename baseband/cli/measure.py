"""`cmir ber link`, `cmir ber exchange`, `cmir compare` and `cmir plot`."""

from pathlib import Path
from typing import Annotated

import typer

from baseband.cli import options, parse
from baseband.cli.console import INTERRUPTED, say_json, say_table, warn
from baseband.cli.monitor import monitor
from baseband.cli.options import Chosen, JsonOption, takes
from baseband.cli.vary import read_vary, settings_for
from baseband.measure import studies
from baseband.measure.api import plot_results
from baseband.measure.stopping import Goal
from baseband.measure.studies import Study
from baseband.measure.sweep import Sweep, run_sweep
from baseband.plots.figures import check_figure_name
from baseband.scheme.strategy import DEFAULT_STRATEGY, STRATEGIES
from phy.errors import CmirError

_RANGE = "In dB: start:stop:step with both ends, or a comma list."

Snr = Annotated[str, typer.Option(metavar="RANGE", help=_RANGE)]
Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A .csv or .mat file; the same command goes on from it."),
]
Picture = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw --out as .png, .svg or .pdf.")
]
Errors = Annotated[str, typer.Option(metavar="N", help="End a point at this many frame errors.")]
MaxFrames = Annotated[str, typer.Option(metavar="N", help="End a point at this many frames.")]
MaxSeconds = Annotated[float | None, typer.Option(metavar="S", help="End a point after this long.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Default: one a core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
FileBytes = Annotated[str, typer.Option("--bytes", metavar="N", help="The size of each file.")]
Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUES",
        help="Sweep another option too, as in qam=4,16 or seed=1:5:1. May be repeated.",
    ),
]
TargetFer = Annotated[
    float | None, typer.Option(metavar="RATE", help="End a curve at its first point below this.")
]

_SYSTEM = (
    *(options.network, options.coding, options.engine, options.channel),
    *(options.model, options.radios, options.band, options.seed),
)
_REPAIR = (options.rounds, options.latency)


@takes(options.engine, options.seed)
def ber_link(
    chosen: Chosen,
    ebn0: Annotated[str, typer.Option(metavar="RANGE", help=f"Eb/N0. {_RANGE}")],
    block: Annotated[
        int, typer.Option(metavar="BITS", help="Information bits in a frame.")
    ] = studies.BLOCK_BITS,
    code: Annotated[
        str | None, typer.Option(metavar="NAME", help="ldpc (the default), conv or none.")
    ] = None,
    qam: Annotated[int, typer.Option(metavar="M", help="2, 4, 16, 64 or 256.")] = 16,
    rate: Annotated[
        str | None, typer.Option(metavar="R", help="The code rate. Default: 1/2.")
    ] = None,
    channel: Annotated[
        str, typer.Option(metavar="NAME", help="awgn, or rayleigh, which fades each symbol anew.")
    ] = "awgn",
    iterations: Annotated[
        int | None, typer.Option(metavar="N", help="The most for the LDPC decoder.")
    ] = None,
    out: Out = None,
    picture: Picture = None,
    errors: Errors = str(studies.ERRORS),
    max_frames: MaxFrames = str(studies.LINK_FRAMES),
    target_fer: TargetFer = None,
    vary: Vary = None,
    max_seconds: MaxSeconds = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonOption = False,
) -> None:
    """Measure the error rates of one MCS (code and constellation) on a single-antenna link."""
    exact_rate = None if rate is None else parse.fraction(rate, "--rate")
    values = (block, code, qam, exact_rate, channel, iterations, chosen["engine"], chosen["seed"])
    link = dict(zip(studies.LINK_OPTIONS, values, strict=True))
    levels, goal = parse.number_range(ebn0, "--ebn0"), _goal(errors, max_frames, target_fer)
    study = studies.link_study(levels, link, goal, read_vary(vary, studies.LINK_OPTIONS))
    sweep = Sweep(out=out, workers=workers, scheduler=scheduler, max_seconds=max_seconds)
    _measure(study, sweep, picture, as_json)


@takes(*_SYSTEM)
def ber_exchange(
    chosen: Chosen,
    snr: Snr,
    out: Out = None,
    picture: Picture = None,
    strategies: Annotated[
        str,
        typer.Option(
            "--strategy",
            "--strategies",
            metavar="LIST",
            help=f"One or more of {', '.join(STRATEGIES)}, on the same draws.",
        ),
    ] = DEFAULT_STRATEGY,
    file_bytes: FileBytes = str(studies.TRIAL_BYTES),
    errors: Errors = str(studies.ERRORS),
    max_frames: MaxFrames = str(studies.EXCHANGE_FRAMES),
    target_fer: TargetFer = None,
    vary: Vary = None,
    max_seconds: MaxSeconds = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonOption = False,
) -> None:
    """Measure the error rates of the whole exchange, with a new channel for each trial.

    There is no retransmission and no link adaptation: the default is 16-QAM at rate 1/2.
    """
    levels, size = parse.number_range(snr, "--snr"), _count(file_bytes, "--bytes")
    names, goal = strategies.split(","), _goal(errors, max_frames, target_fer)
    settings = settings_for(chosen, _SYSTEM, strategy=names[0].strip())
    several, varied = names if names[1:] else None, read_vary(vary, studies.EXCHANGE_OPTIONS)
    study = studies.exchange_study(levels, settings, size, goal, several, varied)
    sweep = Sweep(out=out, workers=workers, scheduler=scheduler, max_seconds=max_seconds)
    _measure(study, sweep, picture, as_json)


@takes(*_SYSTEM, *_REPAIR)
def compare(
    chosen: Chosen,
    snr: Snr,
    out: Out = None,
    picture: Picture = None,
    strategies: Annotated[
        str, typer.Option("--strategy", "--strategies", metavar="LIST", help="Those to compare.")
    ] = ",".join(STRATEGIES),
    draws: Annotated[
        str, typer.Option(metavar="N", help="Channel draws at each SNR, the same for all.")
    ] = str(studies.DRAWS),
    file_bytes: FileBytes = str(studies.COMPARE_BYTES),
    bound: Annotated[
        bool, typer.Option("--bound", help="Add the cut-set lower bound on the airtime.")
    ] = False,
    vary: Vary = None,
    max_seconds: MaxSeconds = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonOption = False,
) -> None:
    """Measure the airtime that each strategy takes to deliver, with link adaptation and ARQ."""
    levels, size = parse.number_range(snr, "--snr"), _count(file_bytes, "--bytes")
    settings, count = settings_for(chosen, (*_SYSTEM, *_REPAIR)), _count(draws, "--draws")
    varied = read_vary(vary, studies.COMPARE_OPTIONS)
    study = studies.airtime_study(levels, settings, size, strategies, count, varied, bound)
    sweep = Sweep(out=out, workers=workers, scheduler=scheduler, max_seconds=max_seconds)
    _measure(study, sweep, picture, as_json)


def plot(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Sweeps, as .csv or .mat.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .svg or .pdf file.")],
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="One for each file or curve. $...$ is math."),
    ] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Default: the settings that all share.")
    ] = None,
    axis: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="ebn0, snr, esn0, or a setting such as cache."),
    ] = None,
    metric: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="One panel: ber, fer, raw_ber, airtime, ratio or delivered."
        ),
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="WxH", help="In inches, as in 3.5x2.6; or 9x6.5cm.")
    ] = None,
    xlim: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="An empty end fits the data.")
    ] = None,
    ylim: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="Of every panel, as in 1e-5,1.")
    ] = None,
) -> None:
    """Draw the results of sweeps together, with their intervals."""
    plot_results(
        files,
        out,
        labels=label or (),
        title=title,
        axis=axis,
        metric=metric,
        size=None if size is None else parse.inches(size, "--size"),
        xlim=None if xlim is None else parse.limits(xlim, "--xlim"),
        ylim=None if ylim is None else parse.limits(ylim, "--ylim"),
    )


def _count(text: str, option: str) -> int:
    """`1000000` or `1e6`."""
    value = parse.number(text, option)
    if not value.is_integer():
        raise CmirError(f"{option} must be a whole number, such as 100 or 1e6; not {text!r}.")
    return int(value)


def _goal(errors: str, max_frames: str, target_fer: float | None) -> Goal:
    counts = _count(errors, "--errors"), _count(max_frames, "--max-frames")
    return studies.error_goal(*counts, target_fer)


def check_plot(picture: Path, out: object) -> None:
    """Refuse, before any work, a --plot that could not be drawn from the results in `out`."""
    check_figure_name(picture)
    if not out:
        raise CmirError("--plot draws the CSV file; name that with --out.")


def _measure(study: Study, sweep: Sweep, picture: Path | None, as_json: bool) -> None:
    if picture:
        check_plot(picture, sweep.out)
    try:
        with monitor() as watcher:
            rows = run_sweep(study, sweep, watcher)
    except KeyboardInterrupt:
        saved = f"The same command goes on from {sweep.out}." if sweep.out else ""
        warn(f"Interrupted. {saved}".strip())
        raise typer.Exit(INTERRUPTED) from None
    if picture and sweep.out:
        plot_results(sweep.out, picture)
    if as_json:
        say_json({"rows": rows})
    else:
        say_table(*watcher.summary())
