"""Captures: IQ samples with random access, in files or in memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from waveforms.recording import CHUNK, Annotation, Recording
from waveforms.samples import CF32, Samples, SampleType
from waveforms.segments import Segment


class Capture(ABC):
    """IQ samples of one or more antennas, with random access, at full scale 1.0.

    `open_capture` makes one. Any number of threads may read it at once, and it needs no closing.

    Attributes:
        name: What messages call it.
        channels: The number of antennas.
        length: Samples on each antenna.
        sample_rate_hz: The rate of what `read` returns, if known.
        recorded_rate_hz: The rate before any resampling, if the metadata or the user stated one.
        carrier_hz: The first centre frequency, if known.
        paths: Every file that it reads, metadata included.
        annotations: Labelled spans of samples, in order of their starts.
        segments: Its centre frequencies and timestamps, if the metadata has any.
        description: The text that the metadata gives.
        sample_types: How each antenna's samples are stored.
    """

    name: str
    channels: int
    length: int
    sample_rate_hz: float | None = None
    recorded_rate_hz: float | None = None
    carrier_hz: float | None = None
    paths: tuple[Path, ...] = ()
    annotations: tuple[Annotation, ...] = ()
    segments: tuple[Segment, ...] = ()
    description: str = ""
    sample_types: tuple[SampleType, ...]

    def read(self, start: int, count: int) -> Samples:
        """Read a span of samples, with zeros for any part outside the capture.

        Args:
            start: The first sample, from 0. It may be negative.
            count: Samples on each antenna.

        Returns:
            A new complex64 array, (channels, count).
        """
        start, count = int(start), int(count)
        out = np.empty((self.channels, count), np.complex64)
        first = min(max(-start, 0), count)
        last = max(min(self.length - start, count), first)
        out[:, :first] = 0
        out[:, last:] = 0
        if last > first:
            self._read_into(start + first, out[:, first:last])
        return out

    def chunks(self, size: int = CHUNK) -> Iterator[Samples]:
        """Read the whole capture in order, in bounded memory.

        Args:
            size: Samples on each antenna in a chunk. The last may have fewer.

        Yields:
            complex64 arrays, (channels, size).
        """
        for start in range(0, self.length, size):
            yield self.read(start, min(size, self.length - start))

    @abstractmethod
    def _read_into(self, start: int, out: Samples) -> None:
        """Fill `out`, (channels, count), with samples that all lie inside the capture."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None


class ArrayCapture(Capture):
    """A capture of samples in memory.

    Args:
        samples: (channels, length), or (length,) for one antenna.
        sample_rate_hz: Their rate, if known.
        carrier_hz: Their centre frequency, if known.
        name: What messages call it.

    Examples:
        >>> [chunk.shape for chunk in ArrayCapture(np.ones((2, 5))).chunks(3)]
        [(2, 3), (2, 2)]
    """

    def __init__(
        self,
        samples: ArrayLike,
        sample_rate_hz: float | None = None,
        carrier_hz: float | None = None,
        name: str = "the capture",
    ) -> None:
        self._samples = np.atleast_2d(np.asarray(samples, np.complex64))
        self.channels, self.length = self._samples.shape
        self.sample_rate_hz = self.recorded_rate_hz = sample_rate_hz
        self.carrier_hz = carrier_hz
        self.name = name
        self.sample_types = (CF32,) * self.channels

    def _read_into(self, start: int, out: Samples) -> None:
        out[:] = self._samples[:, start : start + out.shape[1]]


class FileCapture(Capture):
    """The channels of several recordings side by side. Shorter ones end in zeros."""

    def __init__(self, recordings: Sequence[Recording], name: str, rate_hz: float | None) -> None:
        self._recordings = tuple(recordings)
        self.name = name
        self.channels = sum(recording.channels for recording in recordings)
        self.length = max(recording.length for recording in recordings)
        self.sample_rate_hz = self.recorded_rate_hz = rate_hz
        self.carrier_hz = next((r.carrier_hz for r in recordings if r.carrier_hz is not None), None)
        self.segments = next((r.segments for r in recordings if r.segments), ())
        self.description = next((r.description for r in recordings if r.description), "")
        self.paths = tuple(
            dict.fromkeys(p for r in recordings for p in (*r.metadata_paths, r.path))
        )
        self.sample_types = tuple(r.sample_type for r in recordings for _ in range(r.channels))
        marks = {(m, *m.details.items()): m for r in recordings for m in r.annotations}
        self.annotations = tuple(sorted(marks.values(), key=lambda mark: mark.start))

    def _read_into(self, start: int, out: Samples) -> None:
        for recording in self._recordings:
            rows, out = out[: recording.channels], out[recording.channels :]
            held = max(recording.length - start, 0)
            rows[:, held:] = 0
            if held:
                recording.read_into(start, rows[:, :held])
