"""Where a recording's samples lie on disk, and what its metadata says of them."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waveforms.errors import WaveformError
from waveforms.samples import CF32, Samples, SampleType
from waveforms.segments import Segment

CHUNK = 1 << 16
"""Samples handled at a time: few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class Annotation:
    """A labelled span of samples. `details` holds further SigMF fields, such as a comment."""

    start: int
    count: int
    label: str
    details: Mapping[str, str | float] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Source:
    """Interleaved channels in `size` bytes of one file, from byte `offset` on."""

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

    @property
    def length(self) -> int:
        """Whole samples on each channel. A cut last sample is left out."""
        skipped = self.headers[-1][1] if self.headers else 0
        return max(self.size - skipped, 0) // (self.sample_type.size * self.channels)

    def stored(self, start: int, count: int) -> NDArray[Any]:
        """Values as the file has them: (count, channels, 2)."""
        values = np.empty((count, self.channels, 2), self.sample_type.dtype)
        self._fill(start, values)
        return values

    def read_into(self, start: int, out: Samples) -> None:
        """Fill `out`, (channels, count), with samples that all lie inside the file."""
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
        with self.path.open("rb") as file:
            while len(values):
                passed = bisect_right(self.headers, start, key=lambda header: header[0])
                skipped = self.headers[passed - 1][1] if passed else 0
                run = self.headers[passed][0] - start if passed < len(self.headers) else len(values)
                part, values = values[:run], values[run:]
                file.seek(self.offset + skipped + start * stride)
                if file.readinto(part.reshape(-1).view(np.uint8).data) != part.nbytes:
                    raise WaveformError(f"{self.path} became shorter while it was being read.")
                start += run
