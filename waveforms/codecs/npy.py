"""NumPy's `.npy` and `.npz`. Only headers are parsed, so no pickle is ever loaded."""

import io
import math
import struct
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from waveforms import unpack
from waveforms.codecs.arrays import StoredArray, array_recordings, choose, described
from waveforms.errors import WaveformError
from waveforms.recording import Recording

MAGIC = b"\x93NUMPY"
HEAD_BYTES = 1 << 14
_WRITTEN_BYTES = 128


def npy_header(channels: int, samples: int) -> bytes:
    """All that comes before interleaved complex64 samples. Its length is constant.

    NumPy loads them as (channels, samples), or as a vector for one antenna.
    """
    shape = (channels, samples) if channels > 1 else (samples,)
    text = repr({"descr": "<c8", "fortran_order": channels > 1, "shape": shape})
    start = MAGIC + struct.pack("<BBH", 1, 0, _WRITTEN_BYTES - 10)
    return (start + text.encode()).ljust(_WRITTEN_BYTES - 1) + b"\n"


def npy_recordings(path: Path, interleaved: bool) -> list[Recording]:
    """The samples of a `.npy` file, read in place."""
    with path.open("rb") as file:
        array = npy_array(path, file.read(HEAD_BYTES))
    if np.dtype(array.code).hasobject:
        raise WaveformError(
            f"{path} holds pickled Python objects, which could run code and are not read. Save a "
            "plain complex array."
        )
    return array_recordings(path, array, interleaved)


def npz_recordings(path: Path, name: str | None, interleaved: bool) -> list[Recording]:
    """The samples in one variable of a `.npz` file."""
    arrays, scalars, spool = {}, {}, unpack.Spool(path)
    with unpack.zipped(path) as archive:
        for member in (member for member in archive.namelist() if member.endswith(".npy")):
            with archive.open(member) as file:
                head = file.read(HEAD_BYTES)
            array = npy_array(path, head)
            dtype = np.dtype(array.code)
            if dtype.kind in "cfiu":
                arrays[member[:-4]] = array
            value = head[array.offset :]
            if dtype.kind in "fiu" and math.prod(array.shape) == 1 and len(value) == dtype.itemsize:
                scalars[member[:-4]] = float(np.frombuffer(value, dtype)[0])
        name = choose(path, {n: (a.shape, "c" in a.code) for n, a in arrays.items()}, name)
        with archive.open(f"{name}.npy") as file:
            spool.append(unpack.pieces(file))
    recordings = array_recordings(path, replace(arrays[name], spool=spool), interleaved)
    return described(recordings, name, scalars)


def npy_array(path: Path, head: bytes) -> StoredArray:
    """The array in a `.npy` file that starts with `head`."""
    npy, file = np.lib.format, io.BytesIO(head)
    try:
        with warnings.catch_warnings(action="ignore"):
            old = npy.read_magic(file) == (1, 0)
            read = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = read(file)
    except Exception:  # NumPy's parser raises several unrelated types.
        raise WaveformError(f"{path} has no sound NumPy header. Save it with numpy.save.") from None
    return StoredArray(shape[::-1] if fortran else shape, dtype.str, file.tell())
