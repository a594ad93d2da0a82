"""`cmir exchange`: every node and the air between them, in one command."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from baseband.cli import options
from baseband.cli.console import progress_bar, say, say_json, say_table, warn
from baseband.cli.dry_run import DryRunOption, say_dry_run
from baseband.cli.iq import FormatOption
from baseband.cli.options import Chosen, JsonOption, takes
from baseband.plan.library import Files, library_paths, originals
from baseband.plan.plan import demands, make_plan, network_for
from baseband.plots.figures import check_figure_name
from baseband.plots.pictures import sample_pictures
from baseband.scheme.network import MAX_USERS, Network
from baseband.settings import Settings
from baseband.sim.report.trace_file import trace_path
from phy.errors import CmirError
from waveforms.formats import check_format, find_format

if TYPE_CHECKING:
    from baseband.sim.report.result import ExchangeResult
    from baseband.store.delivery import Delivery

_PICTURES = 100
"""The most sample pictures. Further users want them again."""


@takes(
    options.network,
    options.strategy,
    options.coding,
    options.engine,
    options.rounds,
    options.snr,
    options.channel,
    options.model,
    options.latency,
    options.radios,
    options.band,
    options.seed,
)
def exchange(
    chosen: Chosen,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Files or a folder. Default: sample pictures."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="User k's file goes to DIR/user<k>/.")
    ] = Path("out"),
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the constellations and SINRs.")
    ] = None,
    iq: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Run the radio model; keep its waveforms.")
    ] = None,
    trace: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the first burst's signals, as .npz or .mat."),
    ] = None,
    format: FormatOption = "sigmf",
    dry_run: DryRunOption = False,
    json: JsonOption = False,
) -> None:
    """Exchange files among the users, through a simulated channel.

    With neither --qam nor --rate, each stage gets the MCS that its channel can carry.
    """
    files = library_paths(files or ())
    settings = chosen.settings(len(files))
    network = network_for(settings, 0)
    if settings.channel_file and not settings.channel_file.is_file():
        raise CmirError(f"--channel-file {settings.channel_file}: no such file.")
    if plot:
        check_figure_name(plot)
    if trace:
        trace_path(trace)
    if iq:
        settings = replace(settings, model="radio") if settings.model == "ideal" else settings
        format = check_format(format, settings.sample_rate_hz)
    if not (files or settings.want) and network.users > _PICTURES:
        settings = replace(settings, want=tuple(k % _PICTURES + 1 for k in range(network.users)))
    library: Files = files or sample_pictures(min(max(settings.want or [network.users]), _PICTURES))
    demands(settings.want, network.users, len(originals(library)))
    if dry_run:
        plan = make_plan([file.entry(hashed=False) for file in originals(library)], settings)
        say_dry_run(plan, format, json, settings)
        return

    from baseband.exchange import run_exchange

    with progress_bar("Exchanging") as progress:
        result = run_exchange(
            library,
            settings,
            out=out,
            plot=plot,
            iq=iq,
            iq_format=format,
            progress=progress,
            trace=trace or False,
        )
    if json:
        say_json(_document(result))
    else:
        say(f"{network}, strategy {settings.strategy}, {settings.model} link")
        _say_result(result)
        for what, place in (("Plot", plot), ("Waveforms", iq), ("Trace", trace)):
            if place:
                say(f"{what}: {place}")
        if iq and find_format(format).device:
            _say_commands(iq, format, network, settings)
        if result.ok:
            _say_faster(library, settings, result.airtime_s)
    if not result.ok:
        warn(result.problem)
        raise typer.Exit(1)


def _say_faster(library: Files, settings: Settings, airtime_s: float) -> None:
    from baseband.sim.report.advice import faster_options

    entries = [file.entry(hashed=False) for file in originals(library)]
    for line in faster_options(entries, settings, airtime_s):
        say(line)


def _say_commands(folder: Path, format: str, network: Network, settings: Settings) -> None:
    from baseband.sim.recorder import recorded_commands

    rates_hz = settings.sample_rate_hz, settings.carrier_hz
    nodes = recorded_commands(folder, format, network, *rates_hz)
    lines = [f"Replay, {node}: {line}" for node in nodes for line in nodes[node].replay]
    lines += [f"Capture, at a user: {line}" for line in nodes["base"].capture]
    lines += [f"Capture, at the base station: {line}" for line in nodes["user1"].capture]
    for line in lines:
        say(line)
    for note in dict.fromkeys(note for commands in nodes.values() for note in commands.notes):
        warn(f"Note: {note}")


def file_document(file: "Delivery") -> dict[str, Any]:
    return {
        "user": file.user,
        "name": file.name,
        "path": file.path and str(file.path),
        "ok": file.ok,
        "lost_blocks": file.lost_blocks,
    }


def _document(result: "ExchangeResult") -> dict[str, Any]:
    return {name: value for name, value in vars(result).items() if name != "trace"} | {
        "ndt": {hop: str(ndt) for hop, ndt in result.ndt.items()},
        "files": [file_document(file) for file in result.files],
    }


def _say_result(result: "ExchangeResult") -> None:
    def setting(hop: str) -> str:
        used = result.modulations[hop]
        return "; ".join(used) if len(used) < 3 else f"{len(used)} different MCSs"

    say()
    say_table(
        ("Hop", "Slots", "NDT", "Energy, ms at full power", "First round"),
        (
            (hop, slots, result.ndt[hop], f"{1e3 * result.energy_s[hop]:.2f}", setting(hop))
            for hop, slots in result.transmissions.items()
        ),
    )
    say()
    shown = result.files
    if len(shown) > MAX_USERS:
        shown = tuple(file for file in shown if not file.ok)[:MAX_USERS] or (shown[0], shown[-1])
    say_table(
        ("User", "File", "Result"),
        (
            (file.user, file.path or file.name, "bit-exact" if file.ok else "NOT DELIVERED")
            for file in shown
        ),
    )
    if len(shown) < len(result.files):
        whole = sum(file.ok for file in result.files)
        say(f"{whole} of {len(result.files)} users have their file bit-exact; --json lists all.")
    say()
    if result.rounds:
        rounds = f"{result.rounds} round{'s' * (result.rounds > 1)}"
        sinr = f"worst stream {result.worst_sinr_db:.1f} dB"
        streams = f"{result.streams} spatial stream{'s' * (result.streams > 1)}"
        say(f"{streams}, {rounds}, {1e3 * result.airtime_s:.2f} ms on the air, {sinr}")
    else:
        say("No data was sent.")
