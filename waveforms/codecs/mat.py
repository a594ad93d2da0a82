"""MATLAB's `.mat`: the level 5 format of `-v6` and `-v7`, and the HDF5 of `-v7.3`.

SciPy reads and writes a variable only whole, so level 5 is walked here.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from waveforms.codecs import unpack
from waveforms.codecs.arrays import Array, array_sources, choose, described
from waveforms.errors import WaveformError
from waveforms.formats import MAX_CHANNELS
from waveforms.source import CHUNK, Source

MAX_SAMPLES = 2**28 - 32
"""In one variable of level 5, over all antennas."""
# Types of element, classes of array and flags.
_CODES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_CODES |= {12: "i8", 13: "u8"}
_INT8, _INT32, _UINT32, _SINGLE, _DOUBLE, _MATRIX, _COMPRESSED = 1, 5, 6, 7, 9, 14, 15
_DOUBLE_CLASS, _SINGLE_CLASS, _NUMERIC_CLASSES = 6, 7, range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200
_HEAD_BYTES = 1024
_MAX_HDF5_CHUNK_BYTES = 64 << 20


def is_mat(head: bytes) -> bool:
    """Whether a file that starts with these 128 bytes is a MAT file."""
    return head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")


def mat_sources(path: Path, head: bytes, name: str | None, interleaved: bool) -> list[Source]:
    """The samples in one variable."""
    if not is_mat(head):
        raise WaveformError(
            f"{path} is not in MATLAB's format of version 6 or later. Save it again with '-v7'."
        )
    try:
        if head[124:128] in (b"\0\2IM", b"\2\0MI"):
            array, scalars = _hdf5(path, name)
        else:
            array, scalars = _level5(path, "<" if head[126:128] == b"IM" else ">", name)
    except WaveformError:
        raise
    except (struct.error, zlib.error, LookupError, ValueError, TypeError, RuntimeError, OSError):
        raise WaveformError(f"{path} is damaged or cut short. Save or copy it again.") from None
    if scalars.get("cmir_version", 1) > 1:
        raise WaveformError(f"{path} was written by a newer cmir. Upgrade cmir.")
    return described(array_sources(path, array, interleaved), name or "", scalars)


def _level5(path: Path, order: str, name: str | None) -> tuple[Array, dict[str, float]]:
    shapes, places, scalars = {}, {}, {}
    with path.open("rb") as file:
        file.seek(128)
        while len(tag := file.read(8)) == 8:
            (kind, size), start = struct.unpack(f"{order}II", tag), file.tell()
            head = tag + file.read(min(size, _HEAD_BYTES))
            if kind == _COMPRESSED:
                head = next(unpack.inflated([head[8:]]), b"")
            file.seek(start + size)
            if found := _matrix(io.BytesIO(head), order):
                called, array, is_complex = found
                shapes[called], places[called] = (array.shape, is_complex), (kind, start, size)
                if math.prod(array.shape) == 1:
                    scalars[called] = float(np.frombuffer(head, array.code, 1, array.offset)[0])
            unpack.check_members(path, len(shapes))
        kind, start, size = places[choose(path, shapes, name)]
        if kind != _COMPRESSED:
            file.seek(start - 8)
            return _whole_matrix(file, order), scalars
        file.seek(start)
        spool = unpack.Spool(path)
        spool.append(unpack.inflated(unpack.pieces(file, size)))
    with spool.open() as unpacked:
        return replace(_whole_matrix(unpacked, order), spool=spool), scalars


def _matrix(file: io.BufferedIOBase, order: str) -> tuple[str, Array, bool] | None:
    """A numeric variable's name, its real part, and whether an imaginary part follows."""
    if struct.unpack(f"{order}II", file.read(8))[0] != _MATRIX:
        return None
    (flags,) = struct.unpack(f"{order}8xI4x", file.read(16))
    if flags & 0xFF not in _NUMERIC_CLASSES or flags & _LOGICAL:
        return None
    shape = np.frombuffer(_content(file, order), f"{order}i4").tolist()
    name = _content(file, order).decode("latin-1")
    kind, offset, _ = _element(file, order)
    array = Array(tuple(reversed(shape)), order + _CODES[kind], offset)
    # The variable with no name holds the data of MATLAB's objects.
    return (name, array, bool(flags & _COMPLEX)) if name else None


def _whole_matrix(file: io.BufferedIOBase, order: str) -> Array:
    found = _matrix(file, order)
    assert found
    _, array, is_complex = found
    if not is_complex:
        return array
    kind, offset, _ = _element(file, order)
    return replace(array, imaginary=(offset, order + _CODES[kind]))


def _element(file: io.BufferedIOBase, order: str) -> tuple[int, int, int]:
    """Steps over an element. Returns its type, and the offset and size of its content."""
    kind, size = struct.unpack(f"{order}II", file.read(8))
    if kind >> 16:  # Up to four bytes are packed into the tag itself.
        return kind & 0xFFFF, file.tell() - 4, kind >> 16
    start = file.tell()
    file.seek(start + size + -size % 8)
    return kind, start, size


def _content(file: io.BufferedIOBase, order: str) -> bytes:
    (_, offset, size), end = _element(file, order), file.tell()
    file.seek(offset)
    content = file.read(min(size, _HEAD_BYTES))
    file.seek(end)
    return content


def _hdf5(path: Path, name: str | None) -> tuple[Array, dict[str, float]]:
    import h5py

    with h5py.File(path, "r") as file:
        unpack.check_members(path, len(file))
        # Links and external storage could lead to any other file.
        items = (file[n] for n in file if isinstance(file.get(n, getlink=True), h5py.HardLink))
        datasets = {
            item.name[1:]: item
            for item in items
            if isinstance(item, h5py.Dataset)
            and not (item.external or item.is_virtual)
            and item.attrs.get("MATLAB_class") not in (b"char", b"logical")
            and (item.dtype.kind in "fiu" or item.dtype.names == ("real", "imag"))
            and math.prod(item.chunks or ()) * item.dtype.itemsize <= _MAX_HDF5_CHUNK_BYTES
        }
        shapes = {n: (item.shape, bool(item.dtype.names)) for n, item in datasets.items()}
        single = {n: d for n, d in datasets.items() if d.size == 1 and not d.dtype.names}
        scalars = {n: float(np.ravel(item[()])[0]) for n, item in single.items()}
        chosen, spool = datasets[choose(path, shapes, name)], unpack.Spool(path)
        shape = tuple(size for size in chosen.shape if size != 1)
        if len(shape) > 2 or (len(shape) == 2 and min(shape) > MAX_CHANNELS):
            return Array(shape, "<c8", 0), scalars  # It is refused for its shape.
        part = chosen.dtype[0] if chosen.dtype.names else chosen.dtype
        spool.append(_by_time(chosen, part))
        pair = (2,) if chosen.dtype.names else ()
    return Array((*sorted(shape, reverse=True), *pair), part.str, 0, spool=spool), scalars


def _by_time(dataset: Any, part: np.dtype[Any]) -> Iterator[bytes]:
    """A dataset's values with its longest axis running slowest."""
    axis = int(np.argmax(dataset.shape))
    layout = [("real", part), ("imag", part)] if dataset.dtype.names else part
    step = max(16 * CHUNK * dataset.shape[axis] // max(dataset.size, 1), 1)
    for start in range(0, dataset.shape[axis], step):
        values = dataset[(slice(None),) * axis + (slice(start, start + step),)]
        yield np.moveaxis(values, axis, 0).astype(layout).tobytes()


def write_mat(
    file: IO[bytes], interleaved: IO[bytes], channels: int, scalars: Mapping[str, float]
) -> None:
    """Write `scalars`, and `samples`: the complex64 of `interleaved`, with a column an antenna."""
    length = interleaved.seek(0, io.SEEK_END) // (8 * channels)
    file.write(b"MATLAB 5.0 MAT-file, written by cmir".ljust(116) + bytes(8) + b"\0\1IM")
    for name, value in scalars.items():
        body = _matrix_head(name, _DOUBLE_CLASS, 1, 1) + _tagged(_DOUBLE, struct.pack("<d", value))
        file.write(_tagged(_MATRIX, body))
    head = _matrix_head("samples", _SINGLE_CLASS | _COMPLEX, length, channels)
    size = 4 * length * channels
    file.write(struct.pack("<II", _MATRIX, len(head) + 2 * (8 + size + size % 8)) + head)
    for part in range(2):
        file.write(struct.pack("<II", _SINGLE, size))
        start = file.tell()
        interleaved.seek(0)
        for at in range(0, length, CHUNK):
            values = np.frombuffer(interleaved.read(8 * channels * CHUNK), "<f4")
            for channel, column in enumerate(values.reshape(-1, channels, 2)[..., part].T):
                file.seek(start + 4 * (channel * length + at))
                file.write(column.tobytes())
        file.write(bytes(size % 8))


def _matrix_head(name: str, flags: int, rows: int, columns: int) -> bytes:
    return (
        _tagged(_UINT32, struct.pack("<II", flags, 0))
        + _tagged(_INT32, struct.pack("<ii", rows, columns))
        + _tagged(_INT8, name.encode())
    )


def _tagged(kind: int, content: bytes) -> bytes:
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)
