"""The rate and the centre frequency that recorders put in their files' names."""

import re
from dataclasses import replace
from pathlib import Path

from waveforms.recording import Recording

_FLOAT = r"[0-9]\.[0-9]+e\+[01][0-9]"
_COMPLEX_FLOATS = (
    # gqrx_20260101_120000_2450000000_20000000_fc.raw
    r".*[0-9]{6}_(?P<carrier>[0-9]{1,12})_(?P<rate>[0-9]{1,10})_fc",
    # osmocom_fft: name-f2.450000e+09-s2.000000e+07-t20260101120000.cfile
    rf".*-f(?P<carrier>{_FLOAT})-s(?P<rate>{_FLOAT})(?:-t[0-9]+)?",
)
_COPY = r"(?: \([0-9]+\)| - Copy| copy)?"
# SDR++: baseband_2454000000Hz_12-00-00_01-01-2026.wav
# SDR#: SDRSharp_20260101_120000Z_433920kHz_IQ.wav
_WAV_CARRIER = re.compile(r"(?:^|_)([0-9]{1,12}(?:\.[0-9]+)?)([km]?)hz(?![a-z0-9])", re.IGNORECASE)


def raw_name(path: Path) -> tuple[float | None, float | None] | None:
    """The rate and carrier, if gqrx or osmocom_fft named this file of complex floats.

    >>> raw_name(Path("gqrx_20260101_120000_433920000_2400000_fc.raw"))
    (2400000.0, 433920000.0)
    """
    for pattern in _COMPLEX_FLOATS:
        if match := re.fullmatch(pattern + _COPY, path.stem, re.IGNORECASE):
            return float(match["rate"]) or None, float(match["carrier"]) or None
    return None


def with_named_carrier(wav: Recording) -> Recording:
    """The name gives the carrier that the header lacks, or that overflowed its 32 bits."""
    for digits, prefix in _WAV_CARRIER.findall(wav.path.stem):
        named_hz = float(digits) * {"": 1, "k": 1e3, "m": 1e6}[prefix.lower()]
        # A small figure is the sample rate or a bandwidth.
        if named_hz > (wav.sample_rate_hz or 0) and (not wav.carrier_hz or named_hz >= 2**32):
            return replace(wav, carrier_hz=named_hz)
    return wav
