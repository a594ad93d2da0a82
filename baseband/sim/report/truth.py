"""What was really sent to a user, and its errors. Only measurements look here; no node may."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import Burst
from baseband.relays.coder import Coder, Decoded
from baseband.relays.registry import SENT_TO
from baseband.store.cache import Cache
from phy.arrays import Complex, Index, Real
from phy.coding import erasure
from phy.kernels import simd
from phy.kernels.jit import kernel
from phy.modem import transmit_packed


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


class Truth:
    """What a user should have decoded from a burst. The bits and symbols have a row a block."""

    def __init__(self, coder: Coder, blocks: FieldArray, labels: Index) -> None:
        self.payload, self._coded_bits = erasure.to_bytes(blocks), coder.modem.coded_bits
        sent = coder.bits(blocks), coder.seeds(labels)
        self.symbols, self._coded = transmit_packed(coder.modem, *sent)

    def errors(self, decoded: Decoded) -> BurstErrors:
        """Of one user's `decoded` burst against this."""
        symbols = simd.dense(decoded.symbols, np.complex64).reshape(self.symbols.shape)
        variance = simd.dense(decoded.variance, np.float32).reshape(symbols.shape)
        wrong = np.bitwise_count(decoded.payload ^ self.payload).sum(axis=2, dtype=np.uint32)
        raw = np.bitwise_count(decoded.hard.reshape(self._coded.shape) ^ self._coded)
        return BurstErrors(
            frames=wrong.size,
            frame_errors=int(np.count_nonzero(wrong | ~decoded.good)),
            bits=8 * self.payload.size,
            bit_errors=int(wrong.sum()),
            raw_bits=len(symbols) * self._coded_bits,
            raw_errors=int(raw.sum(dtype=np.uint32)),
            symbols=symbols.size,
            error_power=_error_power(symbols, variance, self.symbols),
        )


@kernel
def _error_power(estimates: Complex, variance: Real, sent: Complex) -> float:
    total = 0.0
    for block in range(len(sent)):
        for i in range(sent.shape[1]):
            shrink = np.float32(1) / (np.float32(1) + variance[block, i])
            found, true = estimates[block, i], sent[block, i]
            real, imaginary = found.real * shrink - true.real, found.imag * shrink - true.imag
            total += real * real + imaginary * imaginary
    return total


def sent_to(user: int, burst: Burst, caches: Sequence[Cache]) -> Truth:
    """Rebuilt from the senders' caches."""
    blocks_of = SENT_TO[burst.plan.schedule.strategy.relay]
    caches = [cache.under(burst.plan) for cache in caches]
    return Truth(Coder(burst, "fast"), *blocks_of(user, burst, caches))
