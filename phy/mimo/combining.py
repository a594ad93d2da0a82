"""Beams and a real mixing over the slots, applied together to the symbols of every subcarrier.

As one matrix, the two would take slots times antennas times groups numbers on each subcarrier.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from phy.arrays import Complex, Index, Real, checked
from phy.kernels import simd
from phy.kernels.jit import kernel


def product(
    matrices: Complex, grid: Complex, taken_from: Complex | None = None, lines: Index | None = None
) -> Complex:
    """matrices @ grid on every subcarrier, in single precision. BLAS takes a call for each.

    matrices: (subcarriers or 1, outputs, inputs). grid: (subcarriers, ..., inputs, rows), which may
    be a view. Returns (subcarriers, ..., outputs, rows).

    If `taken_from` is given, the product is subtracted from it, which may alter it, and the
    difference is returned. `lines` stands for grid[..., lines, :], without the copy.
    """
    *batch, count, rows = grid.shape
    chosen = tuple(range(count) if lines is None else lines.tolist())
    matrices = checked(matrices, np.complex64, "matrices", ("subcarriers", "outputs", len(chosen)))
    shape, subtract = (*batch, matrices.shape[1], rows), taken_from is not None
    result: Complex = (
        checked(taken_from, np.complex64, "minuend", shape)
        if subtract
        else np.empty(shape, np.complex64)
    )
    if not (result.size and chosen):
        return result if subtract else np.zeros(shape, np.complex64)
    grid = grid.reshape(len(grid), -1, count, rows)
    in_rows = grid.dtype == np.complex64 and grid.strides[3] == grid.itemsize
    if not (in_rows and grid.flags.behaved and min(grid.strides) >= 0):
        grid = simd.dense(grid, np.complex64)
    places = _places(grid.shape, grid.strides, chosen)
    _multiply(matrices, grid[0, 0, 0].view(np.float32), *places, subtract, result.reshape(-1))
    return result


@lru_cache(maxsize=64)
def _places(
    shape: tuple[int, ...], strides: tuple[int, ...], lines: tuple[int, ...]
) -> tuple[Index, Index, int]:
    """In floats: the start of each subcarrier's slots, the `lines`' offsets, and their length."""
    subcarriers, slots, every = (np.arange(shape[axis]) * strides[axis] // 4 for axis in range(3))
    return subcarriers[:, None] + slots, every[list(lines)], 2 * shape[3]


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
    matrices: Complex,
    grid: Real,
    items: Index,
    offsets: Index,
    length: int,
    subtract: bool,
    products: Complex,
) -> None:
    """`grid` is only the first line of its array, and `_places` finds the others."""
    (subcarriers, slots), (_, outputs, inputs) = items.shape, matrices.shape
    lanes, zero, result = simd.FLOATS, simd.full(np.float32(0)), products.view(np.float32)
    lines, end = simd.aligned(inputs * lanes, np.float32), 0
    for line in range(inputs):
        end = max(end, items[-1, -1] + offsets[line] + length)
    for subcarrier in range(subcarriers):
        which = np.uint64(min(subcarrier, len(matrices) - 1))
        onward = items[min(subcarrier + 1, subcarriers - 1), 0] - items[subcarrier, 0]
        for slot in range(slots):
            for start in _backwards(length):
                for line in range(inputs):
                    at = items[subcarrier, slot] + offsets[line] + start
                    simd.store(lines, line * lanes, simd.load_first(grid, at, end - at))
                    _foresee(grid, at + onward)
                for output in range(outputs):
                    by_real = by_imaginary = zero
                    for line in range(inputs):
                        value = simd.load(lines, line * lanes)
                        weight = matrices[which, output, line]
                        by_real = by_real + value * weight.real
                        by_imaginary = by_imaginary + value * weight.imag
                    at = ((subcarrier * slots + slot) * outputs + output) * length + start
                    total = by_real + _times_j(by_imaginary)
                    _foresee(result, at + slots * outputs * length)
                    if subtract:
                        simd.store_first(result, at, length - start, _load(result, at) - total)
                    else:
                        _store(result, at, total)


@kernel
def _combine(mixing: Real, beams: Complex, grid: Real, codewords: Real) -> None:
    subcarriers, slots, antennas, length = grid.shape
    groups, lanes, zero = mixing.shape[1], simd.FLOATS, simd.full(np.float32(0))
    received = simd.aligned(slots * antennas * lanes, np.float32)
    for subcarrier in range(subcarriers):
        which = subcarrier % len(beams)
        for start in _backwards(length):
            for line in range(slots * antennas):
                at = (subcarrier * slots * antennas + line) * length + start
                simd.store(received, line * lanes, _load(grid, at))
                _foresee(grid, at + slots * antennas * length)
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
                _foresee(codewords, at + groups * length)
                _store(codewords, at, by_real + _times_j(by_imaginary))


@kernel
def _precode(mixing: Real, beams: Complex, codewords: Real, grid: Real) -> None:
    subcarriers, slots, antennas, length = grid.shape
    groups, lanes, zero = mixing.shape[1], simd.FLOATS, simd.full(np.float32(0))
    beamed = simd.aligned(groups * antennas * lanes, np.float32)
    for subcarrier in range(subcarriers):
        which = subcarrier % len(beams)
        for start in _backwards(length):
            for group in range(groups):
                value = _load(codewords, (subcarrier * groups + group) * length + start)
                turned = _times_j(value)
                for antenna in range(antennas):
                    beam = beams[which, group, antenna]
                    product = value * beam.real + turned * beam.imag
                    simd.store(beamed, (antenna * groups + group) * lanes, product)
            for slot in range(slots):
                for antenna in range(antennas):
                    mixed = zero
                    for group in range(groups):
                        value = simd.load(beamed, (antenna * groups + group) * lanes)
                        mixed = mixed + value * mixing[slot, group]
                    at = ((subcarrier * slots + slot) * antennas + antenna) * length + start
                    _store(grid, at, mixed)


@simd.inline
def _foresee(floats: Real, at: int) -> None:
    """Fetch a vector of the next subcarrier. The processor does not guess lines that lie apart."""
    simd.prefetch(floats, at)
    simd.prefetch(floats, at + simd.FLOATS // 2)


@simd.inline
def _backwards(length: int) -> range:
    """The starts of a line's vectors, the last one first."""
    return range((length - 1) // simd.FLOATS * simd.FLOATS, -1, -simd.FLOATS)


@simd.inline
def _store(floats: Real, at: int, vector: Any) -> None:
    """Lanes past a line's end spill into the next, so write lines in order and `_backwards`."""
    simd.store_first(floats, at, floats.size - at, vector)


@simd.inline
def _load(floats: Real, at: int) -> Any:
    """Lanes past the end of a line hold the next one's, and their results never stay."""
    return simd.load_first(floats, at, floats.size - at)


@simd.inline
def _times_j(symbols: Any) -> Any:
    real, imaginary = simd.deinterleave(symbols, symbols)
    one = simd.full(np.float32(1))
    return simd.interleave(imaginary, real)[0] * simd.interleave(one * -1, one)[0]
