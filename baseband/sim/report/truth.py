"""What was really sent to a user, and its errors. Only measurements look here; no node may."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import Burst
from baseband.relays.coder import Coder, Decoded
from baseband.relays.registry import SENT_TO
from baseband.store.cache import Cache
from phy.arrays import Bits, Complex, Index
from phy.coding import erasure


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
        self._modem, self._seeds = coder.modem, coder.seeds(labels)
        self.payload = erasure.to_bytes(blocks)
        self.coded: Bits = self._modem.encode(coder.bits(blocks))
        self.symbols: Complex = self._modem.modulate(self.coded, self._seeds)

    def errors(self, decoded: Decoded) -> BurstErrors:
        wrong = np.bitwise_count(decoded.payload ^ self.payload).sum(axis=2, dtype=np.int64)
        received = decoded.symbols.reshape(self.symbols.shape)
        variance = decoded.variance.reshape(received.shape)
        llr = self._modem.demodulate(received, variance, self._seeds)
        error = received * (1 / (1 + variance)) - self.symbols
        return BurstErrors(
            frames=wrong.size,
            frame_errors=int(np.count_nonzero((wrong > 0) | ~decoded.good)),
            bits=8 * self.payload.size,
            bit_errors=int(wrong.sum()),
            raw_bits=self.coded.size,
            raw_errors=int(np.count_nonzero(np.signbit(llr) != self.coded)),
            symbols=received.size,
            error_power=float(np.square(error.view(np.float32)).sum()),
        )


def sent_to(user: int, burst: Burst, caches: Sequence[Cache]) -> Truth:
    """Rebuilt from the senders' caches."""
    blocks_of = SENT_TO[burst.plan.schedule.strategy.relay]
    caches = [cache.under(burst.plan) for cache in caches]
    return Truth(Coder(burst, "fast"), *blocks_of(user, burst, caches))
