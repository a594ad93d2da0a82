"""The files to be exchanged. Only placement reads them; no node does."""

import hashlib
import io
import logging
import os
from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from phy.errors import CmirError

log = logging.getLogger("cmir")

MAX_FILES = 10_000
_TOO_MANY = MAX_FILES + 1
_HIDDEN_BY_WINDOWS = ("desktop.ini", "thumbs.db")

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str] | bytes] | Mapping[str, bytes]
"""A folder; or paths, folders and contents in order; or contents by name."""


@dataclass(frozen=True)
class Entry:
    """What everyone may know of a file."""

    name: str
    size: int
    sha256: str

    def __post_init__(self) -> None:
        if self.name in ("", ".", "..") or Path(self.name).name != self.name or "\0" in self.name:
            raise CmirError(f"The file name {self.name!r} is not a plain name without folders.")


@dataclass(frozen=True)
class Original:
    name: str
    content: Path | bytes

    def open(self) -> BinaryIO:
        if isinstance(self.content, Path):
            return self.content.open("rb")
        return io.BytesIO(self.content)

    def entry(self, hashed: bool = True) -> Entry:
        with self.open() as file:
            digest = hashlib.sha256()
            while hashed and (chunk := file.read(1 << 20)):
                digest.update(chunk)
            return Entry(self.name, file.seek(0, os.SEEK_END), digest.hexdigest())


def originals(files: Files) -> list[Original]:
    """The library, in the order given. Contents that come with no name are `file1`, `file2`, ...

    >>> [file.name for file in originals([b"one", b"two"])]
    ['file1', 'file2']
    """
    if isinstance(files, str | os.PathLike) and Path(files).is_dir():
        files = [files]
    if isinstance(files, str | os.PathLike | bytes) or not isinstance(files, Iterable):
        raise CmirError(f"Give a folder, or a list of 1 to {MAX_FILES:,} files.")
    library: list[Original] = []
    if isinstance(files, Mapping):
        library = [_named(name, content) for name, content in files.items()]
    else:
        # A set has no order, and one seed must give one exchange.
        for file in islice(sorted(files, key=str) if isinstance(files, Set) else files, _TOO_MANY):
            if isinstance(file, str | os.PathLike):
                library += [Original(path.name, path) for path in library_paths([file])]
            else:
                library.append(_named(f"file{len(library) + 1}", file))
    if not 1 <= len(library) <= MAX_FILES:
        raise CmirError(f"Give a list of 1 to {MAX_FILES:,} files.")
    return library


def library_paths(places: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """The files named. A folder stands for the visible files directly in it, by name."""
    return [
        path
        for place in map(Path, places)
        for path in (_files_in(place) if place.is_dir() else [_regular(place)])
    ]


def _files_in(folder: Path) -> list[Path]:
    visible = [
        path
        for path in sorted(folder.iterdir())
        if not path.name.startswith(".") and path.name.lower() not in _HIDDEN_BY_WINDOWS
    ]
    files = [_regular(path) for path in visible if not path.is_dir()]
    if not files:
        raise CmirError(f"The folder {folder} holds no files. Folders inside it are not read.")
    if len(files) < len(visible):
        log.warning("Note: the folders inside %s are not part of the library.", folder)
    return files


def _regular(path: Path) -> Path:
    if not path.exists():
        raise CmirError(f"{path}: no such file.")
    if not path.is_file():
        raise CmirError(f"{path} is not a regular file.")
    return path


def _named(name: object, content: Any) -> Original:
    if not isinstance(name, str | os.PathLike):
        raise CmirError(f"A file's name must be text; not {name!r:.40}.")
    if isinstance(content, os.PathLike):
        return Original(os.fspath(name), _regular(Path(content)))
    # bytes(5) is five zeros, and an array of objects would give its pointers.
    is_number = isinstance(content, int) or getattr(content, "ndim", 1) == 0
    if not is_number and getattr(content, "dtype", None) != "O":
        with suppress(TypeError, ValueError):
            return Original(os.fspath(name), bytes(content))
    hint = " Encode text, or wrap a path in Path()." * isinstance(content, str)
    raise CmirError(f"The file {name!s:.40} must be bytes, not {type(content).__name__}.{hint}")


def paths_of(library: Iterable[Original]) -> list[Path]:
    return [file.content for file in library if isinstance(file.content, Path)]


def check_outputs(outputs: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Refuse, before any work, an output that cannot be made or that is also an input."""
    kept = {_identity(path) for path in inputs if path.exists()}
    for output in outputs:
        if output.is_dir():
            raise CmirError(f"{output} is a folder, and a file must go there.")
        if output.exists() and _identity(output) in kept:
            raise CmirError(f"Writing {output} would overwrite an input; choose another place.")
        folder = next(parent for parent in output.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise CmirError(f"{folder} is a file, and a folder must go there.")
        if not os.access(folder, os.W_OK):
            raise CmirError(f"{folder} cannot be written to; choose another place.")


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
