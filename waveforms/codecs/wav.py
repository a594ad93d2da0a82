"""WAV as SDR programs write it: I left, Q right, the carrier in an `auxi` chunk.

The standard library's reader takes neither floats nor a file that was never closed.
"""

import re
import struct
from pathlib import Path
from typing import BinaryIO

from waveforms.errors import WaveformError
from waveforms.recording import Recording
from waveforms.samples import CS24, plain_type

MAX_DATA_BYTES = 2**32 - 256
_MAX_CHUNKS = 1024
_CODES = {(1, 8): "u1", (1, 16): "<i2", (1, 32): "<i4", (3, 32): "<f4", (3, 64): "<f8"}
_TYPES = {(1, 24): CS24} | {key: plain_type(code) for key, code in _CODES.items()}
_EXTENSIBLE = 0xFFFE
_AUXI = struct.Struct("<32xII124x")
"""Start and stop time, carrier, sample rate, and fields that are not used here."""


def is_wav(head: bytes) -> bool:
    """Whether a file that starts with these 12 bytes is a WAV."""
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def holds_carrier(carrier_hz: float | None) -> bool:
    """Whether the 32 bits of an `auxi` chunk can hold this carrier."""
    return carrier_hz is not None and 0 < round(carrier_hz) < 2**32


def wav_header(samples: int, sample_rate_hz: float, carrier_hz: float | None) -> bytes:
    """All that comes before the int16 samples. Its length does not depend on `samples`."""
    rate = round(sample_rate_hz)
    body = b"WAVE" + struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, rate, 4 * rate, 4, 16)
    if carrier_hz and holds_carrier(carrier_hz):
        body += struct.pack("<4sI", b"auxi", _AUXI.size) + _AUXI.pack(round(carrier_hz), rate)
    body += struct.pack("<4sI", b"data", 4 * samples)
    return struct.pack("<4sI", b"RIFF", len(body) + 4 * samples) + body


def wav_recording(path: Path) -> Recording:
    """The samples of a WAV file. Each pair of its channels is one antenna."""
    with path.open("rb") as file:
        if not is_wav(file.read(12)):
            raise WaveformError(
                f"{path} has no WAV header. If it holds raw samples, give their --in-format."
            )
        chunks, data = _walk(file, path.stat().st_size)
    layout = chunks.get(b"fmt ", b"")
    if data is None or len(layout) < 16:
        raise WaveformError(f"{path} is damaged: its WAV header has no format or no data chunk.")
    tag, tracks, rate, _, _, bits = struct.unpack_from("<HHIIHH", layout)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(layout[24:26], "little")
    if tracks % 2 or not tracks:
        raise WaveformError(
            f"{path} is real-valued: it has {tracks} WAV channel(s), and IQ comes in pairs. "
            "Record the baseband, not the audio."
        )
    if (tag, bits) not in _TYPES:
        raise WaveformError(
            f"{path} holds {bits}-bit samples of WAV encoding {tag}; save it as 8, 16, 24 or "
            "32-bit PCM, or as floats."
        )
    auxi = chunks.get(b"auxi", b"")
    # SDR Console puts XML under the same name.
    carrier = (
        0 if auxi[:2] in (b"<?", b"<\0", b"\xff\xfe") else int.from_bytes(auxi[32:36], "little")
    )
    sample_type = _TYPES[tag, bits]
    offset, size, declared = data
    return Recording(
        path,
        sample_type,
        offset,
        size,
        tracks // 2,
        float(rate) or None,
        float(carrier) or None,
        declared_length=declared // (sample_type.size * tracks // 2),
    )


def _walk(file: BinaryIO, end: int) -> tuple[dict[bytes, bytes], tuple[int, int, int] | None]:
    """The start of each chunk by its name, and the samples' offset, size and declared size."""
    chunks: dict[bytes, bytes] = {}
    data = None
    at = 12
    for _ in range(_MAX_CHUNKS):
        if at + 8 > end:
            break
        file.seek(at)
        name, size = struct.unpack("<4sI", file.read(8))
        at += 8
        if name == b"data" and data is None:
            if size == 0xFFFFFFFF and b"ds64" in chunks:
                size = int.from_bytes(chunks[b"ds64"][8:16], "little")
            # A program that writes to a pipe puts about 2 or 4 GiB, for a size it cannot know.
            declared = size if -size % 2**31 > 1 << 16 else 0
            # A recorder that was stopped, or passed 4 GiB, leaves a size of 0 or a stale one.
            if not _chunk_starts(file, at + size + size % 2, end):
                size = size if end - at == size + 1 else end - at
            data = at, size, declared
        else:
            chunks.setdefault(name, file.read(min(size, 64)))
            if size % 2:
                file.seek(at + size)
                at -= file.read(4) in (b"data", b"fmt ")  # Some writers omit the pad byte.
        at += size + size % 2
    return chunks, data


def _chunk_starts(file: BinaryIO, at: int, end: int) -> bool:
    if at + 8 > end:
        return False
    file.seek(at)
    name, size = struct.unpack("<4sI", file.read(8))
    return bool(re.fullmatch(rb"[\w ]{4}", name)) and at + 8 + size <= end
