"""Write IQ files in one pass, at one fixed scale, whole or not at all."""

import math
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import TracebackType
from typing import IO, Self

import numpy as np
from numpy.typing import NDArray

from waveforms.atomic import staged
from waveforms.codecs import mat5, npy, wav
from waveforms.codecs.sigmf_read import COLLECTION, sidecar, stream_hash
from waveforms.codecs.sigmf_write import Metadata, meta_path
from waveforms.commands import Commands, Hop, radio_commands
from waveforms.dsp.meter import Meter
from waveforms.errors import WaveformError
from waveforms.formats import FORMATS, PADDING, check_format, file_bytes
from waveforms.recording import CHUNK, Annotation
from waveforms.samples import Samples, decibels
from waveforms.segments import Segment, delayed

__all__ = ["BACKOFF_DB", "FORMATS", "Annotation", "Export", "Writer", "check_format", "file_bytes"]

BACKOFF_DB = 15
"""Mean power below full scale. I or Q of a Gaussian signal then clips at 8 standard deviations."""
MAX_ANNOTATIONS = 100_000
_AT_ONCE = 8 * CHUNK
"""Samples over all antennas. Beside busy threads, every NumPy call waits for the interpreter."""


@dataclass(frozen=True)
class Export:
    """The files that a `Writer` wrote, their levels, and how to transmit them.

    Attributes:
        paths: Every file, metadata included. `open_capture` takes the list as it is.
        samples: On each antenna, with the padding.
        papr_db: The peak-to-average power ratio, over the samples that are not zero.
        peak_dbfs: The largest magnitude, in dB relative to full scale.
        clipped: Samples whose I or Q was saturated, over all antennas.
        replay: Shell commands that transmit the files on a radio.
        capture: Shell commands that record that transmission on another.
        notes: What the user should know of this format or radio.
    """

    paths: list[Path]
    samples: int
    papr_db: float
    peak_dbfs: float
    clipped: int
    replay: list[str]
    capture: list[str]
    notes: list[str]


class Writer:
    """A context manager that writes IQ files, a chunk of samples at a time.

    The scale is fixed, so separate exports keep their relative level. The files appear only when
    the block ends without an error.

    Args:
        prefix: The start of the files' names.
        format: As `--format` takes it, such as "sigmf", "cs16" or "bladerf".
        channels: The number of antennas.
        sample_rate_hz: The rate to record. WAV and the radios' formats need one.
        carrier_hz: The centre frequency to record, or None.
        description: Text for the SigMF metadata.
        protect: Files that must not be replaced, such as the inputs.
        backoff_db: How far below full scale a power of 1, summed over antennas, lands.
        padding: Zero samples before and after the signal.
        segments: The centre frequencies and timestamps of a capture that is being copied.
        hop: What the radios' commands must know of the receiver.

    Attributes:
        export: What was written, once the block has ended.

    Raises:
        WaveformError: The format cannot carry this rate or these antennas, or an output is
            protected.

    Examples:
        >>> with Writer("tx", "cs16", 2, 10e6, 2.45e9) as writer:
        ...     writer.write(np.ones((2, 1000), np.complex64), "frame")
        >>> [path.name for path in writer.export.paths]
        ['tx-0.cs16', 'tx-1.cs16']
        >>> writer.export.samples, round(writer.export.peak_dbfs)
        (3048, -15)
    """

    export: Export

    def __init__(
        self,
        prefix: Path,
        format: str,
        channels: int,
        sample_rate_hz: float | None,
        carrier_hz: float | None,
        description: str = "",
        protect: Iterable[Path] = (),
        backoff_db: float = BACKOFF_DB,
        padding: tuple[int, int] = (PADDING, PADDING),
        segments: Sequence[Segment] = (),
        hop: Hop | None = None,
    ) -> None:
        self._format = FORMATS[check_format(format, sample_rate_hz, channels)]
        self._prefix = prefix = Path(prefix)
        if prefix.name in ("", ".."):
            raise WaveformError(f"--out {prefix} is a folder; add a name, as in {prefix / 'tx'}.")
        if carrier_hz is not None and not abs(carrier_hz) <= 1e12:
            raise WaveformError(f"The carrier must be at most 1e12 Hz, not {carrier_hz:g}.")
        self._channels, self._padding, self._hop = int(channels), padding, hop or Hop()
        self._type = self._format.sample_type
        self._scale = 10 ** (-backoff_db / 20) * self._type.full_scale
        self._rate_hz = None if sample_rate_hz is None else float(sample_rate_hz)
        self._carrier_hz = None if carrier_hz is None else float(carrier_hz)
        segments = delayed(segments or [Segment(0, self._carrier_hz)], padding[0])
        self._metadata = Metadata(self._type, self._rate_hz, segments, description)
        self._data = self._format.data_paths(prefix, channels)
        is_sigmf = self._format.name == "sigmf"
        described = is_sigmf or self._format.device
        self._metas = [meta_path(path) for path in self._data] if described else []
        self._collection = Path(f"{prefix}{COLLECTION}") if is_sigmf and channels > 1 else None
        # Samples move into place first, and the file that lists the others last.
        self._paths = [*self._data, *self._metas, *filter(None, [self._collection])]
        for kept in protect:
            for path in self._paths:
                if path.exists() and Path(kept).exists() and path.samefile(kept):
                    raise WaveformError(f"{path} is also an input. Choose another --out.")
        self._marks: list[Annotation] = []
        self._meter = Meter()
        self._position = self._clipped = self._unmarked = self._export_id = 0

    def __enter__(self) -> Self:
        self._session = self._open()
        self._session.__enter__()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._session.__exit__(kind, error, traceback)

    def write(self, samples: Samples, label: str | None = None) -> None:
        """Append samples.

        Args:
            samples: (channels, count), or (count,) for one antenna.
            label: If given, an annotation with this label covers them.
        """
        samples = np.atleast_2d(np.asarray(samples, np.complex64))
        if samples.ndim != 2 or len(samples) != self._channels:
            raise WaveformError(f"Expected shape ({self._channels}, count), not {samples.shape}.")
        if label is not None:
            self.annotate(Annotation(self._position - self._padding[0], samples.shape[1], label))
        step = -(-_AT_ONCE // self._channels)
        for at in range(0, samples.shape[1], step):
            self._append(samples[:, at : at + step])

    def annotate(self, mark: Annotation) -> None:
        """Add an annotation to the SigMF metadata.

        Args:
            mark: Its start counts from the first sample given to `write`, not from the padding.
        """
        if len(self._marks) < MAX_ANNOTATIONS:
            self._marks.append(replace(mark, start=mark.start + self._padding[0]))
        else:
            self._unmarked += 1

    def _append(self, chunk: Samples) -> None:
        self._position += chunk.shape[1]
        if self._format.name == "wav" and self._position * self._type.size > wav.MAX_DATA_BYTES:
            raise WaveformError("A WAV file holds at most 4 GiB. Use --format cs16 or sigmf.")
        if self._format.name == "mat" and self._position * self._channels > mat5.MAX_SAMPLES:
            raise WaveformError("A MATLAB variable holds at most 2 GiB. Use --format npy or sigmf.")
        values = (chunk.T if len(self._files) < self._channels else chunk).ravel()
        stored, peak = self._metered(values)
        if self._type.step:
            stored, clipped = self._type.quantise(stored.reshape(-1, 2), peak * self._scale)
            self._clipped += clipped
        self._export_id = zlib.crc32(stored[::61].tobytes(), self._export_id)
        rows = stored.reshape(len(self._files), -1)
        for row, file, path in zip(rows, self._files, self._data, strict=True):
            with _blaming(path):
                file.write(row.data)

    def _metered(self, values: Samples) -> tuple[NDArray[np.float32], float]:
        """Their I and Q at the file's scale, and their peak. The meter counts them."""
        finite, peak = self._meter.add(values)
        # float32 cannot hold the scale that lifts the very weakest captures.
        scale = np.float32(self._scale) if 1e-30 < self._scale < 1e30 else np.float64(self._scale)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = (finite if self._type.step else values).view(np.float32)
            return (parts * scale).astype("<f4", copy=False), peak

    @contextmanager
    def _open(self) -> Iterator[None]:
        with staged(*self._paths, stale=self._stale_sidecars()) as drafts, ExitStack() as stack:
            self._files: list[IO[bytes]] = []
            for draft, path in zip(drafts, self._data, strict=False):
                with _blaming(path):
                    self._files.append(self._create(draft))
                stack.callback(_abandon, self._files[-1])
            self._put_headers()
            self.write(np.zeros((self._channels, self._padding[0]), np.complex64))
            yield
            tail = self._padding[1] + -(self._position + self._padding[1]) % self._format.block
            self.write(np.zeros((self._channels, tail), np.complex64))
            with _blaming(self._prefix):
                self._put_headers()
                if self._format.name == "mat":
                    self._put_mat(drafts[0])
                for file in self._files:
                    file.close()
                self._put_metadata(dict(zip(self._paths, drafts, strict=True)))
        self.export = self._report()

    def _create(self, draft: Path) -> IO[bytes]:
        """MATLAB keeps I and Q apart, so its file is made once the length is known."""
        is_mat = self._format.name == "mat"
        return tempfile.TemporaryFile(dir=draft.parent) if is_mat else draft.open("wb")

    def _stale_sidecars(self) -> list[Path]:
        """Metadata of the files that this export replaces, if it brings none of its own."""
        stale = []
        for path in () if self._metas else self._data:
            with suppress(WaveformError):
                stale += [meta_path(path)] * (sidecar(path) == meta_path(path))
        return stale

    def _put_headers(self) -> None:
        if self._format.name == "wav" and self._rate_hz:
            header = wav.wav_header(self._position, self._rate_hz, self._carrier_hz)
        elif self._format.name == "npy":
            header = npy.npy_header(self._channels, self._position)
        else:
            return
        for file in self._files:
            file.seek(0)
            file.write(header)

    def _put_mat(self, draft: Path) -> None:
        scalars = {"sample_rate_hz": self._rate_hz, "carrier_hz": self._carrier_hz}
        given = {name: value for name, value in scalars.items() if value} | {"cmir_version": 1}
        with draft.open("wb") as file:
            mat5.write_mat(file, self._files[0], self._channels, given)

    def _put_metadata(self, drafts: dict[Path, Path]) -> None:
        hashes, metadata = {}, replace(self._metadata, export_id=self._export_id)
        channels = self._channels // len(self._data)
        for meta, data in zip(self._metas, self._data, strict=False):
            text = metadata.recording(data, channels, self._marks, self._collection)
            drafts[meta].write_bytes(text)
            hashes[meta] = stream_hash(text)
        if self._collection:
            drafts[self._collection].write_bytes(self._metadata.collection(hashes))

    def _report(self) -> Export:
        commands = Commands()
        if self._rate_hz:
            sent = self._data, self._channels, self._position, self._rate_hz, self._carrier_hz
            commands = radio_commands(self._format, *sent, self._hop)
        peak = self._meter.peak * self._scale / self._type.full_scale
        notes = [*self._notes(peak), *commands.notes]
        papr_db = decibels(self._meter.peak**2 / self._meter.power) if peak else math.nan
        levels = papr_db, decibels(peak**2), self._clipped
        return Export(
            self._paths, self._position, *levels, commands.replay, commands.capture, notes
        )

    def _notes(self, peak: float) -> Iterator[str]:
        name, device = self._format.name, self._format.device
        if device and self._channels > device.channels:
            yield (
                f"One {device.title} transmits on {device.channels} of the {self._channels} "
                "antennas, so each has its own file. The radios must share an oscillator and "
                "start together."
            )
        if name == "hackrf" and (self._rate_hz or 0) < 8e6:
            yield "The HackRF's filters are meant for 8 MS/s or more."
        if name == "pluto" and (self._rate_hz or 0) > 5e6:
            yield "The Pluto streams only about 5 MS/s; above that, a file must fit its buffer."
        if name == "wav" and self._carrier_hz and not wav.holds_carrier(self._carrier_hz):
            yield "WAV cannot record this carrier: its field ends at 4.29 GHz."
        if peak > 1 and not self._type.step:
            yield "The peak is above full scale. The file holds it, but a radio would clip."
        if self._meter.not_finite and self._type.step:
            yield f"{self._meter.not_finite} NaN or infinite samples were written as zeros."
        if self._unmarked and self._metas:
            yield f"Only the first {MAX_ANNOTATIONS} annotations were kept."
        if not self._collection:
            beyond = Path(f"{self._prefix}-{len(self._data)}{self._format.extension}")
            if beyond.exists():
                yield f"{beyond} is left from an earlier export, and is no part of this one."


def _abandon(file: IO[bytes]) -> None:
    """On a full disk closing fails too, which must not hide the first error."""
    with suppress(OSError):
        file.close()


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """A full disk names no file, and other errors would name the hidden draft."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
