"""Shell commands that replay an export on a radio, and capture it on another."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from waveforms.formats import Format
from waveforms.shell import WINDOWS, command_line, quotable, script

_SPARE_S = 2
"""A capture runs this much longer than the file, so that both can be started by hand."""
_RADIOS = {"cs16": "usrp", "cf32": "usrp", "sigmf": "usrp", "cs8": "hackrf"}
"""A plain type gets the commands of a radio that plays it."""
_RECEIVE_CHANNELS = {"hackrf": 1, "pluto": 1, "bladerf": 2, "lime": 2}


@dataclass(frozen=True)
class Hop:
    """What the commands must know of the other end."""

    receive_antennas: int = 1
    timed: bool = False
    """Whether other radios must start sending on the same sample."""
    capture_name: str = "capture"


@dataclass
class Commands:
    """Lines for the user's shell, and what to know before running them."""

    replay: list[str] = field(default_factory=list)
    capture: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def radio_commands(
    format: Format,
    files: Sequence[Path],
    channels: int,
    samples: int,
    rate_hz: float,
    carrier_hz: float | None,
    hop: Hop,
) -> Commands:
    """The commands for `files`, which hold `samples` on each of `channels` antennas."""
    radio, notes = _RADIOS.get(format.name, format.name), []
    rate, carrier = f"{rate_hz:.12g}", f"{carrier_hz:.0f}" if carrier_hz else "CARRIER_HZ"
    count, antennas = samples + round(_SPARE_S * rate_hz), hop.receive_antennas
    # A name must not read as an option.
    names = [f"./{file}" if str(file).startswith("-") else str(file) for file in files]
    if not all(map(_bladerf_can_name if radio == "bladerf" else quotable, names)):
        notes.append("The command cannot take this file name. Rename the file and put it for FILE.")
        names = ["FILE"] * len(names)
    tuning = ["--rate", rate, "--freq", carrier]
    stems = [hop.capture_name + f"-{number}" * (antennas > 1) for number in range(antennas)]
    recorded = ["--samples", str(count), *(f"{stem}.cf32" for stem in stems)]
    match radio:
        case "usrp":
            kind, extension = ("short", "sc16") if format.sample_type.step else ("float", "cf32")
            tuning += ["--type", kind, "--gain", "20"]
            tuning += ["--external", "--at", "START_TIME"] * hop.timed
            replay = [[*script("replay_usrp", "uhd"), *tuning, *names]]
            capture = [*script("capture_usrp", "uhd"), *tuning, "--samples", str(count)]
            capture += [f"{stem}.{extension}" for stem in stems]
        case "hackrf" if 2e6 <= rate_hz <= 20e6:
            tuning = ["-f", carrier, "-s", rate]
            replay = [["hackrf_transfer", "-t", name, *tuning, "-x", "20"] for name in names]
            capture = ["hackrf_transfer", "-r", f"{stems[0]}.cs8", *tuning, "-n", str(count)]
        case "bladerf":
            ports = 2 if format.interleaves(channels) else 1
            replay = [_bladerf("tx", name, ports, rate, carrier) for name in names]
            # With two channels, n counts the samples of both.
            name, total = f"{hop.capture_name}.sc16q11", f" n={antennas * count}"
            capture = _bladerf("rx", name, antennas, rate, carrier, total)
            notes += [f"Read {name} with --in-format bladerf:2."] * (antennas == 2)
        case "pluto":
            replay = [[*script("replay_pluto", "adi", True), *tuning, name] for name in names]
            tuning = ["--args", "driver=plutosdr", *tuning]
            capture = [*script("capture_soapy", "SoapySDR"), *tuning, *recorded]
        case "lime":
            tuning = ["--args", "driver=lime", *tuning]
            groups = [names] if channels <= 2 else [[name] for name in names]
            replay = [[*script("replay_soapy", "SoapySDR"), *tuning, *group] for group in groups]
            capture = [*script("capture_soapy", "SoapySDR"), *tuning, *recorded]
            if carrier_hz and carrier_hz > 1.5e9:
                notes.append("On a LimeSDR-USB, add --tx-port BAND2 or --rx-port LNAH.")
        case _:
            return Commands()
    captures = [command_line(capture)]
    if antennas > _RECEIVE_CHANNELS.get(radio, antennas):
        notes.append(f"No such radio can capture on the base station's {antennas} antennas.")
        captures = []
    if hop.timed and radio == "usrp":
        notes.append(
            "All radios need one 10 MHz and PPS. In every command, replace START_TIME with the "
            "same Unix time."
        )
    elif hop.timed:
        notes.append(
            "All users must start on the same sample, and this command cannot be timed. Use USRPs, "
            "or plan with --in-turn."
        )
    notes += ["The carrier is not known; put it for CARRIER_HZ."] * (not carrier_hz)
    return Commands([command_line(words) for words in replay], captures, notes)


def _bladerf(
    side: str, file: str, ports: int, rate: str, carrier: str, more: str = ""
) -> list[str]:
    """Each channel is set by name. Its AGC starts on, and its transmit gain near the top."""
    steps = []
    for port in (f"{side}{number + 1}" for number in range(ports)):
        steps += [f"set frequency {port} {carrier}", f"set samplerate {port} {rate}"]
        steps += [f"set bandwidth {port} {round(min(float(rate), 56e6))}"]
        steps += [f"set agc {port} off"] * (side == "rx") + [f"set gain {port} 20"]
    file = file if shlex.quote(file) == file else f'"{file}"'
    config = f"{side} config file={file} channel={'1,2' if ports == 2 else '1'}{more} format=bin"
    steps += [config, f"{side} start", f"{side} wait"]
    return ["bladeRF-cli", *(word for step in steps for word in ("-e", step))]


def _bladerf_can_name(name: str) -> bool:
    """bladeRF-cli splits its commands again. Its own quotes end those of cmd.exe."""
    barred = '";#' + "&|<>^()" * WINDOWS
    return quotable(name) and name.isprintable() and not set(name) & set(barred)
