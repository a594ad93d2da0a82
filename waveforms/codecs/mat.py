"""The reader of `.mat` files of every version, for samples, channels and curves."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from waveforms.codecs import hdf5
from waveforms.codecs.arrays import CARRIER_NAMES, RATE_NAMES, array_recordings, choose, described
from waveforms.codecs.mat5 import Level4File, Level5File
from waveforms.codecs.mat_file import MatFile
from waveforms.errors import WaveformError, warn_cut_short
from waveforms.recording import Recording

_SCALARS = (*RATE_NAMES, *CARRIER_NAMES, "cmir_version")
_DAMAGE = (struct.error, zlib.error, EOFError, LookupError, ValueError, OverflowError)


def is_mat(head: bytes) -> bool:
    """Whether a file that starts with these 128 bytes is a MAT file of level 5 or later."""
    return head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")


@contextmanager
def open_mat(path: Path, whole: bool = True) -> Iterator[MatFile]:
    """Open a MAT or HDF5 file. Damage that shows inside the block raises WaveformError.

    With `whole`, so does a file that is cut short, which may have lost variables.
    """
    with path.open("rb") as file:
        head = file.read(128)
        # The version field decides: some releases write "MATLAB 7.0" above an HDF5 file.
        v73 = head.startswith(b"MATLAB 7.3") or head[124:] in (b"\0\2IM", b"\2\0MI")
        # Level 4 has no signature, and starts with a small integer.
        if not (head.startswith((b"MATLAB", hdf5.MAGIC)) or 0 in head[:4] or head[126:] == b"IM"):
            raise WaveformError(
                f"{path} is not in MATLAB's format; save it again with '-v7', as in "
                "save('name.mat', '-v7')."
            )
        try:
            if v73 or head.startswith(hdf5.MAGIC):
                with hdf5.open_hdf5(path, matlab=not head.startswith(hdf5.MAGIC)) as opened:
                    yield opened
                return
            if 0 in head[:4]:
                opened = Level4File(path, file)
            else:
                opened = Level5File(path, file, {b"IM": "<", b"MI": ">"}[head[126:]])
            if whole and opened.cut_short:
                raise EOFError
            yield opened
        except (*_DAMAGE, BrokenPipeError) as error:
            # The caller's own refusals are ValueErrors too.
            if type(error).__module__.partition(".")[0] not in ("builtins", "struct", "zlib"):
                raise
            what = "is a MATLAB v7.3 (HDF5) file that " if v73 else ""
            raise WaveformError(
                f"{path} {what}is damaged or cut short. Save or copy it again."
            ) from error


def mat_recordings(path: Path, name: str | None, interleaved: bool) -> list[Recording]:
    """The samples in the variable `name`, or in the only one that can hold any."""
    with open_mat(path, whole=False) as file:
        numeric = {n: v for n, v in file.variables.items() if v.kind in ("real", "complex")}
        scalars = {
            n: float(file.load(n).real.item())
            for n, variable in numeric.items()
            if variable.size == 1 and n.lower() in _SCALARS
        }
        if scalars.get("cmir_version", 1) > 1:
            raise WaveformError(f"{path} was written by a newer cmir. Upgrade cmir.")
        shapes = {n: (v.shape, v.kind == "complex") for n, v in numeric.items()}
        found = array_recordings(path, file.locate(choose(path, shapes, name)), interleaved)
    if file.cut_short and not any(recording.cut_short for recording in found):
        warn_cut_short(path, "variables after the samples may be missing")
    return described(found, name or "", scalars)
