#!/usr/bin/env python3
"""Record one file from each USRP channel, all starting on the same sample.

Needs NumPy and UHD's Python module. No radio has run this script.
"""

import argparse
import sys
from contextlib import ExitStack

import numpy as np
import uhd
from usrp_setup import CHUNK, open_stream, parse, seconds_until

TYPES = {"short": ("sc16", np.uint32), "float": ("fc32", np.complex64)}
"""UHD's name, and a NumPy type of the size of one sample."""


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--samples", type=int, required=True)
    options = parse(__doc__, parser, "rx")
    host_type, dtype = TYPES[options.type]
    buffers = np.empty((len(options.files), CHUNK), dtype)
    metadata, codes = uhd.types.RXMetadata(), uhd.types.RXMetadataErrorCode
    usrp, stream, start = open_stream(parser, options, host_type)
    # A B2xx cannot count more than 268,435,455 samples, so it streams until it is stopped.
    command = uhd.types.StreamCMD(uhd.types.StreamMode.start_cont)
    command.stream_now, command.time_spec = False, start
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("wb")) for path in options.files]
        stream.issue_stream_cmd(command)
        stack.callback(stream.issue_stream_cmd, uhd.types.StreamCMD(uhd.types.StreamMode.stop_cont))
        done, timeout = 0, seconds_until(usrp, start) + 1
        while done < options.samples:
            count = stream.recv(buffers, metadata, timeout)
            if metadata.error_code not in (codes.none, codes.overflow):
                raise SystemExit(f"The radio stopped giving samples: {metadata.strerror()}")
            if not count:
                continue
            due = min((metadata.time_spec - start).to_ticks(options.rate), options.samples)
            if due > done:
                print(f"{due - done} samples were dropped after {done}.", file=sys.stderr)
            done, timeout = max(done, due), 1
            count = min(count, options.samples - done)
            for file, buffer in zip(files, buffers, strict=True):
                file.seek(done * buffers.itemsize)  # What was dropped reads as zeros.
                file.write(buffer[:count].data)
            done += count


if __name__ == "__main__":
    main()
