"""The 256-point FFT of an OFDM symbol, for kernels, which then make one pass over the samples.

A symbol lives in `work`, a complex64 array of WORK_SIZE whose second half is scratch. The inverse
transform is the conjugate of the transform of the conjugate.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from phy.arrays import Complex
from phy.kernels import complexes as cx
from phy.kernels import simd
from phy.numerology import FFT_SIZE

WORK_SIZE = 2 * FFT_SIZE

_QUARTER = FFT_SIZE // 4
_STEPS = [[k * (np.arange(_QUARTER) // run * run) for k in (1, 2, 3)] for run in (1, 4, 16)]
_ANGLES = -2 * np.pi / FFT_SIZE * np.array(_STEPS)
_TWIDDLES = ((1 + 1j) * np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=2)).astype(np.complex64)


@register_jitable(_nrt=False)  # type: ignore[untyped-decorator]
def transform(work: Complex) -> None:
    """X[k] = sum over n of x[n] exp(-2j pi k n / 256), by Stockham's radix-4 algorithm.

    The four outputs of a stage's butterflies alternate in runs of 1, 4, 16 and then 64 values.
    """
    lanes = cx.LANES
    for stage in range(3):
        source = stage % 2 * FFT_SIZE
        for index in range(0, _QUARTER, lanes):
            a, b, c, d = _butterfly(work, source + index)
            b = _twiddled(b, 3 * stage, index)
            c = _twiddled(c, 3 * stage + 1, index)
            d = _twiddled(d, 3 * stage + 2, index)
            if stage == 0:
                (a, b), (c, d) = cx.exchange_1(a, b), cx.exchange_1(c, d)
                (a, c), (b, d) = cx.exchange_2(a, c), cx.exchange_2(b, d)
            if stage < 2:
                (a, c), (b, d) = cx.exchange_4(a, b), cx.exchange_4(c, d)
                _put(work, FFT_SIZE - source + 4 * index, lanes, (a, b, c, d))
            else:
                _put(work, FFT_SIZE + 4 * index - 3 * (index & 15), 16, (a, b, c, d))
    for index in range(0, _QUARTER, lanes):
        _put(work, index, _QUARTER, _butterfly(work, FFT_SIZE + index))


@simd.inline
def _butterfly(work: Complex, at: int) -> Any:
    """The four-point transform of values that lie a quarter of a symbol apart."""
    a, c = cx.load(work, at), cx.load(work, at + 2 * _QUARTER)
    b, d = cx.load(work, at + _QUARTER), cx.load(work, at + 3 * _QUARTER)
    even, odd, difference, (left, right) = a + c, b + d, a - c, cx.quarter_turns(b - d)
    return even + odd, difference + right, even - odd, difference + left


@simd.inline
def _twiddled(value: Any, row: int, index: int) -> Any:
    at = 2 * _QUARTER * row + index
    return cx.times_parts(value, cx.load(_TWIDDLES, at), cx.load(_TWIDDLES, at + _QUARTER))


@simd.inline
def _put(work: Complex, at: int, step: int, values: Any) -> None:
    cx.store(work, at, values[0])
    cx.store(work, at + step, values[1])
    cx.store(work, at + 2 * step, values[2])
    cx.store(work, at + 3 * step, values[3])
