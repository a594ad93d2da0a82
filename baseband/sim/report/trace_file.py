"""A trace as a NumPy or MATLAB file. One trace gives the same bytes each time."""

import io
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phy.errors import CmirError
from waveforms.atomic import staged

_MAT_HEADER = b"MATLAB 5.0 MAT-file, a trace by cmir".ljust(116)
"""In place of SciPy's, which holds the time of day."""


def trace_path(trace: bool | str | PathLike[str]) -> Path | None:
    """The file that `trace` names, if it names one. Any other type of file is refused."""
    if not isinstance(trace, str | PathLike):
        return None
    if Path(trace).suffix.lower() not in (".npz", ".mat"):
        raise CmirError(f"--trace {trace}: the name must end in .npz or .mat.")
    return Path(trace)


def save_trace(trace: dict[str, NDArray[Any]], path: Path) -> None:
    file = io.BytesIO()
    if path.suffix.lower() == ".npz":
        arrays: dict[str, Any] = trace
        np.savez_compressed(file, **arrays)
    else:
        from scipy.io import savemat

        # MATLAB rounds whatever is computed from an integer, and mixes none with complex numbers.
        doubles = {name: a.astype(float) for name, a in trace.items() if a.dtype.kind in "iu"}
        savemat(file, trace | doubles, do_compression=True, oned_as="column")
        file.seek(0)
        file.write(_MAT_HEADER)
    with staged(path) as (draft,):
        draft.write_bytes(file.getvalue())
