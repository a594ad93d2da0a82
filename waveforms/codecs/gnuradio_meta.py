"""GNU Radio's File Meta Sink, with its headers among the samples or detached in FILE.hdr.

A header is two dictionaries in GNU Radio's PMT serialisation: the fixed fields, then the stream's
tags. A new one starts at every tag, and after a set number of samples.
"""

import io
import math
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

from waveforms.errors import WaveformError
from waveforms.formats import MAX_RATE_HZ, InFormat
from waveforms.recording import Recording
from waveforms.samples import SampleType, plain_type
from waveforms.segments import Segment, utc
from waveforms.text import MAX_NESTING

MAX_HEADERS = 1 << 18
_FIXED_BYTES = 149
_MAX_TAG_BYTES = 1 << 20
_START = re.compile(rb"[\x07\x09]\x07\x02\0.(strt|bytes|cplx|type|size|rx_time|rx_rate|version)")
_CODES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}
# PMT's type bytes.
_CONSTANTS = {0: True, 1: False, 6: None}
_NUMBERS = {3: ">i", 4: ">d", 5: ">dd", 11: ">Q", 13: ">q"}
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 2, 7, 8, 9, 10, 12
_UNIFORM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_MALFORMED = (struct.error, LookupError, TypeError, ValueError, OverflowError)


def is_meta_header(head: bytes) -> bool:
    """Whether a File Meta Sink's header starts here."""
    return bool(_START.match(head))


def meta_sink_recording(path: Path, headers: Path, override: InFormat) -> Recording:
    """The samples in `path`. `headers` is the same file if they are inline."""
    try:
        return _recording(path, headers, override)
    except WaveformError:
        raise
    except _MALFORMED:
        raise WaveformError(f"{headers} has a damaged GNU Radio header. Record it again.") from None


def _recording(path: Path, headers: Path, override: InFormat) -> Recording:
    recording = Recording(
        path, plain_type("<f4"), 0, path.stat().st_size, metadata_paths=(headers,)
    )
    inline, stamps = [], {}
    done = skipped = 0
    for number, fields in enumerate(_headers(headers, inline=headers == path)):
        if not number:
            recording = override.applied(
                replace(recording, sample_type=_type(path, fields, override))
            )
        start = done // (recording.sample_type.size * recording.channels)
        done, skipped = done + fields["bytes"], skipped + fields["strt"]
        inline.append((start, skipped))
        seconds, fraction = fields["rx_time"]
        tuned = fields.get("rx_freq")
        carrier_hz = float(tuned) if isinstance(tuned, int | float) and 0 < tuned < 1e12 else None
        stamps[start] = Fraction(seconds) + Fraction(fraction), carrier_hz, float(fields["rx_rate"])
    rate_hz = stamps[0][2]
    if not all(math.isclose(rate_hz, stamp[2]) for stamp in stamps.values()):
        raise WaveformError(f"{path} changes its sample rate on the way. Record it at one rate.")
    segments = _segments(stamps, rate_hz)
    return replace(
        recording,
        # The block's own default is 1.
        sample_rate_hz=rate_hz if 1 < rate_hz <= MAX_RATE_HZ else None,
        carrier_hz=next(filter(None, (segment.carrier_hz for segment in segments)), None),
        headers=tuple(inline) if headers == path else (),
        segments=tuple(segments),
        declared_length=done // (recording.sample_type.size * recording.channels),
    )


def _segments(
    stamps: dict[int, tuple[Fraction, float | None, float]], rate_hz: float
) -> list[Segment]:
    """From each header's time and carrier. A radio that has dropped samples sends a new time.

    Other times are the block's own: the last one moved on by a whole segment, or after a tag not
    moved at all. They fall behind, and are not used.
    """
    first, carrier_hz, _ = stamps[0]
    segments, dropped = [Segment(0, carrier_hz, None, utc(first))], 0
    for (before, (then, _, _)), (start, (now, carrier_hz, _)) in pairwise(stamps.items()):
        lead = round((now - first) * rate_hz) - start
        if round((now - then) * rate_hz) not in (0, start - before) and lead > dropped:
            time, dropped = utc(now), lead
            segments.append(Segment(start, carrier_hz, start + dropped, time))
        elif carrier_hz != segments[-1].carrier_hz:
            segments.append(Segment(start, carrier_hz, start + dropped if dropped else None))
    return segments


def _type(path: Path, fields: dict[str, Any], override: InFormat) -> SampleType:
    sample_type = plain_type(_CODES[fields["type"]])
    # Integer IQ often comes as vectors of two real values.
    if not (fields["cplx"] or fields["size"] == sample_type.size or override.sample_type):
        raise WaveformError(
            f"{path} is a real-valued recording, not IQ samples. If it holds I and Q in turn, "
            "give --in-format."
        )
    return sample_type


def _headers(path: Path, inline: bool) -> Iterator[dict[str, Any]]:
    """Each header's fields and tags, until no other follows.

    A flowgraph that was killed leaves its last header with no size, and samples to the file's end.
    """
    with path.open("rb") as file:
        at = 0
        for _ in range(MAX_HEADERS):
            file.seek(at)
            fixed = file.read(_FIXED_BYTES)
            if at and not (len(fixed) == _FIXED_BYTES and is_meta_header(fixed)):
                return
            fields = dict(_value(io.BytesIO(fixed)))
            extra = fields["strt"] - _FIXED_BYTES
            if not 0 <= extra <= _MAX_TAG_BYTES or fields["bytes"] < 0:
                raise ValueError(extra)
            tags = file.read(extra)
            if len(tags) < extra:
                return
            yield dict((tags and _value(io.BytesIO(tags))) or ()) | fields
            at = min(at + fields["strt"] + inline * fields["bytes"], path.stat().st_size)
    raise WaveformError(f"{path} is over the limit of {MAX_HEADERS} GNU Radio headers.")


def _value(data: io.BytesIO, depth: int = 0) -> Any:
    """One PMT. A dictionary is a list of pairs, and a uniform vector is skipped."""

    def take(layout: str) -> Any:
        return struct.unpack(layout, data.read(struct.calcsize(layout)))[0]

    kind = take("B")
    if depth > MAX_NESTING:
        raise ValueError(depth)
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    if kind in _NUMBERS:
        return take(_NUMBERS[kind])
    if kind == _SYMBOL:
        return data.read(take(">H")).decode(errors="replace")
    if kind in (_VECTOR, _TUPLE):
        return [_value(data, depth + 1) for _ in range(take(">I"))]
    if kind == _UNIFORM:
        size = _UNIFORM_BYTES[take("B") & 0x7F] * take(">I")
        data.seek(take("B") + size, io.SEEK_CUR)
        return None
    if kind not in (_PAIR, _DICT):
        raise ValueError(kind)
    # Before version 3.9 a dictionary was a plain list, and so it is still at the top.
    if kind == _PAIR and depth:
        return _value(data, depth + 1), _value(data, depth + 1)
    items = [_value(data, depth + 1)]
    while take("B") in (_PAIR, _DICT):
        items.append(_value(data, depth + 1))
    return items
