"""Find the files that a name stands for, and detect the format of each."""

import re
from dataclasses import replace
from pathlib import Path

from waveforms.codecs import mat, npy, sigmf_archive, sigmf_read
from waveforms.codecs.gnuradio_meta import is_meta_header, meta_sink_recording
from waveforms.codecs.sdriq import is_sdriq, sdriq_recording
from waveforms.codecs.sigmf_read import ARCHIVE, COLLECTION, DATA, META, find_file
from waveforms.codecs.text_samples import HEAD_BYTES, is_text, text_recording
from waveforms.codecs.wav import is_wav, wav_recording
from waveforms.errors import WaveformError
from waveforms.formats import FORMATS, RAW_TYPES, InFormat
from waveforms.recording import Recording
from waveforms.samples import CF32
from waveforms.unpack import GZIP, XZ, ZIP

_PACKED = (".gz", ".tgz", ".xz", ".txz", ".bz2", ".zst", ".zip", ".7z")
_OF_VARIABLES = (".mat", ".npz")
_DETACHED = ".hdr"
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


def find_recordings(named: Path, override: InFormat) -> list[list[Recording]]:
    """The recordings in each file that `named` stands for.

    It is a file, the prefix of an export, or FILE:VARIABLE for a .mat or .npz file.
    """
    holder, _, variable = str(named).rpartition(":")
    if holder.lower().endswith(_OF_VARIABLES) and Path(holder).is_file() and not named.exists():
        return [_recordings(Path(holder), override, variable)]
    return [_recordings(file, override, None) for file in _expand(named, override)]


def _expand(path: Path, override: InFormat) -> list[Path]:
    """`path` if it is a file, or else the files that were written under that prefix."""
    if path.is_file():
        return [path]
    found = {}
    plain = (*RAW_TYPES, "wav", "bin", "npy", "mat")
    for extension in (COLLECTION, META, ARCHIVE, *(f".{e}" for e in plain)):
        if whole := find_file(path, extension):
            found[whole] = [whole]
        if extension != META or not find_file(path, COLLECTION):
            series: list[Path] = []
            while file := find_file(f"{path}-{len(series)}", extension):
                series.append(file)
            if series:
                found[series[0]] = series
    if len(found) > 1 and override.name:
        entry = FORMATS.get(override.name)
        endings = [entry.extension if entry else f".{override.name}"]
        endings += [COLLECTION, META, ARCHIVE] if override.name == "sigmf" else []
        found = {k: v for k, v in found.items() if k.suffix.lower() in endings} or found
    if len(found) > 1:
        choices = " or ".join(str(first) for first in found)
        raise WaveformError(f"{path} could mean {choices}. Name the files themselves.")
    if found:
        return found.popitem()[1]
    if path.is_dir():
        raise WaveformError(f"{path} is a folder. Name the capture's files inside it.")
    if path.exists():
        raise WaveformError(f"{path} is not a regular file. Record the stream to a file first.")
    raise WaveformError(f"{path} does not exist, as a file or as the prefix of IQ files.")


def _recordings(path: Path, override: InFormat, variable: str | None) -> list[Recording]:
    """What the file says of itself comes before what its name says."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise WaveformError(f"{path} is empty: it has 0 bytes. Record or copy it again.")
    extension, interleaved = path.suffix.lower(), bool(override.sample_type)
    if described := _sigmf(path, head, override):
        return [override.applied(recording) for recording in described]
    # An array's own header is surer of its type than the user.
    if head.startswith(npy.MAGIC) or _is_declared("npy", path, override):
        return npy.npy_recordings(path, interleaved)
    if extension == ".npz":
        return npy.npz_recordings(path, variable, interleaved)
    if mat.is_mat(head) or _is_declared("mat", path, override):
        return mat.mat_recordings(path, variable, interleaved)
    if is_meta_header(head):
        samples = path.with_suffix("") if extension == _DETACHED else path
        if not samples.is_file():
            raise WaveformError(f"{path} holds only headers: {samples} is missing. Copy both.")
        return [meta_sink_recording(samples, path, override)]
    if headers := find_file(path, _DETACHED):
        with headers.open("rb") as file:
            if is_meta_header(file.read(16)):
                return [meta_sink_recording(path, headers, override)]
    if is_wav(head) or _is_declared("wav", path, override):
        return [override.applied(_with_named_carrier(wav_recording(path)))]
    if is_sdriq(head) or _is_declared("sdriq", path, override):
        return [override.applied(sdriq_recording(path, head))]
    if is_text(head):
        return [text_recording(path, override)]
    return [override.applied(_raw(path, override))]


def _is_declared(format: str, path: Path, override: InFormat) -> bool:
    """Whether the user names this format, or else the extension does."""
    by_name = path.suffix.lower() == f".{format}" and not override.sample_type
    return by_name or override.name == format


def _sigmf(path: Path, head: bytes, override: InFormat) -> list[Recording]:
    """Empty if `path` is not SigMF, and no SigMF metadata describes it."""
    extension = path.suffix.lower()
    archived = extension == ARCHIVE or override.name == "sigmf"
    if extension in _PACKED or (archived and head.startswith((GZIP, XZ, ZIP))):
        if recordings := sigmf_archive.compressed_archive(path, head):
            return recordings
        raise WaveformError(
            f"{path} is compressed, and is no SigMF archive in gzip, xz or zip. Unpack it, and "
            "name the recording inside."
        )
    if extension == COLLECTION:
        return sigmf_read.collection(path)
    if extension == META:
        return [sigmf_read.read_recording(path)]
    if extension == DATA:
        if meta := find_file(path.with_suffix(""), META):
            return [sigmf_read.read_recording(meta)]
        if not override.sample_type:
            raise WaveformError(
                f"{path} has no {path.with_suffix(META).name} beside it. Copy that too, or give "
                "--in-format."
            )
    elif extension != ARCHIVE and (meta := sigmf_read.sidecar(path)):
        return [sigmf_read.read_recording(meta)]
    return sigmf_archive.archive(path) if archived or sigmf_archive.is_tar(head) else []


def _raw(path: Path, override: InFormat) -> Recording:
    named = _raw_name(path)
    sample_type = override.sample_type or RAW_TYPES.get(path.suffix[1:].lower())
    if sample_type is None and not named:
        cause = f"the extension {path.suffix} says" if path.suffix else "with no extension, it says"
        raise WaveformError(
            f"{path}: {cause} nothing about the sample type. Give --in-format: cf32 (GNU Radio), "
            "cs16 (USRP), cs8 (HackRF), cu8 (rtl_sdr), bladerf, or bladerf:2 for two channels."
        )
    recording = Recording(path, sample_type or CF32, 0, path.stat().st_size)
    return replace(recording, sample_rate_hz=named[0], carrier_hz=named[1]) if named else recording


def _raw_name(path: Path) -> tuple[float | None, float | None] | None:
    """The rate and carrier, if gqrx or osmocom_fft named this file of complex floats.

    >>> _raw_name(Path("gqrx_20260101_120000_433920000_2400000_fc.raw"))
    (2400000.0, 433920000.0)
    """
    for pattern in _COMPLEX_FLOATS:
        if match := re.fullmatch(pattern + _COPY, path.stem, re.IGNORECASE):
            return float(match["rate"]) or None, float(match["carrier"]) or None
    return None


def _with_named_carrier(wav: Recording) -> Recording:
    """The name gives the carrier that the header lacks, or that overflowed its 32 bits."""
    for digits, prefix in _WAV_CARRIER.findall(wav.path.stem):
        named_hz = float(digits) * {"": 1, "k": 1e3, "m": 1e6}[prefix.lower()]
        # A small figure is the sample rate or a bandwidth.
        if named_hz > (wav.sample_rate_hz or 0) and (not wav.carrier_hz or named_hz >= 2**32):
            return replace(wav, carrier_hz=named_hz)
    return wav
