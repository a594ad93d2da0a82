"""A user's cache: its own subpackets of every file, and nothing else."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np

from baseband.plan.library import Original
from baseband.plan.plan import Plan
from baseband.scheme.network import Part
from baseband.scheme.placement import held
from baseband.store.storage import CHUNK_BYTES, Store
from phy.arrays import Bytes, Index, Mask


class Cache:
    """`store` holds, for each part and then each file, the held subpackets in order.

    `files` lists the files that it has a share of, if that is not all.
    """

    def __init__(
        self, plan: Plan, user: int, store: Store, files: Sequence[int] | None = None
    ) -> None:
        self.plan, self.user, self._store = plan, user, store
        self._held = [held(part, user) for part in plan.network.parts]
        self._rows = [np.cumsum(mask) - 1 for mask in self._held]
        self._offsets, _ = _sections(plan, files)

    def read(self, part: int, files: Index, subpackets: Index, blocks: range) -> Bytes:
        """Data blocks of some subpackets, with zeros past the end of a shorter file's.

        files, subpackets: (streams,). Returns (streams, blocks, payload).
        """
        if not self._held[part][subpackets].all():
            raise LookupError(f"User {self.user + 1} does not hold that subpacket.")
        payload = self.plan.segmentations[part].payload
        result = np.zeros((len(files), len(blocks), payload), np.uint8)
        sources = self._subpackets(part, files.tolist(), self._rows[part][subpackets].tolist())
        for target, source in zip(result, sources, strict=True):
            if blocks.step == 1:
                piece = source[blocks.start * payload : blocks.stop * payload]
                target.reshape(-1)[: len(piece)] = piece
                continue
            whole, rest = divmod(len(source), payload)
            cut = source[: whole * payload].reshape(whole, payload)
            piece = cut[blocks.start : blocks.stop : blocks.step]
            target[: len(piece)] = piece
            if whole in blocks:
                target[blocks.index(whole), :rest] = source[whole * payload :]
        return result

    def _subpackets(self, part: int, files: list[int], rows: list[int]) -> Iterator[Bytes]:
        sections = {file: self.section(part, file) for file in set(files)}
        return (sections[file][row] for file, row in zip(files, rows, strict=True))

    def under(self, plan: Plan) -> "Cache":
        """The same bytes, to `read` as the subpackets of `plan`, which may be one of `choices`."""
        return _Resplit(plan, self) if plan.placed else self

    def packet(self, part: int, file: int, packet: int) -> Bytes:
        """The subpackets of one packet, end to end. Returns (bytes,)."""
        splits = self.plan.network.parts[part].splits
        if not self._held[part][packet * splits]:
            raise LookupError(f"User {self.user + 1} does not hold that packet.")
        row = self._rows[part][packet * splits]
        return self.section(part, file)[row : row + splits].reshape(-1)

    def section(self, part: int, file: int) -> Bytes:
        """Returns (held subpackets, bytes)."""
        shape = (int(self._rows[part][-1]) + 1, self.plan.subpacket_bytes(part, file))
        return self._store.view(self._offsets[part, file], *shape)


class _Resplit(Cache):
    def __init__(self, plan: Plan, placed: Cache) -> None:
        super().__init__(plan, placed.user, placed._store, plan.wants)
        self._placed = placed

    def _subpackets(self, part: int, files: list[int], rows: list[int]) -> Iterator[Bytes]:
        splits, placed = (
            plan.network.parts[part].splits for plan in (self.plan, self._placed.plan)
        )
        for file, row in zip(files, rows, strict=True):
            (packet, split), size = divmod(row, splits), self.plan.subpacket_bytes(part, file)
            whole = self._placed.section(part, file)[packet * placed : (packet + 1) * placed]
            yield whole.reshape(-1)[split * size : (split + 1) * size]


def cache_bytes(plan: Plan, files: Sequence[int] | None = None) -> int:
    return _sections(plan, files)[1]


def cache_content(
    plan: Plan, user: int, library: Sequence[Original], files: Sequence[int] | None = None
) -> Iterator[bytes]:
    """The placement: the bytes of the user's store, in bounded pieces."""
    for (index, part), file in product(enumerate(plan.network.parts), files or range(len(library))):
        span, size = plan.span(index, file), plan.subpacket_bytes(index, file)
        with library[file].open() as source:
            for first, last, holds in held_runs(part, user):
                for start in range(first * size, last * size, CHUNK_BYTES) if holds else ():
                    count = min(CHUNK_BYTES, last * size - start)
                    source.seek(span.start + start)
                    yield source.read(max(0, min(count, len(span) - start))).ljust(count, b"\0")


def fill_cache(plan: Plan, user: int, library: Sequence[Original], near: Path | None) -> Cache:
    """For a simulation, where a cohort's user needs no share of files that others want."""
    files = sorted(set(plan.wants)) if plan.whole else None
    store, offset = Store.zeros(cache_bytes(plan, files), near), 0
    for piece in cache_content(plan, user, library, files):
        store.view(offset, len(piece))[:] = np.frombuffer(piece, np.uint8)
        offset += len(piece)
    return Cache(plan, user, store, files)


@lru_cache(maxsize=64)
def held_runs(part: Part, user: int) -> list[tuple[int, int, bool]]:
    """The start and stop of each run of subpackets, and whether the user holds it."""
    return list(runs(held(part, user)))


def runs(mask: Mask) -> Iterator[tuple[int, int, bool]]:
    """The start, stop and value of each run of equal values."""
    edges = [0, *(np.flatnonzero(np.diff(mask)) + 1).tolist(), len(mask)]
    return zip(edges[:-1], edges[1:], mask[edges[:-1]].tolist(), strict=True)


def _sections(plan: Plan, files: Sequence[int] | None) -> tuple[dict[tuple[int, int], int], int]:
    offsets, total, files = {}, 0, files or range(len(plan.files))
    for (index, part), file in product(enumerate(plan.network.parts), files):
        offsets[index, file] = total
        total += part.held_subpackets * plan.subpacket_bytes(index, file)
    return offsets, total
