"""The scrambler: SplitMix64 in counter mode, lowest bit first."""

from typing import Any

import numpy as np

from phy.arrays import Bits, Index
from phy.kernels import simd
from phy.kernels.jit import kernel

GAMMA = np.uint64(0x9E3779B97F4A7C15)


def sequence(seeds: Index, length: int) -> Bits:
    """seeds: (blocks,). Returns each one's first bits, (blocks, length)."""
    packed = words(seeds, length).astype("<u8", copy=False).view(np.uint8)
    return np.unpackbits(packed, axis=1, count=length, bitorder="little")


def words(seeds: Index, length: int) -> Index:
    """At least `length` bits for each seed, 64 to a word: uint64 (blocks, words)."""
    seeds = simd.dense(seeds, np.uint64)
    result = np.empty((len(seeds), -(-length // 64)), np.uint64)
    _fill(seeds, result)
    return result


@simd.inline
def mix(state: Any) -> Any:
    """SplitMix64's output for a state, or for a vector of them."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@simd.inline
def fill(seed: np.uint64, row: Index, count: int) -> None:
    """Writes the first `count` words of one seed's sequence."""
    # Mixed once, so that no simple rule for seeds gives shifted copies of one sequence.
    state = mix(seed + GAMMA)
    for word in range(count):
        state += GAMMA
        row[word] = mix(state)


@simd.inline
def fill_if_seeded(seeds: Index, block: int, row: Index, count: int) -> None:
    """`fill` for that block's seed, or zeros if there are no seeds."""
    if len(seeds):
        fill(seeds[block], row, count)
    else:
        for word in range(count):
            row[word] = 0


@kernel
def _fill(seeds: Index, result: Index) -> None:
    for block in range(len(seeds)):
        fill(seeds[block], result[block], result.shape[1])
