"""MATLAB's own formats: level 5, of `-v6` and `-v7`, and level 4.

SciPy reads and writes a variable only whole, and crashes the process on a damaged tag. So the
elements are walked here, as MathWorks' "MAT-File Format" lays them out.
"""

import io
import math
import struct
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from waveforms import unpack
from waveforms.codecs.arrays import StoredArray
from waveforms.codecs.mat_file import MatFile, MatVariable, joined
from waveforms.recording import CHUNK

MAX_SAMPLES = 2**28 - 32
"""In one variable of level 5, over all antennas."""
# Types of element, classes of array and flags.
_CODES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_CODES |= {12: "i8", 13: "u8"}
_ENCODINGS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_INT8, _INT32, _UINT32, _SINGLE, _DOUBLE, _MATRIX, _COMPRESSED = 1, 5, 6, 7, 9, 14, 15
_DOUBLE_CLASS, _SINGLE_CLASS, _OPAQUE_CLASS = 6, 7, 17
_KINDS = {1: "cell", 2: "MATLAB struct", 3: "MATLAB object", 4: "text", 5: "MATLAB sparse"}
_KINDS |= dict.fromkeys(range(6, 16), "real") | {16: "MATLAB function", 17: "MATLAB object"}
_COMPLEX, _LOGICAL = 0x800, 0x200
_HEAD_BYTES = 1024


class Level5File(MatFile):
    """`order` is "<" or ">", for the byte order."""

    def __init__(self, path: Path, file: io.BufferedIOBase, order: str) -> None:
        self.path, self._file, self._order = path, file, order
        self.variables, self._starts = {}, {}
        start, end = 128, file.seek(0, io.SEEK_END)
        while start < end:
            try:
                head = self._unpacked(start, _HEAD_BYTES)
                name, variable = self._header(io.BytesIO(head))
            except EOFError:
                if not self.variables or self._end_of(start) <= end:
                    raise
                self.cut_short = True
                return
            lost = variable.size == 1 and self._end_of(start) > end
            if name and not lost:  # The variable with no name holds the data of MATLAB's objects.
                self.variables[name], self._starts[name] = variable, start
            unpack.check_members(path, len(self.variables))
            start = self._end_of(start)
        self.cut_short = start > end

    def _load(self, name: str) -> NDArray[Any] | None:
        variable = self.variables[name]
        most = _HEAD_BYTES + variable.size * (_HEAD_BYTES if variable.kind == "cell" else 16)
        file = io.BytesIO(self._unpacked(self._starts[name], most, whole=True))
        self._header(file)
        if variable.kind in ("text", "cell"):
            strings = self._strings(file, variable)
            return None if strings is None else np.array(strings, str)
        return _values(file, self._parts(file, variable))

    def locate(self, name: str) -> StoredArray:
        kind, size = self._tag_at(self._starts[name])
        if kind != _COMPRESSED:
            self._file.seek(self._starts[name])
            return self._parts(self._file, self._header(self._file)[1])
        spool = unpack.Spool(self.path)
        spool.append(unpack.inflated(unpack.pieces(self._file, size), whole=not self.cut_short))
        with spool.open() as file:
            return replace(self._parts(file, self._header(file)[1]), spool=spool)

    def _tag(self, file: io.BufferedIOBase) -> tuple[int, int]:
        return struct.unpack(f"{self._order}II", unpack.exactly(file, 8))

    def _tag_at(self, start: int) -> tuple[int, int]:
        self._file.seek(start)
        return self._tag(self._file)

    def _end_of(self, start: int) -> int:
        self._file.seek(start + 4)
        return start + 8 + int(struct.unpack(f"{self._order}I", self._file.read(4).ljust(4))[0])

    def _unpacked(self, start: int, most: int, whole: bool = False) -> bytes:
        """The first `most` bytes of a variable. With `whole` it may have no more."""
        kind, size = self._tag_at(start)
        if kind != _COMPRESSED:
            self._file.seek(start)
            return b"".join(unpack.pieces(self._file, min(8 + size, most)))
        content = io.BytesIO()
        packed = unpack.pieces(self._file, size if whole else min(size, most))
        for piece in unpack.inflated(packed, whole):
            if content.tell() > most:
                raise ValueError("A variable is larger than its shape.")
            content.write(piece)
        return content.getvalue()

    def _header(self, file: io.BufferedIOBase) -> tuple[str, MatVariable]:
        """Reads a variable up to its values."""
        if self._tag(file)[0] != _MATRIX:
            raise ValueError("An element is no variable.")
        (flags,) = struct.unpack(f"{self._order}8xI4x", unpack.exactly(file, 16))
        kind = _KINDS[flags & 0xFF]
        if kind == "real" and flags & (_LOGICAL | _COMPLEX):
            kind = "logical" if flags & _LOGICAL else "complex"
        sizes = b"" if flags & 0xFF == _OPAQUE_CLASS else self._content(file)[1]
        shape = tuple(np.frombuffer(sizes, f"{self._order}u4").tolist())
        return self._content(file)[1].decode("latin-1"), MatVariable(shape, kind)

    def _parts(self, file: io.BufferedIOBase, variable: MatVariable) -> StoredArray:
        """Steps over the real part, and over the imaginary part if there is one."""
        parts = []
        for _ in range(1 + (variable.kind == "complex")):
            kind, offset, size = self._element(file)
            parts.append((offset, self._order + _CODES[kind]))
            if size != variable.size * np.dtype(_CODES[kind]).itemsize:
                raise ValueError("A variable's values do not fill its shape.")
        (offset, code), imaginary = parts[0], parts[1] if parts[1:] else None
        return StoredArray(variable.shape[::-1], code, offset, imaginary)

    def _strings(self, file: io.BufferedIOBase, variable: MatVariable) -> list[str] | None:
        """The rows of a character array, or the text or number in each cell."""
        if variable.kind == "text":
            kind, content = self._content(file)
            encoding = _ENCODINGS[kind]
            if encoding in ("utf-16", "utf-32"):
                encoding += "-le" if self._order == "<" else "-be"
            text, rows = content.decode(encoding, "replace"), variable.shape[0]
            return [text[row::rows] for row in range(min(rows, len(text)))]
        strings = []
        for _ in range(variable.size):
            content = self._content(file)[1]
            cell = io.BytesIO(struct.pack(f"{self._order}II", _MATRIX, 0) + content)
            inner = self._header(cell)[1] if content else None
            if inner is None or not inner.size:
                strings.append("")
            elif inner.kind == "text":
                strings.append("".join(self._strings(cell, inner) or ()))
            elif inner.kind == "real" and inner.size == 1:
                strings.append(str(_values(cell, self._parts(cell, inner)).item()))
            else:
                return None
        return strings

    def _element(self, file: io.BufferedIOBase) -> tuple[int, int, int]:
        """Steps over an element. Returns its type, and the offset and size of its content."""
        kind, size = self._tag(file)
        if kind >> 16:  # Up to four bytes are packed into the tag itself.
            return kind & 0xFFFF, file.tell() - 4, kind >> 16
        start = file.tell()
        file.seek(start + size + -size % 8)
        return kind, start, size

    def _content(self, file: io.BufferedIOBase) -> tuple[int, bytes]:
        (kind, offset, size), end = self._element(file), file.tell()
        file.seek(offset)
        content = unpack.exactly(file, size)
        file.seek(end)
        return kind, content


class Level4File(MatFile):
    """Matrices one after another, each behind five integers and its name."""

    def __init__(self, path: Path, file: io.BufferedIOBase) -> None:
        self.path, self._file, self.variables = path, file, {}
        self._arrays: dict[str, StoredArray] = {}
        start, end = 0, file.seek(0, io.SEEK_END)
        while start < end:
            file.seek(start)
            head = unpack.exactly(file, 20)
            order = "<" if int.from_bytes(head[:4], "little") < 1000 else ">"
            form, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", head)
            name = unpack.exactly(file, name_bytes).rstrip(b"\0").decode("latin-1")
            code = order + ("f8", "f4", "i4", "i2", "u2", "u1")[form % 1000 // 10]
            kind = ("complex" if is_complex else "real", "text", "MATLAB sparse")[form % 10]
            offset, size = file.tell(), rows * columns * np.dtype(code).itemsize
            imaginary = (offset + size, code) if kind == "complex" else None
            self.variables[name] = MatVariable((rows, columns), kind)
            self._arrays[name] = StoredArray((columns, rows), code, offset, imaginary)
            unpack.check_members(path, len(self.variables))
            start = offset + size * (2 if imaginary else 1)
        self.cut_short = start > end

    def _load(self, name: str) -> NDArray[Any]:
        values = _values(self._file, self._arrays[name])
        if self.variables[name].kind != "text":
            return values
        rows = values[: values.size].tolist()
        return np.array(["".join(chr(int(code)) for code in row) for row in rows], str)

    def locate(self, name: str) -> StoredArray:
        return self._arrays[name]


def _values(file: io.BufferedIOBase, array: StoredArray) -> NDArray[Any]:
    """In MATLAB's shape."""
    parts = []
    for offset, code in filter(None, [(array.offset, array.code), array.imaginary]):
        file.seek(offset)
        content = unpack.exactly(file, math.prod(array.shape) * np.dtype(code).itemsize)
        parts.append(np.frombuffer(content, code).reshape(array.shape).T)
    return joined(*parts) if array.imaginary else parts[0]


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
