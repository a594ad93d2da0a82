"""Check samples against the type and the hash that they are declared to have."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from waveforms.errors import WaveformError
from waveforms.mistyped import true_type
from waveforms.recording import CHUNK, Recording, opened
from waveforms.unpack import pieces

_PROBES = 64
_PROBE_SAMPLES = 2048
_TYPE_SAMPLES = 256


def check_hash(recording: Recording) -> None:
    """Refuse samples that are not those which their metadata describes."""
    if not recording.sha512:
        return
    (size, stated), digest = recording.sha512, hashlib.sha512()
    with opened(recording.path, recording.spool) as file:
        file.seek(recording.offset)
        for piece in pieces(file, size):
            digest.update(piece)
    if digest.hexdigest() != stated:
        raise WaveformError(
            f"The samples in {recording.path} do not match their core:sha512: they are cut short, "
            "changed or another recording's. Copy them again, or delete that field."
        )


def check_type(recording: Recording) -> None:
    """Refuse samples whose bytes are clearly of another type than they were declared to be."""
    dtype, count = recording.sample_type.dtype, min(_TYPE_SAMPLES, recording.length // 8 * 8)
    if recording.typed or dtype.itemsize == 3 or not count:
        return
    count = max(count // recording.channels // 8 * 8, 8)
    stride = max(recording.length // _PROBES // 8 * 8, count)
    starts = range(0, recording.length - count + 1, stride)
    probes = np.stack([recording.stored(start, count).view(np.uint8).ravel() for start in starts])
    if found := true_type(probes, dtype):
        raise WaveformError(
            f"{recording.path} is being read as {recording.sample_type.datatype}, but by its "
            f"values it holds {found[0]}. {found[1]}."
        )


def check_signedness(recording: Recording) -> None:
    """Refuse signed bytes declared as unsigned, and the reverse.

    Read with the wrong sign, values near zero land near the two ends of the range. Clipping also
    fills the very ends, but evenly, and leaves as many values in the middle as beside the ends.
    """
    if recording.sample_type.dtype.itemsize != 1:
        return
    stride = max(recording.length // _PROBES, _PROBE_SAMPLES)
    counts = _histogram(recording, range(0, recording.length, stride), _PROBE_SAMPLES)
    if counts[1:-1].sum() < counts.sum() / 2:
        # Silence read wrongly, or a limiter: only the signal can tell, and it may be one burst.
        counts = _histogram(recording, range(0, recording.length, CHUNK), CHUNK)
    rare, common = sorted((counts[0], counts[-1]))
    middle, beside = counts[97:159].sum(), counts[1:32].sum() + counts[-32:-1].sum()
    # Clipping that takes three values in four leaves the rest flat, so a slight slope is enough.
    slope = 1.5 if rare + common > 0.75 * counts.sum() else 4
    wrapped = beside > slope * middle + 32
    stuck = common > max(counts.sum() / 2, 10 * rare, 32) and middle <= 4 * beside
    if wrapped or stuck:
        unsigned = recording.sample_type.dtype.kind == "u"
        held, read = ("signed", "unsigned") if unsigned else ("unsigned", "signed")
        raise WaveformError(
            f"{recording.path} holds {held} bytes but is being read as {read}: its values crowd "
            f"the ends of the range. Give --in-format {'cs8' if unsigned else 'cu8'}."
        )


def _histogram(recording: Recording, starts: Iterable[int], count: int) -> NDArray[np.intp]:
    """How often each value occurs, from the lowest to the highest as declared: (256,)."""
    counts = np.zeros(256, np.intp)
    for start in starts:
        stored = recording.stored(start, min(count, recording.length - start))
        counts += np.bincount(stored.view(np.uint8).ravel(), minlength=256)
    return counts if recording.sample_type.dtype.kind == "u" else np.roll(counts, 128)


def fit_doubles(recordings: list[Recording]) -> list[Recording]:
    """Give all float64 recordings one new full scale if float32 cannot hold their level."""
    doubles = [recording for recording in recordings if recording.sample_type.dtype.itemsize == 8]
    peak = 0.0
    for recording in doubles:
        for start in range(0, recording.length, CHUNK):
            sizes = np.abs(recording.stored(start, min(CHUNK, recording.length - start)))
            peak = max(peak, float(sizes.max(initial=0, where=np.isfinite(sizes))))
    if not peak or 1e-31 < peak < 1e37:
        return recordings
    full_scale = math.ldexp(1, min(math.frexp(peak)[1], 1023))
    return [
        replace(s, sample_type=replace(s.sample_type, full_scale=full_scale)) if s in doubles else s
        for s in recordings
    ]
