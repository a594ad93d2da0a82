"""SigMF archives: tar files, read in place, and their gzip, xz and zip forms."""

import io
import tarfile
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path, PurePosixPath

from waveforms import unpack
from waveforms.codecs.sigmf_fields import Fields
from waveforms.codecs.sigmf_read import COLLECTION, DATA, META, check_stream, describe, streams
from waveforms.errors import WaveformError, warn_cut_short
from waveforms.recording import Recording, opened
from waveforms.text import MAX_METADATA_BYTES, parse_json

_Members = dict[PurePosixPath, tuple[int, int]]
"""The offset and size of each file, by its name in lower case."""


def is_tar(head: bytes) -> bool:
    """Whether a file that starts with these 262 bytes is a tar file."""
    return head[257:262] == b"ustar"


def archive(path: Path) -> list[Recording]:
    """The recordings in a plain tar file."""
    with path.open("rb") as file:
        return _tar_recordings(path, None, *_tar_members(path, file))


def compressed_archive(path: Path, head: bytes) -> list[Recording]:
    """The recordings in a compressed archive. Empty if the file is something else."""
    spool, members = unpack.Spool(path), {}
    if head.startswith(unpack.ZIP):
        with unpack.zipped(path) as zipped:
            if not any(name.lower().endswith(META) for name in zipped.namelist()):
                return []
            for member in zipped.infolist():
                with zipped.open(member) as file:
                    members[_place(member.filename)] = spool.append(unpack.pieces(file))
    elif head.startswith((unpack.GZIP, unpack.XZ)):
        content, cut_short = unpack.decompressed(path), True
        with suppress(EOFError):
            if not is_tar(first := next(content, b"")):
                return []
            spool.append(chain([first], content))
            cut_short = False
        with spool.open() as tar:
            members, whole = _tar_members(path, tar)
        return _tar_recordings(path, spool, members, whole and not cut_short)
    else:
        return []
    return _recordings(path, spool, members)


def _place(name: str) -> PurePosixPath:
    return PurePosixPath(name.lower().replace("\\", "/"))


def _tar_members(path: Path, file: io.BufferedIOBase) -> tuple[_Members, bool]:
    """The members before any cut or damage, and whether that is all of them."""
    end, members, reached = file.seek(0, io.SEEK_END), {}, 0
    try:
        with (
            tarfile.open(fileobj=unpack.Bounded(file, path), mode="r:") as tar,
            suppress(tarfile.ReadError),
        ):
            for count, member in enumerate(tar, 1):
                unpack.check_members(path, count)
                reached = member.offset_data + max(member.size, 0)
                if member.isfile() and not member.issparse():
                    size = min(reached, end) - member.offset_data
                    members[_place(member.name)] = member.offset_data, size
    except (tarfile.TarError, RecursionError):
        raise WaveformError(f"{path} is not a whole tar file, as a SigMF archive is.") from None
    # Only zeros follow the last member. tarfile also stops, in silence, at a damaged header.
    file.seek(min(reached + -reached % tarfile.BLOCKSIZE, end))
    return members, reached <= end and not any(file.read(tarfile.BLOCKSIZE))


def _tar_recordings(
    path: Path, spool: unpack.Spool | None, members: _Members, whole: bool
) -> list[Recording]:
    recordings = _recordings(path, spool, members)
    if not whole and not any(recording.cut_short for recording in recordings):
        warn_cut_short(path, "only what lies before the cut or the damage is read")
    return recordings


def _recordings(path: Path, spool: unpack.Spool | None, members: _Members) -> list[Recording]:
    def find(place: PurePosixPath) -> tuple[int, int]:
        if place not in members:
            raise WaveformError(f"{path} is incomplete: it holds no {place}.")
        return members[place]

    def load(place: PurePosixPath) -> bytes:
        offset, size = find(place)
        with opened(path, spool) as file:
            file.seek(offset)
            return file.read(min(max(size, 0), MAX_METADATA_BYTES + 1))

    # macOS adds a ._ file for each real one.
    places = sorted((p for p in members if p.name[:2] != "._"), key=lambda p: (len(str(p)), p))
    metas = [place for place in places if place.suffix == META]
    listed = [(meta, "") for meta in metas]
    if listing := next((place for place in places if place.suffix == COLLECTION), None):
        listed = []
        for name, digest in streams(parse_json(load(listing), str(path)), str(path)):
            # Recordings may lie in folders of their own, and share a name there.
            wanted = _place(name + META)
            free = [meta for meta in metas if meta not in dict(listed)] or metas
            nearest = (m for m in free if m.parts[-len(wanted.parts) :] == wanted.parts)
            namesakes = (meta for meta in free if meta.name == wanted.name)
            listed.append((next(chain(nearest, namesakes), wanted), digest))
    if not listed:
        raise WaveformError(f"{path} holds no {META} file: it is cut short, or is not SigMF.")
    recordings = []
    for meta, digest in listed:
        name, text = f"{meta} in {path}", load(meta)
        check_stream(text, digest, name, str(listing))
        document = parse_json(text, name)
        dataset = Fields(document, name).section("global").text("core:dataset")
        place = meta.parent / dataset.lower()
        data = find(place if dataset and place in members else meta.with_suffix(DATA))
        recordings.append(replace(describe(document, name, path, *data), spool=spool))
    return recordings
