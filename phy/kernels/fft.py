"""The 256-point FFT of an OFDM symbol, for kernels, which then make one pass over the samples.

A symbol lives in `work`, a float32 array of WORK_SIZE: its real parts, its imaginary parts, and as
much again of scratch. Complex vectors are pairs of real ones.
"""

from typing import Any

import numpy as np

from phy.arrays import Real
from phy.kernels import simd
from phy.numerology import FFT_SIZE

WORK_SIZE = 4 * FFT_SIZE

_HALF = FFT_SIZE // 2
_ANGLES = [-2 * np.pi / FFT_SIZE * (np.arange(_HALF) >> stage << stage) for stage in range(8)]
_TWIDDLES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).astype(np.float32)


@simd.inline
def times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@simd.inline
def load_pairs(floats: Real, sample: int) -> Any:
    """A complex vector from I and Q in turn."""
    at = 2 * sample
    return simd.deinterleave(simd.load(floats, at), simd.load(floats, at + simd.FLOATS))


@simd.inline
def store_pairs(floats: Real, sample: int, count: int, value: Any) -> None:
    """The inverse of `load_pairs`, for up to `count` samples."""
    low, high = simd.interleave(value[0], value[1])
    simd.store_first(floats, 2 * sample, 2 * count, low)
    simd.store_first(floats, 2 * sample + simd.FLOATS, 2 * count - simd.FLOATS, high)


@simd.inline
def get(work: Real, index: int) -> Any:
    return simd.load(work, index), simd.load(work, FFT_SIZE + index)


@simd.inline
def put(work: Real, index: int, value: Any) -> None:
    simd.store(work, index, value[0])
    simd.store(work, FFT_SIZE + index, value[1])


@simd.inline
def transform(work: Real, sign: int) -> None:
    """X[k] = sum over n of x[n] exp(sign 2j pi k n / 256), by Stockham's radix-2 algorithm."""
    _two_stages(work, 0, sign)
    _two_stages(work, 2, sign)
    _two_stages(work, 4, sign)
    _two_stages(work, 6, sign)


@simd.inline
def _two_stages(work: Real, first: int, sign: int) -> None:
    _stage(work, 0, 2 * FFT_SIZE, first, sign)
    _stage(work, 2 * FFT_SIZE, 0, first + 1, sign)


@simd.inline
def _stage(work: Real, source: int, target: int, stage: int, sign: int) -> None:
    """Butterflies between the halves. Sums and differences then alternate in runs of 2^stage."""
    run, lanes = 1 << stage, simd.FLOATS
    for index in range(0, _HALF, lanes):
        a, b = get(work, source + index), get(work, source + _HALF + index)
        cosine = simd.load(_TWIDDLES, stage * FFT_SIZE + index)
        sine = simd.load(_TWIDDLES, stage * FFT_SIZE + _HALF + index) * -sign
        first, second = (
            (a[0] + b[0], a[1] + b[1]),
            times((a[0] - b[0], a[1] - b[1]), (cosine, sine)),
        )
        if run < lanes:
            real = simd.interleave_runs(first[0], second[0], run)
            imaginary = simd.interleave_runs(first[1], second[1], run)
            first, second = (real[0], imaginary[0]), (real[1], imaginary[1])
        start = target + 2 * index - index % run
        put(work, start, first)
        put(work, start + max(run, lanes), second)
