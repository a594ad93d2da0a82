"""What was really sent to a user. Only measurements look here; no node may."""

from collections.abc import Sequence

from galois import FieldArray

from baseband.plan.bursts import Burst
from baseband.relays.coder import Coder
from baseband.relays.registry import SENT_TO
from baseband.store.cache import Cache
from phy.arrays import Bits, Complex, Index, Real
from phy.coding import erasure


class Truth:
    """What a user should have decoded from a burst. The bits and symbols have a row a block."""

    def __init__(self, coder: Coder, blocks: FieldArray, labels: Index) -> None:
        self._modem, self._seeds = coder.modem, coder.seeds(labels)
        self.payload = erasure.to_bytes(blocks)
        self.coded: Bits = self._modem.encode(coder.bits(blocks))
        self.symbols = self._modem.modulate(self.coded, self._seeds)

    def demodulate(self, symbols: Complex, variance: Real) -> Real:
        return self._modem.demodulate(symbols, variance, self._seeds)


def sent_to(user: int, burst: Burst, caches: Sequence[Cache]) -> Truth:
    """Rebuilt from the senders' caches."""
    blocks_of = SENT_TO[burst.plan.schedule.strategy.relay]
    caches = [cache.under(burst.plan) for cache in caches]
    return Truth(Coder(burst, "fast"), *blocks_of(user, burst, caches))
