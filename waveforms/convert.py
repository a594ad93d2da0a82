"""Copy a capture into another format, a chunk at a time."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from waveforms.capture import Capture
from waveforms.dsp.meter import Meter
from waveforms.formats import PADDING, Format, check_format, find_format
from waveforms.samples import SampleType, decibels
from waveforms.segments import Segment
from waveforms.writer import Export, Writer

_RESCALED_PEAK_DBFS = -1
_LEVEL_BLOCK = 1024


def convert_capture(capture: Capture, prefix: Path, format: str) -> Export:
    """Write `capture` with its rate, carrier and annotations, and at its level where that fits.

    Samples keep their positions, but a device's file gets padding at an end that has none.
    """
    target = find_format(check_format(format, capture.sample_rate_hz, capture.channels))
    gain_db, reason = _gain(capture, target.sample_type)
    lead_in, lead_out = (
        PADDING if target.device and not _is_padded(capture, start) else 0
        for start in (0, capture.length - PADDING)
    )
    with Writer(
        prefix,
        target.name,
        capture.channels,
        capture.sample_rate_hz,
        capture.carrier_hz,
        capture.description,
        protect=capture.paths,
        backoff_db=-gain_db,
        padding=(lead_in, lead_out),
        segments=_segments(capture),
    ) as writer:
        for mark in capture.annotations:
            writer.annotate(mark)
        for chunk in capture.chunks():
            writer.write(chunk)
    notes = [f"Scaled all antennas by {gain_db:+.1f} dB, {reason}."] if reason else []
    if lost := _not_stored(capture, target):
        notes.append(f"Not stored in {target.name} files: {lost}. Use --format sigmf for those.")
    return replace(writer.export, notes=notes + writer.export.notes)


def _segments(capture: Capture) -> list[Segment]:
    """If the caller has set another carrier, later tunings keep their distance from the first."""
    carrier_hz = capture.carrier_hz
    first_hz = next((s.carrier_hz for s in capture.segments if s.carrier_hz is not None), None)
    if carrier_hz is None or carrier_hz == first_hz:
        return list(capture.segments)
    return [
        replace(s, carrier_hz=carrier_hz + (s.carrier_hz or first_hz or 0) - (first_hz or 0))
        for s in capture.segments
    ]


def _gain(capture: Capture, target: SampleType) -> tuple[float, str]:
    """The gain in dB, and the reason if it is not 0."""
    if not target.step:
        return 0.0, ""
    meter = Meter()
    low = high = loudest = 0.0
    for chunk in capture.chunks():
        for row in chunk:
            parts = meter.add(row)[0].view(np.float32)
            low, high = min(low, float(parts.min())), max(high, float(parts.max()))
            # The loudest stretch sets the level, so that a long silence does not count.
            starts = np.arange(0, len(parts), 2 * _LEVEL_BLOCK)
            energies = np.add.reduceat(np.square(parts, dtype=np.float64), starts)
            loudest = max(loudest, float(energies.max()) / min(_LEVEL_BLOCK, capture.length))
    rescaled_db = _RESCALED_PEAK_DBFS - decibels(meter.peak**2)
    if low < target.rails[0] - target.step / 2 or high > target.rails[1] + target.step / 2:
        return rescaled_db, "so that nothing clips"
    exact = all(stored.step >= target.step for stored in capture.sample_types)
    # 8 steps leave the rounding noise 26 dB down, and 256 steps 56 dB.
    enough_steps = min(target.full_scale / 16, 256)
    if not exact and 0 < math.sqrt(loudest) < enough_steps * target.step and rescaled_db > 0:
        return rescaled_db, "to lift the signal above the rounding noise"
    return 0.0, ""


def _is_padded(capture: Capture, start: int) -> bool:
    """Whether the samples from `start` on are constant: zero has no code of its own in cu8."""
    end = capture.read(start, PADDING)
    step = max(stored.step for stored in capture.sample_types)
    return bool((end == end[:, :1]).all() and (np.abs(end[:, 0]) <= step).all())


def _not_stored(capture: Capture, target: Format) -> str:
    if target.device or target.name == "sigmf":
        return ""
    raw = target.name not in ("wav", "mat")
    held = {
        "sample rate": raw and capture.sample_rate_hz,
        "carrier": raw and capture.carrier_hz,
        "annotations": capture.annotations,
        "later tunings": len({s.carrier_hz for s in capture.segments} - {None}) > 1,
        "timestamps": any(s.datetime or s.global_index is not None for s in capture.segments),
    }
    return ", ".join(name for name, value in held.items() if value)
