#!/usr/bin/env python3
"""Send one file on each USRP channel, all starting on the same sample.

Needs NumPy and UHD's Python module. No radio has run this script.
"""

import argparse
import time

import numpy as np
import uhd
from usrp_setup import CHUNK, open_stream, parse, seconds_until

TYPES = {"short": ("<i2", 32768), "float": ("<f4", 1)}


def main() -> None:
    parser = argparse.ArgumentParser()
    options = parse(__doc__, parser, "tx")
    dtype, full_scale = TYPES[options.type]
    files = [np.memmap(path, dtype, "r").reshape(-1, 2) for path in options.files]
    if len({len(file) for file in files}) > 1:
        parser.error("the files differ in length, so they are not one export")

    usrp, stream, start = open_stream(parser, options, "fc32")
    timeout = seconds_until(usrp, start) + 1
    metadata = uhd.types.TXMetadata()
    metadata.has_time_spec = True
    metadata.time_spec = start
    position = 0
    while position < len(files[0]):
        parts = np.array([file[position : position + CHUNK] for file in files], np.float32)
        parts /= full_scale
        sent = stream.send(parts.view(np.complex64)[..., 0], metadata, timeout)
        if not sent:
            raise SystemExit("The radio stopped taking samples.")
        position += sent
        metadata.has_time_spec = False
    metadata.end_of_burst = True
    stream.send(np.zeros((len(files), 1), np.complex64), metadata, timeout)
    # A short file fits the radio's buffer, and may not have gone out yet.
    time.sleep(max(seconds_until(usrp, start) + len(files[0]) / options.rate, 0) + 0.1)


if __name__ == "__main__":
    main()
