"""Reading a placement delivery array, as a paper prints it or a spreadsheet saves it."""

import csv
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from baseband.scheme.pda import STAR, Pda, make_pda
from phy.errors import CmirError
from waveforms.text import decode_text

MAX_FILE_BYTES = 16 << 20
_SEPARATORS = "\t;&|, "
_STARS = {*"*\u2217\u22c6\u2605\u2606\u2731\u204e\uff0a", r"\ast", r"\star", r"\*"}
_NUMBER = re.compile(r"-?\d{1,18}([.,]0*)?|-?\d(\.\d{1,20})?e[-+]\d\d")
_MARKUP = re.compile(r"\\(begin|end)\{\w+\}(\{[lcr| ]*\})?|\\(hline|left\S|right\S)|\\\\\s*$")
_NO_CELLS = re.compile(r"\s*(\"?[#%]|sep=|[-+=|:\s]*$)")
_HEADING = re.compile(r"(user|ue|u|k|node|receiver|col|column)[ _-]*\d+", re.IGNORECASE)
_LABEL = re.compile(r"(subpacket|subfile|packet|row)[ _-]*\d+", re.IGNORECASE)
_WORDS = re.compile(r"[^\W\d]{3}")


def pda_given(given: Any) -> Pda | None:
    """The array in a file, or in rows of cells. There a star may also be None, NaN or -1.

    >>> pda_given([["*", "a"], ["a", "*"]]) == pda_given([[-1, 7], [7, -1]])
    True
    """
    if given is None or isinstance(given, Pda):
        return given
    if isinstance(given, str | os.PathLike):
        return read_pda(Path(given))
    try:
        rows = given.to_numpy() if hasattr(given, "to_numpy") else given
        if any(isinstance(row, str | bytes) for row in rows):
            raise TypeError
        texts = [[STAR if x is None or x != x else _cell(str(x)) for x in row] for row in rows]
    except (TypeError, ValueError):
        raise CmirError(
            f"pda must be a path, or an array of (subpackets, users); not {given!r:.60}."
        ) from None
    return make_pda(_starred(texts), "pda")


def read_pda(path: Path) -> Pda:
    """Cells may be parted by commas, semicolons, tabs, spaces, or as in LaTeX or Markdown."""
    name = f"--pda {path}"
    lines = {
        number: _MARKUP.sub("", line)
        for number, line in enumerate(_text(path, name).splitlines(), 1)
        if not _NO_CELLS.match(line)
    }
    # The right separator is the one that lays the most stars bare.
    sample = [line for line in lines.values() if len(line) < csv.field_size_limit()][:50]
    separator = max(_SEPARATORS, key=lambda one: _score([_split(line, one) for line in sample]))
    try:
        split = {number: _split(line, separator) for number, line in lines.items()}
    except csv.Error as error:
        raise CmirError(f"{name} is not a table: {error}.") from None
    filled = {number: cells for number, cells in split.items() if any(cells)}
    numbers, table = list(filled), _starred(list(filled.values()))
    top, left = _margins(table)
    return make_pda([row[left:] for row in table[top:]], name, path, numbers[top:], left + 1)


def _text(path: Path, name: str) -> str:
    if not path.is_file():
        raise CmirError(f"{name}: no such file.")
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise CmirError(f"{name}: {error.strerror}.") from None
    if len(raw) > MAX_FILE_BYTES:
        raise CmirError(f"{name} is over the limit of {MAX_FILE_BYTES >> 20} MiB.")
    text = raw.decode("cp1252", "replace")
    with suppress(UnicodeDecodeError):
        text = decode_text(raw)
    if "\0" in text:
        raise CmirError(f"{name} is not text. Save the array as CSV.")
    return text.rstrip("\x1a")


def _split(line: str, separator: str) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    line = " ".join(line.split()) if separator == " " else line
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [_cell(text) for text in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _cell(text: str) -> str:
    """A star or a number is the same however it is spelled."""
    text = " ".join(text.replace("\u200b", "").split()).strip("$'")
    if text in _STARS:
        return STAR
    if _NUMBER.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(text) if text.isdigit() else int(number))
    return text


def _score(table: Sequence[Sequence[str]]) -> tuple[int, int]:
    """Its stars, and then its cells."""
    return sum(row.count(STAR) for row in _starred(table)), sum(map(len, table))


def _starred(table: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    """An array of numbers alone has -1 for its stars."""
    if any(STAR in row for row in table):
        return table
    return [[STAR if cell == "-1" else cell for cell in row] for row in table]


def _margins(table: Sequence[Sequence[str]]) -> tuple[int, int]:
    """The rows above the array and the columns before it, where they are plainly no part of it."""
    start = next((index for index, row in enumerate(table) if STAR in row), 0)
    body = table[start:]
    if not body:
        return 0, 0
    left = min(next(at for at, cell in enumerate(row) if cell) for row in body)
    top, width = 0, len(body[0]) - left
    labelled = all(_LABEL.fullmatch(row[left]) for row in body)
    for row in table[:start]:
        corner, *rest = row[left:] or [""]
        headings = len(rest) == width - 1 > 0 and (not corner or all(map(_HEADING.fullmatch, rest)))
        title = len(rest) != width - 1 and any(map(_WORDS.search, row))
        if not (headings or title):
            break
        top, labelled = top + 1, labelled or (headings and not _HEADING.fullmatch(corner))
    return top, left + (labelled and not any(row[left] == STAR for row in body))
