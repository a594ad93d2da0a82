"""What was sent to one user, rebuilt from its cache and the file that it wants.

Each codeword that a user decodes is made of subpackets that it either holds or wants. So those two
give every bit of it, and the rest of the library may be taken as zeros.
"""

import copy
from itertools import product
from pathlib import Path

import numpy as np

from baseband.plan.library import Original, library_paths
from baseband.plan.plan import Plan
from baseband.store.cache import Cache, held_runs
from baseband.store.storage import CHUNK_BYTES, Store
from phy.arrays import Bytes
from phy.errors import CmirError


def checked_reference(plan: Plan, user: int, path: Path) -> Original:
    """Open the file that `user`, from 0, wants. Any other is refused."""
    wanted = plan.files[plan.wants[user]]
    if path.is_dir():
        raise CmirError(f"--reference {path} is a folder. Name the file {wanted.name}.")
    reference = Original(path.name, library_paths([path])[0])
    sha256 = reference.entry().sha256
    if sha256 == wanted.sha256:
        return reference
    other = next((file.name for file in plan.files if file.sha256 == sha256), None)
    why = f"it is the plan's {other}" if other else "its SHA-256 differs from the plan's"
    raise CmirError(
        f"--reference {path} is not {wanted.name}, the file that user {user + 1} wants: {why}."
    )


def known_caches(cache: Cache, reference: Original) -> list[Cache]:
    """Stand-ins for the caches of all the cohort, right wherever the user's codewords draw."""
    known = _KnownLibrary(cache, reference)
    caches: list[Cache] = [copy.copy(known) for _ in cache.plan.wants]
    for seat, each in enumerate(caches):
        each.user = seat
    return caches


class _KnownLibrary(Cache):
    """Every subpacket of the wanted files, with zeros for those that the user cannot know."""

    def __init__(self, cache: Cache, reference: Original) -> None:
        plan = self.plan = cache.plan
        parts = plan.network.parts
        self._rows = [range(part.subpackets) for part in parts]
        self._stores: dict[tuple[int, int], Store] = {}
        for part, file in product(range(len(parts)), set(plan.wants)):
            size = parts[part].subpackets * plan.subpacket_bytes(part, file)
            self._stores[part, file] = Store.zeros(size)
            if file == plan.wants[cache.user]:
                self._copy_reference(reference, part, file)
            else:
                self._copy_cache(cache, part, file)

    def section(self, part: int, file: int) -> Bytes:
        shape = len(self._rows[part]), self.plan.subpacket_bytes(part, file)
        return self._stores[part, file].view(0, *shape)

    def _copy_reference(self, reference: Original, part: int, file: int) -> None:
        span = self.plan.span(part, file)
        with reference.open() as source:
            source.seek(span.start)
            for start in range(0, len(span), CHUNK_BYTES):
                piece = np.frombuffer(source.read(min(CHUNK_BYTES, len(span) - start)), np.uint8)
                self._stores[part, file].view(start, len(piece))[:] = piece

    def _copy_cache(self, cache: Cache, part: int, file: int) -> None:
        size, taken = self.plan.subpacket_bytes(part, file), 0
        for first, last, holds in held_runs(self.plan.network.parts[part], cache.user):
            for start in range(first * size, last * size, CHUNK_BYTES) if holds else ():
                count = min(CHUNK_BYTES, last * size - start)
                piece = cache.section(part, file).reshape(-1)[taken : taken + count]
                self._stores[part, file].view(start, count)[:] = piece
                taken += count
