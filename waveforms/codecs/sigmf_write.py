"""The text of SigMF metadata. It is plain JSON, and importing the sigmf package is slow."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waveforms.codecs.sigmf_read import DATA, META, NAMESPACE_VERSION
from waveforms.recording import Annotation
from waveforms.samples import SampleType
from waveforms.segments import Segment

_SIGMF_VERSION = "1.2.0"


def meta_path(data: Path) -> Path:
    """A device file keeps its extension, so that its sidecar replaces no other format's."""
    return data.with_suffix(META) if data.suffix == DATA else Path(f"{data}{META}")


@dataclass(frozen=True)
class Metadata:
    """What the recordings of one export have in common."""

    sample_type: SampleType
    sample_rate_hz: float | None
    segments: Sequence[Segment]
    description: str
    export_id: int | None = None
    """Makes the hashes in a collection differ between exports that differ only in samples."""

    def recording(
        self, data: Path, channels: int, marks: Iterable[Annotation], collection: Path | None
    ) -> bytes:
        """The `.sigmf-meta` file for `data`."""
        header = {
            "core:version": _SIGMF_VERSION,
            "core:datatype": self.sample_type.datatype,
            "core:sample_rate": self.sample_rate_hz,
            "core:num_channels": channels,
            "core:description": self.description or None,
            "core:recorder": "cmir",
            "core:dataset": None if data.suffix == DATA else data.name,
            "core:collection": collection.stem if collection else None,
            "core:extensions": [
                {"name": "cmir", "version": f"{NAMESPACE_VERSION}.0.0", "optional": True}
            ],
            "cmir:version": NAMESPACE_VERSION,
            "cmir:full_scale": self.sample_type.full_scale,
            "cmir:export_id": self.export_id if collection else None,
        }
        captures = [
            {
                "core:sample_start": segment.start,
                "core:frequency": segment.carrier_hz,
                "core:global_index": segment.global_index,
                "core:datetime": segment.datetime,
            }
            for segment in self.segments
        ]
        annotations = [
            {
                "core:sample_start": mark.start,
                "core:sample_count": mark.count,
                **({"core:label": mark.label} if mark.label else {}),
                **mark.details,
            }
            for mark in sorted(marks, key=lambda mark: mark.start)
        ]
        captures = [_given(capture) for capture in captures]
        return _encode({"global": _given(header), "captures": captures, "annotations": annotations})

    def collection(self, hashes: Mapping[Path, str]) -> bytes:
        """The `.sigmf-collection` file, from the hash of each recording's metadata."""
        listing = {
            "core:version": _SIGMF_VERSION,
            "core:description": self.description or None,
            "core:streams": [{"name": meta.stem, "hash": value} for meta, value in hashes.items()],
        }
        return _encode({"collection": _given(listing)})


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _encode(document: dict[str, Any]) -> bytes:
    return json.dumps(document, indent=2).encode() + b"\n"
