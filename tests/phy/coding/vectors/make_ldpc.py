"""Writes ldpc.npz with Sionna's 5G encoder: `python tests/phy/coding/vectors/make_ldpc.py`.

Each case is named k_n_m: information bits, coded bits, and bits a symbol for the interleaver. It
holds a random message followed by Sionna's output, packed. Made with sionna-no-rt 2.2.0.
"""

from pathlib import Path

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GEncoder

SIZES = sorted(a << j for a in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8) if a << j <= 384)


def cases():
    for index, size in enumerate(SIZES):
        width = (1, 2, 4, 6, 8)[index % 5]
        # The lowest rates reach the last rows. Most lengths leave a few fillers.
        fillers = index % 3
        if 22 * size - fillers > 292:
            rate = 1 / 3 if 22 * size > 3840 else 0.7
            yield 22 * size - fillers, rate, width
        # Graph 2 fills 6, 8, 9 or 10 columns, by length.
        length = size * (6 if size <= 32 else 8 if size <= 64 else 10) - fillers
        yield length, 1 / 5, width
    yield from [(500, 1 / 2, 2), (600, 1 / 2, 4), (8448, 1 / 2, 4), (8448, 0.92, 8), (200, 0.8, 6)]


def main():
    rng = np.random.default_rng(0)
    vectors = {}
    for k, rate, width in cases():
        n = int(k / rate) // width * width
        bits = rng.integers(0, 2, k, np.uint8)
        encoder = LDPC5GEncoder(k, n, num_bits_per_symbol=width)
        coded = encoder(torch.tensor(bits[None], dtype=torch.float32)).numpy()[0]
        vectors[f"{k}_{n}_{width}"] = np.packbits(np.r_[bits, coded.astype(np.uint8)])
    np.savez(Path(__file__).with_name("ldpc.npz"), **vectors)


if __name__ == "__main__":
    main()
