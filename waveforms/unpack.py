"""Compressed samples, unpacked a piece at a time into a temporary file for random access."""

import gzip
import io
import lzma
import shutil
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from waveforms.errors import WaveformError
from waveforms.text import MAX_METADATA_BYTES

PIECE = 1 << 20
MAX_MEMBERS = 4096
GZIP, XZ, ZIP = b"\x1f\x8b\x08", b"\xfd7zXZ\0", b"PK\3\4"
"""What each kind of file starts with."""
_XZ_MEMORY = 128 << 20
_DAMAGE: tuple[type[Exception], ...] = (gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile)
_DAMAGE += (zlib.error, NotImplementedError, UnicodeError)


class Spool:
    """A temporary file with no name, so that even a kill leaves nothing behind."""

    def __init__(self, origin: Path) -> None:
        self._origin, self._lock, self.size = origin, threading.Lock(), 0
        self._room = shutil.disk_usage(tempfile.gettempdir()).free // 2
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, pieces: Iterable[bytes]) -> tuple[int, int]:
        """Returns the offset and the size of what was added."""
        start = self._file.seek(self.size)
        for piece in pieces:
            if self.size + len(piece) > self._room:
                raise WaveformError(
                    f"{self._origin} unpacks to over half the free space in "
                    f"{tempfile.gettempdir()}. Set TMPDIR to a folder with more room."
                )
            self.size += self._file.write(piece)
        return start, self.size - start

    @contextmanager
    def open(self) -> Iterator[io.BufferedIOBase]:
        """The file, at its start, for one thread at a time."""
        with self._lock:
            self._file.seek(0)
            yield self._file


class Bounded(io.BufferedIOBase):
    """A file for `tarfile` and `zipfile`, which read as much at once as a header claims."""

    def __init__(self, file: io.BufferedIOBase, path: Path) -> None:
        self._file, self._path, self._size = file, path, file.seek(0, io.SEEK_END)
        file.seek(0)

    def read(self, size: int | None = -1) -> bytes:
        left = max(self._size - self.tell(), 0)
        size = left if size is None or size < 0 else min(size, left)
        if size > MAX_METADATA_BYTES:
            raise WaveformError(f"{self._path} is damaged: its list of files is too large.")
        return self._file.read(size)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        start = {io.SEEK_SET: 0, io.SEEK_CUR: self._file.tell(), io.SEEK_END: self._size}[whence]
        if whence == io.SEEK_SET and offset < 0:
            raise WaveformError(f"{self._path} is damaged: it lists a file before its own start.")
        return self._file.seek(min(max(start + offset, 0), 2 * self._size + PIECE))

    def seekable(self) -> bool:
        return True


def pieces(file: IO[bytes] | io.BufferedIOBase, size: int | None = None) -> Iterator[bytes]:
    """The next `size` bytes of `file`, or all that is left."""
    while piece := file.read(PIECE if size is None else min(size, PIECE)):
        size = size and size - len(piece)
        yield piece


def exactly(file: IO[bytes] | io.BufferedIOBase, size: int) -> bytes:
    """The next `size` bytes, or EOFError. A damaged size takes no more memory than the file."""
    content = b"".join(pieces(file, size))
    if len(content) < size:
        raise EOFError
    return content


def decompressed(path: Path) -> Iterator[bytes]:
    """The content of a gzip or xz file. One that is cut short ends in EOFError."""
    with path.open("rb") as file, _damage_named(path):
        if not file.peek(len(XZ)).startswith(XZ):
            with gzip.GzipFile(fileobj=file) as content:
                yield from iter(lambda: content.read1(PIECE), b"")
            return
        # lzma.open has no limit on the dictionary that a header may ask for.
        xz = lzma.LZMADecompressor(memlimit=_XZ_MEMORY)
        while not xz.eof and ((packed := file.read(PIECE * xz.needs_input)) or not xz.needs_input):
            yield xz.decompress(packed, PIECE)
        if not xz.eof:
            raise EOFError


def inflated(packed: Iterable[bytes], whole: bool) -> Iterator[bytes]:
    """The content of a zlib stream. With `whole`, EOFError if it ends before its checksum."""
    stream = zlib.decompressobj()
    for piece in packed:
        while content := stream.decompress(piece, PIECE):
            piece = stream.unconsumed_tail
            yield content
    if whole and not stream.eof:
        raise EOFError


@contextmanager
def zipped(path: Path) -> Iterator[zipfile.ZipFile]:
    """A zip file whose members can all be read in bounded memory."""
    with (
        path.open("rb") as file,
        _damage_named(path, EOFError),
        zipfile.ZipFile(Bounded(file, path)) as archive,
    ):
        check_members(path, len(archive.infolist()))
        for member in archive.infolist():
            plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            if not plain or member.flag_bits & 1:
                raise WaveformError(f"{path} is encrypted, or not deflated. Unpack it first.")
        yield archive


def check_members(path: Path, count: int) -> None:
    """Refuse an archive of too many files."""
    if count > MAX_MEMBERS:
        raise WaveformError(f"{path} is over the limit of {MAX_MEMBERS} archived files.")


@contextmanager
def _damage_named(path: Path, *further: type[Exception]) -> Iterator[None]:
    damage = (*_DAMAGE, *further)
    try:
        yield
    except damage as error:
        raise WaveformError(f"{path} cannot be unpacked ({error}). Copy it again.") from None
