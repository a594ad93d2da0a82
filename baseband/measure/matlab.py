"""Results as a MAT-file: one column vector for each column of the CSV."""

import io
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baseband.measure.experiment import Row
from phy.errors import CmirError
from waveforms.codecs.mat import open_mat
from waveforms.codecs.mat_file import MatFile
from waveforms.errors import WaveformError

FORMAT_VERSION = 1
_MAX_ROWS = 1 << 17
_HEADER = b"MATLAB 5.0 MAT-file, a sweep by cmir".ljust(116)
"""In place of SciPy's, which holds the time of day."""


def mat_bytes(rows: Sequence[Row], settings: Mapping[str, Any]) -> bytes:
    """Numbers are doubles, a column with any text is a cell array, and `settings` is a struct."""
    from scipy.io import savemat

    variables: dict[str, Any] = {name: _column([row[name] for row in rows]) for name in rows[0]}
    variables["settings"] = {name: _matlab_value(value) for name, value in settings.items()}
    variables["format_version"] = float(FORMAT_VERSION)
    file = io.BytesIO()
    savemat(file, variables, oned_as="column", long_field_names=True)
    return _HEADER + file.getvalue()[len(_HEADER) :]


def _column(values: list[Any]) -> NDArray[Any]:
    cells = [
        value.encode(errors="backslashreplace").decode()
        if isinstance(value, str)
        else float(np.nan if value is None else value)
        for value in values
    ]
    return np.array(cells, object if any(isinstance(cell, str) for cell in cells) else float)


def _matlab_value(value: Any) -> Any:
    """MATLAB's integers round whatever is computed from them, so numbers go as doubles."""
    try:
        return value if isinstance(value, str) else np.array([] if value is None else value, float)
    except (TypeError, ValueError):
        return str(value)


def mat_rows(path: Path) -> list[Row]:
    """The variables that are as long as `snr_db` or `ebn0_db`, by row."""
    try:
        with open_mat(path) as file:
            columns = _columns(file)
    except WaveformError as error:
        raise CmirError(str(error)) from error
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _columns(file: MatFile) -> dict[str, list[Any]]:
    lengths = {
        name: variable.size
        for name, variable in file.variables.items()
        if variable.kind == "real" and max(variable.shape, default=1) == variable.size <= _MAX_ROWS
    }
    if "format_version" in lengths and (file.load("format_version") != FORMAT_VERSION).any():
        raise CmirError(f"{file.path} has a later format than this cmir reads. Upgrade cmir.")
    lengths.pop("format_version", None)
    if not (rows := lengths.get("ebn0_db", lengths.get("snr_db"))):
        raise CmirError(f"{file.path} is not a sweep: it has no vector named snr_db or ebn0_db.")
    columns = {name: file.load(name) for name, length in lengths.items() if length == rows}
    for name, variable in file.variables.items():
        # A character array has a row for each string.
        length = {"cell": variable.size, "text": (*variable.shape, 1)[0]}.get(variable.kind)
        if length == rows and variable.size <= 16 * _MAX_ROWS:
            with suppress(WaveformError):  # A cell array of matrices is no column.
                columns[name] = file.load(name)
    strategy = file.variables.get("strategy")
    if strategy and "strategy" not in columns and strategy.kind != "text":
        raise CmirError(f"{file.path}: save strategy as a cell array with a name for each row.")
    return {name: c.ravel().tolist() for name, c in columns.items() if c.size == rows}
