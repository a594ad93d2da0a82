"""The soft demapper's kernel, with the descrambler folded in. `phy.qam` defines its LLRs."""

import math
from typing import Any

import numpy as np

from phy.arrays import Bytes, Index, Real
from phy.coding import scrambler
from phy.kernels import simd
from phy.kernels.jit import kernel

LLR_LIMIT = 80.0
"""No LLR is larger: float32 cannot hold much longer odds."""
LEAST_NOISE = 1e-12
LARGEST_SAMPLE = 1e15

_BATCH = 8 * simd.FLOATS
"""The symbols that go through each step together. Each step waits long on the one before, and short
loops let the processor overlap many symbols."""
_PLANES = np.arange(8, dtype=np.int64) * _BATCH
"""Where a batch has the LLRs of each bit of its symbols."""
_I, _Q, _GAIN = (_BATCH * row for row in range(3))
"""The rows of a batch's inputs."""
_ACROSS, _NEAR, _TAIL = 0, 2 * _BATCH, 4 * _BATCH
"""Where `_four_level_llrs` has exp(-p) and exp(-|p - c|) of both axes, and exp(-c)."""

_NEGLIGIBLE = -20
"""Adding its exponential to 1 changes nothing."""
_HEADROOM = 32
"""Likelihoods are 2^_HEADROOM too large, to keep clear of slow subnormal numbers."""
_ROUNDER = 1.5 * 2**23
"""Adding it rounds a float32 to a whole number, which the sum's lowest bits then hold."""
_EXP2 = (0.69312419, 0.24024099, 0.055906424, 0.009582853)
"""2^x is 1 + x times this polynomial, for |x| <= 1/2. It is a minimax fit, good to 3e-6."""
_LOG_BELOW_ONE = (-0.99989662, -0.50382208, -0.29025706, -0.43082611)
"""log(1 - x) is x times this one, for 0 <= x <= 1/4, to 1e-6."""
_TWICE_ATANH = (2.0, 2 / 3, 2 / 5, 2 / 7)
"""log((1 + x) / (1 - x)) is x times this one in x^2, for |x| <= 1/3, to 1e-5."""


@kernel
def demap_blocks(
    samples: Real, noise: Real, levels: Real, width: int, exact: bool, seeds: Index, llr: Real
) -> None:
    """samples: (blocks, 2 * symbols), I then Q. noise: (blocks or 1, symbols or 1)."""
    count, length = samples.shape[1] // 2, llr.shape[1]
    flips = simd.aligned(length // 64, np.uint64)
    inputs, planes = simd.aligned(3 * _BATCH, np.float32), simd.aligned(8 * _BATCH, np.float32)
    work = simd.aligned(8 * _BATCH, np.float32)
    for block in range(len(samples)):
        scrambler.fill_if_seeded(seeds, block, flips, -(-length // 64))
        for start in range(0, count, _BATCH):
            size = min(_BATCH, count - start)
            _read(samples, noise, block, start, size, inputs)
            if width == 4 and exact:
                _four_level_llrs(inputs, size, levels[3], work, planes)
            else:
                _any_llrs(inputs, size, levels, width, exact, work, planes)
            for at in range(0, size if width > 1 else 0, simd.FLOATS):
                simd.interleave_rows(work, at * width, planes, at, _PLANES, width)
            _write(work if width > 1 else planes, flips, block, start * width, size * width, llr)


def hard_decisions(llr: Real) -> Bytes:
    """The sign bits of float32 (blocks, bits), eight to a byte, the first lowest."""
    words = np.empty((len(llr), -(-llr.shape[1] // simd.FLOATS)), "<u4")
    _signs(llr, words)
    return np.ascontiguousarray(words.view(np.uint8)[:, : -(-llr.shape[1] // 8)])


@kernel
def _signs(llr: Real, words: Index) -> None:
    length = llr.shape[1]
    for block in range(len(llr)):
        for word in range(words.shape[1]):
            bit = word * simd.FLOATS
            value = simd.load_first(llr, block * length + bit, length - bit)
            words[block, word] = simd.pack(simd.bitcast(value, np.int32) < 0)


@simd.inline
def _read(samples: Real, noise: Real, block: int, start: int, size: int, inputs: Real) -> None:
    """A batch's I, Q and 1 / noise. All three are 0 where a sample is not finite."""
    count, lanes, row = samples.shape[1] // 2, simd.FLOATS, block % len(noise)
    precision = _precision(simd.full(noise[row, 0]))
    for done in range(0, size, lanes):
        at, left = 2 * (block * count + start + done), size - done
        i, q = simd.deinterleave(
            simd.load_first(samples, at, 2 * left),
            simd.load_first(samples, at + lanes, 2 * left - lanes),
        )
        if noise.shape[1] > 1:
            precision = _precision(simd.load_first(noise, row * count + start + done, left))
        sound = i * i + q * q < LARGEST_SAMPLE**2
        simd.store(inputs, _I + done, simd.where(sound, i, 0))
        simd.store(inputs, _Q + done, simd.where(sound, q, 0))
        simd.store(inputs, _GAIN + done, simd.where(sound, precision, 0))


@simd.inline
def _precision(variance: Any) -> Any:
    """1 / variance, or 0 where that is not finite."""
    inverse = simd.full(np.float32(1)) / simd.maximum(variance, LEAST_NOISE)
    return simd.where(variance < np.inf, inverse, 0)


@simd.inline
def _write(values: Real, flips: Index, block: int, first: int, count: int, llr: Real) -> None:
    """Limits and descrambles `count` LLRs, which start at the block's bit `first`."""
    for done in range(0, count, simd.FLOATS):
        bit, value = first + done, simd.load(values, done)
        value = simd.minimum(simd.maximum(value, -LLR_LIMIT), LLR_LIMIT)
        flip = flips[np.uint64(bit >> 6)] >> np.uint64(bit & 63)
        value = simd.where(simd.unpack(flip, value), value * -1, value)
        simd.store_first(llr, block * llr.shape[1] + bit, count - done, value)


@simd.inline
def _four_level_llrs(inputs: Real, size: int, inner: float, work: Real, planes: Real) -> None:
    """The exact `_axis_llrs` of a batch for the levels -3a, -a, a and 3a, in closed form.

    With p = 4 a |y| / noise and c = 8 a^2 / noise, their likelihoods are in the ratio
    exp(-2p - c) : exp(-p) : 1 : exp(p - c) for y > 0. `inner` is a.
    """
    for at in range(0, size, simd.FLOATS):
        slope = simd.load(inputs, _GAIN + at) * (4 * inner)
        c = slope * (2 * inner)
        simd.store(work, _TAIL + at, c)
        for axis in range(2):
            own = axis * _BATCH + at
            p = _absolute(simd.load(inputs, own)) * slope
            simd.store(work, _ACROSS + own, p)
            simd.store(work, _NEAR + own, _absolute(p - c))
            simd.store(planes, 2 * axis * _BATCH + at, p + simd.maximum(p - c, 0))
            simd.store(planes, (2 * axis + 1) * _BATCH + at, p - c)
    for row in range(0, _TAIL + _BATCH, _BATCH):
        for at in range(row, row + size, simd.FLOATS):
            simd.store(work, at, _exp(simd.maximum(simd.load(work, at) * -1, _NEGLIGIBLE), 0))
    for axis in range(2):
        for at in range(0, size, simd.FLOATS):
            own, ring = axis * _BATCH + at, (2 * axis + 1) * _BATCH + at
            across, near = simd.load(work, _ACROSS + own), simd.load(work, _NEAR + own)
            far, dip = across * simd.load(work, _TAIL + at), across - across * across
            simd.store(work, _NEAR + own, (near - far) / (near + far + 2))
            simd.store(planes, ring, _cubic(_LOG_BELOW_ONE, dip) * dip + simd.load(planes, ring))
        for at in range(0, size, simd.FLOATS):
            own, place = axis * _BATCH + at, 2 * axis * _BATCH + at
            ratio = simd.load(work, _NEAR + own)
            side = _cubic(_TWICE_ATANH, ratio * ratio) * ratio + simd.load(planes, place)
            simd.store(planes, place, simd.where(simd.load(inputs, own) < 0, side, side * -1))


@simd.inline
def _any_llrs(
    inputs: Real, size: int, levels: Real, width: int, exact: bool, work: Real, planes: Real
) -> None:
    """A batch's planes, for any constellation."""
    depth = (width + 1) // 2
    for axis in range(min(width, 2)):
        for at in range(0, size, simd.FLOATS):
            y, gain = simd.load(inputs, axis * _BATCH + at), simd.load(inputs, _GAIN + at)
            first = axis * depth * _BATCH + at
            if depth == 1:
                simd.store(planes, first, y * gain * (4 * levels[0]))
            else:
                _axis_llrs(y, gain, levels, depth, exact, work, planes, first)


@simd.inline
def _axis_llrs(
    y: Any, gain: Any, levels: Real, depth: int, exact: bool, work: Real, planes: Real, first: int
) -> None:
    """The `depth` LLRs of 32 amplitudes with noise 1 / gain, in the planes from `first` on."""
    lanes, count = simd.FLOATS, 1 << depth
    best = simd.full(np.float32(-np.inf))
    for label in range(count):
        closeness = (y + y - levels[label]) * levels[label]
        simd.store(work, label * lanes, closeness)
        best = simd.maximum(best, closeness)
    for label in range(count):
        weight = simd.maximum((simd.load(work, label * lanes) - best) * gain, -LLR_LIMIT - 4)
        simd.store(work, label * lanes, _exp(weight, _HEADROOM) if exact else weight)
    # Read off the last bit, then merge the labels that differ only in it.
    for bit in range(depth - 1, -1, -1):
        zeros = ones = simd.full(np.float32(0 if exact else -np.inf))
        count //= 2
        for label in range(count):
            zero, one = simd.load(work, 2 * label * lanes), simd.load(work, (2 * label + 1) * lanes)
            zeros, ones = _merge(zeros, zero, exact), _merge(ones, one, exact)
            simd.store(work, label * lanes, _merge(zero, one, exact))
        llr = _log_ratio(zeros, ones) if exact else zeros - ones
        simd.store(planes, first + bit * _BATCH, llr)


@simd.inline
def _exp(x: Any, twos: int) -> Any:
    """exp(x) times 2^twos, for -87 < x <= 0."""
    binary = x * (1 / math.log(2))
    rounded = binary + (_ROUNDER + twos)
    rest = binary - (rounded - (_ROUNDER + twos))
    bits = simd.bitcast(_cubic(_EXP2, rest) * rest + 1, np.int32)
    return simd.bitcast(bits + simd.bitcast(rounded, np.int32) * (1 << 23), np.float32)


@simd.inline
def _log_ratio(a: Any, b: Any) -> Any:
    """log(a / b) for positive floats, with one division."""
    # Take whole powers of two out of a, until it is within a factor of about 1.5 of b.
    bits = simd.bitcast(a, np.int32)
    twos = (bits - simd.bitcast(b, np.int32) + (1 << 22)) & -(1 << 23)
    a = simd.bitcast(bits - twos, np.float32)
    t = (a - b) / (a + b)
    whole = simd.convert(twos, np.float32) * (math.log(2) / (1 << 23))
    return _cubic(_TWICE_ATANH, t * t) * t + whole


@simd.inline
def _merge(a: Any, b: Any, exact: bool) -> Any:
    return a + b if exact else simd.maximum(a, b)


@simd.inline
def _cubic(terms: tuple[float, float, float, float], x: Any) -> Any:
    return ((x * terms[3] + terms[2]) * x + terms[1]) * x + terms[0]


@simd.inline
def _absolute(x: Any) -> Any:
    return simd.bitcast(simd.bitcast(x, np.int32) & 0x7FFFFFFF, np.float32)
