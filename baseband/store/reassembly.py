"""Reassembly buffers: a user's received blocks, and the erasure decoding that completes them."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from baseband.plan.plan import Plan, Segmentation, ceil_div
from baseband.scheme.network import Part
from baseband.scheme.placement import held
from baseband.store.storage import Store
from phy.arrays import Bytes, Index, Mask, read_only
from phy.coding import erasure

_VACANT = -1


class ReassemblyBuffer:
    """Room for the subpackets of one part that a user lacks.

    Any `rows` distinct blocks of a generation determine it, so a parity block simply waits in the
    place of a lost one.

    lacking: (subpackets,). filled: the bytes of each lacked one that are not known to be zeros.
    """

    def __init__(
        self,
        segmentation: Segmentation,
        field_bits: int,
        lacking: Mask,
        filled: Index,
        near: Path | None,
    ) -> None:
        self._field_bits, self._segmentation = field_bits, segmentation
        self._place = lacking.cumsum() - 1
        rows, generations = segmentation.rows, segmentation.generations
        self._shape = len(filled), rows, generations, segmentation.payload
        self._store = Store.zeros(len(filled) * segmentation.size, near)
        starts = np.arange(0, segmentation.size, segmentation.payload).reshape(rows, generations)
        self._in_order = np.arange(rows, dtype=np.int32)[:, None]
        self._numbers = np.where(starts < filled[:, None, None], _VACANT, self._in_order)

    def add(self, subpackets: Index, blocks: range, payload: Bytes, good: Mask) -> None:
        """payload: (subpackets, blocks, bytes). good: (subpackets, blocks)."""
        places, content = self._place[subpackets], self._store.view(0, *self._shape)
        if blocks.stop <= self._segmentation.blocks and np.count_nonzero(good) == good.size:
            homes = places, slice(blocks.start, blocks.stop, blocks.step)
            numbers = self._numbers.reshape(len(content), -1)
            if not np.count_nonzero(numbers[homes] != _VACANT):  # The usual case, all at once.
                numbers[homes] = [block // self._segmentation.generations for block in blocks]
                content.reshape(*numbers.shape, -1)[homes] = payload
                return
        for column, block in enumerate(blocks):
            row, generation = divmod(block, self._segmentation.generations)
            number = row % 2**self._field_bits
            present = self._numbers[places, :, generation]
            vacant = present == _VACANT
            new = good[:, column] & vacant.any(axis=1) & ~(present == number).any(axis=1)
            slot = vacant.argmax(axis=1)
            if number < self._segmentation.rows:
                slot[vacant[:, number]] = number
            self._numbers[places[new], slot[new], generation] = number
            content[places[new], slot[new], generation] = payload[new, column]

    def vacancies(self) -> Index:
        """The blocks that each generation lacks. Returns (lacked subpackets, generations)."""
        return np.asarray((self._numbers == _VACANT).sum(axis=1))

    def rows_missing(self, subpackets: Index) -> int:
        """The fewest fresh rows that could complete these subpackets."""
        return int((self._numbers[self._place[subpackets]] == _VACANT).sum(axis=1).max())

    @property
    def blocks_missing(self) -> int:
        return int(np.count_nonzero(self._numbers == _VACANT))

    def repair(self) -> None:
        """Turn the parity into data. Nothing may be missing."""
        displaced = self._numbers != self._in_order
        if not np.count_nonzero(displaced):
            return
        code = erasure.ErasureCode(self._field_bits, self._segmentation.rows)
        for place, generation in np.argwhere(displaced.any(axis=1)):
            blocks = self._store.view(0, *self._shape)[place, :, generation]
            symbols = erasure.to_symbols(np.ascontiguousarray(blocks), self._field_bits)
            blocks[:] = erasure.to_bytes(code.decode(symbols, self._numbers[place, :, generation]))
        self._numbers[:] = self._in_order

    def section(self) -> Bytes:
        """Returns (lacked subpackets, bytes with their padding)."""
        return self._store.view(0, self._shape[0], self._segmentation.size)


class BufferPool:
    """Where a user keeps its buffers: in memory, or on the disk of `near` if they are large."""

    def __init__(self, near: Path | None = None) -> None:
        self.near = near

    def buffer(
        self, name: str, segmentation: Segmentation, field_bits: int, lacking: Mask, filled: Index
    ) -> ReassemblyBuffer:
        """Under one plan, the same user's buffers of the same `name` collect the same blocks."""
        return ReassemblyBuffer(segmentation, field_bits, lacking, filled, self.near)

    def file_buffer(self, plan: Plan, part: int, user: int) -> ReassemblyBuffer:
        """For subpackets of the user's file. Blocks past its end are known without being sent."""
        span = plan.span(part, plan.wants[user])
        lacking, filled = _lacked(plan.network.parts[part], user, len(span))
        name = f"part{part}" + f"of{plan.network.max_streams}" * bool(plan.placed)
        return self.buffer(name, plan.segmentations[part], plan.field_bits, lacking, filled)


@lru_cache(maxsize=64)
def _lacked(part: Part, user: int, span_bytes: int) -> tuple[Mask, Index]:
    """`lacking` and `filled` for a file that has that many bytes in the part."""
    lacking, size = ~held(part, user), ceil_div(span_bytes, part.subpackets)
    filled = np.clip(span_bytes - np.flatnonzero(lacking) * size, 0, size)
    return read_only(lacking), read_only(filled)
