"""What was really sent to a user. Only measurements look here; no node may."""

from collections.abc import Sequence

import numpy as np
from galois import FieldArray

from baseband.plan.bursts import Burst
from baseband.relays.coder import Coder, cached_blocks, sum_labels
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
    plan = caches[0].plan
    stage = plan.stages[burst.stage]
    layout, seat = stage.layout, stage.users.index(user)
    wanted = layout.wanted_by(seat)
    blocks = cached_blocks(caches[user], burst, layout.held_by(seat))
    sent = blocks[: len(wanted)].copy()
    for sender in np.unique(layout.sender[wanted]):
        chosen = layout.sender[wanted] == sender
        sent[chosen] = cached_blocks(caches[stage.users[sender]], burst, wanted[chosen])
    if not stage.design.strategy.relay_decodes:
        return Truth(Coder(plan, burst, "fast"), sent, wanted)
    size = stage.design.part.cache
    total = sum((blocks[member::size] for member in range(size)), sent)
    return Truth(Coder(plan, burst, "fast"), total, sum_labels(layout.group[wanted]))
