"""What the two SoapySDR scripts share: setting the radio up, and opening its stream."""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import choices
import SoapySDR
from SoapySDR import SOAPY_SDR_CF32, SOAPY_SDR_RX, SOAPY_SDR_TX


@contextmanager
def open_stream(options: argparse.Namespace) -> Iterator[tuple[Any, Any, float]]:
    """The radio, its stream of complex64, which is not yet active, and its true sample rate."""
    way = SOAPY_SDR_TX if options.side == "tx" else SOAPY_SDR_RX
    try:
        radio = SoapySDR.Device(options.args)
        channels = choices.channels(options, radio.getNumChannels(way))
        _tune(radio, options, way, channels)
        arguments = _stream_args(radio, options, way, channels[0])
        stream = radio.setupStream(way, SOAPY_SDR_CF32, channels, arguments)
    except RuntimeError as error:
        choices.refuse(f"--args {options.args}: {error}")
    try:
        getters = (radio.getFrequency, radio.getSampleRate, radio.getGain, radio.getBandwidth)
        for at in channels:
            taken = [get(way, at) for get in getters]
            carriers = _ranges(radio.getFrequencyRange(way, at))
            choices.read_back(options, at, radio.getAntenna(way, at), carriers, taken)
        yield radio, stream, radio.getSampleRate(way, channels[0])
    finally:
        radio.deactivateStream(stream)
        radio.closeStream(stream)


def _tune(radio: Any, options: argparse.Namespace, way: int, channels: list[int]) -> None:
    if clock := choices.choice("--clock-source", options.clock_source, radio.listClockSources()):
        radio.setClockSource(clock)
    # A new rate can move the filters, and a new carrier can switch the port.
    for option, what in (("rate", "SampleRate"), ("freq", "Frequency")):
        for at in channels:
            try:
                getattr(radio, f"set{what}")(way, at, getattr(options, option))
            except RuntimeError as error:
                offered = choices.spans(_ranges(getattr(radio, f"get{what}Range")(way, at)))
                choices.refuse(f"--{option}: {error}. The radio offers {offered}.")
    for file, at in enumerate(channels):
        if way == SOAPY_SDR_RX:  # A gain that moves within a frame spoils its channel estimate.
            radio.setGainMode(way, at, False)
        radio.setGain(way, at, options.gain)
        if port := choices.port(options, file, radio.listAntennas(way, at)):
            radio.setAntenna(way, at, port)
        if bandwidth_hz := choices.bandwidth(options, _ranges(radio.getBandwidthRange(way, at))):
            # A filter that will not be narrowed still passes the signal.
            with nullcontext() if options.bandwidth else suppress(RuntimeError):
                radio.setBandwidth(way, at, bandwidth_hz)


def _stream_args(radio: Any, options: argparse.Namespace, way: int, channel: int) -> dict[str, str]:
    infos = radio.getStreamArgsInfo(way, channel)  # Their options last only as long as they do.
    listed = {info.key: list(info.options) for info in infos}
    # Without this, every read of a bladeRF's two channels claims the same time.
    arguments = {"meta": "meta"} if "meta" in listed and way == SOAPY_SDR_RX else {}
    for key, value in options.stream_args.items():
        offered = listed.get(key) or [value]  # Drivers take more arguments than they list.
        arguments[key] = choices.choice(f"--stream-args {key}", value, offered) or value
    return arguments


def _ranges(ranges: Iterable[Any]) -> list[tuple[float, float]]:
    return [(each.minimum(), each.maximum()) for each in ranges]
