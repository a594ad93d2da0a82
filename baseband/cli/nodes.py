"""One role at a time, on IQ files: `plan`, `beacon`, `uplink`, `relay` and `receive`."""

import hashlib
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from baseband.cli import options, parse
from baseband.cli.console import printable, say, say_json, warn
from baseband.cli.dry_run import DryRunOption, say_dry_run
from baseband.cli.exchange import file_document
from baseband.cli.iq import FormatOption, InFormatOption, InRateOption
from baseband.cli.job import CapturesArgument, Job, PlanArgument, PrefixOption, say_written
from baseband.cli.options import Chosen, JsonOption, takes
from baseband.cli.turns import recordings, relay_turns, say_turns
from baseband.plan.library import check_outputs, library_paths, originals
from baseband.plan.plan import make_plan
from baseband.plots.figures import check_figure_name
from baseband.scheme.network import AUTO
from baseband.workflow.plan_files import save_plan
from phy.errors import CmirError, NotFoundError
from phy.numerology import FFT_SIZE, MAX_OFFSET_BINS
from waveforms.commands import Hop
from waveforms.formats import check_format, rate_text

if TYPE_CHECKING:
    from baseband.nodes.user import User
    from baseband.plan.plan import Plan
    from baseband.workflow.roles import Received
    from waveforms.capture import Capture

UserOption = Annotated[int, typer.Option("--user", metavar="K", help="This user, from 1.")]
_LEAST_RATE_HZ = 1e6
"""With 50 Hz of drift, half this rate needs 2.7 times the samples, and a quarter fails."""


@takes(
    options.network, options.strategy, options.coding, options.engine, options.band, options.seed
)
def plan(
    chosen: Chosen,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files or a folder.")],
    out: Annotated[
        Path, typer.Option(metavar="PLAN", help="The folder for plan.json and the caches.")
    ] = Path("plan"),
    parity: Annotated[
        str, typer.Option(metavar="SHARE", help="Parity to send with the data, such as 0.1.")
    ] = "0",
    in_turn: Annotated[
        bool, typer.Option("--in-turn", help="The users send one after another, on any radio.")
    ] = False,
    format: FormatOption = "sigmf",
    dry_run: DryRunOption = False,
    json: JsonOption = False,
) -> None:
    """Place the files in the users' caches and write the public plan.

    --format only checks the sample rate against a device, and sizes the files of a --dry-run.
    """
    files = library_paths(files)
    settings, share = chosen.settings(len(files)), parse.fraction(parity, "--parity")
    format, library = check_format(format, settings.sample_rate_hz), originals(files)
    made = make_plan([file.entry(hashed=not dry_run) for file in library], settings, share, in_turn)
    if (ppm := 1e6 * MAX_OFFSET_BINS / FFT_SIZE * made.sample_rate_hz / made.carrier_hz) < 50:
        warn(f"Warning: at this rate and carrier, oscillators must agree to within {ppm:.2g} ppm.")
    if made.sample_rate_hz < _LEAST_RATE_HZ:
        warn(
            f"Warning: at {rate_text(made.sample_rate_hz)} the symbols are so long that ordinary "
            "oscillator drift and phase noise may lose the files. Use a --sample-rate of "
            f"{rate_text(_LEAST_RATE_HZ)} or more."
        )
    if settings.network and settings.network.streams == AUTO:
        warn(
            "Note: only live nodes choose their streams. IQ files have no closed loop, and use "
            f"{made.network.max_streams}."
        )
    if dry_run:
        say_dry_run(made, format, json)
        return
    paths = save_plan(made, library, out)
    if json:
        say_json({"ok": True, "id": made.digest.hex(), "paths": list(map(str, paths))})
        return
    say(f"Plan {made.tag.hex()}: {made.network}, strategy {settings.strategy}, {made.mcs}")
    say_written(paths)


def beacon(
    plan: PlanArgument, out: PrefixOption, format: FormatOption = "sigmf", json: JsonOption = False
) -> None:
    """Write the base station's beacon."""
    with Job(plan, json, format) as job:
        from baseband.workflow import roles

        signal = roles.beacon(job.plan)
        job.report(job.send(signal, out, job.plan.network.antennas, "beacon"))


@takes(options.engine)
def uplink(
    chosen: Chosen,
    plan: PlanArgument,
    user: UserOption,
    out: PrefixOption,
    capture: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[CAPTURE]...", help="Its capture of the beacon."),
    ] = None,
    format: FormatOption = "sigmf",
    in_format: InFormatOption = None,
    in_rate: InRateOption = None,
    json: JsonOption = False,
) -> None:
    """Write a user's uplink, corrected by its capture of the beacon.

    A plan made with --in-turn and -L 1 needs no beacon.
    """
    with Job(plan, json, format) as job:
        node = job.user(user, chosen, out)
        received = job.capture(capture, in_format, in_rate) if capture else None
        job.check_memory("uplink")

        from baseband.workflow import roles
        from baseband.workflow.turn_sum import without_beacon

        terminal = roles.lock(node, received) if received else without_beacon(node)
        radio, in_turn = terminal.radio, job.plan.in_turn
        assert radio.beacon
        hop = Hop(job.plan.network.antennas, not in_turn, f"turn{user}" if in_turn else "capture")
        export = job.send(roles.uplink(terminal), out, 1, f"uplink of user {user}", hop)
        if not received:
            job.report(export, offset_hz=None, snr_db=None)
            return
        offset_hz = radio.clock.cfo * job.plan.sample_rate_hz
        snr_db = radio.beacon.sounding.snr_db
        note = f"The beacon came {offset_hz:+z.0f} Hz off, at an SNR of {snr_db:.1f} dB."
        job.report(export, note, offset_hz=offset_hz, snr_db=snr_db)


@takes(options.engine)
def relay(
    chosen: Chosen,
    plan: PlanArgument,
    captures: CapturesArgument,
    out: PrefixOption,
    format: FormatOption = "sigmf",
    in_format: InFormatOption = None,
    in_rate: InRateOption = None,
    json: JsonOption = False,
) -> None:
    """Turn the base station's capture of the uplink into the downlink.

    Under an --in-turn plan, name the recordings of all turns in any order, or one that has them.
    """
    with Job(plan, json, format) as job:
        engine, given = job.engine(chosen), (captures, in_format, in_rate)
        recorded = recordings(job, *given) if job.plan.in_turn else [job.capture(*given)]
        job.check_memory("relay")

        from baseband.workflow import roles
        from baseband.workflow.cohorts import in_order

        losses = {cohort: roles.Losses.of(cohort) for cohort in job.plan.cohorts}
        turns: list[dict[str, object]] = []

        def serve(cohort: "Plan", received: Sequence["Capture"]) -> roles.Signal:
            if not cohort.in_turn:
                return roles.relay(cohort, received[0], engine, losses[cohort], out)
            signal, found = relay_turns(cohort, received, engine, losses[cohort], out)
            turns.extend(found)
            return signal

        signal = in_order(job.plan, recorded, serve)
        export = job.send(signal, out, job.plan.network.antennas, "downlink")
    failed = [own for cohort, own in losses.items() if own.beyond_parity(cohort)]
    lost = [frame for cohort, own in losses.items() for frame in _listed(own.lost, cohort)]
    frames = sum(len(own.expected) for own in losses.values())
    facts = {"frames": frames, "lost_frames": lost, **({"turns": turns} if turns else {})}
    if turns and not json:
        say_turns(turns)
    note = f"Relayed {frames - len(lost)} of {frames} frames whole."
    job.report(export, note, ok=not failed, **facts)
    for cohort, own in losses.items():
        _warn_of(own.lost, cohort)
    if failed:
        advice = failed[0].cause or "Capture again, or plan with more --parity."
        warn(f"The plan's parity may not mend that. {advice}")
        raise typer.Exit(1)


@takes(options.engine)
def receive(
    chosen: Chosen,
    plan: PlanArgument,
    capture: CapturesArgument,
    user: UserOption,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the file.")],
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the spectrum, the constellation and the EVM."),
    ] = None,
    in_format: InFormatOption = None,
    in_rate: InRateOption = None,
    json: JsonOption = False,
) -> None:
    """Recover a user's file from its capture of the downlink."""
    if plot:
        check_figure_name(plot)
    with Job(plan, json) as job:
        node = job.user(user, chosen, out)
        received = job.capture(capture, in_format, in_rate)
        path = free_path(job.plan, user - 1, out)
        check_outputs([path, *filter(None, [plot])], job.inputs)
        if plot and plot.resolve() == path.resolve():
            raise CmirError(f"--plot {plot} is where the received file goes. Choose another name.")
        job.check_memory("receive")

        from baseband.sim.report.result import losses

        got = _receive(job, node, received, path, plot)
    file, lost = got.delivery, got.lost_frames
    if json:
        facts = {
            "frames": got.frames,
            "lost_frames": _listed(lost, node.plan),
            "worst_sinr_db": got.worst_sinr_db,
        }
        say_json(file_document(file) | facts | {"files": [file_document(file)]})
    elif file.ok:
        say(f"Wrote {file.path}, bit-exact, from {got.frames - len(lost)} of {got.frames} frames.")
    if plot and not json:
        say(f"Wrote {plot}")
    _warn_of(lost, node.plan)
    if not file.ok:
        weak = f" The worst stream's SINR is {got.worst_sinr_db:.1f} dB." * (
            "failed CRC" in lost.values()
        )
        advice = (
            got.cause or "Capture again, or plan with more --parity or a lower --qam or --rate."
        )
        warn(f"Not delivered: {losses([file])}.{weak} {advice}")
        raise typer.Exit(1)


def _receive(
    job: Job, user: "User", capture: "Capture", path: Path, plot: Path | None
) -> "Received":
    """Receive, and draw `plot` even if the capture lacks what is needed."""
    from baseband.workflow import roles

    with job.working("Receiving") as progress:
        if not plot:
            return roles.receive(user, capture, path, progress)
        from baseband.plots.reception import ReceptionPlot

        picture = ReceptionPlot(user.plan, capture)
        title = f"{printable(capture.name)[-70:]}, user {user.plan.members[user.index] + 1}"
        try:
            got = roles.receive(user, capture, path, progress, picture)
        except NotFoundError:
            picture.save(f"{title}: lost", plot)
            raise
        picture.save(f"{title}: {'delivered' if got.delivery.ok else 'lost'}", plot)
        return got


def free_path(plan: "Plan", user: int, folder: Path) -> Path:
    """DIR/<name>, unless another of the plan's files with that name is already there."""
    wanted = plan.files[plan.wants[user]]
    path = folder / wanted.name
    namesakes = {file.sha256 for file in plan.files if file.name == wanted.name} - {wanted.sha256}
    if namesakes and path.is_file():
        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() in namesakes:
                return path.with_stem(f"{path.stem}-{wanted.sha256[:8]}")
    return path


def _listed(lost: dict[int, str], cohort: "Plan") -> list[dict[str, object]]:
    """Each cohort numbers its own frames."""
    whose = {"cohort": cohort.place + 1} if cohort.whole else {}
    return [{**whose, "frame": sequence + 1, "cause": cause} for sequence, cause in lost.items()]


def _warn_of(lost: dict[int, str], cohort: "Plan") -> None:
    """Name the lost frames, in runs that share a cause."""
    runs = []
    for (_, cause), items in groupby(
        enumerate(lost), lambda item: (item[1] - item[0], lost[item[1]])
    ):
        numbers = [sequence + 1 for _, sequence in items]
        span = f"{numbers[0]}" + f" to {numbers[-1]}" * (len(numbers) > 1)
        runs.append(f"{span} ({cause})")
    if runs:
        more = ", and more that --json lists" * (len(runs) > 12)
        whose = f" of {cohort.name}" if cohort.whole else ""
        warn(f"Lost frame{'s' * (len(lost) > 1)}{whose}: {', '.join(runs[:12])}{more}.")
