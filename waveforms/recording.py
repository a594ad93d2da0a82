"""Where a recording's samples lie on disk, and what its metadata says of them."""

import io
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waveforms.errors import WaveformError
from waveforms.samples import CF32, Samples, SampleType
from waveforms.segments import Segment
from waveforms.unpack import Spool

CHUNK = 1 << 16
"""Samples handled at a time: few enough to stay in the processor's cache."""
_MOST_KEPT_FILES = 32
_kept: list[dict[Path, io.FileIO]] = []
"""For each `files_kept_open` under way, the files that no thread is reading."""


@dataclass(frozen=True)
class Annotation:
    """A labelled span of samples, as in SigMF.

    Attributes:
        start: Its first sample, from 0.
        count: Its length in samples.
        label: What it holds.
        details: Further SigMF fields, such as "core:comment".
    """

    start: int
    count: int
    label: str
    details: Mapping[str, str | float] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Recording:
    """One file's samples: interleaved channels in `size` bytes, from byte `offset` on."""

    path: Path
    sample_type: SampleType
    offset: int
    size: int
    channels: int = 1
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    annotations: tuple[Annotation, ...] = ()
    description: str = ""
    metadata_paths: tuple[Path, ...] = ()
    headers: tuple[tuple[int, int], ...] = ()
    """(sample, bytes of all headers before it), for each header among the samples."""
    segments: tuple[Segment, ...] = ()
    gaps: tuple[tuple[int, int], ...] = ()
    """(sample, zeros that stand in for all dropped before it), for each gap among the samples."""
    spool: Spool | None = None
    """Holds the bytes in place of `path`, if that is compressed."""
    variable: str = ""
    sha512: tuple[int, str] | None = None
    """How many bytes from `offset` on the metadata has hashed, and their hash."""
    declared_length: int = 0
    """The samples on each channel that its header or metadata says it has, at the least."""
    typed: bool = False
    """Whether the file leaves no doubt of the sample type, as an array's header does."""

    @property
    def cut_short(self) -> bool:
        return self.length < self.declared_length

    @cached_property
    def length(self) -> int:
        """Whole samples on each channel, gaps included. A cut last sample is left out."""
        skipped = self.headers[-1][1] if self.headers else 0
        held = max(self.size - skipped, 0) // (self.sample_type.size * self.channels)
        return held + (self.gaps[-1][1] if self.gaps else 0)

    def with_gaps(self, gaps: Sequence[tuple[int, int]]) -> "Recording":
        """The same recording with zeros put in: (before which sample, how many) for each gap."""
        totals = list(accumulate((count for _, count in gaps), initial=0))

        def moved(sample: int) -> int:
            return sample + totals[bisect_right(gaps, sample, key=lambda gap: gap[0])]

        return replace(
            self,
            gaps=tuple((moved(sample), totals[n]) for n, (sample, _) in enumerate(gaps, 1)),
            segments=tuple(replace(s, start=s.start and moved(s.start)) for s in self.segments),
            annotations=tuple(replace(m, start=moved(m.start)) for m in self.annotations),
        )

    def stored(self, start: int, count: int) -> NDArray[Any]:
        """Values as the file has them: (count, channels, 2)."""
        values = np.empty((count, self.channels, 2), self.sample_type.dtype)
        self._fill(start, values)
        return values

    def read_into(self, start: int, out: Samples) -> None:
        """Fill `out`, (channels, count), with samples that all lie inside the file."""
        if not self.gaps:
            self._decode_into(start, out)
            return
        out[:] = 0
        stop = start + out.shape[1]
        for first, last, zeros in self._runs(start, stop):
            self._decode_into(first - zeros, out[:, first - start : last - start])

    def _runs(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        """Each run of true samples from `start` to `stop`, and the zeros before it."""
        passed = bisect_right(self.gaps, start, key=lambda gap: gap[0])
        zeros = self.gaps[passed - 1][1] if passed else 0
        while start < stop:
            resume, total = self.gaps[passed] if passed < len(self.gaps) else (stop, zeros)
            if start < (end := min(resume - (total - zeros), stop)):
                yield start, end, zeros
            start, zeros, passed = resume, total, passed + 1

    def _decode_into(self, start: int, out: Samples) -> None:
        if self.sample_type == CF32 and self.channels == 1:
            self._fill(start, out[0])
            return
        parts = out.view(np.float32).reshape(self.channels, -1, 2)
        for at in range(0, out.shape[1], CHUNK):
            part = parts[:, at : at + CHUNK]
            stored = self.stored(start + at, part.shape[1])
            if self.channels == 1:
                self.sample_type.decode(stored[:, 0], part[0])
            else:
                # Moving whole samples is several times faster than moving I and Q apart.
                mixed = np.empty(stored.shape, np.float32)
                self.sample_type.decode(stored, mixed)
                out[:, at : at + CHUNK] = mixed.view(np.complex64)[..., 0].T

    def _fill(self, start: int, values: NDArray[Any]) -> None:
        stride = self.sample_type.size * self.channels
        with self.spool.open() if self.spool else _borrowed(self.path) as file:
            while len(values):
                passed = bisect_right(self.headers, start, key=lambda header: header[0])
                skipped = self.headers[passed - 1][1] if passed else 0
                run = self.headers[passed][0] - start if passed < len(self.headers) else len(values)
                part, values = values[:run], values[run:]
                self._load(file, self.offset + skipped + start * stride, part)
                start += run

    def _load(self, file: io.BufferedIOBase | io.FileIO, offset: int, values: NDArray[Any]) -> None:
        file.seek(offset)
        rest = values.reshape(-1).view(np.uint8).data
        while rest:
            if not (count := file.readinto(rest)):
                raise WaveformError(f"{self.path} became shorter while it was being read.")
            rest = rest[count:]


@dataclass(frozen=True)
class PlanarRecording(Recording):
    """All I values, and elsewhere all Q values. `size` is what they would take side by side."""

    planes: tuple[tuple[int, str], ...] = ()
    """The offset and NumPy's type of each."""

    def _fill(self, start: int, values: NDArray[Any]) -> None:
        pairs = values.view(self.sample_type.dtype).reshape(-1, 2)
        with opened(self.path, self.spool) as file:
            for part, (offset, code) in enumerate(self.planes):
                plane = np.empty(len(pairs), code)
                self._load(file, offset + start * self.channels * plane.itemsize, plane)
                pairs[:, part] = plane


def opened(path: Path, spool: Spool | None) -> AbstractContextManager[io.BufferedIOBase]:
    """The bytes of `path`, which are in `spool` if it had to be unpacked."""
    return spool.open() if spool else path.open("rb")


@contextmanager
def files_kept_open() -> Iterator[None]:
    """In this block, recordings leave their files open between reads, on every thread.

    Each system call gives up the interpreter's lock, and beside a busy thread it is slow to return.
    """
    files: dict[Path, io.FileIO] = {}
    _kept.append(files)
    try:
        yield
    finally:
        _kept[:] = [others for others in _kept if others is not files]
        while files:
            files.popitem()[1].close()


@contextmanager
def _borrowed(path: Path) -> Iterator[io.FileIO]:
    """The file, for this thread alone."""
    file = _kept_files().pop(path, None) or io.FileIO(path)
    try:
        yield file
    finally:
        files = _kept_files()
        if not _kept or len(files) >= _MOST_KEPT_FILES or files.setdefault(path, file) is not file:
            file.close()


def _kept_files() -> dict[Path, io.FileIO]:
    return next(reversed(_kept), {})
