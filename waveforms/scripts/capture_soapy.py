#!/usr/bin/env python3
"""Record one complex64 file from each channel of a SoapySDR device, all starting together.

Needs NumPy and SoapySDR's Python module. No radio has run this script.
"""

import argparse
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import SoapySDR
from SoapySDR import SOAPY_SDR_CF32, SOAPY_SDR_HAS_TIME, SOAPY_SDR_OVERFLOW, SOAPY_SDR_RX

CHUNK = 1 << 16


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="one .cf32 for each channel")
    parser.add_argument("--samples", type=int, required=True)
    parser.add_argument("--gain", type=float, default=30)
    parser.add_argument("--freq", type=float, required=True)
    parser.add_argument("--rate", type=float, required=True)
    parser.add_argument("--args", default="", help="SoapySDR device, such as driver=lime")
    options = parser.parse_args()

    radio = SoapySDR.Device(options.args)
    channels = list(range(len(options.files)))
    for channel in channels:
        radio.setSampleRate(SOAPY_SDR_RX, channel, options.rate)
        radio.setFrequency(SOAPY_SDR_RX, channel, options.freq)
        # A gain that moves within a frame spoils its channel estimate.
        radio.setGainMode(SOAPY_SDR_RX, channel, False)
        radio.setGain(SOAPY_SDR_RX, channel, options.gain)
    rate = radio.getSampleRate(SOAPY_SDR_RX, 0)
    if abs(rate / options.rate - 1) > 1e-7:
        warn(f"The radio rounded the rate. Give cmir --in-rate {rate:.12g}.")
    buffers = [np.empty(CHUNK, np.complex64) for _ in channels]
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("wb")) for path in options.files]
        stream = radio.setupStream(SOAPY_SDR_RX, SOAPY_SDR_CF32, channels)
        stack.callback(radio.closeStream, stream)
        radio.activateStream(stream)
        stack.callback(radio.deactivateStream, stream)
        done, due_ns, began = 0, None, None
        while done < options.samples:
            wanted = min(CHUNK, options.samples - done)
            got = radio.readStream(stream, buffers, wanted, timeoutUs=1_000_000)
            # A LimeSDR reports an overflow only when it is asked.
            if SOAPY_SDR_OVERFLOW in (got.ret, radio.readStreamStatus(stream, timeoutUs=0).ret):
                warn(f"Samples were dropped after {done}.")
            if got.ret in (0, SOAPY_SDR_OVERFLOW):
                continue
            if got.ret < 0:
                raise SystemExit(f"The radio stopped giving samples: {SoapySDR.errToStr(got.ret)}")
            began = began or time.monotonic()
            if got.flags & SOAPY_SDR_HAS_TIME:
                lost = 0 if due_ns is None else round((got.timeNs - due_ns) * rate / 1e9)
                due_ns = got.timeNs + round(got.ret * 1e9 / rate)
                if lost > 0:
                    warn(f"Zeros stand in for {lost} samples that were dropped after {done}.")
                    done = min(done + lost, options.samples)
            for file, buffer in zip(files, buffers, strict=True):
                file.seek(done * buffer.itemsize)
                file.write(buffer[: got.ret].tobytes())
            done += got.ret
    # A Pluto has no timestamps and reports no overflow, so only the host's clock can tell.
    if began and due_ns is None and (late := time.monotonic() - began - done / rate) > 0.2:
        warn(f"The capture took {late:.1f} s too long, so samples were probably dropped.")


def warn(text: str) -> None:
    print(text, file=sys.stderr)


if __name__ == "__main__":
    main()
