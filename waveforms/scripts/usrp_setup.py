"""What the two USRP scripts share: their options, and setting up the radio in a safe order."""

import argparse
import time
from decimal import Decimal
from pathlib import Path
from typing import Any

import choices
import uhd

CHUNK = 1 << 16


def parse(
    description: str | None, parser: argparse.ArgumentParser, side: str
) -> argparse.Namespace:
    """Adds the common options to `parser`, and reads the command line."""
    parser.description = description
    parser.add_argument("files", nargs="+", type=Path, help="one for each channel")
    choices.add_tuning(parser, side, gain_db=20)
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
    parser: argparse.ArgumentParser, options: argparse.Namespace, host_type: str
) -> tuple[Any, Any, Any]:
    """The radio, its "tx" or "rx" streamer, and the time at which to start."""
    usrp, side = uhd.usrp.MultiUSRP(options.args), options.side

    def call(method: str, *arguments: object) -> Any:
        """`call("get_rate", 0)` is `get_tx_rate(0)` or `get_rx_rate(0)`."""
        return getattr(usrp, method.replace("_", f"_{side}_", 1))(*arguments)

    def ranges(what: str, channel: int) -> list[tuple[float, float]]:
        offered = call(f"get_{what}_range", channel)
        return [(offered.start(), offered.stop())] if offered.stop() else []

    channels = choices.channels(options, call("get_num_channels"))
    wanted = options.clock_source or ("external" if options.external else None)
    if source := choices.choice("--clock-source", wanted, usrp.get_clock_sources(0)):
        usrp.set_clock_source(source)
    if options.external:
        usrp.set_time_source("external")
    for file, at in enumerate(channels):
        call("set_rate", options.rate, at)
        call("set_freq", uhd.types.TuneRequest(options.freq), at)
        call("set_gain", options.gain, at)
        if port := choices.port(options, file, call("get_antennas", at)):
            call("set_antenna", port, at)
        if bandwidth_hz := choices.bandwidth(options, ranges("bandwidth", at)):
            call("set_bandwidth", bandwidth_hz, at)
    # Otherwise the rest of a late burst goes out at once, over the other users.
    arguments = {"underflow_policy": "next_burst"} if options.at and side == "tx" else {}
    layout = uhd.usrp.StreamArgs(host_type, "sc16")
    layout.channels = channels
    layout.args = ",".join(map("=".join, (arguments | options.stream_args).items()))
    stream = call("get_stream", layout)
    for at in channels:
        taken = [call(f"get_{what}", at) for what in ("freq", "rate", "gain", "bandwidth")]
        choices.read_back(options, at, call("get_antenna", at), ranges("freq", at), taken)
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
