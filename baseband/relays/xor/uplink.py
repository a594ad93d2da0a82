"""What one user sends on the uplink, as bytes: its sums, then any parity that the plan asks for."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from baseband.plan.plan import Segmentation
from baseband.relays.xor.spans import Spans
from baseband.relays.xor.sums import Sums
from baseband.store.cache import Cache
from baseband.store.storage import Store
from phy.arrays import Bytes
from phy.coding import erasure


@dataclass(frozen=True)
class Protection:
    """The erasure code over each user's sums. `rows` counts the parity's too."""

    segmentation: Segmentation
    rows: int
    field_bits: int

    @classmethod
    def of(cls, sums: Sums) -> "Protection":
        segmentation = Segmentation.cut(max(sums.lengths.values(), default=0), sums.plan.field_bits)
        rows = math.ceil(segmentation.rows * (1 + sums.plan.parity))
        return cls(segmentation, rows, sums.plan.field_bits)

    @property
    def blocks(self) -> int:
        return self.rows * self.segmentation.generations

    @property
    def size(self) -> int:
        return self.blocks * self.segmentation.payload

    def generation(self, store: Store, generation: int) -> Bytes:
        """Returns (rows, payload)."""
        segmentation = self.segmentation
        return store.view(0, self.rows, segmentation.generations, segmentation.payload)[
            :, generation
        ]


def own_sums(sums: Sums, cache: Cache, near: Path | None) -> Store:
    protection = Protection.of(sums)
    segmentation, store = protection.segmentation, Store.zeros(protection.size, near)
    sums.fill(cache, store)
    parity = np.arange(segmentation.rows, protection.rows)
    code = erasure.ErasureCode(protection.field_bits, segmentation.rows)
    for generation in range(segmentation.generations if len(parity) else 0):
        blocks = protection.generation(store, generation)
        data = erasure.to_symbols(
            np.ascontiguousarray(blocks[: segmentation.rows]), code.field_bits
        )
        blocks[segmentation.rows :] = erasure.to_bytes(code.encode(data, parity))
    return store


class ReceivedSums:
    """The relay's copy of one user's sums. `gaps` are the bytes that it does not know."""

    def __init__(self, sums: Sums, user: int, near: Path | None) -> None:
        self._protection, self._length = Protection.of(sums), sums.lengths[user]
        self.store = Store.zeros(self._protection.size, near)
        parity = range(self._protection.segmentation.size, self._protection.size)
        self.gaps = Spans([range(self._length), parity])

    def add(self, run: range, content: Bytes, good: bool) -> None:
        """Bytes that failed their CRC are kept as a guess, but are not known."""
        for gap in self.gaps.within(run):
            self.store.view(gap.start, len(gap))[:] = content[gap.start - run.start :][: len(gap)]
        if good:
            self.gaps.remove(run)

    def lacking(self) -> Spans:
        """The sums that are unknown, once the parity has mended what it can."""
        segmentation = self._protection.segmentation
        if self._protection.rows > segmentation.rows and self.gaps.within(range(self._length)):
            for generation in range(segmentation.generations):
                self._mend(generation)
        return Spans(self.gaps.within(range(self._length)))

    def _mend(self, generation: int) -> None:
        protection, segmentation = self._protection, self._protection.segmentation
        numbers = range(generation, protection.blocks, segmentation.generations)
        runs = [range(n * segmentation.payload, (n + 1) * segmentation.payload) for n in numbers]
        known = np.flatnonzero([not self.gaps.within(run) for run in runs])[: segmentation.rows]
        if len(known) == segmentation.rows and known[-1] >= segmentation.rows:
            blocks = protection.generation(self.store, generation)
            code = erasure.ErasureCode(protection.field_bits, segmentation.rows)
            data = code.decode(erasure.to_symbols(blocks[known], code.field_bits), known)
            blocks[: segmentation.rows] = erasure.to_bytes(data)
            for run in runs[: segmentation.rows]:
                self.gaps.remove(run)
