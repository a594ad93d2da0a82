#!/usr/bin/env python3
"""Send an int16 file from a Pluto, again and again, out of the radio's own buffer.

USB carries only about 5 MS/s, so the file is loaded whole and not streamed.
Needs NumPy and pyadi-iio. No radio has run this script.
"""

import argparse
import time
from pathlib import Path

import adi
import numpy as np
from choices import hertz, rate, say


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--rate", type=rate, required=True)
    parser.add_argument("--freq", type=hertz, required=True)
    parser.add_argument("--gain", type=float, default=-30, help="dB, from -89 to 0")
    parser.add_argument("--bandwidth", type=hertz, help="of the filter; default: the rate")
    parser.add_argument("--seconds", type=float, default=10, help="how long to repeat it")
    parser.add_argument("--uri", default="ip:pluto.local")
    options = parser.parse_args()
    # tx() casts to int16 without scaling, so the samples stay in the file's own units.
    samples = np.fromfile(options.file, "<i2").astype(np.float32).view(np.complex64)

    radio = adi.Pluto(options.uri)
    radio.sample_rate = round(options.rate)
    radio.tx_rf_bandwidth = round(options.bandwidth or min(options.rate, 20e6))
    radio.tx_lo = round(options.freq)
    radio.tx_hardwaregain_chan0 = options.gain
    radio.tx_cyclic_buffer = True
    say(
        f"TX: {radio.tx_lo / 1e6:.10g} MHz, {radio.sample_rate / 1e6:.7g} MS/s, gain "
        f"{radio.tx_hardwaregain_chan0:g} dB, bandwidth {radio.tx_rf_bandwidth / 1e6:.4g} MHz."
    )
    try:
        radio.tx(samples)
        time.sleep(options.seconds)
    except OSError as error:
        raise SystemExit(f"The Pluto refused a buffer of {len(samples)} samples: {error}") from None
    finally:
        radio.tx_destroy_buffer()


if __name__ == "__main__":
    main()
