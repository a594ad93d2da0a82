"""Beams and a real mixing over the slots, applied together to the symbols of every subcarrier.

As one matrix, the two would take slots times antennas times groups numbers on each subcarrier.
"""

from typing import Any

import numpy as np

from phy.arrays import Complex, Real, checked
from phy.kernels import simd
from phy.kernels.jit import kernel


def product(matrices: Complex, grid: Complex, taken_from: Complex | None = None) -> Complex:
    """matrices @ grid on every subcarrier, in single precision. BLAS takes a call for each.

    matrices: (subcarriers or 1, outputs, inputs). grid: (subcarriers, ..., inputs, rows).
    Returns (subcarriers, ..., outputs, rows). If `taken_from` is given, the product is subtracted
    from it, which may alter it, and the difference is returned.
    """
    *batch, inputs, rows = grid.shape
    matrices = checked(matrices, np.complex64, "matrices", ("subcarriers", "outputs", inputs))
    grid = simd.dense(grid, np.complex64)
    shape, subtract = (*batch, matrices.shape[1], rows), taken_from is not None
    result: Complex = (
        checked(taken_from, np.complex64, "minuend", shape)
        if subtract
        else np.empty(shape, np.complex64)
    )
    if result.size:
        _multiply(matrices, len(grid), 2 * rows, _floats(grid), subtract, _floats(result))
    return result


def _floats(values: Complex) -> Real:
    return values.ravel().view(np.float32)


def combine(mixing: Real, beams: Complex, grid: Complex) -> Complex:
    """f[Q] = beams[Q] @ sum over j of mixing[j, Q] grid[j].

    mixing: (slots, groups). beams: (subcarriers or 1, groups, antennas).
    grid: (subcarriers, slots, antennas, rows). Returns (subcarriers, groups, rows).
    """
    weights, beams = _weights(mixing, beams)
    shape = ("subcarriers", len(weights), beams.shape[2], "rows")
    grid = checked(grid, np.complex64, "grid", shape)
    codewords = np.empty((len(grid), beams.shape[1], grid.shape[3]), np.complex64)
    _combine(weights, beams, grid.view(np.float32), codewords.view(np.float32))
    return codewords


def precode(mixing: Real, beams: Complex, codewords: Complex) -> Complex:
    """x[j] = sum over Q of mixing[j, Q] beams[Q] codewords[Q].

    mixing: (slots, groups). beams: (subcarriers or 1, groups, antennas).
    codewords: (subcarriers, groups, rows). Returns (subcarriers, slots, antennas, rows).
    """
    weights, beams = _weights(mixing, beams)
    shape = ("subcarriers", beams.shape[1], "rows")
    codewords = checked(codewords, np.complex64, "codewords", shape)
    subcarriers, _, rows = codewords.shape
    grid = np.empty((subcarriers, len(weights), beams.shape[2], rows), np.complex64)
    _precode(weights, beams, codewords.view(np.float32), grid.view(np.float32))
    return grid


def _weights(mixing: Real, beams: Complex) -> tuple[Real, Complex]:
    weights = checked(mixing, np.float32, "mixing", ("slots", "groups"))
    shape = ("subcarriers", weights.shape[1], "antennas")
    return weights, checked(beams, np.complex64, "beams", shape)


@kernel
def _multiply(
    matrices: Complex, subcarriers: int, length: int, grid: Real, subtract: bool, result: Real
) -> None:
    _, outputs, inputs = matrices.shape
    lanes, zero = simd.FLOATS, simd.full(np.float32(0))
    each = len(result) // (subcarriers * outputs * length)
    lines = simd.aligned(inputs * lanes, np.float32)
    for item in range(subcarriers * each):
        which = np.uint64(item // each % len(matrices))
        for start in range(0, length, lanes):
            for line in range(inputs):
                simd.store(
                    lines, line * lanes, _load(grid, (item * inputs + line) * length + start)
                )
            for output in range(outputs):
                by_real = by_imaginary = zero
                for line in range(inputs):
                    value, weight = simd.load(lines, line * lanes), matrices[which, output, line]
                    by_real = by_real + value * weight.real
                    by_imaginary = by_imaginary + value * weight.imag
                at = (item * outputs + output) * length + start
                total = by_real + _times_j(by_imaginary)
                total = _load(result, at) - total if subtract else total
                simd.store_first(result, at, length - start, total)


@kernel
def _combine(mixing: Real, beams: Complex, grid: Real, codewords: Real) -> None:
    subcarriers, slots, antennas, length = grid.shape
    groups, lanes, zero = mixing.shape[1], simd.FLOATS, simd.full(np.float32(0))
    received = simd.aligned(slots * antennas * lanes, np.float32)
    for subcarrier in range(subcarriers):
        which = subcarrier % len(beams)
        for start in range(0, length, lanes):
            for line in range(slots * antennas):
                at = (subcarrier * slots * antennas + line) * length + start
                simd.store(received, line * lanes, _load(grid, at))
            for group in range(groups):
                by_real = by_imaginary = zero
                for antenna in range(antennas):
                    mixed = zero
                    for slot in range(slots):
                        value = simd.load(received, (slot * antennas + antenna) * lanes)
                        mixed = mixed + value * mixing[slot, group]
                    beam = beams[which, group, antenna]
                    by_real = by_real + mixed * beam.real
                    by_imaginary = by_imaginary + mixed * beam.imag
                at = (subcarrier * groups + group) * length + start
                simd.store_first(codewords, at, length - start, by_real + _times_j(by_imaginary))


@kernel
def _precode(mixing: Real, beams: Complex, codewords: Real, grid: Real) -> None:
    subcarriers, slots, antennas, length = grid.shape
    groups, lanes, zero = mixing.shape[1], simd.FLOATS, simd.full(np.float32(0))
    beamed = simd.aligned(groups * antennas * lanes, np.float32)
    for subcarrier in range(subcarriers):
        which = subcarrier % len(beams)
        for start in range(0, length, lanes):
            for group in range(groups):
                value = _load(codewords, (subcarrier * groups + group) * length + start)
                turned = _times_j(value)
                for antenna in range(antennas):
                    beam = beams[which, group, antenna]
                    product = value * beam.real + turned * beam.imag
                    simd.store(beamed, (antenna * groups + group) * lanes, product)
            for antenna in range(antennas):
                for slot in range(slots):
                    mixed = zero
                    for group in range(groups):
                        value = simd.load(beamed, (antenna * groups + group) * lanes)
                        mixed = mixed + value * mixing[slot, group]
                    at = ((subcarrier * slots + slot) * antennas + antenna) * length + start
                    simd.store_first(grid, at, length - start, mixed)


@simd.inline
def _load(floats: Real, at: int) -> Any:
    """Lanes past the end of a line hold the next one's, and their results are never stored."""
    return simd.load_first(floats, at, floats.size - at)


@simd.inline
def _times_j(symbols: Any) -> Any:
    real, imaginary = simd.deinterleave(symbols, symbols)
    one = simd.full(np.float32(1))
    return simd.interleave(imaginary, real)[0] * simd.interleave(one * -1, one)[0]
