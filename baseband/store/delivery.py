"""A user's file, joined from its cache and its reassembly buffers, and checked against the plan."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from baseband.store.cache import Cache, held_runs
from baseband.store.storage import CHUNK_BYTES
from phy.arrays import Bytes
from waveforms.atomic import staged


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """What one user ended with.

    Attributes:
        user: The user, from 1.
        name: The name of the file that it wanted.
        ok: Whether it has that file, with the right SHA-256.
        lost_blocks: The code blocks that it still lacks.
        path: Where the file was written, if it was delivered and a folder was given.
        data: The file's bytes, if it was delivered and no folder was given.

    Examples:
        >>> from baseband import run_exchange
        >>> first = run_exchange({"a.txt": b"one", "b.txt": b"two"}).files[0]
        >>> first.user, first.name, first.ok, first.data
        (1, 'a.txt', True, b'one')
    """

    user: int
    name: str
    ok: bool
    lost_blocks: int
    path: Path | None = None
    data: bytes | None = field(default=None, repr=False)


class Collected(Protocol):
    """What a user has received of one part of its file."""

    @property
    def blocks_missing(self) -> int: ...

    def repair(self) -> None:
        """Called once, when nothing is missing, before `section`."""

    def section(self) -> Bytes:
        """Returns (lacked subpackets, bytes with any padding)."""


def deliver(cache: Cache, buffers: Sequence[Collected], path: Path | None) -> Delivery:
    entry = cache.plan.files[cache.plan.wants[cache.user]]
    lost = sum(buffer.blocks_missing for buffer in buffers)
    digest, data = hashlib.sha256(), None
    if not lost:
        for buffer in buffers:
            buffer.repair()
        data = b"".join(_pieces(cache, buffers)) if path is None else None
        for piece in _pieces(cache, buffers) if data is None else [data]:
            digest.update(piece)
    ok = not lost and digest.hexdigest() == entry.sha256
    if ok and path is not None:
        with staged(path) as (draft,), draft.open("wb") as file:
            file.writelines(_pieces(cache, buffers))
    return Delivery(
        user=cache.plan.members[cache.user] + 1,
        name=entry.name,
        ok=ok,
        lost_blocks=lost,
        path=path if ok else None,
        data=data if ok else None,
    )


def _pieces(cache: Cache, buffers: Sequence[Collected]) -> Iterator[bytes]:
    """The file's bytes in order, in bounded pieces."""
    plan, file = cache.plan, cache.plan.wants[cache.user]
    for index, part in enumerate(plan.network.parts):
        size, left = plan.subpacket_bytes(index, file), len(plan.span(index, file))
        step = max(1, CHUNK_BYTES // max(1, size))
        taken = {True: 0, False: 0}
        for start, stop, holds in held_runs(part, cache.user):
            end = taken[holds] + stop - start
            for row in range(taken[holds], end, step):
                for column in range(0, size, CHUNK_BYTES):
                    section = cache.section(index, file) if holds else buffers[index].section()
                    columns = slice(column, min(column + CHUNK_BYTES, size))
                    piece = section[row : min(row + step, end), columns].tobytes()[:left]
                    left -= len(piece)
                    yield piece
            taken[holds] = end
