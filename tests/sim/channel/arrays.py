"""Random channels, and their frequency responses by a plain FFT."""

import numpy as np

from phy.numerology import BINS

RATE = 10e6


def gaussian(*shape, seed=0):
    real, imag = np.random.default_rng(seed).normal(0, 0.5**0.5, (2, *shape))
    return real + 1j * imag


def by_subcarrier(taps):
    return np.fft.fft(taps, 256, axis=0)[BINS]
