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
from phy.arrays import Bytes, Mask

_NOT_HELD = -1


class Cache:
    """`store` holds, for each part and then each file, the held subpackets in order.

    `files` lists the files that it has a share of, if that is not all.
    """

    def __init__(
        self, plan: Plan, user: int, store: Store, files: Sequence[int] | None = None
    ) -> None:
        self.plan, self.user, self._store = plan, user, store
        self._rows = [_held_rows(part, user) for part in plan.network.parts]
        self._sections, _ = _sections(plan, tuple(files or ()))
        self._views: dict[tuple[int, int], Bytes] = {}

    def subpackets(self, part: int, files: Sequence[int], numbers: Sequence[int]) -> list[Bytes]:
        """Subpacket numbers[i] of files[i], for each i: views of the shape (bytes,)."""
        rows = [self._rows[part][number] for number in numbers]
        if _NOT_HELD in rows:
            raise LookupError(f"User {self.user + 1} does not hold that subpacket.")
        return self._at(part, files, rows)

    def _at(self, part: int, files: Sequence[int], rows: list[int]) -> list[Bytes]:
        sections = {file: self.section(part, file) for file in set(files)}
        return [sections[file][row] for file, row in zip(files, rows, strict=True)]

    def under(self, plan: Plan) -> "Cache":
        """The same bytes, cut into the subpackets of `plan`, which may be one of `choices`."""
        return _Resplit(plan, self) if plan.placed else self

    def packet(self, part: int, file: int, packet: int) -> Bytes:
        """The subpackets of one packet, end to end. Returns (bytes,)."""
        splits = self.plan.network.parts[part].splits
        if (row := self._rows[part][packet * splits]) == _NOT_HELD:
            raise LookupError(f"User {self.user + 1} does not hold that packet.")
        return self.section(part, file)[row : row + splits].reshape(-1)

    def section(self, part: int, file: int) -> Bytes:
        """Returns (held subpackets, bytes)."""
        if (view := self._views.get((part, file))) is None:
            view = self._store.view(*self._sections[part, file])
            if self._store.in_memory:
                self._views[part, file] = view
        return view


class _Resplit(Cache):
    def __init__(self, plan: Plan, placed: Cache) -> None:
        super().__init__(plan, placed.user, placed._store, plan.wants)
        self._placed = placed

    def _at(self, part: int, files: Sequence[int], rows: list[int]) -> list[Bytes]:
        splits, placed = (
            plan.network.parts[part].splits for plan in (self.plan, self._placed.plan)
        )

        def at(file: int, row: int) -> Bytes:
            (packet, split), size = divmod(row, splits), self.plan.subpacket_bytes(part, file)
            whole = self._placed.section(part, file)[packet * placed : (packet + 1) * placed]
            return whole.reshape(-1)[split * size : (split + 1) * size]

        return list(map(at, files, rows))


def cut_blocks(subpackets: Sequence[Bytes], blocks: range, payload: int) -> Bytes:
    """Those blocks of each, with zeros past its end. Returns (subpackets, blocks, payload)."""
    result = np.zeros((len(subpackets), len(blocks), payload), np.uint8)
    if blocks.step == 1:
        joined = result.reshape(len(subpackets), len(blocks) * payload)
        run = slice(blocks.start * payload, blocks.stop * payload)
        for stream, source in enumerate(subpackets):
            piece = source[run]
            joined[stream, : len(piece)] = piece
        return result
    for target, source in zip(result, subpackets, strict=True):
        whole, rest = divmod(len(source), payload)
        cut = source[: whole * payload].reshape(whole, payload)
        piece = cut[blocks.start : blocks.stop : blocks.step]
        target[: len(piece)] = piece
        if whole in blocks:
            target[blocks.index(whole), :rest] = source[whole * payload :]
    return result


def cache_bytes(plan: Plan, files: Sequence[int] | None = None) -> int:
    return _sections(plan, tuple(files or ()))[1]


def cache_content(
    plan: Plan, user: int, library: Sequence[Original], files: Sequence[int] | None = None
) -> Iterator[bytes]:
    """The placement: the bytes of the user's store, in bounded pieces."""
    own_runs = [held_runs(part, user) for part in plan.network.parts]
    for (part, file), (_, _, size) in _sections(plan, tuple(files or ()))[0].items():
        span = plan.span(part, file)
        with library[file].open() as source:
            for first, last, holds in own_runs[part]:
                for start in range(first * size, last * size, CHUNK_BYTES) if holds else ():
                    count = min(CHUNK_BYTES, last * size - start)
                    source.seek(span.start + start)
                    yield source.read(max(0, min(count, len(span) - start))).ljust(count, b"\0")


def fill_cache(plan: Plan, user: int, library: Sequence[Original], near: Path | None) -> Cache:
    """For a simulation, where a cohort's user needs no share of files that others want."""
    files = sorted(set(plan.wants)) if plan.whole else None
    size, pieces = cache_bytes(plan, files), cache_content(plan, user, library, files)
    store, offset = Store.zeros(size, near), 0
    for piece in pieces if size > CHUNK_BYTES else [b"".join(pieces)]:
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


@lru_cache(maxsize=64)
def _held_rows(part: Part, user: int) -> Sequence[int]:
    """Each subpacket's place among those that the user holds."""
    mask = held(part, user)
    return np.where(mask, np.cumsum(mask) - 1, _NOT_HELD).astype(np.int32).data.toreadonly()


@lru_cache(maxsize=2)
def _sections(
    plan: Plan, files: tuple[int, ...]
) -> tuple[dict[tuple[int, int], tuple[int, int, int]], int]:
    """Each section's offset and shape, by part and file; and the bytes of them all."""
    sections, total = {}, 0
    for (index, part), file in product(
        enumerate(plan.network.parts), files or range(len(plan.files))
    ):
        size = plan.subpacket_bytes(index, file)
        sections[index, file] = total, part.held_subpackets, size
        total += part.held_subpackets * size
    return sections, total
