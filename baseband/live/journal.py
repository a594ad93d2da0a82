"""Kept blocks: reassembly buffers that outlive their process, in a file that is appended to.

The file is a head, then records, each after its length and its CRC-32. A kill can tear only the
last, which is dropped. A record starts with its buffer's name, or the SHA-256 of a longer one.
"""

import hashlib
import struct
import zlib
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from baseband.plan.plan import Plan, Segmentation
from baseband.store.reassembly import BufferPool, ReassemblyBuffer
from baseband.store.storage import naming
from phy.arrays import Bytes, Index, Mask
from phy.errors import CmirError

JOURNAL_VERSION = 1
_MAGIC = b"CMIRKEPT"
_HEAD = struct.Struct(">8sHH32s")
_ENVELOPE = struct.Struct(">II")
_KEY_BYTES = 32
_RECORD = struct.Struct(f">{_KEY_BYTES}sIIII")

Keep = Callable[[Index, range, Bytes, Mask], None]


class Journal(BufferPool):
    """A user's buffers, kept in `folder`. `restored` counts the blocks of an earlier process."""

    def __init__(self, folder: Path, plan: Plan, user: int) -> None:
        super().__init__(folder)
        self.path, self.restored = folder / f".cmir-{plan.tag.hex()}-user{user + 1}.blocks", 0
        self._records: dict[bytes, list[int]] = defaultdict(list)
        head = _HEAD.pack(_MAGIC, JOURNAL_VERSION, user + 1, plan.digest)
        folder.mkdir(parents=True, exist_ok=True)
        self._file = self.path.open("a+b")
        try:
            with naming(self.path):
                self._start(head)
        except (OSError, CmirError):
            self._close_file()
            raise

    def buffer(
        self, name: str, segmentation: Segmentation, field_bits: int, lacking: Mask, filled: Index
    ) -> ReassemblyBuffer:
        key = name.encode().ljust(_KEY_BYTES, b"\0")
        key = key if len(key) == _KEY_BYTES else hashlib.sha256(key).digest()
        buffer = _KeptBuffer(
            partial(self._append, key), segmentation, field_bits, lacking, filled, self.near
        )
        for offset in self._records[key]:
            self._file.seek(offset)
            ReassemblyBuffer.add(buffer, *_unpack(self._read(), segmentation.payload))
        return buffer

    def close(self, keep: bool) -> None:
        """A journal without a block is never kept."""
        self._close_file()
        if not (keep and any(self._records.values())):
            self.path.unlink(missing_ok=True)

    def _start(self, head: bytes) -> None:
        self._file.seek(0)
        if (found := self._file.read(_HEAD.size)) == head:
            self._index()
        elif len(found) == _HEAD.size and found[:8] == _MAGIC and found[8:10] > head[8:10]:
            raise CmirError(f"{self.path} is from a newer cmir. Upgrade cmir, or remove that file.")
        else:
            self._file.truncate(0)
            self._file.write(head)
            self._file.flush()

    def _close_file(self) -> None:
        with suppress(OSError):  # It would repeat a write whose failure has been reported.
            self._file.close()

    def _index(self) -> None:
        end = self._file.tell()
        while record := self._read():
            key, count, *blocks = _RECORD.unpack_from(record)
            self._records[key].append(end)
            self.restored += record[_RECORD.size + 4 * count :][
                : count * len(range(*blocks))
            ].count(1)
            end = self._file.tell()
        self._file.truncate(end)

    def _read(self) -> bytes:
        """The next record, or nothing if it is torn or damaged."""
        envelope = self._file.read(_ENVELOPE.size)
        size, checksum = _ENVELOPE.unpack(envelope.ljust(_ENVELOPE.size, b"\xff"))
        if size > self.path.stat().st_size:
            return b""
        record = self._file.read(size)
        return record if zlib.crc32(record) == checksum else b""

    def _append(
        self, key: bytes, subpackets: Index, blocks: range, payload: Bytes, good: Mask
    ) -> None:
        record = _RECORD.pack(key, len(subpackets), blocks.start, blocks.stop, blocks.step)
        record += subpackets.astype(">u4").tobytes() + good.tobytes() + payload[good].tobytes()
        self._records[key].append(self._file.seek(0, 2))
        with naming(self.path):
            self._file.write(_ENVELOPE.pack(len(record), zlib.crc32(record)) + record)
            self._file.flush()


class _KeptBuffer(ReassemblyBuffer):
    def __init__(self, keep: Keep, *layout: Any) -> None:
        super().__init__(*layout)
        self._keep = keep

    def add(self, subpackets: Index, blocks: range, payload: Bytes, good: Mask) -> None:
        before = self.blocks_missing
        super().add(subpackets, blocks, payload, good)
        if self.blocks_missing < before:
            self._keep(subpackets, blocks, payload, good)


def _unpack(record: bytes, size: int) -> tuple[Index, range, Bytes, Mask]:
    _, count, *bounds = _RECORD.unpack_from(record)
    blocks, at = range(*bounds), _RECORD.size + 4 * count
    subpackets = np.frombuffer(record, ">u4", count, _RECORD.size).astype(int)
    good = np.frombuffer(record, bool, count * len(blocks), at).reshape(count, -1)
    payload = np.zeros((*good.shape, size), np.uint8)
    payload[good] = np.frombuffer(record[at + good.size :], np.uint8).reshape(-1, size)
    return subpackets, blocks, payload, good
