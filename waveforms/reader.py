"""Open whatever the user names as one capture."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from waveforms import sigmf_read
from waveforms.capture import ArrayCapture, Capture, FileCapture
from waveforms.errors import WaveformError
from waveforms.formats import (
    FORMATS,
    MAX_CHANNELS,
    RAW_TYPES,
    InFormat,
    check_rate,
    parse_in_format,
    rate_text,
)
from waveforms.resample import ResampledCapture
from waveforms.retune import RetunedCapture
from waveforms.screening import check_signedness, fit_doubles
from waveforms.sigmf_read import ARCHIVE, COLLECTION, DATA, META, find_file
from waveforms.source import Source
from waveforms.wav import is_wav, wav_source

__all__ = ["ArrayCapture", "Capture", "open_capture"]

_log = logging.getLogger("cmir")
_PACKED = (".gz", ".xz", ".bz2", ".zst", ".zip")


def open_capture(
    paths: Path | str | Sequence[Path | str],
    in_format: str | None = None,
    sample_rate_hz: float | None = None,
    stated_rate_hz: float | None = None,
    carrier_hz: float | None = None,
) -> Capture:
    """The antennas of all `paths`, in order. A path is a file, or the prefix of an export.

    `in_format` overrides the sample type, and `stated_rate_hz` the rate, that the files give.
    With `sample_rate_hz` the capture has that rate: it is resampled if it was recorded at
    another, and taken as it is if nothing says. Likewise with `carrier_hz`, a capture tuned
    elsewhere is moved to that carrier if its band holds it.
    """
    named = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(p) for p in paths]
    if not named:
        raise WaveformError("No capture was named.")
    for rate in (sample_rate_hz, stated_rate_hz):
        if rate is not None:
            check_rate(rate)
    override = parse_in_format(in_format)
    files = [file for path in named for file in _expand(path, override)]
    sources = _each_once([[_overridden(s, override) for s in _sources(f, override)] for f in files])
    if sum(source.channels for source in sources) > MAX_CHANNELS:
        raise WaveformError(f"The capture is over the limit of {MAX_CHANNELS} antennas.")
    for source in sources:
        if not source.length:
            raise WaveformError(f"{source.path} is empty: it holds no samples. Record it again.")
        check_signedness(source)
    name = str(named[0]) if len(named) == 1 else f"{named[0]} (and {len(named) - 1} more)"
    recorded = _recorded_rate(sources, stated_rate_hz)
    capture: Capture = FileCapture(fit_doubles(sources), name, recorded)
    rate = recorded or sample_rate_hz
    if rate and carrier_hz and capture.carrier_hz:
        capture = _on_carrier(capture, carrier_hz, rate)
    if recorded and sample_rate_hz and abs(recorded / sample_rate_hz - 1) > 1e-12:
        return ResampledCapture(capture, recorded, sample_rate_hz)
    capture.sample_rate_hz = sample_rate_hz or recorded
    return capture


def _on_carrier(capture: Capture, carrier_hz: float, rate_hz: float) -> Capture:
    """Shifts each tuning whose band holds the carrier."""
    tunings = {0: capture.carrier_hz} | {s.start: s.carrier_hz for s in capture.segments}
    shifts: dict[int, float] = {}
    moved: list[str] = []
    far: list[str] = []
    last = None
    for start, stated_hz in tunings.items():
        if (tuned_hz := stated_hz or last or capture.carrier_hz or carrier_hz) != last:
            shift_hz, last = tuned_hz - carrier_hz, tuned_hz
            shifts[start] = shift_hz if 1 < abs(shift_hz) < rate_hz / 2 else 0.0
            if abs(shift_hz) > 1:
                (moved if shifts[start] else far).append(f"{tuned_hz / 1e6:.10g} MHz")
    name = f"part of {capture.name}" if len(shifts) > 1 else capture.name
    if far:
        _log.warning("Warning: %s was tuned to %s, far from the carrier.", name, far[0])
    if not moved:
        return capture
    _log.info("Note: %s was tuned to %s, and is moved to the carrier.", name, moved[0])
    return RetunedCapture(capture, shifts, rate_hz)


def _expand(path: Path, override: InFormat) -> list[Path]:
    """`path` if it is a file, or else the files that were written under that prefix."""
    if path.is_file():
        return [path]
    found = {}
    for extension in (COLLECTION, META, ARCHIVE, *(f".{e}" for e in (*RAW_TYPES, "wav", "bin"))):
        if whole := find_file(path, extension):
            found[whole] = [whole]
        if extension != META or not find_file(path, COLLECTION):
            series: list[Path] = []
            while file := find_file(f"{path}-{len(series)}", extension):
                series.append(file)
            if series:
                found[series[0]] = series
    if len(found) > 1 and override.name:
        entry = FORMATS.get(override.name)
        endings = [entry.extension if entry else f".{override.name}"]
        endings += [COLLECTION, META, ARCHIVE] if override.name == "sigmf" else []
        found = {k: v for k, v in found.items() if k.suffix.lower() in endings} or found
    if len(found) > 1:
        choices = " or ".join(str(first) for first in found)
        raise WaveformError(f"{path} could mean {choices}. Name the files themselves.")
    if found:
        return found.popitem()[1]
    if path.is_dir():
        raise WaveformError(f"{path} is a folder. Name the capture's files inside it.")
    if path.exists():
        raise WaveformError(f"{path} is not a regular file. Record the stream to a file first.")
    raise WaveformError(f"{path} does not exist, as a file or as the prefix of IQ files.")


def _sources(path: Path, override: InFormat) -> list[Source]:
    extension = path.suffix.lower()
    size = path.stat().st_size
    if not size:
        raise WaveformError(f"{path} is empty: it has 0 bytes. Record or copy it again.")
    if extension in _PACKED:
        raise WaveformError(f"{path} is compressed. Unpack it, and name the recording inside.")
    if extension == COLLECTION:
        return sigmf_read.collection(path)
    if extension == META:
        return [sigmf_read.recording(path)]
    if extension == DATA:
        if meta := find_file(path.with_suffix(""), META):
            return [sigmf_read.recording(meta)]
        if not override.sample_type:
            raise WaveformError(
                f"{path} has no {path.with_suffix(META).name} beside it. Copy that too, or give "
                "--in-format."
            )
    elif extension != ARCHIVE and (meta := sigmf_read.sidecar(path)):
        return [sigmf_read.recording(meta)]
    with path.open("rb") as file:
        head = file.read(262)
    if extension == ARCHIVE or head[257:] == b"ustar" or override.name == "sigmf":
        return sigmf_read.archive(path)
    sample_type = override.sample_type or RAW_TYPES.get(extension[1:])
    if is_wav(head) or override.name == "wav" or (extension == ".wav" and not sample_type):
        return [wav_source(path)]
    if sample_type is None:
        cause = f"the extension {path.suffix} says" if extension else "with no extension, it says"
        raise WaveformError(
            f"{path}: {cause} nothing about the sample type. Give --in-format: cf32 (GNU Radio), "
            "cs16 (USRP), cs8 (HackRF), cu8 (rtl_sdr), bladerf, or bladerf:2 for two channels."
        )
    return [Source(path, sample_type, 0, size)]


def _overridden(source: Source, override: InFormat) -> Source:
    """Metadata that agrees on the type keeps its full scale, which it knows better."""
    sample_type = override.sample_type
    if sample_type is None or sample_type.dtype == source.sample_type.dtype:
        sample_type = source.sample_type
    return replace(source, sample_type=sample_type, channels=override.channels or source.channels)


def _each_once(groups: list[list[Source]]) -> list[Source]:
    """A glob names a recording by each of its files. A collection's own order wins."""
    owners: dict[tuple[Path, int], Source] = {}
    for group in sorted(groups, key=lambda group: -max(len(s.metadata_paths) for s in group)):
        for source in group:
            owners.setdefault((source.path.resolve(), source.offset), source)
    kept = {id(source) for source in owners.values()}
    return [source for group in groups for source in group if id(source) in kept]


def _recorded_rate(sources: list[Source], stated_rate_hz: float | None) -> float | None:
    rates = {s.sample_rate_hz: s.path for s in sources if s.sample_rate_hz}
    claims = " and ".join(f"{path} is at {rate_text(rate)}" for rate, path in rates.items())
    if stated_rate_hz:
        if rates.keys() - {stated_rate_hz}:
            _log.warning("By its metadata %s; using %s.", claims, rate_text(stated_rate_hz))
        return stated_rate_hz
    if len(rates) > 1:
        raise WaveformError(f"Antennas must share one sample rate, but {claims}.")
    return next(iter(rates), None)
