"""Runs of symbols laid over the subcarriers, row after row."""

from typing import TypeVar

import numpy as np

from phy.arrays import Complex, Real
from phy.errors import CmirError
from phy.jit import kernel
from phy.numerology import SUBCARRIERS

Values = TypeVar("Values", Complex, Real)

STRIDE = 37
"""Symbol i of a row goes on subcarrier i * STRIDE, so that neighbours do not share a fade."""
_TILE = 16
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
