#!/usr/bin/env python3
"""Send one int16 file on each channel of a SoapySDR device, such as a LimeSDR.

Needs NumPy and SoapySDR's Python module. No radio has run this script.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import SoapySDR
from choices import add_tuning
from soapy_setup import open_stream
from SoapySDR import SOAPY_SDR_END_BURST


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="one for each channel")
    parser.add_argument("--args", default="driver=lime", help="SoapySDR device")
    add_tuning(parser, "tx", gain_db=20)
    options = parser.parse_args()
    files = [np.memmap(path, "<i2", "r").reshape(-1, 2) for path in options.files]
    length = len(files[0])
    if any(len(file) != length for file in files):
        parser.error("the files differ in length, so they are not one export")

    with open_stream(options) as (radio, stream, _):
        radio.activateStream(stream)
        position, most = 0, radio.getStreamMTU(stream)
        while position < length:
            count = min(most, length - position)
            # As floats, because drivers differ in which integer is full scale.
            parts = np.array([file[position : position + count] for file in files], np.float32)
            buffers = list((parts / 32768).view(np.complex64)[..., 0])
            flags = SOAPY_SDR_END_BURST if position + count == length else 0
            sent = radio.writeStream(stream, buffers, count, flags, timeoutUs=1_000_000).ret
            if sent <= 0:
                raise SystemExit(f"The radio stopped taking samples: {SoapySDR.errToStr(sent)}")
            position += sent
        time.sleep(0.5)  # Closing the stream would drop what is still queued.


if __name__ == "__main__":
    main()
