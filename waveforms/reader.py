"""Open IQ files of any format as one capture."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from waveforms.capture import ArrayCapture, Capture, FileCapture
from waveforms.dsp.resample import ResampledCapture
from waveforms.dsp.retune import RetunedCapture
from waveforms.errors import WaveformError, warn_cut_short
from waveforms.formats import MAX_CHANNELS, check_rate, parse_in_format, rate_text
from waveforms.recognise import find_recordings
from waveforms.recording import Recording
from waveforms.screening import check_hash, check_signedness, check_type, fit_doubles
from waveforms.segments import gaps, late_starts

__all__ = ["ArrayCapture", "Capture", "open_capture"]

_log = logging.getLogger("cmir")


def open_capture(
    paths: Path | str | Sequence[Path | str],
    in_format: str | None = None,
    sample_rate_hz: float | None = None,
    stated_rate_hz: float | None = None,
    carrier_hz: float | None = None,
) -> Capture:
    """Open IQ files as one capture, whose antennas are those of all the files in order.

    Samples stay on disk until they are read. A file that is cut short of the length that it
    declares is opened with a warning on the logger `cmir`.

    Args:
        paths: Files, or prefixes of exports. `FILE:VARIABLE` picks from a .mat or .npz file.
        in_format: The sample type, as `--in-format` takes it, such as "cs16", or "bladerf:2" for
            two interleaved channels. It overrides what the metadata or the extension says.
        sample_rate_hz: The rate wanted. A recording at another rate is resampled, and one that
            states none is taken to be at this one.
        stated_rate_hz: The rate of the recording, in place of what its metadata says.
        carrier_hz: The centre frequency wanted. A recording tuned elsewhere is shifted to it if
            its band holds it, and zeros stand in for samples that the metadata says were dropped.

    Returns:
        The capture, at full scale 1.0.

    Raises:
        WaveformError: A file is missing, damaged, or clearly of another sample type.

    Examples:
        >>> import numpy as np
        >>> np.array([16384, 0, 0, -8192], np.int16).tofile("rx.cs16")
        >>> open_capture("rx.cs16").read(0, 3).tolist()
        [[(0.5+0j), -0.25j, 0j]]
    """
    named = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(p) for p in paths]
    if not named:
        raise WaveformError("No capture was named.")
    for rate in (sample_rate_hz, stated_rate_hz):
        if rate is not None:
            check_rate(rate)
    override = parse_in_format(in_format)
    groups = [group for path in named for group in find_recordings(path, override)]
    recordings = _without_repeats(groups)
    if sum(recording.channels for recording in recordings) > MAX_CHANNELS:
        raise WaveformError(f"The capture is over the limit of {MAX_CHANNELS} antennas.")
    for recording in recordings:
        if not recording.length and recording.cut_short:
            raise WaveformError(
                f"{recording.path} is cut short: an antenna has none of its "
                f"{recording.declared_length} samples. Copy it again."
            )
        if not recording.length:
            raise WaveformError(f"{recording.path} is empty: it holds no samples. Record it again.")
        check_hash(recording)
        check_type(recording)
        check_signedness(recording)
    for path, cut in {r.path: r for r in recordings if r.cut_short}.items():
        held = f"it holds {cut.length} of the {cut.declared_length} samples that it declares"
        warn_cut_short(path, held)
    name = str(named[0]) if len(named) == 1 else f"{named[0]} (and {len(named) - 1} more)"
    recorded = _recorded_rate(recordings, stated_rate_hz)
    recordings = fit_doubles(recordings)
    recordings = _with_gaps_filled(recordings) if carrier_hz else recordings
    capture: Capture = FileCapture(recordings, name, recorded)
    rate = recorded or sample_rate_hz
    if rate and carrier_hz and capture.carrier_hz:
        capture = _retuned(capture, carrier_hz, rate)
    if recorded and sample_rate_hz and abs(recorded / sample_rate_hz - 1) > 1e-12:
        return ResampledCapture(capture, recorded, sample_rate_hz)
    capture.sample_rate_hz = sample_rate_hz or recorded
    return capture


def _with_gaps_filled(recordings: list[Recording]) -> list[Recording]:
    """Puts every sample where the receiver's own count has it."""
    filled, delays = [], late_starts([recording.segments for recording in recordings])
    for recording, late in zip(recordings, delays, strict=True):
        missing = [(0, late)] * bool(late) + gaps(recording.segments)
        if total := sum(count for _, count in missing):
            _log.info("Note: by its metadata %s lacks %d samples.", recording.path, total)
        filled.append(recording.with_gaps(missing))
    return filled


def _retuned(capture: Capture, carrier_hz: float, rate_hz: float) -> Capture:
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


def _without_repeats(groups: list[list[Recording]]) -> list[Recording]:
    """A glob names a recording by each of its files. A collection's own order wins."""
    owners: dict[tuple[Path, int, str], Recording] = {}
    for group in sorted(groups, key=lambda group: -max(len(r.metadata_paths) for r in group)):
        for recording in group:
            place = recording.path.resolve(), recording.offset, recording.variable
            owners.setdefault(place, recording)
    kept = {id(recording) for recording in owners.values()}
    return [recording for group in groups for recording in group if id(recording) in kept]


def _recorded_rate(recordings: list[Recording], stated_rate_hz: float | None) -> float | None:
    rates = {r.sample_rate_hz: r.path for r in recordings if r.sample_rate_hz}
    claims = " and ".join(f"{path} is at {rate_text(rate)}" for rate, path in rates.items())
    if stated_rate_hz:
        if rates.keys() - {stated_rate_hz}:
            _log.warning("By its metadata %s; using %s.", claims, rate_text(stated_rate_hz))
        return stated_rate_hz
    if len(rates) > 1:
        raise WaveformError(f"Antennas must share one sample rate, but {claims}.")
    return next(iter(rates), None)
