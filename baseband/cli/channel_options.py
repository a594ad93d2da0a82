"""The options that describe the channel and the impairments, as groups for `options.takes`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from baseband.cli import parse
from phy.channel.settings import KINDS, Fading, Impairments
from phy.errors import CmirError

_SECONDS = {"ns": 1e9, "us": 1e6, "µs": 1e6, "ms": 1e3, "s": 1.0}


def _option(*names: str, metavar: str, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


def _level(help: str) -> Any:
    return typer.Option(metavar="DB", help=help)


def channel(
    channel: Annotated[str, _option(metavar="NAME", help=f"{', '.join(KINDS)}.")] = "multipath",
    delay_spread: Annotated[
        str, _option(metavar="TIME", help="Of multipath, tdl-a and tdl-c.")
    ] = "300ns",
    k_factor_db: Annotated[float, _option(metavar="DB", help="Of rician.")] = 6.0,
    gains_db: Annotated[
        str | None, _option(metavar="LIST", help="Each user's path gain, as in 0,0,-6.")
    ] = None,
    correlation: Annotated[float, _option(metavar="RHO", help="Between adjacent antennas.")] = 0.0,
    doppler_hz: Annotated[
        float, _option(metavar="HZ", help="Paths fade in time, with this largest Doppler shift.")
    ] = 0.0,
    channel_file: Annotated[
        Path | None, _option(metavar="FILE", help="A measured channel: .npy, .npz, .mat or HDF5.")
    ] = None,
    snr_up: Annotated[
        str | None, _option(metavar="DB", help="The uplink's SNR, in place of --snr.")
    ] = None,
    snr_down: Annotated[
        str | None, _option(metavar="DB", help="The downlink's SNR, in place of --snr.")
    ] = None,
) -> None: ...


def radios(
    ppm: Annotated[
        float, _option("--ppm", metavar="PPM", help="Oscillator error: CFO and SFO.")
    ] = 25.0,
    drift_hz: Annotated[float, _option(metavar="HZ", help="A CFO step after the beacon.")] = 50.0,
    timing: Annotated[float, _option(metavar="SAMPLES", help="Timing offset between users.")] = 8.0,
    dc_db: Annotated[float, _option(metavar="DB", help="DC offset, against the signal.")] = -30.0,
    adc_bits: Annotated[int, _option(metavar="BITS", help="0 turns quantisation off.")] = 12,
    iq_imbalance_db: Annotated[
        float | None,
        _option(metavar="DB", help="I/Q gain mismatch (0 to 6), or image level (-10 or lower)."),
    ] = None,
    phase_noise_hz: Annotated[
        float | None, _option(metavar="HZ", help="Each oscillator's linewidth.")
    ] = None,
    clip_db: Annotated[
        float | None, _option(metavar="DB", help="Transmitters clip this far above full power.")
    ] = None,
    leak_db: Annotated[float | None, _level("Transmitters' LO leakage.")] = None,
    tune_offset: Annotated[
        str, _option(metavar="HZ", help="Offset tuning, at a higher sample rate.")
    ] = "0",
    tone_db: Annotated[float | None, _level("Each steady tone, against the signal.")] = None,
    tones: Annotated[int, _option(metavar="N", help="How many tones.")] = 1,
    interference_db: Annotated[float | None, _level("A band of noise inside the signal's.")] = None,
    interference_width: Annotated[str, _option(metavar="HZ", help="Of that band.")] = "100k",
    neighbour_db: Annotated[float | None, _level("An adjacent-channel interferer.")] = None,
    neighbour_gap: Annotated[str, _option(metavar="HZ", help="Its guard band.")] = "1M",
    burst_db: Annotated[float | None, _level("Bursts of noise.")] = None,
    burst_length: Annotated[str, _option(metavar="TIME", help="Of a burst.")] = "150us",
    burst_every: Annotated[str, _option(metavar="TIME", help="One burst in each.")] = "10ms",
    gain_step_db: Annotated[float | None, _level("Receivers' gains step, either way.")] = None,
    gain_step_every: Annotated[str, _option(metavar="TIME", help="One step in each.")] = "5ms",
    skew: Annotated[
        int, _option(metavar="SAMPLES", help="Between the starts of the relay's antennas.")
    ] = 0,
) -> None: ...


def fading(values: Mapping[str, Any]) -> Fading:
    """From the values of the `channel` group that are not None."""
    return Fading(
        values["channel"],
        parse.duration(values["delay_spread"], "--delay-spread"),
        values["k_factor_db"],
        parse.numbers(values["gains_db"], "--gains-db") if "gains_db" in values else (),
        values["correlation"],
        values["doppler_hz"],
    )


def impairments(values: Mapping[str, Any]) -> Impairments:
    """From the values of the `radios` group. One whose name lacks the field's unit is text."""
    readers: dict[str, Callable[[str, str], float]] = {"hz": _hertz, "s": seconds}
    chosen = {}
    for field in fields(Impairments):
        option, _, unit = field.name.rpartition("_")
        if field.name in values:
            chosen[field.name] = values[field.name]
        elif unit in readers and option in values:
            chosen[field.name] = readers[unit](values[option], "--" + option.replace("_", "-"))
    return Impairments(**chosen)


def seconds(text: str, option: str) -> float:
    """`150us`, `10ms` or `2s`. Only 0 needs no unit, since 150 could mean any of them."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d\d?)?|\.\d+)\s*([nuµm]?s)?", text.strip().lower())
    if not match or (float(match[1]) and not match[2]):
        raise CmirError(f"{option}: {text!r} is not a time with its unit, such as 150us or 10ms.")
    return float(match[1]) / _SECONDS[match[2] or "s"]


def _hertz(text: str, option: str) -> float:
    """A frequency that may also be zero or negative."""
    size = text.strip().removeprefix("+").removeprefix("-")
    if re.fullmatch(r"0+\.?0*\s*[kmg]?(hz)?", size.lower()):
        return 0.0
    return parse.frequency(size, option) * (-1 if text.strip().startswith("-") else 1)
