"""Gray-coded QAM at unit energy: the mapper and the soft demapper, with the scrambler folded in.

The constellations are CommPy's. A square one is the same amplitude alphabet on each axis: the first
half of a symbol's bits choose I and the rest Q, highest bit first.
"""

import math
from functools import cache

import numpy as np

from phy.arrays import Bits, Complex, Index, Real, checked, checked_bits, checked_symbols
from phy.coding import scrambler
from phy.demapper import demap_blocks
from phy.errors import CmirError
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.mcs import bits_per_symbol

_NO_SEEDS = np.zeros(0, np.uint64)


@cache
def levels(qam: int) -> Real:
    """The amplitude of each label on one axis: (sqrt(qam),), or (2,) for BPSK."""
    if qam == 2:
        return np.array([1, -1], np.float32)
    count = math.isqrt(qam)
    rank = np.arange(count)
    result = np.empty(count, np.float32)
    result[rank ^ (rank >> 1)] = (2 * rank + 1 - count) / math.sqrt(2 * (qam - 1) / 3)
    return result


def constellation(qam: int) -> Complex:
    """The point of each label, whose highest bit is sent first: (qam,), of unit mean energy.

    On each axis the label a ^ (a >> 1) has the amplitude (2a + 1 - sqrt(M)) / sqrt(2 (M - 1) / 3).

    >>> np.sign(constellation(4).real), np.sign(constellation(4).imag)
    (array([-1., -1.,  1.,  1.], dtype=float32), array([-1.,  1., -1.,  1.], dtype=float32))
    """
    axis = levels(1 << bits_per_symbol(qam))
    return (axis if qam == 2 else axis[:, None] + 1j * axis).astype(np.complex64).ravel()


def modulate(bits: Bits, qam: int, seeds: Index | None = None) -> Complex:
    """Map each log2(qam) bits to their point of a Gray-coded constellation.

    Args:
        bits: Zeros and ones, (blocks, symbols * log2(qam)), each symbol's highest bit first.
        qam: The number of points: 2, 4, 16, 64 or 256.
        seeds: Each block's scrambler, uint64 (blocks,). Without them nothing is scrambled.

    Returns:
        Symbols of unit mean energy, complex64 (blocks, symbols).

    Raises:
        CmirError: If `bits` holds other values, or does not fill whole symbols.

    Examples:
        >>> modulate([[0, 1, 1]], 2).real
        array([[ 1., -1., -1.]], dtype=float32)
    """
    width, bits = bits_per_symbol(qam), checked_bits(bits, "bits", "bits")
    if bits.shape[1] % width:
        raise CmirError(f"{bits.shape[1]} bits do not fill whole symbols of {width} bits.")
    return map_bits(bits, 1 << width, checked_seeds(seeds, len(bits)))


def demodulate(
    symbols: Complex,
    noise_var: Real | float,
    qam: int,
    seeds: Index | None = None,
    exact: bool = True,
) -> Real:
    """Demap received symbols to the log-likelihood ratio (LLR) of each bit.

    An LLR is log(sum of p(y | x) over the points x with a 0 there / the same with a 1), where
    p(y | x) = exp(-|y - x|^2 / noise_var). So a positive one means 0.

    Args:
        symbols: Received points, (blocks, symbols). One that is not finite gives zeros.
        noise_var: The complex noise variance, linear, broadcastable to `symbols`.
        qam: The number of points: 2, 4, 16, 64 or 256.
        seeds: Those given to `modulate`, to descramble the LLRs.
        exact: If false they are max-log LLRs, whose signs name the nearest point.

    Returns:
        LLRs within +-80, float32 (blocks, symbols * log2(qam)).

    Raises:
        CmirError: If `symbols` holds bits, or `noise_var` is negative or of the wrong shape.

    Examples:
        >>> demodulate([[0.5, -1.0]], 0.5, 2)
        array([[ 4., -8.]], dtype=float32)
    """
    width, symbols = bits_per_symbol(qam), checked_symbols(symbols, "symbols")
    noise, seeds = noise_rows(noise_var, symbols.shape), checked_seeds(seeds, len(symbols))
    return demap(symbols, noise, 1 << width, seeds, bool(exact))


def map_bits(bits: Bits, qam: int, seeds: Index | None) -> Complex:
    """`modulate`, for arguments that have been checked."""
    width = qam.bit_length() - 1
    symbols = np.empty((len(bits), bits.shape[1] // width), np.complex64)
    _map(bits, _NO_SEEDS if seeds is None else seeds, _points_by_byte(qam), width, symbols)
    return symbols


def demap(symbols: Complex, noise: Real, qam: int, seeds: Index | None, exact: bool) -> Real:
    """`demodulate`, for arguments that have been checked."""
    width, seeds = qam.bit_length() - 1, _NO_SEEDS if seeds is None else seeds
    llr = np.empty((len(symbols), symbols.shape[1] * width), np.float32)
    if llr.size:
        demap_blocks(symbols.view(np.float32), noise, levels(qam), width, exact, seeds, llr)
    return llr


def noise_rows(noise_var: Real | float, shape: tuple[int, ...]) -> Real:
    """Variances for symbols of that shape, as (blocks or 1, symbols or 1)."""
    noise = checked(np.atleast_2d(noise_var), np.float32, "noise_var", ("blocks", "symbols"))
    if noise.shape[0] not in (1, shape[0]) or noise.shape[1] not in (1, shape[1]):
        raise CmirError(
            f"noise_var has the shape {np.shape(noise_var)}, which does not broadcast to that of "
            f"the symbols, {shape}."
        )
    if np.count_nonzero(noise < 0):
        raise CmirError("noise_var is a variance, and cannot be negative. It is not in dB.")
    return noise


def checked_seeds(seeds: Index | None, blocks: int) -> Index | None:
    return None if seeds is None else checked(seeds, np.uint64, "seeds", (blocks,))


@cache
def _points_by_byte(qam: int) -> Complex:
    """The symbols that each byte starts with, its first bit lowest: (256, 8 // log2(qam))."""
    width = bits_per_symbol(qam)
    bits = np.arange(256)[:, None] >> np.arange(8 // width * width) & 1
    points: Complex = constellation(qam)[bits.reshape(256, -1, width) @ 2 ** np.arange(width)[::-1]]
    return points


@simd.inline
def _look_up(packed: Index, points: Complex, width: int, symbols: Complex, block: int) -> None:
    count, group = symbols.shape[1], 8 // width
    for step in range(count // group):
        byte = np.int64(simd.bits_from(packed, step * group * width)) & 255
        simd.copy(symbols, block * count + step * group, points, byte * group, group)
    for symbol in range(count - count % group, count):
        symbols[block, symbol] = points[np.int64(simd.bits_from(packed, symbol * width)) & 255, 0]


@kernel
def _map(bits: Bits, seeds: Index, points: Complex, width: int, symbols: Complex) -> None:
    length, words = bits.shape[1], -(-bits.shape[1] // 64)
    row, packed = simd.aligned(length, np.uint8), simd.aligned(words, np.uint64)
    for block in range(len(bits)):
        simd.copy(row, 0, bits, block * length, length)
        scrambler.fill_if_seeded(seeds, block, packed, words)
        for word in range(words):
            packed[word] ^= simd.pack(simd.load(row, 64 * word) > 0)
        # A constant width makes each copy a single move.
        if width == 1:
            _look_up(packed, points, 1, symbols, block)
        elif width == 2:
            _look_up(packed, points, 2, symbols, block)
        elif width == 4:
            _look_up(packed, points, 4, symbols, block)
        elif width == 6:
            _look_up(packed, points, 6, symbols, block)
        else:
            _look_up(packed, points, 8, symbols, block)
