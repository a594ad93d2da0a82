"""Named arrays from .npy, .npz, .mat and HDF5 files, with no pickles and within a size limit."""

import math
import os
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from phy.errors import CmirError

MAX_ENTRIES = 1 << 22
MAX_ENSEMBLE_ENTRIES = 1 << 26
"""For an array of four axes or more, which may hold many draws or time steps."""
_UNNAMED = "the array"
_NOT_PLAIN = ("cell", "struct", "object", "sparse", "function", "opaque", "unknown")
_HDF5 = ("v7.3", "hdf5")
_MAT_PLAIN = re.compile(r"double|single|logical|char|u?int\d+")
# Element types of the MAT 5 format.
_MAT_DATA = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_MAT_COMPRESSED = 15
_MAT_COMPLEX_FLAG = 0x800


def array_names(path: Path) -> list[str]:
    """The variables in the file, found without loading them."""
    with _opened(path) as (file, kind):
        if kind == "npz":
            with zipfile.ZipFile(file) as archive:
                return [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if kind == "mat":
            import scipy.io

            return [name for name, _, _ in scipy.io.whosmat(file) if not name.startswith("__")]
        if kind in _HDF5:
            with _hdf5(file) as variables:
                return [name for name in variables if not name.startswith("#")]
        return [_UNNAMED]


def read_array(path: Path, name: str) -> NDArray[Any]:
    """One of `array_names`: numbers or text."""
    with _opened(path) as (file, kind):
        if kind == "npz":
            with zipfile.ZipFile(file) as archive, archive.open(f"{name}.npy") as member:
                return _read_npy(member, f"{path}: {name}")
        if kind == "mat":
            return _read_mat(file, name, f"{path}: {name}")
        if kind in _HDF5:
            with _hdf5(file) as variables:
                return _read_hdf5(variables, name, kind == "v7.3", f"{path}: {name}")
        return _read_npy(file, f"{path}: {name}")


@contextmanager
def _opened(path: Path) -> Iterator[tuple[IO[bytes], str]]:
    """The file and its format. Whatever goes wrong in reading it becomes a CmirError."""
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            raise CmirError(f"{path} {problem}; give a .npy, .npz or .mat file.")
        file = path.open("rb")
    except OSError as error:
        raise CmirError(f"{path} cannot be read: {error.strerror}.") from None
    with file, warnings.catch_warnings():
        # The parsers' warnings need no action, or come with an error that is reported below.
        warnings.simplefilter("ignore")
        kind = ""
        try:
            kind = _format(file.read(128), path)
            file.seek(0)
            yield file, kind
        except CmirError:
            raise
        except Exception as error:  # The parsers raise a dozen unrelated types.
            what = "is a MATLAB v7.3 (HDF5) file that " if kind == "v7.3" else ""
            problem = f"{what}is damaged or cut short; save or copy it again"
            raise CmirError(f"{path} {problem}.") from error


def _format(head: bytes, path: Path) -> str:
    """By content, so that a wrong extension does no harm. MATLAB 4 files have no signature."""
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK"):
        return "npz"
    if head.startswith(b"\x89HDF"):
        return "hdf5"
    # The version field decides: some releases write "MATLAB 7.0" above an HDF5 file.
    if head.startswith(b"MATLAB 7.3") or head[124:] in (b"\0\2IM", b"\2\0MI"):
        return "v7.3"
    if head.startswith((b"# Created by Octave", b"Octave-1-")):
        mend = "save it again with save('channel.mat', 'H', '-v7')"
        raise CmirError(f"{path} is in Octave's own format, which is not read; {mend}.")
    if head.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and 0 in head[:4]):
        return "mat"
    problem = "is not a .npy, .npz or .mat file" if head else "is empty"
    raise CmirError(f"{path} {problem}; write it with numpy.save, numpy.savez or MATLAB's save.")


def _read_npy(file: IO[bytes], label: str) -> NDArray[Any]:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise CmirError(
            f"{label} holds pickled Python objects, which could run code and are not read; "
            "save plain arrays, as in numpy.savez('channel.npz', up=..., down=...)."
        )
    _check_size(shape, dtype.itemsize, label)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _read_mat(file: IO[bytes], name: str, label: str) -> NDArray[Any]:
    import scipy.io

    listed = scipy.io.whosmat(file, chars_as_strings=False)
    index = [found for found, _, _ in listed].index(name)
    _, shape, kind = listed[index]
    if kind in _NOT_PLAIN:
        raise _not_plain(label, f"MATLAB {kind}")
    _check_size(shape, 16, label)
    if scipy.io.matlab.matfile_version(file)[0] == 1:
        _check_mat_elements(file, index, 32 * _limit(shape))
    file.seek(0)
    values = scipy.io.loadmat(file, variable_names=[name])[name]
    if not isinstance(values, np.ndarray):  # SciPy's error message, or a sparse logical array.
        raise ValueError(values)
    return values


def _hdf5(file: IO[bytes]) -> Any:
    import h5py

    return h5py.File(file, "r")


def _read_hdf5(variables: Any, name: str, matlab: bool, label: str) -> NDArray[Any]:
    """MATLAB stores axes in reverse, text as UTF-16, and complex numbers as two fields."""
    import h5py

    if not isinstance(variables.get(name, getlink=True), h5py.HardLink):
        raise _not_plain(label, "link")
    item = variables[name]
    kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
    if "MATLAB_sparse" in item.attrs or not _MAT_PLAIN.fullmatch(kind):
        raise _not_plain(label, f"MATLAB {'sparse' if _MAT_PLAIN.fullmatch(kind) else kind[:40]}")
    if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
        raise _not_plain(label, "link" if isinstance(item, h5py.Dataset) else "group")
    if item.shape is None or item.attrs.get("MATLAB_empty"):
        return np.zeros(0)
    _check_size(item.shape[:: -1 if matlab else 1], item.dtype.itemsize, label)
    if h5py.check_string_dtype(item.dtype):
        return np.array(item.asstr(errors="replace")[()], str)
    values = np.asarray(item[()]).T if matlab else np.asarray(item[()])
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in values.tolist()])
    if values.dtype.names == ("real", "imag"):
        return np.asarray(values["real"] + 1j * values["imag"])
    return values


def _not_plain(label: str, kind: str) -> CmirError:
    return CmirError(
        f"{label} is a {kind}; save each full matrix or 'character vector' "
        "as a variable of its own."
    )


def _check_mat_elements(file: IO[bytes], index: int, most_bytes: int) -> None:
    """Walks one variable's tags, because SciPy crashes the process on a damaged one."""
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    tag = struct.Struct(f"{order}II")
    for _ in range(index):
        file.seek(tag.unpack(file.read(tag.size))[1], os.SEEK_CUR)
    kind, size = tag.unpack(file.read(tag.size))
    body = file.read(min(size, most_bytes))
    if kind == _MAT_COMPRESSED:
        body = zlib.decompressobj().decompress(body, most_bytes)[tag.size :]
    flags, _ = tag.unpack_from(body, tag.size)
    position = 2 * tag.size
    # After the flags come the shape, the name, the real part and perhaps the imaginary part.
    for _ in range(4 if flags & _MAT_COMPLEX_FLAG else 3):
        kind, size = tag.unpack_from(body, position)
        if kind >> 16:  # Up to four bytes are packed into the tag itself.
            kind, size = kind & 0xFFFF, 0
        position += tag.size + size
        if kind not in _MAT_DATA or position > len(body):
            raise ValueError("A data element is damaged.")
        position += -position % 8


def _limit(shape: tuple[int, ...]) -> int:
    return MAX_ENSEMBLE_ENTRIES if len(shape) > 3 else MAX_ENTRIES


def _check_size(shape: tuple[int, ...], item_bytes: int, label: str) -> None:
    entries, limit = math.prod(map(int, shape)), _limit(shape)
    if entries > limit or entries * item_bytes > 16 * limit:
        raise CmirError(
            f"{label} has shape {shape}, over the limit of {limit:,} entries or "
            f"{16 * limit >> 20} MiB; save fewer draws or time steps."
        )
