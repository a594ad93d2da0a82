"""Mapping symbols to the resource grid, and turning a grid between its two layouts.

OFDM works on one symbol at a time, with the subcarriers last. MIMO processing works on one
subcarrier at a time, with the subcarriers first.
"""

from functools import lru_cache

import numpy as np

from phy.arrays import Complex, Index, Real, checked
from phy.errors import CmirError
from phy.kernels import complexes as cx
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.numerology import SUBCARRIERS

STRIDE = 37
"""Symbol i of a row goes on subcarrier i * STRIDE, so that neighbours do not share a fade."""
_IN_ORDER = np.arange(SUBCARRIERS)
_INTERLEAVED = _IN_ORDER * STRIDE % SUBCARRIERS


def to_subcarriers(symbols: Complex, rows: int) -> Complex:
    """symbols: (streams, count). Returns (subcarriers, streams, rows), with zeros after them."""
    _check_room(symbols.shape[1], rows)
    grid = np.empty((SUBCARRIERS, len(symbols), rows), np.complex64)
    _interleave(simd.dense(symbols, np.complex64), grid, True)
    return grid


def from_subcarriers(grid: Complex, count: int) -> Complex:
    """grid: (subcarriers, streams, rows). Returns the first symbols, (streams, count)."""
    if grid.ndim != 3 or len(grid) != SUBCARRIERS:
        raise CmirError(f"A grid has the shape ({SUBCARRIERS}, streams, rows), not {grid.shape}.")
    _check_room(count, grid.shape[2])
    symbols = np.empty((grid.shape[1], count), np.complex64)
    _interleave(symbols, simd.dense(grid, np.complex64), False)
    return symbols


def variance_from_subcarriers(variance: Real, streams: int, count: int) -> Real:
    """`from_subcarriers` for float32 values, of which any axis of length 1 is broadcast."""
    variance = checked(variance, np.float32, "variance", ("subcarriers", "streams", "rows"))
    subcarriers, own_streams, rows = variance.shape
    if subcarriers not in (1, SUBCARRIERS) or own_streams not in (1, streams):
        raise CmirError(f"A variance of {variance.shape} does not fit {streams} streams.")
    if rows != 1:
        _check_room(count, rows)
    values = np.empty((streams, count), np.float32)
    _broadcast(variance, values)
    return values


def by_subcarrier(symbols: Complex, places: Index) -> Complex:
    """The OFDM symbols at `places`, (repeats, slots), of (ports, symbols, subcarriers).

    Returns (subcarriers, slots, ports, repeats), which suits a product on each subcarrier.
    """
    symbols = checked(symbols, np.complex64, "symbols", ("ports", "symbols", SUBCARRIERS))
    data = np.empty((SUBCARRIERS, places.shape[1], len(symbols), len(places)), np.complex64)
    _place(symbols, places, data, True)
    return data


def by_symbol(data: Complex, places: Index, count: int) -> Complex:
    """The inverse of `by_subcarrier`, into `count` OFDM symbols that are otherwise empty."""
    data = checked(data, np.complex64, "data", (SUBCARRIERS, places.shape[1], "ports", len(places)))
    symbols = np.empty((data.shape[2], count, SUBCARRIERS), np.complex64)
    _place(symbols, places, data, False)
    empty = np.ones(count, bool)
    empty[places] = False
    symbols[:, empty] = 0
    return symbols


def _check_room(count: int, rows: int) -> None:
    if count > rows * SUBCARRIERS:
        raise CmirError(f"{count} symbols do not fit {rows} rows of {SUBCARRIERS} subcarriers.")


def _interleave(symbols: Complex, grid: Complex, towards_grid: bool) -> None:
    _transpose(symbols, _row_starts(grid.shape[2]), _INTERLEAVED, grid.reshape(-1), towards_grid)


@lru_cache(maxsize=64)
def _row_starts(rows: int) -> Index:
    return SUBCARRIERS * np.arange(rows)[None]


def _place(symbols: Complex, places: Index, data: Complex, towards_grid: bool) -> None:
    if places.size and not 0 <= places.min() <= places.max() < symbols.shape[1]:
        raise CmirError(f"There are only {symbols.shape[1]} OFDM symbols.")
    starts = simd.dense(SUBCARRIERS * places.T, np.int64)
    lines = symbols.reshape(len(symbols), symbols.shape[1] * SUBCARRIERS)
    _transpose(lines, starts, _IN_ORDER, data.reshape(-1), towards_grid)


@kernel
def _broadcast(variance: Real, values: Real) -> None:
    (subcarriers, streams, rows), count = variance.shape, values.shape[1]
    for stream in range(len(values)):
        own, at = min(stream, streams - 1), stream * count
        for first in range(0, count, SUBCARRIERS):
            row, size = first // SUBCARRIERS, min(SUBCARRIERS, count - first)
            if row >= rows:
                simd.copy(values, at + first, values, at, size)
                continue
            for index in range(size):
                subcarrier = min(index * STRIDE % SUBCARRIERS, subcarriers - 1)
                values[stream, first + index] = variance[subcarrier, own, row]


@kernel
def _transpose(
    lines: Complex, starts: Index, order: Index, grid: Complex, towards_grid: bool
) -> None:
    """grid[order[i], slot, port, row] is lines[port, starts[slot, row] + i], or 0 past its end."""
    (ports, length), (slots, rows), lanes = lines.shape, starts.shape, cx.LANES
    tile = simd.aligned(lanes * lanes, np.complex64)
    for run in range(slots * ports):
        slot, port = divmod(run, ports)
        for first in range(0, rows, lanes):
            count = min(lanes, rows - first)
            for place in range(0, SUBCARRIERS, lanes):
                if towards_grid:
                    for row in range(count):
                        at = starts[slot, np.uint64(first + row)] + place
                        value = cx.load_first(lines, port * length + at, max(length - at, 0))
                        cx.store(tile, row * lanes, value)
                        simd.prefetch(lines, port * length + at + 4 * lanes)
                    cx.transpose(tile)
                    for lane in range(lanes):
                        at = (order[np.uint64(place + lane)] * slots * ports + run) * rows + first
                        cx.store_first(grid, at, count, cx.load(tile, lane * lanes))
                        simd.prefetch(grid, at + 2 * lanes)
                else:
                    for lane in range(lanes):
                        at = (order[np.uint64(place + lane)] * slots * ports + run) * rows + first
                        cx.store(tile, lane * lanes, cx.load_first(grid, at, count))
                        simd.prefetch(grid, at + 2 * lanes)
                    cx.transpose(tile)
                    for row in range(count):
                        at = starts[slot, np.uint64(first + row)] + place
                        value = cx.load(tile, row * lanes)
                        cx.store_first(lines, port * length + at, max(length - at, 0), value)
                        simd.prefetch(lines, port * length + at + 4 * lanes)
