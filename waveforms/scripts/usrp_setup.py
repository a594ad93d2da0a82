"""What the two USRP scripts share: their options, and setting up the radio in a safe order."""

import argparse
import time
from decimal import Decimal
from pathlib import Path
from typing import Any

import uhd

CHUNK = 1 << 16


def parse(description: str | None, parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Adds the common options to `parser`, and reads the command line."""
    parser.description = description
    parser.add_argument("files", nargs="+", type=Path, help="one for each channel")
    parser.add_argument("--rate", type=float, required=True)
    parser.add_argument("--freq", type=float, required=True)
    parser.add_argument("--gain", type=float, default=20)
    parser.add_argument("--type", choices=("short", "float"), default="short")
    parser.add_argument("--args", default="", help="UHD device address")
    parser.add_argument("--external", action="store_true", help="use the 10 MHz and PPS inputs")
    parser.add_argument("--at", type=unix_time, help="start at this Unix time; needs --external")
    options = parser.parse_args()
    if options.at and not options.external:
        parser.error("--at needs --external: separate radios agree on time only through PPS")
    return options


def unix_time(text: str) -> tuple[int, float]:
    """Whole and fractional seconds. One float would resolve only 238 ns."""
    try:
        whole, fraction = divmod(Decimal(text), 1)
        return int(whole), float(fraction)
    except ArithmeticError:
        raise ValueError(text) from None


def open_stream(
    parser: argparse.ArgumentParser, options: argparse.Namespace, side: str, host_type: str
) -> tuple[Any, Any, Any]:
    """The radio, its "tx" or "rx" streamer, and the time at which to start."""
    usrp, channels = uhd.usrp.MultiUSRP(options.args), list(range(len(options.files)))
    if (most := getattr(usrp, f"get_{side}_num_channels")()) < len(channels):
        parser.error(f"{len(channels)} files, but only {most} channels")
    if options.external:
        usrp.set_clock_source("external")
        usrp.set_time_source("external")
    for channel in channels:
        getattr(usrp, f"set_{side}_rate")(options.rate, channel)
        getattr(usrp, f"set_{side}_freq")(uhd.types.TuneRequest(options.freq), channel)
        getattr(usrp, f"set_{side}_gain")(options.gain, channel)
    layout = uhd.usrp.StreamArgs(host_type, "sc16")
    layout.channels = channels
    stream = getattr(usrp, f"get_{side}_stream")(layout)
    for channel in channels:
        if abs((rate := getattr(usrp, f"get_{side}_rate")(channel)) / options.rate - 1) > 1e-6:
            parser.error(f"the radio chose {rate} samples a second instead")
    # The time comes last: on a B2xx the rate and the streamer each rescale it.
    if options.external:
        _set_time_from_pps(parser, usrp)
    now = usrp.get_time_now().get_real_secs()
    start = uhd.types.TimeSpec(*options.at) if options.at else uhd.types.TimeSpec(now + 0.5)
    if start.get_real_secs() <= now:
        parser.error(f"--at {options.at[0]} has passed")
    return usrp, stream, start


def seconds_until(usrp: Any, moment: Any) -> float:
    """By the radio's clock. Negative once it has passed."""
    return float(moment.get_real_secs() - usrp.get_time_now().get_real_secs())


def _set_time_from_pps(parser: argparse.ArgumentParser, usrp: Any) -> None:
    # Just after a pulse, the next one is the next whole second on every host that runs NTP.
    last = usrp.get_time_last_pps().get_real_secs()
    deadline = time.monotonic() + 2
    while usrp.get_time_last_pps().get_real_secs() == last:
        if time.monotonic() > deadline:
            parser.error("no pulse on the PPS input")
        time.sleep(0.02)
    usrp.set_time_next_pps(uhd.types.TimeSpec(round(time.time()) + 1, 0.0))
    time.sleep(1.2)
