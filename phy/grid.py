"""Runs of symbols laid over the subcarriers, row after row."""

from typing import TypeVar

import numpy as np

from phy.arrays import Complex, Index, Real, checked
from phy.errors import CmirError
from phy.kernels.jit import kernel
from phy.numerology import SUBCARRIERS

Values = TypeVar("Values", Complex, Real)

STRIDE = 37
"""Symbol i of a row goes on subcarrier i * STRIDE, so that neighbours do not share a fade."""
_TILE = 8
"""Rows that are transposed together, so that both sides stay in the first-level cache."""


def to_subcarriers(symbols: Complex, rows: int) -> Complex:
    """symbols: (streams, count). Returns (subcarriers, streams, rows), with zeros after them."""
    _check_room(symbols.shape[1], rows)
    return _scatter(symbols, rows)


def from_subcarriers(grid: Values, count: int) -> Values:
    """grid: (subcarriers, streams, rows). Returns the first symbols, (streams, count)."""
    if grid.ndim != 3 or len(grid) != SUBCARRIERS:
        raise CmirError(f"A grid has the shape ({SUBCARRIERS}, streams, rows), not {grid.shape}.")
    _check_room(count, grid.shape[2])
    return _gather(grid, count)


def _check_room(count: int, rows: int) -> None:
    if count > rows * SUBCARRIERS:
        raise CmirError(f"{count} symbols do not fit {rows} rows of {SUBCARRIERS} subcarriers.")


@kernel
def _scatter(symbols: Complex, rows: int) -> Complex:
    streams, count = symbols.shape
    grid = np.empty((SUBCARRIERS, streams, rows), np.complex64)
    for stream in range(streams):
        for first in range(0, rows, _TILE):
            last = min(first + _TILE, rows)
            for place in range(SUBCARRIERS):
                subcarrier = np.uint64(place * STRIDE) % np.uint64(SUBCARRIERS)
                for row in range(first, last):
                    index = np.uint64(row * SUBCARRIERS + place)
                    value = symbols[stream, index] if index < count else np.complex64(0)
                    grid[subcarrier, stream, np.uint64(row)] = value
    return grid


@kernel
def _gather(grid: Values, count: int) -> Values:
    streams, rows = grid.shape[1], -(-count // SUBCARRIERS)
    symbols = np.empty((streams, count), grid.dtype)
    for stream in range(streams):
        for row in range(rows):
            for place in range(min(SUBCARRIERS, count - row * SUBCARRIERS)):
                subcarrier = np.uint64(place * STRIDE) % np.uint64(SUBCARRIERS)
                symbols[stream, np.uint64(row * SUBCARRIERS + place)] = grid[
                    subcarrier, stream, row
                ]
    return symbols


def by_subcarrier(symbols: Complex, places: Index) -> Complex:
    """The OFDM symbols at `places`, (repeats, slots), of (ports, symbols, subcarriers).

    Returns (subcarriers, slots, ports, repeats), which suits a product on each subcarrier.
    """
    symbols = checked(symbols, np.complex64, "symbols", ("ports", "symbols", SUBCARRIERS))
    data = np.empty((SUBCARRIERS, places.shape[1], len(symbols), len(places)), np.complex64)
    _transpose(symbols, _within(places, symbols), data, True)
    return data


def by_symbol(data: Complex, places: Index, count: int) -> Complex:
    """The inverse of `by_subcarrier`, into `count` OFDM symbols that are otherwise empty."""
    data = checked(data, np.complex64, "data", (SUBCARRIERS, places.shape[1], "ports", len(places)))
    symbols = np.empty((data.shape[2], count, SUBCARRIERS), np.complex64)
    empty = np.ones(count, bool)
    empty[places] = False
    symbols[:, empty] = 0
    _transpose(symbols, _within(places, symbols), data, False)
    return symbols


def _within(places: Index, symbols: Complex) -> Index:
    if places.size and not 0 <= places.min() <= places.max() < symbols.shape[1]:
        raise CmirError(f"There are only {symbols.shape[1]} OFDM symbols.")
    return np.ascontiguousarray(places.T, np.uint64)


@kernel
def _transpose(symbols: Complex, places: Index, data: Complex, towards_data: bool) -> None:
    _, slots, ports, repeats = data.shape
    for port in range(ports):
        for slot in range(slots):
            for first in range(0, repeats, _TILE):
                last = np.uint64(min(first + _TILE, repeats))
                for subcarrier in range(SUBCARRIERS):
                    for repeat in range(np.uint64(first), last):
                        place = places[slot, repeat]
                        if towards_data:
                            data[subcarrier, slot, port, repeat] = symbols[port, place, subcarrier]
                        else:
                            symbols[port, place, subcarrier] = data[subcarrier, slot, port, repeat]
