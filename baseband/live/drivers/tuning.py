"""Tuning a SoapySDR radio: carrier, rate, gains, ports, filters and clock, each read back."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from baseband.live.drivers.soapy import RX, TX, Device, Ranges
from phy.errors import CmirError
from phy.numerology import FFT_SIZE, MAX_OFFSET_BINS, SUBCARRIERS

log = logging.getLogger("cmir")

SIDES = {TX: "tx", RX: "rx"}

_RATE_TOLERANCE = 1e-6
_NEEDED_ARGS = {"meta": "meta", "underflow_policy": "next_burst"}
"""Given to a stream that lists them. Without the first, a bladeRF has no timestamps on two
channels. Without the second, a USRP sends the rest of a late burst at once, over other users."""


@dataclass(frozen=True)
class Tuning:
    """What a node asks of its radio. What is None or empty stays as the driver has it.

    Attributes:
        arguments: Choose the radio, as SoapySDR reads them.
        tx_ports: One name for all channels, or one for each. So is `rx_ports`.
        bandwidth_hz: Of the analogue filters. None fits them to the sample rate.
        channels: The radio's channel for each antenna, from 0. By default, the first ones.
        stream_args: For the driver's `setupStream`.
    """

    arguments: str
    sample_rate_hz: float
    carrier_hz: float
    tx_gain_db: float | None = None
    rx_gain_db: float | None = None
    tx_ports: tuple[str, ...] = ()
    rx_ports: tuple[str, ...] = ()
    bandwidth_hz: float | None = None
    clock_source: str | None = None
    channels: tuple[int, ...] = ()
    stream_args: Mapping[str, str] = field(default_factory=dict)

    def gain_db(self, direction: int) -> float | None:
        return self.tx_gain_db if direction == TX else self.rx_gain_db


@dataclass(frozen=True)
class Chain:
    """What one channel has really taken, in one direction. None is what the driver does not say."""

    channel: int
    port: str | None
    carrier_hz: float | None
    sample_rate_hz: float
    gain_db: float
    bandwidth_hz: float | None

    def __str__(self) -> str:
        parts = (
            self.port and f"port {self.port}",
            self.carrier_hz and f"{self.carrier_hz / 1e6:.10g} MHz",
            f"{self.sample_rate_hz / 1e6:.7g} MS/s",
            f"gain {self.gain_db:g} dB",
            self.bandwidth_hz and f"bandwidth {self.bandwidth_hz / 1e6:.4g} MHz",
        )
        return f"channel {self.channel}: " + ", ".join(str(part) for part in parts if part)


@dataclass(frozen=True)
class Tuned:
    """What a radio has really taken."""

    tx: list[Chain]
    rx: list[Chain]
    clock_source: str | None


def tune(device: Device, tuning: Tuning, antennas: int) -> Sequence[int]:
    """Set the radio up, and return the channel of each antenna."""
    channels = _channels(device, tuning, antennas)
    if tuning.clock_source:
        offered = device.names("listClockSources")
        if name := _choice(device, "--clock-source", tuning.clock_source, offered):
            device.require("setClockSource", os.fsencode(name))
    chains = [(direction, channel) for direction in SIDES for channel in channels]
    # A new rate can move the filters, and a new carrier can switch the port.
    for chain in chains:
        _set(device, "SampleRate", chain, tuning.sample_rate_hz)
    for chain in chains:
        _set(device, "Frequency", chain, tuning.carrier_hz, None)
        if chain[0] == RX:  # Not every driver has an AGC to turn off.
            device.call("setGainMode", *chain, False)
        if (gain_db := tuning.gain_db(chain[0])) is not None:
            device.require("setGain", *chain, gain_db)
    _set_ports(device, TX, channels, tuning.tx_ports)
    _set_ports(device, RX, channels, tuning.rx_ports)
    _set_bandwidth(device, tuning, chains)
    return channels


def stream_args(device: Device, tuning: Tuning, channel: int) -> dict[int, dict[str, str]]:
    """The arguments of each direction's stream: those that a node needs, then the user's."""
    listed = {direction: device.stream_arguments(direction, channel) for direction in SIDES}
    if device.text("getDriverKey") == "bladeRF":  # Versions that do not know it ignore it.
        listed = {direction: {"meta": []} | own for direction, own in listed.items()}
    known, given = listed[TX] | listed[RX], dict(tuning.stream_args)
    for key, value in given.items():
        if known.get(key):
            given[key] = _choice(device, f"--stream-args {key}", value, known[key]) or value
        elif known and key not in known:  # Drivers take more arguments than they list.
            lists = f"{device.name} lists {', '.join(known)}"
            log.warning("Warning: --stream-args %s may do nothing: %s.", key, lists)
    needed = {key: value for key, value in _NEEDED_ARGS.items() if key in known}
    return {
        direction: {k: v for k, v in (needed | given).items() if k in own or k not in known}
        for direction, own in listed.items()
    }


def read_back(device: Device, tuning: Tuning, channels: Sequence[int]) -> Tuned:
    """Log what the radio has taken, and refuse a rate or a carrier at which it cannot work."""
    chains = {way: [_chain(device, tuning, way, at) for at in channels] for way in SIDES}
    for direction, side in SIDES.items():
        for chain in chains[direction]:
            log.info("%s %s.", side.upper(), chain)
    if clock_source := device.text("getClockSource"):
        log.info("Clock source: %s.", clock_source)
    for direction in SIDES:
        _check_gain(device, direction, chains[direction][0], tuning.gain_db(direction))
    return Tuned(chains[TX], chains[RX], clock_source or None)


def _channels(device: Device, tuning: Tuning, antennas: int) -> Sequence[int]:
    channels = tuning.channels or range(antennas)
    if not len(set(channels)) == len(channels) == antennas:
        raise CmirError(f"--channels needs a different channel for each antenna: {antennas}.")
    for direction, verb in ((TX, "sends"), (RX, "receives")):
        if (count := device.call("getNumChannels", direction)) < antennas:
            raise CmirError(f"{device.name} {verb} on {count} of the {antennas} antennas needed.")
        if max(channels) >= count:
            offered = ", ".join(map(str, range(count)))
            raise CmirError(f"--channels {max(channels)}: {device.name} {verb} on {offered}.")
    return channels


def _set(device: Device, what: str, chain: tuple[int, int], hertz: float, *more: None) -> None:
    try:
        device.require(f"set{what}", *chain, hertz, *more)
    except CmirError as error:
        offer = _offer(device.ranges(f"get{what}Range", *chain))
        raise CmirError(f"{error} The plan has {hertz / 1e6:.10g} MHz.{offer}") from None


def _set_ports(
    device: Device, direction: int, channels: Sequence[int], ports: tuple[str, ...]
) -> None:
    option = f"--{SIDES[direction]}-port"
    if len(ports) not in (0, 1, len(channels)):
        raise CmirError(f"{option} needs one name, or one for each antenna: {len(channels)}.")
    for channel, port in zip(channels, ports * len(channels), strict=False):
        if name := _choice(device, option, port, device.names("listAntennas", direction, channel)):
            device.require("setAntenna", direction, channel, os.fsencode(name))


def _set_bandwidth(device: Device, tuning: Tuning, chains: list[tuple[int, int]]) -> None:
    """The signal fills half the sample rate, and the CFO that a receiver searches the rest."""
    offers = {chain: device.ranges("getBandwidthRange", *chain) for chain in chains}
    offered, wanted_hz = (
        [each for ranges in offers.values() for each in ranges],
        tuning.bandwidth_hz,
    )
    if wanted_hz and not offered:
        _ignore(device, "--bandwidth")
    elif wanted_hz and _fitted(wanted_hz, offered) != wanted_hz:
        raise CmirError(f"{device.name} has no --bandwidth {wanted_hz:.10g}.{_offer(offered)}")
    elif wanted_hz and wanted_hz < (signal_hz := tuning.sample_rate_hz * SUBCARRIERS / FFT_SIZE):
        log.warning("Warning: --bandwidth cuts into the signal's %.4g MHz.", signal_hz / 1e6)
    for chain, ranges in offers.items():
        if ranges and wanted_hz:
            device.require("setBandwidth", *chain, _fitted(wanted_hz, ranges))
        elif ranges:  # A filter that will not be narrowed still passes the signal.
            device.call("setBandwidth", *chain, _fitted(tuning.sample_rate_hz, ranges))


def _fitted(hertz: float, ranges: Ranges) -> float:
    """The narrowest bandwidth on offer that is at least this, or else the widest."""
    wide = (max(low, hertz) for low, high in ranges if high >= hertz)
    return min(wide, default=max(high for _, high in ranges))


def _chain(device: Device, tuning: Tuning, direction: int, channel: int) -> Chain:
    rate_hz, carrier_hz, gain_db, bandwidth_hz = (
        float(device.call(f"get{what}", direction, channel))
        for what in ("SampleRate", "Frequency", "Gain", "Bandwidth")
    )
    if not abs(rate_hz / tuning.sample_rate_hz - 1) <= _RATE_TOLERANCE:
        raise CmirError(
            f"{device.name} runs at {rate_hz:.10g} S/s, not the plan's "
            f"{tuning.sample_rate_hz:.10g}. Plan with a --sample-rate that it has."
            + _offer(device.ranges("getSampleRateRange", direction, channel))
        )
    if carrier_hz and abs(carrier_hz - tuning.carrier_hz) > rate_hz * MAX_OFFSET_BINS / FFT_SIZE:
        raise CmirError(
            f"{device.name} tuned to {carrier_hz / 1e6:.10g} MHz, too far from the plan's "
            f"{tuning.carrier_hz / 1e6:.10g} MHz for a receiver. Plan with a --carrier that it has."
            + _offer(device.ranges("getFrequencyRange", direction, channel))
        )
    port = device.text("getAntenna", direction, channel)
    return Chain(channel, port or None, carrier_hz or None, rate_hz, gain_db, bandwidth_hz or None)


def _check_gain(device: Device, direction: int, chain: Chain, wanted_db: float | None) -> None:
    gains, side = device.call("getGainRange", direction, chain.channel), SIDES[direction]
    offer = f"from {gains.minimum:g} to {gains.maximum:g} dB"
    if gains.minimum >= gains.maximum:
        return
    if wanted_db is None and chain.gain_db <= gains.minimum:
        minimum = f"the {side.upper()} gain is at its minimum"
        log.warning("Warning: %s. Give --%s-gain, %s.", minimum, side, offer)
    elif wanted_db is not None and not gains.minimum <= wanted_db <= gains.maximum:
        log.warning(
            "Warning: --%s-gain %g is not in the radio's range, %s.", side, wanted_db, offer
        )


def _choice(device: Device, option: str, wanted: str, offered: list[str]) -> str | None:
    """The device's own spelling of a name. None if it lists no names."""
    if not offered:
        _ignore(device, option)
        return None
    for name in offered:
        if name.casefold() == wanted.casefold():
            return name
    raise CmirError(f"{option} {wanted}: {device.name} offers {', '.join(offered)}.")


def _ignore(device: Device, option: str) -> None:
    log.warning("Warning: %s lists nothing for %s, and keeps its own.", device.name, option)


def _offer(ranges: Ranges) -> str:
    """A sentence on frequencies, with those ranges joined that overlap."""
    joined: Ranges = []
    for low, high in sorted(ranges):
        if joined and (low <= joined[-1][1] or len(ranges) > 16):
            joined[-1] = (joined[-1][0], max(high, joined[-1][1]))
        else:
            joined.append((low, high))
    spans = (" to ".join(dict.fromkeys(f"{hertz / 1e6:.7g}" for hertz in ends)) for ends in joined)
    return f" It offers {', '.join(spans)} MHz." if joined else ""
