"""`cmir convert`, and the options for IQ files."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from baseband.cli import parse
from baseband.cli.console import say, say_json, warn
from baseband.cli.options import JsonOption
from phy.errors import CmirError
from phy.numerology import SAMPLE_RATE_HZ
from waveforms.formats import FORMATS, IN_FORMATS, find_format, rate_text

if TYPE_CHECKING:
    from waveforms.writer import Export


def _in_rate(text: str) -> float:
    try:
        return parse.frequency(text, "--in-rate")
    except CmirError as error:  # Typer would drop the message of a ValueError.
        raise typer.BadParameter(str(error).removeprefix("--in-rate: ")) from None


FormatOption = Annotated[
    str, typer.Option("--format", metavar="F", help=f"What to write: {', '.join(FORMATS)}.")
]
InFormatOption = Annotated[
    str | None,
    typer.Option(
        "--in-format",
        metavar="F",
        help=f"The capture's type, if its name does not say: {', '.join(IN_FORMATS)}. "
        "Add :N for N interleaved channels, as in bladerf:2.",
    ),
]
InRateOption = Annotated[
    float | None,
    typer.Option(
        "--in-rate",
        metavar="RATE",
        parser=_in_rate,
        help="The capture's sample rate, such as 12.5M, if no metadata gives it.",
    ),
]
InputsArgument = Annotated[
    list[Path],
    typer.Argument(metavar="IN...", help="A recording, one file an antenna, or their prefix."),
]


def say_export(export: "Export") -> None:
    """The files written, their level, and how to put them on the air."""
    for path in export.paths:
        say(f"Wrote {path}")
    level = "all zero"
    if math.isfinite(export.peak_dbfs):
        level = f"peak-to-average ratio {export.papr_db:.1f} dB, peak {export.peak_dbfs:.1f} dBFS"
    say(f"{export.samples} samples an antenna, {level}, {export.clipped} clipped.")
    for title, commands in (("Replay", export.replay), ("Capture", export.capture)):
        for command in commands:
            say(f"{title}: {command}")
    for note in export.notes:
        warn(f"Note: {note}")


def convert(
    inputs: InputsArgument,
    out: Annotated[Path, typer.Option(metavar="PREFIX", help="The start of the files' names.")],
    format: FormatOption = "sigmf",
    in_format: InFormatOption = None,
    in_rate: InRateOption = None,
    sample_rate: Annotated[
        str | None, typer.Option(metavar="RATE", help="Resample to this rate.")
    ] = None,
    carrier: Annotated[
        str | None, typer.Option(metavar="HZ", help="The carrier to record, such as 2.45GHz.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Write IQ files in another format."""
    target = find_format(format)
    rate_hz = None if sample_rate is None else parse.frequency(sample_rate, "--sample-rate")
    carrier_hz = None if carrier is None else parse.frequency(carrier, "--carrier")

    from waveforms.convert import convert_capture
    from waveforms.reader import open_capture

    capture = open_capture(inputs, in_format, rate_hz, in_rate)
    if capture.recorded_rate_hz is None and (rate_hz or target.device or target.name == "wav"):
        capture.sample_rate_hz = rate_hz or SAMPLE_RATE_HZ
        warn(
            f"Note: {capture.name} states no sample rate, so it is taken to be "
            f"{rate_text(capture.sample_rate_hz)}. If it is not, give --in-rate."
        )
    capture.carrier_hz = carrier_hz or capture.carrier_hz
    export = convert_capture(capture, out, target.name)
    if json:
        say_json(asdict(export) | {"paths": [str(path) for path in export.paths]})
    else:
        say_export(export)
