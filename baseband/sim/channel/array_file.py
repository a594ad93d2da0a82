"""Named arrays from .npy, .npz, .mat and HDF5 files, with no pickles and within a size limit."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from phy.errors import CmirError
from waveforms import unpack
from waveforms.codecs import hdf5, npy
from waveforms.codecs.mat import open_mat
from waveforms.codecs.mat_file import MatFile
from waveforms.errors import WaveformError

MAX_ENTRIES = 1 << 22
MAX_ENSEMBLE_ENTRIES = 1 << 26
"""For an array of four axes or more, which may hold many draws or time steps."""


@dataclass(frozen=True)
class NamedArrays:
    """The variables of a channel file, or the same in memory.

    Attributes:
        label: Starts each message about them.
        names: Of all variables.
        read: Loads one by its name, as numbers or text.
        in_memory: Whether they were given in Python.
        joined: Those that were saved as a real and an imaginary part.
    """

    label: str
    names: list[str]
    read: Callable[[str], NDArray[Any]]
    in_memory: bool = False
    joined: frozenset[str] = frozenset()


@contextmanager
def open_arrays(path: Path) -> Iterator[NamedArrays]:
    """The format is told by content, so that a wrong extension does no harm."""
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            raise CmirError(f"{path} {problem}; give a .npy, .npz or .mat file.")
        with path.open("rb") as file:
            head = file.read(128)
            if head.startswith(npy.MAGIC):
                yield NamedArrays(str(path), ["the array"], lambda n: _read_npy(file, path, n))
            elif head.startswith(b"PK"):
                with unpack.zipped(path) as archive:
                    names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
                    yield NamedArrays(str(path), names, lambda n: _read_member(archive, path, n))
            else:
                _check_mat(path, head)
                with open_mat(path) as mat:
                    yield NamedArrays(str(path), list(mat.variables), lambda n: _read_mat(mat, n))
    except WaveformError as error:
        raise CmirError(str(error)) from error
    except OSError as error:
        raise CmirError(f"{path} cannot be read: {error.strerror}.") from None


def _check_mat(path: Path, head: bytes) -> None:
    """MATLAB 4 files have no signature."""
    if head.startswith((b"# Created by Octave", b"Octave-1-")):
        mend = "save it again with save('channel.mat', 'H', '-v7')"
        raise CmirError(f"{path} is in Octave's own format, which is not read; {mend}.")
    signed = head.startswith((b"MATLAB", hdf5.MAGIC)) or head[124:] in (b"\0\2IM", b"\2\0MI")
    if not signed and not (path.suffix.lower() == ".mat" and 0 in head[:4]):
        problem = "is not a .npy, .npz or .mat file" if head else "is empty"
        mend = "write it with numpy.save, numpy.savez or MATLAB's save"
        raise CmirError(f"{path} {problem}; {mend}.")


def _read_mat(file: MatFile, name: str) -> NDArray[Any]:
    _check_size(file.variables[name].shape, 16, f"{file.path}: {name}")
    return file.load(name)


def _read_member(archive: zipfile.ZipFile, path: Path, name: str) -> NDArray[Any]:
    with archive.open(f"{name}.npy") as member:
        return _read_npy(member, path, name)


def _read_npy(file: IO[bytes], path: Path, name: str) -> NDArray[Any]:
    file.seek(0)
    array = npy.npy_array(path, file.read(npy.HEAD_BYTES))
    if np.dtype(array.code).hasobject:
        raise CmirError(
            f"{path}: {name} holds pickled Python objects, which could run code and are not read; "
            "save plain arrays, as in numpy.savez('channel.npz', up=..., down=...)."
        )
    _check_size(array.shape, np.dtype(array.code).itemsize, f"{path}: {name}")
    file.seek(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError:
        raise CmirError(f"{path} is damaged or cut short. Save or copy it again.") from None


def _check_size(shape: tuple[int, ...], item_bytes: int, label: str) -> None:
    entries, limit = math.prod(shape), MAX_ENSEMBLE_ENTRIES if len(shape) > 3 else MAX_ENTRIES
    if entries > limit or entries * item_bytes > 16 * limit:
        raise CmirError(
            f"{label} has shape {shape}, over the limit of {limit:,} entries or "
            f"{16 * limit >> 20} MiB; save fewer draws or time steps."
        )
