#!/usr/bin/env python3
"""Record one complex64 file from each channel of a SoapySDR device, all starting together.

Needs NumPy and SoapySDR's Python module. No radio has run this script.
"""

import argparse
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import SoapySDR
from choices import add_tuning, say
from soapy_setup import open_stream
from SoapySDR import SOAPY_SDR_HAS_TIME, SOAPY_SDR_OVERFLOW

CHUNK = 1 << 16


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="one .cf32 for each channel")
    parser.add_argument("--samples", type=int, required=True)
    parser.add_argument("--args", default="", help="SoapySDR device, such as driver=lime")
    add_tuning(parser, "rx", gain_db=30)
    options = parser.parse_args()

    buffers = [np.empty(CHUNK, np.complex64) for _ in options.files]
    with ExitStack() as stack:
        radio, stream, rate = stack.enter_context(open_stream(options))
        files = [stack.enter_context(path.open("wb")) for path in options.files]
        try:
            radio.activateStream(stream)
        except RuntimeError:  # Several channels of a USRP must start at a stated time.
            radio.activateStream(stream, SOAPY_SDR_HAS_TIME, radio.getHardwareTime() + 100_000_000)
        done, due_ns, began = 0, None, None
        while done < options.samples:
            wanted = min(CHUNK, options.samples - done)
            got = radio.readStream(stream, buffers, wanted, timeoutUs=1_000_000)
            # A LimeSDR reports an overflow only when it is asked.
            if SOAPY_SDR_OVERFLOW in (got.ret, radio.readStreamStatus(stream, timeoutUs=0).ret):
                say(f"Samples were dropped after {done}.")
            if got.ret in (0, SOAPY_SDR_OVERFLOW):
                continue
            if got.ret < 0:
                raise SystemExit(f"The radio stopped giving samples: {SoapySDR.errToStr(got.ret)}")
            began = began or time.monotonic()
            if got.flags & SOAPY_SDR_HAS_TIME:
                lost = 0 if due_ns is None else round((got.timeNs - due_ns) * rate / 1e9)
                due_ns = got.timeNs + round(got.ret * 1e9 / rate)
                if lost > 0:
                    say(f"Zeros stand in for {lost} samples that were dropped after {done}.")
                    done = min(done + lost, options.samples)
            for file, buffer in zip(files, buffers, strict=True):
                file.seek(done * buffer.itemsize)
                file.write(buffer[: got.ret].tobytes())
            done += got.ret
    # A Pluto has no timestamps and reports no overflow, so only the host's clock can tell.
    if began and due_ns is None and (late := time.monotonic() - began - done / rate) > 0.2:
        say(f"The capture took {late:.1f} s too long, so samples were probably dropped.")


if __name__ == "__main__":
    main()
