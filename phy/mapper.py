"""Scrambling, QAM mapping and resource mapping in one pass, from coded bits to a grid."""

import numpy as np

from phy import qam
from phy.arrays import Bits, Complex, Index
from phy.coding import scrambler
from phy.grid import STRIDE
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.numerology import SUBCARRIERS


def map_to_grid(coded: Bits, order: int, seeds: Index, streams: int) -> Complex:
    """`qam.map_bits` and then `grid.to_subcarriers`, for arguments that have been checked.

    coded: (streams * blocks, bits). seeds: (streams * blocks,).
    Returns (subcarriers, streams, rows), with as few rows as hold a stream's blocks.
    """
    width = order.bit_length() - 1
    rows = -(-coded.size // (streams * width * SUBCARRIERS))
    grid = np.empty((SUBCARRIERS, streams, rows), np.complex64)
    _map_to_grid(coded, seeds, qam._points_by_byte(order), width, grid)
    return grid


@kernel
def _map_to_grid(coded: Bits, seeds: Index, points: Complex, width: int, grid: Complex) -> None:
    (_, streams, rows), length = grid.shape, coded.shape[1]
    blocks, count, words = len(coded) // streams, length // width, -(-length // 64)
    last, packed = simd.aligned(64, np.uint8), simd.aligned(words, np.uint64)
    table, cells, octets = points.T.copy(), grid.reshape(-1), packed.view(np.uint8)
    step = SUBCARRIERS * width // 8
    for index in range(streams * blocks):
        stream, block = divmod(index, blocks)
        scrambler.fill(seeds[index], packed, words)
        for word in range(words - 1):
            packed[word] ^= simd.pack(simd.load(coded, index * length + 64 * word) > 0)
        simd.copy(last, 0, coded, index * length + 64 * (words - 1), length - 64 * (words - 1))
        packed[words - 1] ^= simd.pack(simd.load(last, 0) > 0)
        for first in range(min(count, SUBCARRIERS)):
            cell = _cell(block * count + first, stream, streams, rows)
            filled = (count - first + SUBCARRIERS - 1) // SUBCARRIERS
            if len(table) * width == 8:  # No symbol straddles two bytes.
                place, octet = first & len(table) - 1, first * width >> 3
                for row in range(filled):
                    cells[np.uint64(cell + row)] = table[
                        place, octets[np.uint64(octet + row * step)]
                    ]
                continue
            for row in range(filled):
                label = simd.bits_from(packed, (first + row * SUBCARRIERS) * width)
                cells[np.uint64(cell + row)] = table[0, label & np.uint64(255)]
    for stream in range(streams):
        for position in range(blocks * count, rows * SUBCARRIERS):
            cells[_cell(position, stream, streams, rows)] = 0


@simd.inline
def _cell(position: int, stream: int, streams: int, rows: int) -> int:
    """Where a stream's symbol lies in the flattened grid."""
    return (position * STRIDE % SUBCARRIERS * streams + stream) * rows + position // SUBCARRIERS
