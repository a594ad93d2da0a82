"""Reading a placement delivery array, as a paper prints it or a spreadsheet saves it."""

import csv
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from baseband.scheme.pda import MAX_ROWS, STAR, Pda, make_pda
from phy.errors import CmirError
from waveforms.text import decode_text

MAX_FILE_BYTES = 16 << 20
_SEPARATORS = "\t;&|, "
_STARS = {*"*\u2217\u22c6\u2605\u2606\u2731\u204e\uff0a", r"\ast", r"\star", r"\*"}
_NUMBER = re.compile(r"-?\d{1,18}([.,]0*)?|-?\d(\.\d{1,20})?e[-+]\d\d")
_MARKUP = re.compile(r"\\(begin|end)\{\w+\}(\{[lcr| ]*\})?\.?|\\(hline|left\S|right\S\.?)|\\\\")
_ROW_BREAK = re.compile(r"\\\\(?=[^&\n]{0,80}&)")
"""LaTeX's, within one line."""
_NO_CELLS = re.compile(r"\s*(\"?[#%]|```|sep=|[-+=|:\s]*$)")
_FAILED_FORMULA = re.compile(r"#(N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|SPILL!|VALUE!)")
_HEADING = re.compile(r"(user|ue|u|k|node|receiver|col|column)[ _-]*(\d{1,9})", re.IGNORECASE)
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
    text = _ROW_BREAK.sub("\n", _text(path, name))
    if text.startswith("[") and len(text.strip().splitlines()) == 1:  # MATLAB's or Python's.
        text = re.sub(r";|\],", "\n", text)
    if failed := _FAILED_FORMULA.search(text):
        row = len(text[: failed.end()].splitlines())
        raise CmirError(
            f"{name}: row {row} has {failed[0]}, a spreadsheet's error. Mend that cell."
        )
    lines = {
        number: _MARKUP.sub("", line)
        for number, line in enumerate(text.splitlines(), 1)
        if not _NO_CELLS.match(line)
    }
    # The right separator is the one that lays the most stars bare.
    sample = [line for line in lines.values() if len(line) < csv.field_size_limit()][:50]
    separator = max(_SEPARATORS, key=lambda one: _score([_split(line, one) for line in sample]))
    if len(lines) > 2 * MAX_ROWS:
        raise CmirError(f"{name} has {len(lines):,} lines. The limit is {MAX_ROWS:,} rows.")
    try:
        split = {number: _split(line, separator) for number, line in lines.items()}
    except csv.Error as error:
        raise CmirError(f"{name} is not a table: {error}.") from None
    filled = {number: cells for number, cells in split.items() if any(cells)}
    numbers, table = list(filled), _starred(list(filled.values()))
    top, columns = _body(table)
    cells = [[row[at] for at in columns if at < len(row)] for row in table[top:]]
    return make_pda(cells, name, path, numbers[top:], [at + 1 for at in columns])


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
    while row and not row[-1].strip():
        row.pop()
    return list(map(_cell, row))


@lru_cache(maxsize=1024)
def _cell(text: str) -> str:
    """A star or a number is the same however it is spelled."""
    text = " ".join(text.replace("\u200b", "").split()).strip("$'[];, ")
    if text in _STARS:
        return STAR
    if _NUMBER.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(text) if text.isdigit() else int(number))
    return text


def _score(table: Sequence[Sequence[str]]) -> tuple[int, int]:
    """Its stars; or, where there are none, its cells."""
    stars = sum(row.count(STAR) for row in _starred(table))
    return stars, 0 if stars else sum(map(len, table))


def _starred(table: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    """An array of numbers alone has -1 for its stars."""
    if any(STAR in row for row in table):
        return table
    return [[STAR if cell == "-1" else cell for cell in row] for row in table]


def _body(table: Sequence[Sequence[str]]) -> tuple[int, list[int]]:
    """The array's first row and its columns, without what is plainly a title, heading or label."""
    start = next((index for index, row in enumerate(table) if STAR in row), 0)
    filled = sorted({at for row in table[start:] for at, cell in enumerate(row) if cell})
    starred = {at for row in table[start:] for at, cell in enumerate(row) if cell == STAR}
    columns, top = filled, 0
    if filled and all(_LABEL.fullmatch("".join(row[filled[0] :][:1])) for row in table[start:]):
        columns = filled[1:]
    for row in table[:start]:
        named = [at for at, cell in enumerate(row) if cell]
        users = {at: int(found[2]) for at in named if (found := _HEADING.fullmatch(row[at]))}
        if starred <= users.keys():
            columns = sorted(users, key=users.__getitem__)
        elif named == filled[1:] and filled[0] not in starred:  # An empty corner.
            columns = named
        elif len(named) == len(columns) or not any(map(_WORDS.search, row)):
            break
        top += 1
    return top, columns
