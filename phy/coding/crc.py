"""CRC-32 as in zlib and Ethernet, appended lowest byte first."""

import numpy as np

from phy.arrays import Bits, Bytes, Index, Mask
from phy.kernels import simd
from phy.kernels.jit import kernel

CRC_BYTES = 4

_POLYNOMIAL = 0xEDB88320
_RESIDUE = 0x2144DF1C
"""The CRC of any bytes followed by their own CRC."""


def attach(payload: Bytes) -> Bits:
    """payload: (blocks, n). Returns it and its CRC as bits, highest first: (blocks, 8 n + 32)."""
    spread = np.empty((len(payload), payload.shape[1] + CRC_BYTES), np.uint64)
    _attach(simd.dense(payload, np.uint8), _TABLES, _SPREAD, spread)
    return spread.view(np.uint8)


def check(blocks: Bytes) -> Mask:
    """Which of (blocks, n + 4) are intact: (blocks,). All zeros, a dead link's output, is not."""
    intact = np.empty(len(blocks), bool)
    _check(simd.dense(blocks, np.uint8), _TABLES, intact)
    return intact


def _tables() -> Index:
    """Entry [i, b] is the remainder of byte b followed by i zero bytes: (8, 256)."""
    remainders = [np.arange(256, dtype=np.uint32)]
    for _ in range(64):
        last = remainders[-1]
        remainders.append((last >> 1) ^ (last & 1) * np.uint32(_POLYNOMIAL))
    return np.array(remainders[8::8])


_TABLES = _tables()
_SPREAD = np.unpackbits(np.arange(256, dtype=np.uint8)).view(np.uint64)
"""The eight bits of each byte."""


@kernel
def _attach(payload: Bytes, tables: Index, spread: Index, blocks: Index) -> None:
    length = payload.shape[1]
    for block in range(len(blocks)):
        for i in range(length):
            blocks[block, i] = spread[payload[block, i]]
        checksum = _checksum(payload, block, length, tables)
        for i in range(CRC_BYTES):
            blocks[block, length + i] = spread[checksum >> 8 * i & 255]


@kernel
def _check(blocks: Bytes, tables: Index, intact: Mask) -> None:
    length = blocks.shape[1]
    for block in range(len(blocks)):
        intact[block] = length > CRC_BYTES and _checksum(blocks, block, length, tables) == _RESIDUE


@simd.inline
def _checksum(blocks: Bytes, block: int, length: int, tables: Index) -> int:
    """Of a block's first `length` bytes, eight at a time."""
    remainder, start = 0xFFFFFFFF, block * blocks.shape[1]
    for group in range(length // 8):
        word, remainder = np.int64(simd.bits_from(blocks, 8 * start + 64 * group)) ^ remainder, 0
        for i in range(8):
            remainder ^= tables[7 - i, (word >> 8 * i) & 255]
    for i in range(length - length % 8, length):
        remainder = (remainder >> 8) ^ tables[0, (blocks[block, i] ^ remainder) & 255]
    return remainder ^ 0xFFFFFFFF
