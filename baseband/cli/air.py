"""`cmir air`: the simulated channel between the roles, on IQ files or live."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from baseband.cli import live, options
from baseband.cli.channel_options import seconds
from baseband.cli.console import say, say_json, warn
from baseband.cli.iq import FormatOption, InFormatOption, InRateOption
from baseband.cli.job import Job, PlanArgument, say_written
from baseband.cli.options import Chosen, JsonOption, takes
from baseband.settings import one_of
from phy.arrays import Complex
from phy.errors import CmirError
from waveforms.atomic import together

if TYPE_CHECKING:
    from waveforms.capture import Capture


@takes(options.snr, options.channel, options.radios, options.seed, live.sockets)
def air(
    chosen: Chosen,
    plan: PlanArgument,
    role: Annotated[
        str,
        typer.Argument(
            metavar="beacon|uplink|downlink|live",
            help="The transmission that the files hold, or live to join nodes on sockets.",
        ),
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="What is sent; for the uplink, in user order."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="PREFIX", help="The start of the files' names.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When it is sent, as in 20ms; for --doppler-hz."),
    ] = None,
    format: FormatOption = "sigmf",
    in_format: InFormatOption = None,
    in_rate: InRateOption = None,
    json: JsonOption = False,
) -> None:
    """Pass transmit files through a simulated channel, and write what the receivers capture.

    User k's capture is PREFIX-user<k>, and the base station's is PREFIX, or PREFIX-turn<k> under
    an --in-turn plan. Give all three transmissions the same seed and channel options, and with
    --doppler-hz each its own --start.

    `live` takes no files: it stands between `cmir station` and `cmir user` on their sockets.
    """
    role = one_of(role, ("beacon", "uplink", "downlink", "live"), "The transmission")
    if role == "live":
        if files or out or start or in_format or in_rate:
            raise CmirError("Live air takes no files and no --start. The nodes have --record.")
        live.air(chosen, plan, json)
        return
    live.refuse_sockets(chosen)
    if not files or out is None:
        raise CmirError(f"Give the files of the {role}, and --out.")
    with Job(plan, json, format) as job, together():
        network = job.plan.network
        settings = chosen.settings(
            network=network, sample_rate_hz=job.plan.sample_rate_hz, carrier_hz=job.plan.carrier_hz
        )
        start_s = seconds(start or "0", "--start")
        if settings.channel.doppler_hz and start is None and role != "beacon":
            warn(f"Warning: the {role} meets the channel as it was at time 0. Give --start.")
        if role == "uplink":
            from baseband.workflow.recordings import each_once

            sent = each_once(job.capture([file], in_format, in_rate) for file in files)
            if len(sent) != network.users:
                raise CmirError(f"Give the uplinks of all {network.users} users, not {len(sent)}.")
        else:
            sent = [job.capture(files, in_format, in_rate)]
        for capture in sent:
            _check_antennas(capture, 1 if role == "uplink" else network.antennas, role)

        from baseband.sim.channel.environment import make_air, true_channel
        from baseband.sim.replay import Replay
        from waveforms.writer import Writer

        signals = [Replay.of(capture, job.plan, role) for capture in sent]
        medium = make_air(true_channel(network, settings), settings)
        at = start_s * settings.sample_rate_hz
        received: dict[Path, Iterator[Complex]] = {}
        if role == "uplink" and job.plan.in_turn:
            for user in range(network.users):
                alone = [signal if signal is signals[user] else None for signal in signals]
                turn = medium.uplink(alone, user, at=at, as_tuned=True)
                received[Path(f"{out}-turn{user + 1}")] = turn
        elif role == "uplink":
            turns = [cohort.members for cohort in job.plan.cohorts]
            received[out] = medium.uplink(signals, 0, at=at, as_tuned=True, turns=turns)
        for user in range(network.users * (role != "uplink")):
            received[Path(f"{out}-user{user + 1}")] = medium.downlink(
                signals[0], user, 0, role == "beacon", at=at, as_tuned=True
            )
        channels = network.antennas if role == "uplink" else 1
        about = f"cmir simulated capture of the {role}, plan {job.plan.tag.hex()}"
        rate_hz = settings.sample_rate_hz * medium.oversampling
        tuned_hz = settings.carrier_hz + settings.impairments.tune_offset_hz
        writers = [
            Writer(to, format, channels, rate_hz, tuned_hz, about, job.inputs) for to in received
        ]
        done, due = 0, len(received) * signals[0].length * medium.oversampling
        with job.working("On the air") as progress:
            for writer, chunks in zip(writers, received.values(), strict=True):
                with writer:
                    for chunk in chunks:
                        writer.write(chunk)
                        progress(done := done + chunk.shape[1], due)
    paths = [str(path) for writer in writers for path in writer.export.paths]
    end_s = start_s + max(signal.length for signal in signals) / settings.sample_rate_hz
    if json:
        say_json({"ok": True, "paths": paths, "end_s": end_s})
        return
    say_written(paths)
    if medium.oversampling > 1:
        say(f"The captures are at {rate_hz / 1e6:g} MS/s, tuned to {tuned_hz / 1e6:.10g} MHz.")
    if settings.channel.doppler_hz:
        say(f"The {role} ends at {1e3 * end_s:.1f}ms; give the next a later --start.")


def _check_antennas(capture: "Capture", antennas: int, role: str) -> None:
    if capture.channels == antennas:
        return
    advice = "Give one file for each, or their prefix."
    if capture.channels > antennas and len(capture.paths) >= capture.channels:
        advice = f"If {capture.paths[-1]} is left from an earlier export, delete it."
    raise CmirError(
        f"{capture.name} has {capture.channels} antenna(s), and this plan's {role} is sent from "
        f"{antennas}. {advice}"
    )
