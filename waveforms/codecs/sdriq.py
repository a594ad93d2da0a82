"""SDRangel's `.sdriq`: a 32-byte header, then 16-bit samples, or 24-bit ones in 32 bits."""

import struct
import zlib
from fractions import Fraction
from pathlib import Path

from waveforms.errors import WaveformError
from waveforms.recording import Recording
from waveforms.samples import CS16, SampleType
from waveforms.segments import Segment, utc

_HEADER = struct.Struct("<IQQI4xI")
"""Sample rate, centre frequency, start time, bits in a value, and a CRC-32 of all before it."""
_TYPES = {16: CS16, 24: SampleType("<i4", 2.0**23)}


def is_sdriq(head: bytes) -> bool:
    """Whether a file starts with a sound header."""
    if len(head) < _HEADER.size:
        return False
    *_, bits, crc = _HEADER.unpack_from(head)
    return bits in _TYPES and crc == zlib.crc32(head[: _HEADER.size - 4])


def sdriq_recording(path: Path, head: bytes) -> Recording:
    """The samples of a file that starts with `head`."""
    if not is_sdriq(head):
        raise WaveformError(
            f"{path} has a damaged SDRangel header. To read it without, give --in-rate and "
            "--in-format cs16, or ci32 for 24-bit samples."
        )
    rate, carrier, time, bits, _ = _HEADER.unpack_from(head)
    size, carrier_hz = path.stat().st_size - _HEADER.size, float(carrier) or None
    # Newer versions count milliseconds, and older ones seconds.
    start = utc(Fraction(time, 1000 if time > 10**11 else 1))
    segments = (Segment(0, carrier_hz, datetime=start),)
    return Recording(
        path,
        _TYPES[bits],
        _HEADER.size,
        size,
        1,
        float(rate) or None,
        carrier_hz,
        segments=segments,
    )
