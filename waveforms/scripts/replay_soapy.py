#!/usr/bin/env python3
"""Send one int16 file on each channel of a SoapySDR device, such as a LimeSDR.

Needs NumPy and SoapySDR's Python module. No radio has run this script.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import SoapySDR
from SoapySDR import SOAPY_SDR_CS16, SOAPY_SDR_END_BURST, SOAPY_SDR_TX


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="one for each channel")
    parser.add_argument("--args", default="driver=lime", help="SoapySDR device")
    parser.add_argument("--rate", type=float, required=True)
    parser.add_argument("--freq", type=float, required=True)
    parser.add_argument("--gain", type=float, default=20)
    options = parser.parse_args()
    files = [np.memmap(path, "<i2", "r").reshape(-1, 2) for path in options.files]
    length = len(files[0])
    if any(len(file) != length for file in files):
        parser.error("the files differ in length, so they are not one export")

    radio = SoapySDR.Device(options.args)
    if radio.getNumChannels(SOAPY_SDR_TX) < len(files):
        parser.error(f"{len(files)} files, but only {radio.getNumChannels(SOAPY_SDR_TX)} channels")
    channels = list(range(len(files)))
    for channel in channels:
        radio.setSampleRate(SOAPY_SDR_TX, channel, options.rate)
        radio.setFrequency(SOAPY_SDR_TX, channel, options.freq)
        radio.setGain(SOAPY_SDR_TX, channel, options.gain)
        if abs((rate := radio.getSampleRate(SOAPY_SDR_TX, channel)) / options.rate - 1) > 1e-6:
            parser.error(f"the radio chose {rate} samples a second instead")
    stream = radio.setupStream(SOAPY_SDR_TX, SOAPY_SDR_CS16, channels)
    radio.activateStream(stream)
    try:
        position, most = 0, radio.getStreamMTU(stream)
        while position < length:
            count = min(most, length - position)
            buffers = [np.array(file[position : position + count]).ravel() for file in files]
            flags = SOAPY_SDR_END_BURST if position + count == length else 0
            sent = radio.writeStream(stream, buffers, count, flags, timeoutUs=1_000_000).ret
            if sent <= 0:
                raise SystemExit(f"The radio stopped taking samples: {SoapySDR.errToStr(sent)}")
            position += sent
        time.sleep(0.5)  # Closing the stream would drop what is still queued.
    finally:
        radio.deactivateStream(stream)
        radio.closeStream(stream)


if __name__ == "__main__":
    main()
