"""CommPy's Gray constellations at unit energy, with the scrambler folded in.

A square constellation is the same amplitude alphabet on each axis: the first half of a symbol's
bits choose I and the rest Q, highest bit first.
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
    """Maps each log2(qam) bits to their point of `constellation(qam)`.

    bits: (blocks, symbols * log2(qam)). Returns (blocks, symbols). With `seeds`, (blocks,), each
    block is scrambled first.

    >>> modulate([[0, 1, 1]], 2).real
    array([[ 1., -1., -1.]], dtype=float32)
    """
    width, bits = bits_per_symbol(qam), checked_bits(bits, "bits", "bits")
    if bits.shape[1] % width:
        raise CmirError(f"{bits.shape[1]} bits do not fill whole symbols of {width} bits.")
    symbols = np.empty((len(bits), bits.shape[1] // width), np.complex64)
    _map(bits, _flips(seeds, *bits.shape), _points_by_byte(qam), width, symbols)
    return symbols


def demodulate(
    symbols: Complex,
    noise_var: Real | float,
    qam: int,
    seeds: Index | None = None,
    exact: bool = True,
) -> Real:
    """Each bit's LLR, log(sum of p(y | x) over points x with a 0 there / the same with a 1).

    Here p(y | x) = exp(-|y - x|^2 / noise_var). LLRs lie within +-80, and a symbol that is not
    finite gives zeros. Without `exact` they are max-log LLRs, whose signs name the nearest point.

    symbols: (blocks, symbols). noise_var: the complex variance, broadcastable to that.
    seeds: those given to `modulate`. Returns (blocks, symbols * log2(qam)).

    >>> demodulate([[0.5, -1.0]], 0.5, 2)
    array([[ 4., -8.]], dtype=float32)
    """
    width = bits_per_symbol(qam)
    symbols = checked_symbols(symbols, "symbols")
    noise = noise_rows(noise_var, symbols.shape)
    llr = np.empty((len(symbols), symbols.shape[1] * width), np.float32)
    flips = _flips(seeds, *llr.shape)
    if llr.size:
        _demap(symbols.view(np.float32), noise, levels(qam), width, bool(exact), flips, llr)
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


def _flips(seeds: Index | None, blocks: int, length: int) -> Index:
    if seeds is None:
        return np.zeros((blocks, -(-length // 64)), np.uint64)
    return scrambler.words(checked(seeds, np.uint64, "seeds", (blocks,)), length)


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
def _map(bits: Bits, flips: Index, points: Complex, width: int, symbols: Complex) -> None:
    length = bits.shape[1]
    row = simd.aligned(length, np.uint8)
    packed = simd.aligned(flips.shape[1], np.uint64)
    for block in range(len(bits)):
        simd.copy(row, 0, bits, block * length, length)
        for word in range(flips.shape[1]):
            packed[word] = simd.pack(simd.load(row, 64 * word) > 0) ^ flips[block, word]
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
def _precision(variance: Any) -> Any:
    """1 / variance, or 0 where that is not finite."""
    inverse = simd.full(np.float32(1)) / simd.maximum(variance, LEAST_NOISE)
    return simd.where(variance < np.inf, inverse, 0)


@simd.inline
def _demap_rows(
    samples: Real, noise: Real, levels: Real, width: int, exact: bool, flips: Index, llr: Real
) -> None:
    count, length, lanes = samples.shape[1] // 2, llr.shape[1], simd.FLOATS
    depth, work = (width + 1) // 2, simd.registers(np.float32)
    planes, by_symbol = simd.registers(np.float32), simd.registers(np.float32)

    for block in range(len(samples)):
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
            for axis in range(min(width, 2)):
                y = simd.where(sound, q if axis else i, 0)
                if depth == 1:
                    simd.store(planes, axis * lanes, y * gain * (4 * levels[0]))
                else:
                    _axis_llrs(y, gain, levels, depth, exact, work, planes, axis * depth)
            simd.interleave_rows(by_symbol, 0, planes, 0, _PLANES, width)

            for vector in range(min(width, -(-left * width // lanes))):
                bit = start * width + vector * lanes
                value = simd.load(by_symbol, vector * lanes)
                value = simd.minimum(simd.maximum(value, -LLR_LIMIT), LLR_LIMIT)
                flip = simd.unpack(flips[block, np.uint64(bit >> 6)] >> np.uint64(bit & 63), value)
                value = simd.where(flip, value * -1, value)
                simd.store_first(llr, block * length + bit, length - bit, value)


@kernel
def _demap(
    samples: Real, noise: Real, levels: Real, width: int, exact: bool, flips: Index, llr: Real
) -> None:
    """samples: (blocks, 2 * symbols), I then Q. noise: (blocks or 1, symbols or 1)."""
    # With few bits a symbol, loops of unknown length would be much of the work.
    if width == 1:
        _demap_rows(samples, noise, levels, 1, exact, flips, llr)
    elif width == 4 and exact:
        _demap_rows(samples, noise, levels, 4, True, flips, llr)
    else:
        _demap_rows(samples, noise, levels, width, exact, flips, llr)
