"""Results as CSV: written plainly, and read as spreadsheets leave them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from baseband.measure.experiment import Row
from baseband.measure.matlab import mat_rows
from phy.errors import CmirError
from waveforms.text import decode_text

MAX_CSV_BYTES = 32 << 20
AXES = {"ebn0": "ebn0_db", "snr": "snr_db"}
_RATES = ("ber", "fer", "delivered")
_BOUNDED = (*_RATES, "airtime", "ratio")
_NUMBERS = (
    *AXES.values(),
    *_RATES,
    *("airtime_s", "ratio", "ndt_ratio", "ber_theory"),
    *(f"{name}_{end}" for name in _BOUNDED for end in ("low", "high")),
)
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "-")


def csv_text(rows: Sequence[Row]) -> str:
    """Floats keep every digit."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def read_rows(path: Path) -> list[Row]:
    """The columns that plots use. A blank cell is NaN.

    The header is found by its names, under any title rows, and sets the separator.
    """
    with path.open("rb") as file:
        raw = file.read(MAX_CSV_BYTES + 1)
    if len(raw) > MAX_CSV_BYTES:
        raise CmirError(f"{path} is over the limit of {MAX_CSV_BYTES >> 20} MiB for a CSV.")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise CmirError(f"{path} is a workbook; save it as CSV.")
    if raw.startswith(b"MATLAB "):
        raw = csv_text(mat_rows(path)).encode()
    try:
        text = decode_text(raw)
    except UnicodeDecodeError:
        text = raw.decode(errors="replace")  # In any code page, the names and numbers are ASCII.
    lines = re.split(r"\r\n|\r|\n", unicodedata.normalize("NFKC", text).rstrip("\x1a\0"))
    try:
        for index, line in enumerate(lines):
            for separator in ",;\t|" if "db" in line.lower() else "":
                header = _names(next(_records([line], separator))[1])
                if {*AXES.values()} & {*header} and {"ber", "fer", "airtime_s"} & {*header}:
                    rows = list(_body(path, lines, index + 1, header, separator))
                    if not rows:
                        raise CmirError(f"{path} has a header but no results.")
                    return rows
    except csv.Error as error:
        raise CmirError(f"{path} is not a readable CSV file: {error}.") from None
    raise CmirError(
        f"{path} is not a sweep's CSV: no header row names snr_db or ebn0_db beside ber, fer or "
        "airtime_s."
    )


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's last line, counted from 1, and its trimmed cells."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip().strip("\ufeff\u200b") for cell in cells]


def _names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s_]+", "_", re.sub(r"[()]", "", cell.lower())) for cell in cells]


def _body(
    path: Path, lines: list[str], first: int, header: list[str], separator: str
) -> Iterator[Row]:
    width = max(index for index, name in enumerate(header, 1) if name)
    for number, cells in _records(lines[first:], separator):
        place = f"{path}, line {first + number}"
        # Empty rows, notes in one cell, units, comments, and a header that came with pasted rows.
        wordy = not re.search(r"\d", "".join(cells)) or _names(cells) == header
        if wordy or sum(map(bool, cells)) < 2 or cells[0].startswith("# "):
            continue
        if len(cells) < width or any(cells[len(header) :]):
            raise CmirError(f"{place} has {len(cells)} cells, and the header has {width}.")
        named = dict(zip(header, cells, strict=False))
        row: Row = {name: _number(named[name], name, place) for name in _NUMBERS if name in named}
        for rate, count in (("ber", "bit_errors"), ("fer", "frame_errors")):
            if row.get(rate) == 0 and re.search("[1-9]", named.get(count, "")):
                raise CmirError(
                    f"{place}: {rate} was rounded to 0. Give the column a scientific number "
                    "format and save it again, or rerun the sweep's command to rewrite the file."
                )
        if "strategy" in named:
            if "\ufffd" in named["strategy"]:
                raise CmirError(f"{place}: the strategy's name is not Unicode; save as CSV UTF-8.")
            row["strategy"] = named["strategy"].strip("\0").lower()
        yield row


def _number(cell: str, name: str, place: str) -> float:
    if cell.lower() in _BLANKS:
        return math.nan
    text = re.sub(r"\s|^'", "", cell).replace("\u2212", "-").replace("\u221e", "inf")
    # No column that is read here reaches a thousand, so a comma can only be a decimal one.
    try:
        value = float(text.replace(",", ".").removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise CmirError(f"{place}: {name} is {cell!r:.30}, which is not a number.") from None
    if name in AXES.values():
        sound = abs(value) < 1000 or value == math.inf
    else:
        sound = 0 <= value <= (1 if name.startswith(_RATES) else 1e12)
    if not sound:
        raise CmirError(
            f"{place}: {name} cannot be {cell!r:.30}. If a spreadsheet took the decimal point for "
            "a thousands separator, import the file again with English numbers."
        )
    return value
