"""`cmir inspect`: what a capture holds, with no plan at hand."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from baseband.cli import parse
from baseband.cli.console import printable, say, say_json, say_table, warn
from baseband.cli.iq import InFormatOption, InputsArgument, InRateOption
from baseband.cli.options import JsonOption
from baseband.plots.figures import TYPES
from phy.errors import CmirError
from phy.numerology import SAMPLE_RATE_HZ
from waveforms.formats import rate_text

if TYPE_CHECKING:
    from baseband.inspection.findings import Finding
    from waveforms.capture import Capture
    from waveforms.dsp.measure import Measurement

_LISTED_FRAMES = 24
_LISTED_FINDINGS = 20


def inspect(
    inputs: InputsArgument,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the spectrum and a spectrogram.")
    ] = None,
    in_format: InFormatOption = None,
    in_rate: InRateOption = None,
    sample_rate: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="The plan's rate, if the capture has another."),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Report a capture's level, clipping, DC, bandwidth and frames, and what disturbs them."""
    plan_rate_hz = None if sample_rate is None else parse.frequency(sample_rate, "--sample-rate")
    if plot and plot.suffix.lower() not in TYPES:
        raise CmirError(f"--plot {plot}: the name must end in {', '.join(TYPES)}.")

    from waveforms.dsp.measure import measure
    from waveforms.reader import open_capture

    capture = open_capture(inputs, in_format, stated_rate_hz=in_rate)
    if plot and plot.exists() and any(plot.samefile(path) for path in capture.paths):
        raise CmirError(f"--plot {plot} is also an input. Choose another name.")
    capture.sample_rate_hz = rate_hz = capture.sample_rate_hz or plan_rate_hz

    from baseband.inspection.diagnosis import describe, examine

    result = measure(capture)
    frames, view, shift = _find_frames(capture, result, plan_rate_hz)
    ratio = rate_hz / view.sample_rate_hz if rate_hz and view.sample_rate_hz else 1.0
    findings, assumed_hz = examine(view, capture, ratio, shift), rate_hz or SAMPLE_RATE_HZ
    low, high = result.band or (math.nan, math.nan)
    report = {
        "ok": bool(frames),
        "name": capture.name,
        "channels": capture.channels,
        "samples": capture.length,
        "sample_rate_hz": rate_hz,
        "carrier_hz": capture.carrier_hz,
        "duration_s": capture.length / rate_hz if rate_hz else None,
        "bandwidth_fraction": high - low,
        "bandwidth_hz": (high - low) * rate_hz if rate_hz else None,
        "band_centre_hz": (high + low) / 2 * rate_hz if rate_hz else None,
        "antennas": [asdict(levels) for levels in result.antennas],
        "frames": frames,
        "findings": [_document(finding, assumed_hz) for finding in findings],
    }
    if plot:
        from baseband.plots.capture import plot_capture

        marks: dict[str, list[int]] = {}
        for frame in frames:
            marks.setdefault(printable(frame["kind"]), []).append(frame["start"])
        plot_capture(capture, result, marks, plot)
    if json:
        say_json(report)
    else:
        _say_levels(report)
        _say_frames(frames)
        if shift:
            say(
                f"The signal lies {frames[0]['offset_hz'] / 1e6:+.3f} MHz from the tuned frequency."
            )
        _say_findings([describe(finding, assumed_hz) for finding in findings])
        if plot:
            say(f"Wrote {plot}")
    if not frames:
        warn(
            f"No cmir frame found in {capture.name}: it holds noise or a foreign signal. If it was "
            "not recorded at the plan's rate, give --in-rate and the plan's --sample-rate."
        )
        raise typer.Exit(1)


def _find_frames(
    capture: "Capture", measured: "Measurement", plan_rate_hz: float | None
) -> tuple[list[dict[str, Any]], "Capture", float]:
    """The frames, the view of the capture that shows them, and its shift in cycles a sample."""
    from baseband.inspection.survey import survey
    from baseband.inspection.tuning import tunings

    own_hz = capture.sample_rate_hz or SAMPLE_RATE_HZ
    for view, shift in tunings(capture, measured.spectra.sum(axis=0), plan_rate_hz):
        if frames := survey(view):
            ratio = own_hz / (view.sample_rate_hz or own_hz)
            moved = [
                {
                    "start": round(f["start"] * ratio),
                    "offset_hz": f["offset_hz"] + shift * own_hz * (-1 if f["inverted"] else 1),
                }
                for f in frames
            ]
            return [frame | own for frame, own in zip(frames, moved, strict=True)], view, shift
    return [], capture, 0.0


def _document(finding: "Finding", rate_hz: float) -> dict[str, Any]:
    document = {key: value for key, value in asdict(finding).items() if value is not None}
    for key in document.keys() & {"frequency", "width"}:
        document[f"{key}_hz"] = document.pop(key) * rate_hz
    return document


def _say_findings(findings: list[str]) -> None:
    if findings:
        more = " (--json lists them all)" * (len(findings) > _LISTED_FINDINGS)
        say()
        say(f"Also found, with levels against the signal{more}:")
        for finding in findings[:_LISTED_FINDINGS]:
            say(f"  {finding}")


def _say_levels(report: dict[str, Any]) -> None:
    rate_hz, carrier_hz = report["sample_rate_hz"], report["carrier_hz"]
    facts = [f"{report['channels']} x {report['samples']} samples"]
    if rate_hz:
        facts.append(f"{1e3 * report['duration_s']:.2f} ms at {rate_text(rate_hz)}")
    else:
        facts.append("sample rate not stated (give --in-rate for true frequencies)")
    if carrier_hz:
        facts.append(f"carrier {carrier_hz / 1e6:.10g} MHz")
    say(f"{report['name']}: {', '.join(facts)}")
    if math.isnan(report["bandwidth_fraction"]):
        say("Occupied bandwidth: none; the capture is constant")
    elif rate_hz:
        width, centre = report["bandwidth_hz"] / 1e6, report["band_centre_hz"] / 1e6
        say(f"Occupied bandwidth: {width:.3g} MHz, centred at {centre:+z.3f} MHz")
    else:
        say(f"Occupied bandwidth: {report['bandwidth_fraction']:.2f} of the sample rate")
    say()
    say_table(
        ("Antenna", "Level dBFS", "Peak dBFS", "DC dBFS", "At full scale", "NaN"),
        (
            (index, *(_cell(value) for value in levels.values()))
            for index, levels in enumerate(report["antennas"])
        ),
    )


def _say_frames(frames: list[dict[str, Any]]) -> None:
    if not frames:
        return
    columns = {
        "start": "Start",
        "kind": "Kind",
        "plan": "Plan",
        "round": "Round",
        "stage": "Stage",
        "sequence": "Sequence",
        "offset_hz": "Offset Hz",
        "snr_db": "SNR dB",
        "inverted": "Inverted",
    }
    rows = [[_cell(frame[key]) for key in columns] for frame in frames]
    shortened = ""
    if len(rows) > _LISTED_FRAMES:
        rows[_LISTED_FRAMES - 5 : -4] = [["..."] * len(columns)]
        shortened = " (--json lists them all)"
    say()
    say(f"Frames found: {len(frames)}{shortened}")
    say_table(list(columns.values()), rows)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:z.1f}" if isinstance(value, float) else "-" if value is None else str(value)
