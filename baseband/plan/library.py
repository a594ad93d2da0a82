"""The files to be exchanged. Only placement reads them; no node does."""

import hashlib
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from phy.errors import CmirError

MAX_FILES = 10_000

Files = Sequence[str | os.PathLike[str]] | Mapping[str, bytes]
"""Paths, or contents by name."""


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
    if isinstance(files, str | os.PathLike) or not 1 <= len(files) <= MAX_FILES:
        raise CmirError(f"Give a list of 1 to {MAX_FILES:,} files.")
    if isinstance(files, Mapping):
        return [Original(name, bytes(content)) for name, content in files.items()]
    paths = [Path(file) for file in files]
    for path in paths:
        if not path.exists():
            raise CmirError(f"{path}: no such file.")
        if not path.is_file():
            raise CmirError(f"{path} is not a regular file.")
    return [Original(path.name, path) for path in paths]


def paths_of(library: Iterable[Original]) -> list[Path]:
    return [file.content for file in library if isinstance(file.content, Path)]


def check_outputs(outputs: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Refuse, before any work, an output that cannot be made or that is also an input."""
    for output in outputs:
        if output.is_dir():
            raise CmirError(f"{output} is a folder, and a file must go there.")
        if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
            raise CmirError(f"Writing {output} would overwrite an input; choose another place.")
        folder = next(parent for parent in output.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise CmirError(f"{folder} is a file, and a folder must go there.")
        if not os.access(folder, os.W_OK):
            raise CmirError(f"{folder} cannot be written to; choose another place.")
