"""Gray-coded QAM at unit energy: the mapper and the soft demapper, with the scrambler folded in.

The constellations are CommPy's. A square one is the same amplitude alphabet on each axis: the first
half of a symbol's bits choose I and the rest Q, highest bit first.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from phy.arrays import Bits, Complex, Index, Real, checked, checked_bits, checked_symbols
from phy.coding import scrambler
from phy.errors import CmirError
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.mcs import bits_per_symbol

LLR_LIMIT = 80.0
"""No LLR is larger: float32 cannot hold much longer odds."""
LEAST_NOISE = 1e-12
LARGEST_SAMPLE = 1e15

_NO_SEEDS = np.zeros(0, np.uint64)
_PLANES = np.arange(8, dtype=np.int64) * simd.FLOATS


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
        _demap(symbols.view(np.float32), noise, levels(qam), width, exact, seeds, llr)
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


@simd.inline
def _scrambler(seeds: Index, block: int, words: int, flips: Index) -> None:
    """The bits that the block's scrambler flips: none, if there are no seeds."""
    if len(seeds):
        scrambler.fill(seeds[block], flips, words)
    else:
        for word in range(words):
            flips[word] = 0


@kernel
def _map(bits: Bits, seeds: Index, points: Complex, width: int, symbols: Complex) -> None:
    length, words = bits.shape[1], -(-bits.shape[1] // 64)
    row, packed = simd.aligned(length, np.uint8), simd.aligned(words, np.uint64)
    for block in range(len(bits)):
        simd.copy(row, 0, bits, block * length, length)
        _scrambler(seeds, block, words, packed)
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


@simd.inline
def _exp(x: Any) -> Any:
    """exp(x) for -87 < x <= 0, times 2^32 to keep clear of slow subnormal numbers."""
    twos = simd.convert(x * (1 / math.log(2)) + 127.5, np.int32)
    r = x - (simd.convert(twos, np.float32) - 127) * math.log(2)
    series = ((((r * (1 / 120) + 1 / 24) * r + 1 / 6) * r + 1 / 2) * r + 1) * r + 1
    return series * simd.bitcast((twos + 32) * (1 << 23), np.float32)


@simd.inline
def _log_ratio(a: Any, b: Any) -> Any:
    """log(a / b) for positive floats, with one division."""
    # Take whole powers of two out of a, until it is within a factor of about 1.5 of b.
    bits = simd.bitcast(a, np.int32)
    twos = (bits - simd.bitcast(b, np.int32) + (1 << 22)) & -(1 << 23)
    a = simd.bitcast(bits - twos, np.float32)
    t = (a - b) / (a + b)
    square = t * t
    series = ((square * (2 / 7) + 2 / 5) * square + 2 / 3) * square + 2
    return series * t + simd.convert(twos, np.float32) * (math.log(2) / (1 << 23))


@simd.inline
def _merge(a: Any, b: Any, exact: bool) -> Any:
    return a + b if exact else simd.maximum(a, b)


@simd.inline
def _axis_llrs(
    y: Any, gain: Any, levels: Real, depth: int, exact: bool, work: Real, planes: Real, first: int
) -> None:
    """The `depth` LLRs of 32 amplitudes with noise 1 / gain, a vector each from `first` on."""
    lanes, count = simd.FLOATS, 1 << depth
    best = simd.full(np.float32(-np.inf))
    for label in range(count):
        closeness = (y + y - levels[label]) * levels[label]
        simd.store(work, label * lanes, closeness)
        best = simd.maximum(best, closeness)
    for label in range(count):
        weight = simd.maximum((simd.load(work, label * lanes) - best) * gain, -LLR_LIMIT - 4)
        simd.store(work, label * lanes, _exp(weight) if exact else weight)
    # Read off the last bit, then merge the labels that differ only in it.
    for bit in range(depth - 1, -1, -1):
        zeros = ones = simd.full(np.float32(0 if exact else -np.inf))
        count //= 2
        for label in range(count):
            zero, one = simd.load(work, 2 * label * lanes), simd.load(work, (2 * label + 1) * lanes)
            zeros, ones = _merge(zeros, zero, exact), _merge(ones, one, exact)
            simd.store(work, label * lanes, _merge(zero, one, exact))
        llr = _log_ratio(zeros, ones) if exact else zeros - ones
        simd.store(planes, (first + bit) * lanes, llr)


@simd.inline
def _decay(x: Any) -> Any:
    """exp(-x) for x >= 0, down to where adding it to 1 changes nothing."""
    return _exp(simd.maximum(x * -1, -20)) * 2.0**-32


@simd.inline
def _four_level_llrs(y: Any, slope: Any, offset: Any, tail: Any, planes: Real, first: int) -> None:
    """The exact `_axis_llrs` for the levels -3a, -a, a and 3a, in closed form.

    With p = 4 a |y| / noise and c = 8 a^2 / noise, their likelihoods are in the ratio
    exp(-2p - c) : exp(-p) : 1 : exp(p - c) for y > 0. `slope` is p / |y|, `offset` is c, and
    `tail` is exp(-c).
    """
    p = simd.maximum(y, y * -1) * slope
    outward, across = p - offset, _decay(p)
    near = _decay(simd.maximum(outward, outward * -1)) + 1
    side = p + simd.maximum(outward, 0) + _log_ratio(near, across * tail + 1)
    simd.store(planes, first * simd.FLOATS, simd.where(y < 0, side, side * -1))
    ring = outward + _log_ratio((across - 1) * across + 1, simd.full(np.float32(1)))
    simd.store(planes, (first + 1) * simd.FLOATS, ring)


@simd.inline
def _precision(variance: Any) -> Any:
    """1 / variance, or 0 where that is not finite."""
    inverse = simd.full(np.float32(1)) / simd.maximum(variance, LEAST_NOISE)
    return simd.where(variance < np.inf, inverse, 0)


@simd.inline
def _demap_rows(
    samples: Real,
    noise: Real,
    levels: Real,
    width: int,
    exact: bool,
    seeds: Index,
    flips: Index,
    llr: Real,
) -> None:
    count, length, lanes = samples.shape[1] // 2, llr.shape[1], simd.FLOATS
    depth, work = (width + 1) // 2, simd.registers(np.float32)
    planes, by_symbol = simd.registers(np.float32), simd.registers(np.float32)

    for block in range(len(samples)):
        _scrambler(seeds, block, -(-length // 64), flips)
        row = block % len(noise)
        precision = _precision(simd.full(noise[row, 0]))
        for start in range(0, count, lanes):
            at, left = 2 * (block * count + start), count - start
            i, q = simd.deinterleave(
                simd.load_first(samples, at, 2 * left),
                simd.load_first(samples, at + lanes, 2 * left - lanes),
            )
            if noise.shape[1] > 1:
                precision = _precision(simd.load_first(noise, row * count + start, left))
            sound = i * i + q * q < LARGEST_SAMPLE**2
            gain = simd.where(sound, precision, 0)
            i, q = simd.where(sound, i, 0), simd.where(sound, q, 0)
            if depth == 2 and exact:
                slope = gain * (4 * levels[3])
                offset = slope * (2 * levels[3])
                tail = _decay(offset)
                for axis in range(2):
                    _four_level_llrs(q if axis else i, slope, offset, tail, planes, 2 * axis)
            else:
                for axis in range(min(width, 2)):
                    y = q if axis else i
                    if depth == 1:
                        simd.store(planes, axis * lanes, y * gain * (4 * levels[0]))
                    else:
                        _axis_llrs(y, gain, levels, depth, exact, work, planes, axis * depth)
            simd.interleave_rows(by_symbol, 0, planes, 0, _PLANES, width)

            for vector in range(min(width, -(-left * width // lanes))):
                bit = start * width + vector * lanes
                value = simd.load(by_symbol, vector * lanes)
                value = simd.minimum(simd.maximum(value, -LLR_LIMIT), LLR_LIMIT)
                flip = simd.unpack(flips[np.uint64(bit >> 6)] >> np.uint64(bit & 63), value)
                value = simd.where(flip, value * -1, value)
                simd.store_first(llr, block * length + bit, length - bit, value)


@kernel
def _demap(
    samples: Real, noise: Real, levels: Real, width: int, exact: bool, seeds: Index, llr: Real
) -> None:
    """samples: (blocks, 2 * symbols), I then Q. noise: (blocks or 1, symbols or 1)."""
    flips = simd.aligned(llr.shape[1] // 64, np.uint64)
    # With few bits a symbol, loops of unknown length would be much of the work.
    if width == 1:
        _demap_rows(samples, noise, levels, 1, exact, seeds, flips, llr)
    elif width == 4 and exact:
        _demap_rows(samples, noise, levels, 4, True, seeds, flips, llr)
    else:
        _demap_rows(samples, noise, levels, width, exact, seeds, flips, llr)
