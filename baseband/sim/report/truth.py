"""What was really sent to a user, and its errors. Only measurements look here; no node may."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import Burst
from baseband.relays.coder import Coder, Decoded
from baseband.relays.registry import SENT_TO
from baseband.store.cache import Cache
from phy.arrays import Bits, Bytes, Complex, Index, Mask, Real
from phy.coding import erasure
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.mapper import map_to_grid
from phy.modem import Modem
from phy.qam import map_bits

_SHORT_SUM = 2048
"""Single precision rounds a sum of that many symbols' errors well."""


class BurstErrors(NamedTuple):
    """One user's counts, of code blocks (`frames`) and of their payload bits.

    `raw_` counts are of coded bits before decoding. `error_power` sums the squared error of the
    MMSE estimates of unit-power `symbols`. Unbiased estimates have unbounded error in a fade, and
    one fade would set the EVM.
    """

    frames: int
    frame_errors: int
    bits: int
    bit_errors: int
    raw_bits: int
    raw_errors: int
    symbols: int
    error_power: float


@dataclass(frozen=True, eq=False)
class Truth:
    """What should be decoded from a burst. Each array starts with (streams, blocks)."""

    modem: Modem
    payload: Bytes
    coded: Bits
    seeds: Index

    @classmethod
    def encode(cls, coder: Coder, blocks: FieldArray, labels: Index) -> "Truth":
        coded, shape = coder.modem.encode(coder.bits(blocks).view(bool)), blocks.shape[:2]
        payload, seeds = simd.dense(erasure.to_bytes(blocks), np.uint8), coder.seeds(labels)
        return cls(coder.modem, payload, coded.reshape(*shape, -1), seeds.reshape(shape))

    def of_streams(self, streams: Index) -> "Truth":
        return Truth(self.modem, self.payload[streams], self.coded[streams], self.seeds[streams])

    @cached_property
    def symbols(self) -> Complex:
        symbols = map_bits(self._by_block, self.modem.mcs.qam, self.seeds.ravel())
        return symbols.reshape(*self.seeds.shape, -1)

    def grid(self) -> Complex:
        """The symbols as `Coder.encode` gives them, (subcarriers, streams, rows)."""
        return map_to_grid(self._by_block, self.modem.mcs.qam, self.seeds.ravel(), len(self.seeds))

    @property
    def _by_block(self) -> Bits:
        return self.coded.reshape(self.seeds.size, -1)

    def failed(self, decoded: Decoded) -> Mask:
        """Which blocks are wrong, or fail their CRC."""
        return np.asarray((decoded.payload != self.payload).any(axis=2) | ~decoded.good)

    def errors(self, decoded: Decoded) -> BurstErrors:
        """Of one user's `decoded` burst against this."""
        blocks, payload = decoded.good.size, simd.dense(decoded.payload, np.uint8)
        bit_errors = _wrong_bits(payload.ravel(), self.payload.ravel())
        flawless = not bit_errors and np.count_nonzero(decoded.good) == blocks
        coded = np.packbits(self.coded, axis=2, bitorder="little")
        return BurstErrors(
            frames=blocks,
            frame_errors=0 if flawless else int(np.count_nonzero(self.failed(decoded))),
            bits=8 * payload.size,
            bit_errors=bit_errors,
            raw_bits=self.coded.size,
            raw_errors=_wrong_bits(decoded.hard.ravel(), coded.ravel()),
            symbols=self.symbols.size,
            error_power=_error_power(
                decoded.symbols.ravel(), decoded.variance.ravel(), self.symbols.ravel()
            ),
        )


@kernel
def _wrong_bits(found: Bytes, sent: Bytes) -> int:
    whole, count = min(len(found), len(sent)) // 8 * 8, 0
    for bit in range(0, 8 * whole, 64):
        count += simd.ones(simd.bits_from(found, bit) ^ simd.bits_from(sent, bit))
    for index in range(whole, min(len(found), len(sent))):
        count += simd.ones(found[index] ^ sent[index])
    return count


@kernel
def _error_power(estimates: Complex, variance: Real, sent: Complex) -> float:
    found, true = estimates.view(np.float32), sent.view(np.float32)
    lanes, count, total = simd.FLOATS, min(len(estimates), len(variance), len(sent)), 0.0
    sums = simd.aligned(lanes, np.float32)
    for first in range(0, count, _SHORT_SUM):
        own = simd.full(np.float32(0))
        for at in range(first, min(first + _SHORT_SUM, count), lanes):
            shrink = simd.full(np.float32(1)) / (simd.load_first(variance, at, count - at) + 1)
            for half, each in enumerate(simd.interleave(shrink, shrink)):
                start = 2 * at + half * lanes
                error = simd.load_first(found, start, 2 * count - start) * each
                error = error - simd.load_first(true, start, 2 * count - start)
                own = own + error * error
        simd.store(sums, 0, own)
        for lane in range(lanes):
            total += sums[lane]
    return total


def sent_to(user: int, burst: Burst, caches: Sequence[Cache]) -> Truth:
    """Rebuilt from the senders' caches."""
    blocks_of = SENT_TO[burst.plan.schedule.strategy.relay]
    caches = [cache.under(burst.plan) for cache in caches]
    return Truth.encode(Coder(burst, "fast"), *blocks_of(user, burst, caches))
