"""CRC-32 as in zlib and Ethernet, appended lowest byte first."""

import numpy as np

from phy.arrays import Bytes, Index, Mask
from phy.kernels import simd
from phy.kernels.jit import kernel

CRC_BYTES = 4

_POLYNOMIAL = 0xEDB88320
_RESIDUE = 0x2144DF1C
"""The CRC of any bytes followed by their own CRC."""


def attach(payload: Bytes) -> Bytes:
    """payload: (blocks, n). Returns (blocks, n + 4)."""
    sums = _checksums(payload).astype("<u4", copy=False).view(np.uint8)
    return np.concatenate([payload, sums.reshape(-1, CRC_BYTES)], axis=1)


def check(blocks: Bytes) -> Mask:
    """Which of (blocks, n + 4) are intact: (blocks,). All zeros, a dead link's output, is not."""
    intact: Mask = (_checksums(blocks) == _RESIDUE) & (blocks.shape[1] > CRC_BYTES)
    return intact


def _checksums(rows: Bytes) -> Index:
    sums = np.empty(len(rows), np.uint32)
    _divide(simd.dense(rows, np.uint8), _TABLES, sums)
    return sums


def _tables() -> Index:
    """Entry [i, b] is the remainder of byte b followed by i zero bytes: (8, 256)."""
    remainders = [np.arange(256, dtype=np.uint32)]
    for _ in range(64):
        last = remainders[-1]
        remainders.append((last >> 1) ^ (last & 1) * np.uint32(_POLYNOMIAL))
    return np.array(remainders[8::8])


_TABLES = _tables()


@kernel
def _divide(rows: Bytes, tables: Index, sums: Index) -> None:
    length = rows.shape[1]
    for block in range(len(rows)):
        row = rows[block]
        remainder = 0xFFFFFFFF
        for group in range(length // 8):
            following = 0
            for i in range(8):
                following ^= tables[7 - i, (row[8 * group + i] ^ (remainder >> 8 * i)) & 255]
            remainder = following
        for i in range(length - length % 8, length):
            remainder = (remainder >> 8) ^ tables[0, (row[i] ^ remainder) & 255]
        sums[block] = remainder ^ 0xFFFFFFFF
