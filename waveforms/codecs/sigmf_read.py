"""SigMF recordings and collections, as places to read samples from.

The sigmf package maps and hashes whole files and takes only plain UTF-8, so it is not used here.
"""

import hashlib
import os
import re
from bisect import bisect_right
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from waveforms.codecs.sigmf_fields import Fields
from waveforms.errors import WaveformError
from waveforms.formats import MAX_CHANNELS, MAX_RATE_HZ
from waveforms.recording import Annotation, Recording
from waveforms.samples import SampleType, plain_type
from waveforms.segments import Segment
from waveforms.text import decode_text, read_json

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"
NAMESPACE_VERSION = 1
_TEXT_DETAILS = ("core:comment", "core:generator")
_EDGES = ("core:freq_lower_edge", "core:freq_upper_edge")


def find_file(base: Path | str, extension: str) -> Path | None:
    """The file `base` + `extension`, with the extension in any letter case."""
    wanted = Path(f"{base}{extension}")
    if wanted.is_file():
        return wanted
    stem = wanted.name[: -len(extension)]
    with suppress(OSError), os.scandir(wanted.parent) as entries:
        for entry in entries:
            if entry.name.startswith(stem) and entry.name[len(stem) :].lower() == extension:
                return wanted.parent / entry.name if entry.is_file() else None
    return None


def read_recording(meta: Path) -> Recording:
    """The recording that a `.sigmf-meta` file describes."""
    document = read_json(meta)
    dataset = Fields(document, str(meta)).section("global").text("core:dataset")
    data = _inside(meta, dataset) if dataset else find_file(meta.with_suffix(""), DATA)
    if data is None or not data.is_file():
        missing = data or meta.with_suffix(DATA)
        raise WaveformError(f"{meta} has no samples: {missing} is missing. Copy both files.")
    recording = describe(document, str(meta), data, 0, data.stat().st_size)
    return replace(recording, metadata_paths=(meta,))


def sidecar(data: Path) -> Path | None:
    """The metadata beside `data` that names it as its `core:dataset`."""
    for base in (data, data.with_suffix("")):
        if (meta := find_file(base, META)) and not find_file(base, DATA):
            header = Fields(read_json(meta), str(meta)).section("global")
            if header.text("core:dataset") == data.name:
                return meta
    return None


def collection(path: Path) -> list[Recording]:
    """The recordings of a collection, in its order."""
    recordings = []
    for name, digest in streams(read_json(path), str(path)):
        meta = find_file(_inside(path, name + META).with_suffix(""), META)
        if meta is None:
            raise WaveformError(f"{path} lists {name}{META}, which is missing. Copy it too.")
        recordings.append(replace(read_recording(meta), metadata_paths=(path, meta)))
        check_stream(meta.read_bytes(), digest, str(meta), str(path))
    return recordings


def check_stream(metadata: bytes, digest: str, name: str, listing: str) -> None:
    """Refuse metadata that lacks the hash which its collection gives, in any usual encoding."""
    with suppress(UnicodeError):
        lines = decode_text(metadata).replace("\r\n", "\n").rstrip("\n")
        texts = (lines + end for end in ("", "\n"))
        forms = (text.replace("\n", end).encode() for text in texts for end in ("\n", "\r\n"))
        if digest and digest not in map(stream_hash, (metadata, *forms)):
            raise WaveformError(
                f"{name} lacks the hash that {listing} gives it: it was edited, or is another "
                "export's. If that is meant, name the recordings themselves."
            )


def stream_hash(metadata: bytes) -> str:
    """How a collection identifies a recording."""
    return hashlib.sha512(metadata).hexdigest()


def describe(document: dict[str, Any], name: str, data: Path, offset: int, size: int) -> Recording:
    """The recording in `size` bytes of `data`. `name` is that of its metadata, for messages."""
    fields = Fields(document, name)
    header = fields.section("global")
    header.check_version("core:version", 1)
    header.check_version("cmir:version", NAMESPACE_VERSION)
    header.check_extensions()
    digest = header.text("core:sha512").strip().lower()
    origin = header.count("core:offset")
    captures = fields.entries("captures")
    if captures and captures[0].count("core:sample_start") < origin:
        origin = 0  # Many writers count from the file's first sample in spite of core:offset.
    recording = Recording(
        data,
        _sample_type(header),
        offset,
        size - header.count("core:trailing_bytes"),
        header.count("core:num_channels", 1, 1, MAX_CHANNELS),
        header.number("core:sample_rate", 1e-6, MAX_RATE_HZ),
        description=header.text("core:description"),
        sha512=(size, digest) if digest else None,
    )
    recording = _with_captures(recording, captures, origin)
    ends = [*(segment.start for segment in recording.segments[1:]), recording.length]
    entries = fields.entries("annotations")
    marks = (_annotation(entry, origin, ends) for entry in entries)
    described = (e.count("core:sample_start") + e.count("core:sample_count") for e in entries)
    return replace(
        recording,
        annotations=tuple(mark for mark in marks if mark.count >= 0),
        declared_length=max(described, default=0) - origin,
    )


def _with_captures(recording: Recording, captures: list[Fields], origin: int) -> Recording:
    """Adds each capture's header and segment. One that starts past the data is ignored."""
    headers, skipped, carrier_hz = [], 0, None
    segments: dict[int, Segment] = {}
    for entry in sorted(captures, key=lambda entry: entry.count("core:sample_start")):
        start = max(entry.count("core:sample_start") - origin, 0)
        if (
            start
            and skipped + start * recording.sample_type.size * recording.channels >= recording.size
        ):
            break
        if extra := entry.count("core:header_bytes"):
            skipped += extra
            headers.append((start, skipped))
        # Recorders leave out a frequency that has not changed.
        stated_hz = entry.number("core:frequency", -1e12, 1e12)
        carrier_hz = carrier_hz if stated_hz is None else stated_hz
        counted = entry.values.get("core:global_index") is not None
        index = entry.count("core:global_index") if counted else None
        segments.setdefault(0, Segment(0, carrier_hz))
        segments[start] = Segment(start, carrier_hz, index, entry.text("core:datetime") or None)
    first_hz = next((s.carrier_hz for s in segments.values() if s.carrier_hz is not None), None)
    return replace(
        recording, carrier_hz=first_hz, headers=tuple(headers), segments=tuple(segments.values())
    )


def _sample_type(header: Fields) -> SampleType:
    datatype = header.text("core:datatype").strip().lower()
    match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", datatype)
    if not match:
        raise header.damaged("core:datatype", "a SigMF type such as cf32_le or ci16_le")
    if match[1] == "r":
        raise WaveformError(
            f"{header.name} is a real-valued recording ({datatype}), not IQ samples. "
            "Record complex baseband."
        )
    order = ">" if match[3] == "_be" else "<"
    plain = plain_type(f"{order}{match[2][0]}{int(match[2][1:]) // 8}")
    full_scale = header.number("cmir:full_scale", 1, 2**32)
    return replace(plain, full_scale=full_scale) if full_scale else plain


def _annotation(entry: Fields, origin: int, ends: list[int]) -> Annotation:
    """Cut to the samples that are there; the count is negative if none of its span is.

    `ends` has the end of each capture, where an annotation with no count ends too.
    """
    start = entry.count("core:sample_start") - origin
    end = ends[bisect_right(ends, start, hi=len(ends) - 1)]
    stop = min(start + entry.count("core:sample_count", end - start), ends[-1])
    details: dict[str, str | float] = {k: entry.text(k) for k in _TEXT_DETAILS if entry.text(k)}
    for key in _EDGES:
        if (edge := entry.number(key, -1e12, 1e12)) is not None:
            details[key] = edge
    return Annotation(max(start, 0), stop - max(start, 0), entry.text("core:label"), details)


def streams(document: dict[str, Any], name: str) -> list[tuple[str, str]]:
    """The name of each recording in a collection, and its hash if that is given."""
    listing = Fields(document, name).section("collection")
    listing.check_version("core:version", 1)
    listing.check_extensions()
    listed = listing.values.get("core:streams")
    if not isinstance(listed, list) or not 0 < len(listed) <= MAX_CHANNELS:
        raise listing.damaged("core:streams", f"a list of 1 to {MAX_CHANNELS} recordings")
    names = []
    for stream in listed:
        match stream:
            case {"name": str(base), "hash": str(digest)} | [str(base), str(digest), *_]:
                names.append((base.removesuffix(META), digest.strip().lower()))
            case {"name": str(base)} | [str(base), *_]:
                names.append((base.removesuffix(META), ""))
            case _:
                raise listing.damaged("each of core:streams", "a recording's name and hash")
    return names


def _inside(metadata: Path, name: str) -> Path:
    """The file that `metadata` calls `name`, unless that leads out of its folder."""
    path = metadata.parent / name
    # The second folder is for a recording whose files are all links to one other place.
    folders = metadata.parent.resolve(), metadata.resolve().parent
    with suppress(ValueError, RuntimeError):
        if any(folder in path.resolve().parents for folder in folders):
            return path
    raise WaveformError(
        f"{metadata} names {name!r}, which is outside its folder. Put the file beside it and "
        "name it without a path."
    )
