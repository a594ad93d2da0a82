"""Results as a MAT-file: one column vector for each column of the CSV."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from baseband.measure.experiment import Row
from phy.errors import CmirError

FORMAT_VERSION = 1
_HEADER = b"MATLAB 5.0 MAT-file, a sweep by cmir".ljust(116)
"""In place of SciPy's, which holds the time of day."""


def mat_bytes(rows: Sequence[Row], settings: Mapping[str, Any]) -> bytes:
    """Numbers are doubles, `strategy` is a cell array, and `settings` is a struct."""
    from scipy.io import savemat

    variables: dict[str, Any] = {
        name: np.array([row[name] for row in rows], object if name == "strategy" else float)
        for name in rows[0]
    }
    variables["settings"] = {name: _matlab_value(value) for name, value in settings.items()}
    variables["format_version"] = float(FORMAT_VERSION)
    file = io.BytesIO()
    savemat(file, variables, oned_as="column", long_field_names=True)
    return _HEADER + file.getvalue()[len(_HEADER) :]


def _matlab_value(value: Any) -> Any:
    """MATLAB's integers round whatever is computed from them, so numbers go as doubles."""
    try:
        return value if isinstance(value, str) else np.array([] if value is None else value, float)
    except (TypeError, ValueError):
        return str(value)


def mat_rows(path: Path) -> list[Row]:
    """The variables that are as long as `snr_db` or `ebn0_db`, by row."""
    from scipy.io import loadmat

    try:
        variables = loadmat(path, squeeze_me=True)
    except Exception:  # A damaged file can fail anywhere in the parser.
        raise CmirError(f"{path} is damaged, or too new a MAT-file; save it with -v7.") from None
    if np.any(variables.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION):
        raise CmirError(f"{path} has a later format than this cmir reads. Upgrade cmir.")
    columns = {name: np.atleast_1d(value) for name, value in variables.items()}
    axis = columns.get("ebn0_db", columns.get("snr_db"))
    if axis is None or axis.ndim != 1 or not len(axis):
        raise CmirError(f"{path} is not a sweep: it has no vector named snr_db or ebn0_db.")
    kept = {
        name: values.tolist()
        for name, values in columns.items()
        if values.shape == axis.shape and (values.dtype.kind in "fiu" or name == "strategy")
    }
    return [{name: values[row] for name, values in kept.items()} for row in range(len(axis))]
