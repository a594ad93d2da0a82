"""Bytes that stay on disk when they are many, so that file size never sets the memory."""

import math
import mmap
import os
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from phy.arrays import Bytes

CHUNK_BYTES = 1 << 21


class Store:
    """A fixed run of bytes, seen through short-lived arrays.

    Each view of a file maps it anew, so its pages leave memory when the view is dropped.
    """

    def __init__(self, backing: Bytes | IO[bytes], start: int = 0) -> None:
        self._backing, self._start = backing, start
        self.in_memory = isinstance(backing, np.ndarray)
        if not isinstance(backing, np.ndarray):
            weakref.finalize(self, backing.close)

    @classmethod
    def zeros(cls, size: int, near: Path | None = None) -> "Store":
        """A scratch store. A large one is a nameless file on the same disk as `near`."""
        if size <= CHUNK_BYTES:
            return cls(np.zeros(size, np.uint8))
        folder = scratch_folder(near)
        with naming(folder):
            file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            store = cls(file)
            # A full disk must fail here with an error, not later in a mapped write with a signal.
            for start in range(0, size, CHUNK_BYTES):
                file.write(bytes(min(CHUNK_BYTES, size - start)))
            file.flush()
        return store

    def view(self, offset: int, *shape: int) -> Bytes:
        offset, size = offset + self._start, math.prod(shape)
        if not size:
            return np.zeros(shape, np.uint8)
        if isinstance(self._backing, np.ndarray):
            return self._backing[offset : offset + size].reshape(shape)
        lead = offset % mmap.ALLOCATIONGRANULARITY
        access = mmap.ACCESS_WRITE if self._backing.writable() else mmap.ACCESS_READ
        mapped = mmap.mmap(self._backing.fileno(), lead + size, access=access, offset=offset - lead)
        return np.frombuffer(mapped, np.uint8, size, lead).reshape(shape)


def scratch_folder(near: Path | None) -> Path:
    """An existing folder on the disk of `near`, or else a temporary one."""
    places = [near, *near.absolute().parents] if near else []
    return next(filter(Path.is_dir, places), None) or _temporary_folder()


def _temporary_folder() -> Path:
    """The system's; or /var/tmp, where that one is held in memory and TMPDIR has not chosen it."""
    import psutil

    usual, spare = Path(tempfile.gettempdir()), Path("/var/tmp")
    kinds = {Path(disk.mountpoint): disk.fstype for disk in psutil.disk_partitions(all=True)}
    in_memory = kinds.get(usual) in ("tmpfs", "ramfs") and "TMPDIR" not in os.environ
    return spare if in_memory and os.access(spare, os.W_OK) else usual


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put `path` in an OSError, since a failed write names no file by itself."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
