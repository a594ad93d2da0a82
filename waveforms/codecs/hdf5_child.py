"""The process that reads an HDF5 file for `hdf5.py`, so that a crash in libhdf5 ends only it.

It is run as a script. Each reply is a series of pieces, each behind its length, and ends with an
empty one. The first reply lists the variables in JSON. Each line of input then asks for one, whose
reply starts with its shape and type in JSON.
"""

import json
import math
import re
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import h5py
import numpy as np
import psutil

_PIECE_VALUES = 1 << 20
_CPU_S = 10
"""For one piece. A damaged file can send libhdf5 round a loop for ever."""
_MEMORY_BYTES = 3 << 30
_MAX_COMPRESSION = 1 << 14
_PLAIN = re.compile(r"double|single|logical|char|cell|u?int\d+")


def _serve(path: str, matlab: bool) -> None:
    with h5py.File(path, "r", locking=False) as file:
        listed = {name: _header(file, name, matlab) for name in file if name[0] != "#"}
        _reply([json.dumps(listed).encode()])
        for line in sys.stdin:
            name, by_time = json.loads(line)
            item = file[name]
            _reply(_text(item) if listed[name][1] in ("text", "cell") else _numbers(item, by_time))


def _header(file: Any, name: str, matlab: bool) -> tuple[tuple[int, ...], str]:
    """The shape and kind of a variable, as `MatVariable` has them."""
    # Links and external storage could lead to any other file.
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return (), "link"
    item = file[name]
    kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
    if "MATLAB_sparse" in item.attrs or not _PLAIN.fullmatch(kind):
        return (), f"MATLAB {'sparse' if _PLAIN.fullmatch(kind) else kind[:40]}"
    if not isinstance(item, h5py.Dataset):
        return (), "group"
    if item.external or item.is_virtual:
        return (), "link"
    if item.shape is None or item.attrs.get("MATLAB_empty"):
        return (0,), "real"
    shape = item.shape[:: -1 if matlab else 1]
    if kind in ("cell", "logical"):
        return shape, kind
    if kind == "char" or h5py.check_string_dtype(item.dtype):
        return shape, "text"
    if item.dtype.kind == "c" or item.dtype.names == ("real", "imag"):
        return shape, "complex"
    return shape, {**dict.fromkeys("fiu", "real"), "b": "logical"}.get(item.dtype.kind, "record")


def _text(item: Any) -> Iterator[bytes]:
    strings = _strings(item)
    yield json.dumps(strings).encode()


def _strings(item: Any, nested: bool = False) -> list[str] | None:
    """None for a cell that holds anything but text and numbers."""
    if h5py.check_string_dtype(item.dtype):
        return list(np.array(item.asstr(errors="replace")[()], str).ravel())
    if item.attrs.get("MATLAB_empty"):
        return [""]
    if item.attrs.get("MATLAB_class") in (b"char", "char"):  # UTF-16, by column.
        return ["".join(map(chr, row)) for row in item[()].T.tolist()]
    if nested:
        return [str(item[...].item())] if item.size == 1 and item.dtype == "f8" else None
    cells = [item.file[reference] for reference in item[()].ravel()]
    plain = all(isinstance(c, h5py.Dataset) and not (c.external or c.is_virtual) for c in cells)
    rows = [_strings(cell, nested=True) for cell in cells] if plain else [None]
    return [row[0] for row in rows if row] if all(rows) else None


def _numbers(item: Any, by_time: bool) -> Iterator[bytes]:
    """Values as they are stored, or `by_time` with the longest axis running slowest."""
    parts = [item.dtype[name] for name in item.dtype.names or ()] or [item.dtype]
    part = parts[0]
    if set(parts) != {part} or part.kind not in "bcfiu":
        raise ValueError(item.dtype)
    if item.dtype.names and part.itemsize > 8:
        raise ValueError("libhdf5 converts a damaged type of float past the end of its buffer.")
    if item.nbytes > max(_MAX_COMPRESSION * item.id.get_storage_size(), 16 * _PIECE_VALUES):
        raise ValueError("The shape is far larger than what is stored.")
    shape, axis = list(item.shape), int(np.argmax(item.shape)) if by_time else 0
    if not shape:
        yield from (json.dumps([[], part.str, len(parts) > 1]).encode(), item[...].tobytes())
        return
    length = shape.pop(axis)
    yield json.dumps([[length, *shape], part.str, len(parts) > 1]).encode()
    layout = [("real", part), ("imag", part)] if item.dtype.names else part
    step = max(_PIECE_VALUES // max(math.prod(shape), 1), 1)
    for start in range(0, length * all(shape), step):
        values = item[(slice(None),) * axis + (slice(start, start + step),)]
        yield np.moveaxis(values, axis, 0).astype(layout).tobytes()


def _reply(pieces: Iterable[bytes]) -> None:
    for piece in pieces:
        sys.stdout.buffer.writelines([len(piece).to_bytes(8), piece])
        _limit_time()
    sys.stdout.buffer.write(bytes(8))
    sys.stdout.buffer.flush()


def _limit_time() -> None:
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, _CPU_S)


def _limit_memory() -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        most = psutil.Process().memory_info().vms + _MEMORY_BYTES
        with suppress(ValueError, OSError):  # There is a lower limit already.
            resource.setrlimit(resource.RLIMIT_AS, (most, most))


if __name__ == "__main__":
    _limit_memory()
    _limit_time()
    _serve(sys.argv[1], sys.argv[2] == "matlab")
