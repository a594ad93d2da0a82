"""The known symbols of a frame, defined bit for bit."""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from phy.arrays import Complex
from phy.coding.scrambler import sequence
from phy.numerology import BINS, FFT_SIZE, PREFIX, SUBCARRIERS


class Use(IntEnum):
    """The scrambler seed of each sequence is 2^63 plus this number."""

    PREAMBLE = 0
    SOUNDING = 1
    TRACKING = 2
    BEAMS = 3
    MESSAGE = 4


def seed(use: Use) -> np.uint64:
    return np.uint64((1 << 63) + use)


@lru_cache(maxsize=32)
def known(use: Use, symbols: int) -> Complex:
    """Unit QPSK from successive pairs of scrambler bits. Returns (symbols, subcarriers)."""
    bits = sequence(np.array([seed(use)]), 2 * symbols * SUBCARRIERS)
    levels = (1 - 2 * bits.astype(np.float32)) / np.float32(np.sqrt(2))
    values: Complex = levels.view(np.complex64).reshape(symbols, SUBCARRIERS)
    values.flags.writeable = False
    return values


@lru_cache(maxsize=1)
def preamble() -> Complex:
    """One periodic wave through three symbols, negated in the last. Returns (3, subcarriers)."""
    advance = np.exp(2j * np.pi * np.outer(np.arange(3), BINS) * PREFIX / FFT_SIZE)
    return (known(Use.PREAMBLE, 1) * advance * [[1], [1], [-1]]).astype(np.complex64)


@lru_cache(maxsize=8)
def cyclic_delay_diversity(ports: int) -> Complex:
    """Weights that send one signal from all ports at unit power. Returns (ports, subcarriers).

    Cyclic delays turn the ports' sum into a selective channel, which no user can find all faded.
    """
    delays = 2 * (np.arange(ports) % 4) + np.arange(ports) // 4 % 2
    weights = np.exp(-2j * np.pi * np.outer(delays, BINS) / FFT_SIZE) / np.sqrt(ports)
    return np.asarray(weights, np.complex64)
