"""Samples saved as lines of text, as by bladeRF-cli, `numpy.savetxt` and MATLAB's `writematrix`.

A line is one instant: I and Q of each antenna in turn, or a complex number for each.
"""

import io
import json
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from waveforms.errors import WaveformError
from waveforms.formats import MAX_CHANNELS, InFormat
from waveforms.recording import Recording
from waveforms.samples import CF64, SampleType
from waveforms.unpack import Spool

HEAD_BYTES = 4096
_MAX_LINE = 1 << 16
_BATCH_LINES = 4096
_NUMBER = re.compile(r"\(?[-+]?(\d|[.,]\d|nan|inf)[-+\d.,enaifj)]*")
_NOT_SAMPLES = re.compile(r"(t|n|k|#|time.*|.*index.*|idx|sample|no\.?|seconds?|t[ _(\[].*)?")
_POLAR = re.compile(r"mag|abs|amp|phase|angle")
_PLAIN = str.maketrans({"\u2212": "-", **dict.fromkeys("\"'\ufeff\u200b\x1a\0", "")})


def is_text(head: bytes) -> bool:
    """Whether a file that starts with these bytes is lines of text with numbers in them."""
    text = head.decode(json.detect_encoding(head), "replace").rstrip("\x1a\0\ufffd")
    plain = len(re.findall(r"[ -~\t\r\n]", text)) > 0.8 * len(text)
    lines = re.search(r"\d.*[\r\n]", text)
    return bool(plain and lines and not re.search("[\0-\x08\x0e-\x1f\x7f]", text))


def text_recording(path: Path, override: InFormat) -> Recording:
    """Parses the file into a temporary one. An integer `--in-format` sets the full scale."""
    with path.open("rb") as file:
        encoding = json.detect_encoding(file.read(4))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, "replace") as text:
            table = _Table(path, iter(lambda: text.readline(_MAX_LINE), ""))
            stated = override.sample_type
            sample_type = stated if stated and stated.step else CF64
            channels, spool = table.antennas(override), Spool(path)
            spool.append(_stored(path, values, sample_type) for values in table.batches())
    return Recording(path, sample_type, 0, spool.size, channels, spool=spool, typed=True)


def _stored(path: Path, values: NDArray[np.float64], sample_type: SampleType) -> bytes:
    with np.errstate(invalid="ignore"):
        stored = values.astype(sample_type.dtype)
    if sample_type.step and (stored != values).any():
        raise WaveformError(
            f"{path} is text, and holds {values[stored != values][0]:g}, which is no "
            f"{sample_type.dtype.name}. Leave out --in-format."
        )
    return stored.tobytes()


class _Table:
    """The rows of numbers under any titles. The first one sets the separator and the width."""

    def __init__(self, path: Path, lines: Iterator[str]) -> None:
        self._path, self._titles, titles_at = path, "", 0
        cleaned = enumerate(map(_cleaned, lines), 1)
        for number, line in cleaned:
            self._separator = next((mark for mark in ";\t|," if mark in line), None)
            if self._separator == "," and re.fullmatch(r"(\S*\d,\d\S* +)+\S*\d,\d\S*", line):
                self._separator = None  # Decimal commas, between spaces.
            cells, titles = self._cells(line), self._titles.removeprefix("# ")
            names = [name.strip() for name in titles.rstrip(",;").split(self._separator)]
            names = names if len(names) == len(cells) > 1 else []
            self._columns = _sample_columns(names, len(cells))
            if cells and all(_NUMBER.fullmatch(cells[column]) for column in self._columns):
                break
            if line.strip(",;") and not line.startswith("sep="):
                self._titles, titles_at = line, number
        else:
            raise WaveformError(f"{path} is text, with no line of numbers such as 'I, Q'.")
        self._lines, self._width = chain([(number, line)], cleaned), len(cells)
        self._complex = any(cells[c].rstrip(")").endswith(("i", "j")) for c in self._columns)
        self._names = [names[column] for column in self._columns] if names else []
        # pandas numbers the columns that have no name.
        numbered = names == ["", *map(str, range(len(names) - 1))]
        if any(map(_NUMBER.fullmatch, names)) and not (numbered or self._titles.startswith("# ")):
            raise self._bad_line(titles_at, self._titles)

    def antennas(self, override: InFormat) -> int:
        values = len(self._columns) * (1 + self._complex)
        if self._width == values == 1 and override.sample_type:
            return override.channels or 1
        q_first = any(re.match(r"q(\b|\d|_|uad)|im", name) for name in self._names[::2])
        misnamed = q_first or any(map(_POLAR.match, self._names))
        if values % 2 or values > 2 * MAX_CHANNELS or misnamed:
            found = ", ".join(self._names)[:60] or f"{self._width} number(s) a line"
            raise WaveformError(
                f"{self._path} is text with {found}. Save I, then Q, for each antenna, and title a "
                "first column of times 'time'. If one column holds I and Q in turn, give "
                "--in-format."
            )
        if override.channels not in (None, values // 2):
            raise WaveformError(
                f"{self._path} is text with {values // 2} antenna(s) a line, not "
                f"{override.channels}. Correct --in-format."
            )
        return values // 2

    def batches(self) -> Iterator[NDArray[np.float64]]:
        """I and Q of each antenna, line after line."""
        while batch := list(islice(self._lines, _BATCH_LINES)):
            if self._separator == ";":
                self._check_points(" ".join(line for _, line in batch))
            rows = [row for number, line in batch if (row := self._row(number, line))]
            yield np.array(rows, complex if self._complex else float).view(float)

    def _check_points(self, text: str) -> None:
        """Where semicolons are usual, 1.402 among whole numbers is 1402."""
        pointed = re.findall(r"\d*\.\d*", text)
        grouped = pointed and all(re.fullmatch(r"[1-9]\d?\.\d{3}", cell) for cell in pointed)
        if grouped and re.search(r"(?<![\d.])\d{3}(?![\d.])", text):
            raise WaveformError(
                f"{self._path} is text with numbers such as {pointed[0]}, whose point may mark "
                "thousands. Save it with no thousands separator."
            )

    def _cells(self, line: str) -> list[str]:
        line = line.partition("#")[0].rstrip(",;|\t ")
        return [cell.replace(" ", "") for cell in line.split(self._separator)] if line else []

    def _row(self, number: int, line: str) -> list[float] | list[complex]:
        """Empty for a blank line, a comment or the titles again."""
        cells = self._cells(line)
        if not cells or line == self._titles or line[0] == "%":
            return []
        try:
            if len(cells) != self._width:
                raise ValueError
            cells = [cells[column].replace(",", ".") for column in self._columns]
            if self._complex:
                return [complex(re.sub(r"i\b", "j", c).replace("+-", "-")) for c in cells]
            return [float(cell) for cell in cells]
        except ValueError:
            raise self._bad_line(number, line) from None

    def _bad_line(self, number: int, line: str) -> WaveformError:
        return WaveformError(
            f"{self._path} is text, and line {number} is not {self._width} number(s) as others "
            f"are: {line[:40]!r}. Correct or delete that line."
        )


def _cleaned(line: str) -> str:
    return unicodedata.normalize("NFKC", line).translate(_PLAIN).strip().lower()


def _sample_columns(names: list[str], width: int) -> list[int]:
    """Those named I and Q, or else all but a first one of times or indices."""
    for pair in (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary")):
        if all(names.count(name) == 1 for name in pair):
            return [names.index(name) for name in pair]
    return list(range(bool(names and _NOT_SAMPLES.fullmatch(names[0])), width))
