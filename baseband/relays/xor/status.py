"""What a user says that it lacks: in rows for each stage, and block by block if that fits."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from baseband.plan.plan import MAX_PAYLOAD, Plan
from baseband.relays.scheduler import all_rows
from baseband.relays.stagewise import rows_missing
from baseband.relays.xor.segmentation import MessageSegmentation
from baseband.store.reassembly import ReassemblyBuffer
from phy.arrays import Index

_TOO_MANY = 0x80
"""A flag in the first byte, whose other bits give the streams of the cut: 0 if none was heard."""
_GAP = struct.Struct(">BIIB")
_MOST_BUCKETS = 64

Gaps = dict[tuple[int, int, int], int]
"""The blocks that are lacking, by part, codeword and generation."""


@dataclass(frozen=True)
class StatusReport:
    """rows: (stages,). `gaps` is None if they were too many to list."""

    rows: Index
    gaps: Gaps | None


class StatusFormat:
    """One length for a plan, whatever the cut. Stage i is counted in bucket i mod buckets."""

    def __init__(self, plan: Plan) -> None:
        networks = [plan.network, *map(plan.network.with_streams, plan.schedule.narrower)]
        stages = max(sum(part.stages for part in network.parts) for network in networks)
        blocks = max(plan.files[file].size for file in plan.wants) // MAX_PAYLOAD
        self._buckets, self._gaps = min(stages, _MOST_BUCKETS), min(4 + blocks // 50, 64)
        self.size = 1 + self._buckets + self._gaps * _GAP.size

    def nothing_heard(self) -> bytes:
        return bytes(self.size)

    def pack(
        self, cut: MessageSegmentation, user: int, buffers: Sequence[ReassemblyBuffer]
    ) -> bytes:
        rows = rows_missing(cut.plan, user, buffers)
        buckets = bytes(max(rows[at :: self._buckets], default=0) for at in range(self._buckets))
        vacancies = [buffer.vacancies() for buffer in buffers]
        if sum(map(np.count_nonzero, vacancies)) > self._gaps:
            return (bytes([cut.streams | _TOO_MANY]) + buckets).ljust(self.size, b"\0")
        gaps = b""
        for part, lacking in enumerate(vacancies):
            own = cut.sums.wanted_by(part, user)
            for place, generation in np.argwhere(lacking).tolist():
                packet, split = divmod(place, cut.splits(part))
                codeword = own[packet].index * cut.splits(part) + split
                gaps += _GAP.pack(part, codeword, generation, lacking[place, generation])
        return (bytes([cut.streams]) + buckets + gaps).ljust(self.size, b"\0")

    def unpack(self, cut: MessageSegmentation, status: bytes) -> StatusReport:
        if status[0] & ~_TOO_MANY != cut.streams:
            return StatusReport(all_rows(cut.plan)[0], None)
        buckets = np.frombuffer(status, np.uint8, self._buckets, 1).astype(int)
        rows = np.resize(buckets, len(cut.plan.stages))
        if status[0] & _TOO_MANY:
            return StatusReport(rows, None)
        listed = _GAP.iter_unpack(status[1 + self._buckets :])
        return StatusReport(rows, {(row[0], row[1], row[2]): row[3] for row in listed if row[3]})
