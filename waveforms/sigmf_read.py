"""SigMF recordings, collections and archives, as places to read samples from.

The sigmf package maps and hashes whole files and takes only plain UTF-8, so it is not used here.
"""

import os
import re
import tarfile
from bisect import bisect_right
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from waveforms.errors import WaveformError
from waveforms.formats import MAX_CHANNELS, MAX_RATE_HZ
from waveforms.samples import SampleType, plain_type
from waveforms.segments import Segment
from waveforms.source import Annotation, Source
from waveforms.text import MAX_METADATA_BYTES, parse_json, read_json

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"
NAMESPACE_VERSION = 1
MAX_MEMBERS = 4096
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


def recording(meta: Path) -> Source:
    """The recording that a `.sigmf-meta` file describes."""
    document = read_json(meta)
    dataset = _Fields(document, str(meta)).section("global").text("core:dataset")
    data = _inside(meta, dataset) if dataset else find_file(meta.with_suffix(""), DATA)
    if data is None or not data.is_file():
        missing = data or meta.with_suffix(DATA)
        raise WaveformError(f"{meta} has no samples: {missing} is missing. Copy both files.")
    source = _describe(document, str(meta), data, 0, data.stat().st_size)
    return replace(source, metadata_paths=(meta,))


def sidecar(data: Path) -> Path | None:
    """The metadata beside `data` that names it as its `core:dataset`."""
    for base in (data, data.with_suffix("")):
        if (meta := find_file(base, META)) and not find_file(base, DATA):
            header = _Fields(read_json(meta), str(meta)).section("global")
            if header.text("core:dataset") == data.name:
                return meta
    return None


def collection(path: Path) -> list[Source]:
    """The recordings of a collection, in its order."""
    sources = []
    for name in _streams(read_json(path), str(path)):
        meta = find_file(_inside(path, name + META).with_suffix(""), META)
        if meta is None:
            raise WaveformError(f"{path} lists {name}{META}, which is missing. Copy it too.")
        sources.append(replace(recording(meta), metadata_paths=(path, meta)))
    return sources


def archive(path: Path) -> list[Source]:
    """The recordings in a `.sigmf` tar file, read in place."""
    try:
        with tarfile.open(path, "r:") as tar:
            return _archived(path, tar)
    except tarfile.TarError:
        raise WaveformError(
            f"{path} is not a whole, plain tar file, as a SigMF archive must be. If it is "
            "compressed, unpack it and name the recording inside."
        ) from None


def _archived(path: Path, tar: tarfile.TarFile) -> list[Source]:
    members: dict[PurePosixPath, tarfile.TarInfo] = {}
    with suppress(tarfile.ReadError):  # A cut archive still gives what came before the cut.
        for index, member in enumerate(tar):
            if index == MAX_MEMBERS:
                raise WaveformError(f"{path} is over the limit of {MAX_MEMBERS} archived files.")
            place = PurePosixPath(member.name.lower())
            # macOS adds a ._ file for each real one.
            if member.isfile() and not member.issparse() and not place.name.startswith("._"):
                members[place] = member

    def find(place: PurePosixPath) -> tarfile.TarInfo:
        if place not in members:
            raise WaveformError(f"{path} is incomplete: it holds no {place}.")
        return members[place]

    def load(place: PurePosixPath) -> dict[str, Any]:
        file = tar.extractfile(find(place))
        assert file
        return parse_json(file.read(MAX_METADATA_BYTES + 1), f"{place} in {path}")

    metas = sorted((p for p in members if p.suffix == META), key=lambda p: (len(str(p)), p))
    if listing := next((place for place in members if place.suffix == COLLECTION), None):
        by_name = {place.name: place for place in metas}
        listed = (PurePosixPath(s.lower() + META) for s in _streams(load(listing), str(path)))
        metas = [by_name.get(place.name, place) for place in listed]
    if not metas:
        raise WaveformError(f"{path} holds no {META} file: it is cut short, or is not SigMF.")
    sources = []
    for meta in metas:
        document, name = load(meta), f"{meta} in {path}"
        dataset = _Fields(document, name).section("global").text("core:dataset")
        place = meta.parent / dataset.lower()
        data = find(place if dataset and place in members else meta.with_suffix(DATA))
        size = min(data.size, path.stat().st_size - data.offset_data)
        sources.append(_describe(document, name, path, data.offset_data, size))
    return sources


class _Fields:
    """A JSON object whose values are checked as they are taken."""

    def __init__(self, values: dict[str, Any], name: str) -> None:
        self.values, self.name = values, name

    def damaged(self, key: str, wanted: str) -> WaveformError:
        return WaveformError(f"{self.name} is damaged: {key} must be {wanted}.")

    def section(self, key: str) -> "_Fields":
        if not isinstance(self.values.get(key), dict):
            raise self.damaged(key, "present, as an object")
        return _Fields(self.values[key], self.name)

    def entries(self, key: str) -> list["_Fields"]:
        items = self.values.get(key) or []
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise self.damaged(key, "a list of objects")
        return [_Fields(item, self.name) for item in items]

    def text(self, key: str) -> str:
        value = self.values.get(key) or ""
        if not isinstance(value, str):
            raise self.damaged(key, "text")
        return value

    def number(self, key: str, low: float, high: float) -> float | None:
        value = self.values.get(key)
        if value is None:
            return None
        with suppress(TypeError, ValueError, OverflowError):
            if not isinstance(value, bool) and low <= float(value) <= high:
                return float(value)
        raise self.damaged(key, f"a number from {low:g} to {high:g}")

    def count(self, key: str, default: int = 0, low: int = 0, high: int = 2**63) -> int:
        value = self.number(key, low, high)
        if value is not None and value % 1:
            raise self.damaged(key, "a whole number")
        exact = self.values.get(key)  # A count of nanoseconds has more digits than a float.
        return default if value is None else exact if isinstance(exact, int) else int(value)

    def check_version(self, key: str, newest: int) -> None:
        major = re.match(r"\s*v?([0-9]{1,9})", str(self.values.get(key, "")))
        if major and int(major[1]) > newest:
            raise WaveformError(
                f"{self.name} has {key} {major[1]}, and this cmir reads up to {newest}. "
                "Upgrade cmir."
            )


def _describe(document: dict[str, Any], name: str, data: Path, offset: int, size: int) -> Source:
    fields = _Fields(document, name)
    header = fields.section("global")
    header.check_version("core:version", 1)
    header.check_version("cmir:version", NAMESPACE_VERSION)
    origin = header.count("core:offset")
    captures = fields.entries("captures")
    if captures and captures[0].count("core:sample_start") < origin:
        origin = 0  # Many writers count from the file's first sample in spite of core:offset.
    source = Source(
        data,
        _sample_type(header),
        offset,
        size - header.count("core:trailing_bytes"),
        header.count("core:num_channels", 1, 1, MAX_CHANNELS),
        header.number("core:sample_rate", 1e-6, MAX_RATE_HZ),
        description=header.text("core:description"),
    )
    source = _with_captures(source, captures, origin)
    ends = [*(segment.start for segment in source.segments[1:]), source.length]
    marks = (_annotation(entry, origin, ends) for entry in fields.entries("annotations"))
    return replace(source, annotations=tuple(mark for mark in marks if mark.count >= 0))


def _with_captures(source: Source, captures: list[_Fields], origin: int) -> Source:
    """Adds each capture's header and segment. One that starts past the data is ignored."""
    headers, skipped, carrier_hz = [], 0, None
    segments: dict[int, Segment] = {}
    for entry in sorted(captures, key=lambda entry: entry.count("core:sample_start")):
        start = max(entry.count("core:sample_start") - origin, 0)
        if start and skipped + start * source.sample_type.size * source.channels >= source.size:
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
        source, carrier_hz=first_hz, headers=tuple(headers), segments=tuple(segments.values())
    )


def _sample_type(header: _Fields) -> SampleType:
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


def _annotation(entry: _Fields, origin: int, ends: list[int]) -> Annotation:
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


def _streams(document: dict[str, Any], name: str) -> list[str]:
    listing = _Fields(document, name).section("collection")
    listing.check_version("core:version", 1)
    streams = listing.values.get("core:streams")
    if not isinstance(streams, list) or not 0 < len(streams) <= MAX_CHANNELS:
        raise listing.damaged("core:streams", f"a list of 1 to {MAX_CHANNELS} recordings")
    names = []
    for stream in streams:
        match stream:
            case {"name": str(base)} | [str(base), *_]:
                names.append(base.removesuffix(META))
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
