"""Reassembly buffers: a user's received blocks, and the erasure decoding that completes them."""

from pathlib import Path

import numpy as np

from baseband.plan.plan import Plan, Segmentation
from baseband.scheme.placement import held
from baseband.store.storage import Store
from phy.arrays import Bytes, Index, Mask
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
        self._place = np.cumsum(lacking) - 1
        self._shape = (
            int(lacking.sum()),
            segmentation.rows,
            segmentation.generations,
            segmentation.payload,
        )
        self._store = Store.zeros(self._shape[0] * segmentation.size, near)
        blocks = np.arange(segmentation.blocks).reshape(segmentation.rows, segmentation.generations)
        padding = blocks >= -(-filled // segmentation.payload)[:, None, None]
        self._numbers = np.where(padding, blocks // segmentation.generations, _VACANT).astype(
            np.int32
        )

    def add(self, subpackets: Index, blocks: range, payload: Bytes, good: Mask) -> None:
        """payload: (subpackets, blocks, bytes). good: (subpackets, blocks)."""
        places, content = self._place[subpackets], self._store.view(0, *self._shape)
        if blocks.stop <= self._segmentation.blocks and good.all():
            rows, generations = np.divmod(blocks, self._segmentation.generations)
            homes = places[:, None], rows, generations
            if (self._numbers[homes] == _VACANT).all():  # The usual case, all at once.
                self._numbers[homes], content[homes] = rows, payload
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
        return int((self._numbers == _VACANT).sum())

    def repair(self) -> None:
        """Turn the parity into data. Nothing may be missing."""
        in_order = np.arange(self._segmentation.rows)
        code = erasure.ErasureCode(self._field_bits, self._segmentation.rows)
        for place, generation in np.argwhere((self._numbers != in_order[:, None]).any(axis=1)):
            blocks = self._store.view(0, *self._shape)[place, :, generation]
            symbols = erasure.to_symbols(np.ascontiguousarray(blocks), self._field_bits)
            blocks[:] = erasure.to_bytes(code.decode(symbols, self._numbers[place, :, generation]))
            self._numbers[place, :, generation] = in_order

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
        lacking, file = ~held(plan.network.parts[part], user), plan.wants[user]
        size = plan.subpacket_bytes(part, file)
        filled = np.clip(len(plan.span(part, file)) - np.flatnonzero(lacking) * size, 0, size)
        name = f"part{part}" + f"of{plan.network.max_streams}" * bool(plan.placed)
        return self.buffer(name, plan.segmentations[part], plan.field_bits, lacking, filled)
