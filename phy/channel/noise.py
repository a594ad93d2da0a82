"""White Gaussian noise, fast enough not to show in an error-rate sweep."""

import math
from typing import Any

import numpy as np

from phy.arrays import Complex, Real
from phy.coding.scrambler import GAMMA, mix
from phy.kernels import simd
from phy.kernels.jit import kernel

f32, i32, u64 = np.float32, np.int32, np.uint64

# Series in x squared, highest term first, of sin(x) / x, cos(x) and atanh(x) / x.
_SINE = tuple(f32((-1) ** n / math.factorial(2 * n + 1)) for n in range(5, -1, -1))
_COSINE = tuple(f32((-1) ** n / math.factorial(2 * n)) for n in range(6, -1, -1))
_ATANH = tuple(f32(1 / (2 * n + 1)) for n in range(4, -1, -1))
_ROOT_HALF_BITS = int(f32(math.sqrt(0.5)).view(i32))
_BATCH = 16 * simd.FLOATS


def add_noise(
    samples: Complex, variance: float, rng: np.random.Generator, in_phase_only: bool = False
) -> None:
    """Adds circular Gaussian noise of this total variance, in place.

    samples: complex64, C-contiguous, any shape. Each call takes one number from rng, whatever
    the variance, so a sweep over SNR sees the same noise at each level. `in_phase_only` leaves
    out the half that falls on Q, which a BPSK receiver never reads, and takes half the time.
    """
    if samples.dtype != np.complex64 or not samples.flags.c_contiguous:
        raise TypeError("add_noise needs a C-contiguous complex64 array.")
    if not 0 <= variance < math.inf:
        raise ValueError(f"A noise variance of {variance} is impossible.")
    seed = rng.integers(2**64, dtype=u64)
    if variance:
        _box_muller(samples.reshape(-1).view(f32), f32(math.sqrt(variance)), seed, in_phase_only)


@kernel
def _box_muller(rails: Real, deviation: np.float32, seed: np.uint64, in_phase_only: bool) -> None:
    """rails: I, Q, I, Q, ... Each output of SplitMix64 (Steele, Lea and Flood) gives two values.

    40 random bits set the radius, which reaches 7.5 deviations of a rail, and 24 the angle. Short
    loops over a batch let the processor overlap the steps, each of which waits long on the last.
    """
    lanes, zero = simd.FLOATS, simd.full(f32(0))
    spread = 4 if in_phase_only else 2
    radii, angles = simd.aligned(_BATCH, f32), simd.aligned(_BATCH, f32)
    state = (simd.lane_numbers() + 1) * GAMMA + seed
    for start in range(0, len(rails), spread * _BATCH):
        count = min(_BATCH, (len(rails) - start + spread - 1) // spread)
        for i in range(0, count, lanes):
            low, high = simd.halves(mix(state))
            state = state + GAMMA * u64(lanes)
            # In two parts, because most processors convert only 32-bit integers in vectors.
            coarse, fine = high >> 12, (high & 0xFFF) * 256 + (low >> 24)
            uniform = simd.convert(fine, f32) * 2.0**-40 + 2.0**-41
            simd.store(radii, i, simd.convert(coarse, f32) * 2.0**-20 + uniform)
            simd.store(angles, i, simd.convert((low & 0xFFFFFF) - 2**23, f32) * (np.pi / 2**24))
        for i in range(0, count, lanes):
            simd.store(radii, i, simd.sqrt(_minus_log(simd.load(radii, i))) * deviation)
        for i in range(0, count, lanes):
            radius, half, at = simd.load(radii, i), simd.load(angles, i), start + spread * i
            sine, cosine = half * _series(_SINE, half), _series(_COSINE, half)
            low, high = simd.interleave(
                radius * (cosine * cosine - sine * sine), radius * (sine + sine) * cosine
            )
            if in_phase_only:
                _add(rails, at, simd.interleave(low, zero))
                _add(rails, at + 2 * lanes, simd.interleave(high, zero))
            else:
                _add(rails, at, (low, high))


@simd.inline
def _add(rails: Real, start: int, pair: Any) -> None:
    for index in range(2):
        at = start + index * simd.FLOATS
        left = len(rails) - at
        simd.store_first(rails, at, left, simd.load_first(rails, at, left) + pair[index])


@simd.inline
def _minus_log(value: Any) -> Any:
    """For 0 < value <= 1. A power of two splits off, which leaves a short series about 1."""
    bits = simd.bitcast(value, i32)
    twos = (bits - _ROOT_HALF_BITS) & -(1 << 23)
    rest = simd.bitcast(bits - twos, f32)
    ratio = (rest - 1) / (rest + 1)
    return simd.convert(twos, f32) * (-math.log(2) / (1 << 23)) - ratio * 2 * _series(_ATANH, ratio)


@simd.inline
def _series(terms: tuple[np.float32, ...], x: Any) -> Any:
    total = simd.full(terms[0])
    for index in range(1, len(terms)):
        total = total * (x * x) + terms[index]
    return total
