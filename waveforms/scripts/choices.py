"""The options that tune a radio in any of these scripts, checked against what it offers.

They are those of `cmir station` and `cmir user`, which a Python without cmir cannot import.
"""

import argparse
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

_CARRIER_REACH = 60 / 256
"""The largest carrier offset that a receiver finds, as a share of the sample rate."""


def add_tuning(parser: argparse.ArgumentParser, side: str, gain_db: float) -> None:
    """`side` is "tx" or "rx"."""
    add = parser.add_argument
    add("--rate", type=rate, required=True)
    add("--freq", type=hertz, required=True)
    add("--gain", type=float, default=gain_db, help=f"in dB; default {gain_db:g}")
    add(f"--{side}-port", dest="ports", type=names, help="one name, or one for each file")
    add("--bandwidth", type=hertz, help="of the analogue filters; default: fitted to the rate")
    add("--clock-source", help="the frequency reference, as in external")
    add("--channels", type=numbers, help="one for each file, from 0; default: the first ones")
    add("--stream-args", type=pairs, default={}, help="for the driver, as in spp=200,peak=1")
    parser.set_defaults(side=side)


def hertz(text: str) -> float:
    """As in 2.45e9, 2.45G or 500kHz."""
    number = text.strip().removesuffix("Hz")
    power = {"k": "e3", "M": "e6", "G": "e9"}.get(number[-1:])
    if not 0 <= (value := float(number[:-1].strip() + power if power else number)) < math.inf:
        raise ValueError(text)
    return value


def rate(text: str) -> float:
    if not (value := hertz(text)):
        raise ValueError(text)
    return value


def names(text: str) -> list[str]:
    if not all(found := [name.strip() for name in text.split(",")]):
        raise ValueError(text)
    return found


def numbers(text: str) -> list[int]:
    return [int(name) for name in names(text)]


def pairs(text: str) -> dict[str, str]:
    return {key.strip(): value.strip() for key, value in (n.split("=", 1) for n in names(text))}


def channels(options: argparse.Namespace, count: int) -> list[int]:
    """The channel of each file, on a radio that has `count`."""
    files = len(options.files)
    chosen: list[int] = options.channels or list(range(files))
    if files > count:
        refuse(f"There are {files} files, but only {count} channels.")
    if not len(set(chosen)) == len(chosen) == files or not set(chosen) <= set(range(count)):
        offered = ", ".join(map(str, range(count)))
        refuse(f"--channels needs a different one for each file: the radio offers {offered}.")
    return chosen


def port(options: argparse.Namespace, file: int, offered: Sequence[str]) -> str | None:
    """The port for the file with this index. None keeps the radio's own."""
    option, ports = f"--{options.side}-port", options.ports or [None]
    if len(ports) not in (1, len(options.files)):
        refuse(f"{option} needs one name, or one for each file: {len(options.files)}.")
    return choice(option, ports[file % len(ports)], offered)


def choice(option: str, wanted: str | None, offered: Sequence[str]) -> str | None:
    """The radio's own spelling of a name. None if none is wanted, or the radio lists none."""
    if wanted is None or not _lists(option, offered):
        return None
    spelled = {name.casefold(): name for name in offered}
    if wanted.casefold() not in spelled:
        refuse(f"{option} {wanted}: the radio offers {', '.join(offered)}.")
    return spelled[wanted.casefold()]


def bandwidth(options: argparse.Namespace, ranges: Sequence[tuple[float, float]]) -> float | None:
    """The one asked for, or else the narrowest that passes the rate. None keeps the radio's own."""
    if not (wanted := options.bandwidth):
        wide = (max(low, options.rate) for low, high in ranges if high >= options.rate)
        return min(wide, default=max((high for _, high in ranges), default=None))
    if ranges and not any(low <= wanted <= high for low, high in ranges):
        refuse(f"--bandwidth {wanted:.10g}: the radio offers {spans(ranges)}.")
    return wanted if _lists("--bandwidth", ranges) else None


def read_back(
    options: argparse.Namespace,
    channel: int,
    port_name: str,
    carriers: Sequence[tuple[float, float]],
    taken: Iterable[float],
) -> None:
    """Print the carrier, rate, gain and bandwidth `taken`, and refuse a carrier that has moved."""
    carrier_hz, rate_hz, gain_db, bandwidth_hz = taken
    say(
        f"{options.side.upper()} channel {channel}: port {port_name or 'unnamed'}, "
        f"{carrier_hz / 1e6:.10g} MHz, {rate_hz / 1e6:.7g} MS/s, gain {gain_db:g} dB, "
        f"bandwidth {bandwidth_hz / 1e6:.4g} MHz."
    )
    if carrier_hz and abs(carrier_hz - options.freq) > _CARRIER_REACH * rate_hz:
        refuse(f"The radio tuned too far from --freq for a receiver. It offers {spans(carriers)}.")
    # A capture at another rate can be resampled, and a transmission cannot.
    if options.side == "tx" and abs(rate_hz / options.rate - 1) > 1e-6:
        refuse(f"The radio chose {rate_hz:.12g} samples a second instead of --rate.")
    if options.side == "rx" and abs(rate_hz / options.rate - 1) > 1e-7:
        say(f"The radio rounded the rate. Give cmir --in-rate {rate_hz:.12g}.")


def spans(ranges: Sequence[tuple[float, float]]) -> str:
    ends = (dict.fromkeys(f"{end / 1e6:.7g}" for end in each) for each in ranges)
    return ", ".join(map(" to ".join, ends)) + " MHz"


def say(text: str) -> None:
    print(text, file=sys.stderr)


def refuse(text: str) -> NoReturn:
    say(text)
    raise SystemExit(2)


def _lists(option: str, offered: Sequence[Any]) -> bool:
    if not offered:
        say(f"Warning: the radio lists nothing for {option}, and keeps its own.")
    return bool(offered)
