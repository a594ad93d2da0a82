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
    *("airtime_s", "ratio", "ndt_ratio", "bound_s", "ber_theory"),
    *(f"{name}_{end}" for name in _BOUNDED for end in ("low", "high")),
)
_FORMULA = r"'*\s*[-+=@]"
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "-")


def csv_text(rows: Sequence[Row]) -> str:
    """Floats keep every digit, and no text is left that a spreadsheet would run as a formula."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def _inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in value)
    is_number = re.fullmatch(r"[-+][\d.]+(e[-+]?\d+)?", text)
    return f"'{text}" if re.match(_FORMULA, text) and not is_number else text


def read_rows(path: Path) -> list[Row]:
    """Every named column. Those that plots measure are numbers, NaN if blank; others are text.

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
            # numpy.savetxt and MATLAB users put the header in a comment.
            titles = re.sub(r"^\s*(\"?)[#%]+ *(?=[^,;\t|])", r"\1", line)
            for separator in ",;\t| " if "db" in line.lower() else "":
                header = _names(next(_records([titles], separator))[1])
                if separator == " " and not _is_table(lines[index + 1 : index + 2], len(header)):
                    continue
                if {*AXES.values()} & {*header} and {"ber", "fer", "airtime_s"} & {*header}:
                    separator = _body_separator(lines[index + 1 :], separator)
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


def _is_table(lines: list[str], columns: int) -> bool:
    """Whether a line of words is a header to these lines, and not a title with the same words."""
    first = lines[0].strip() if lines else ""
    return bool(re.match(r"[-+]?\.?\d", first)) and len(re.split(r"[\s,;|]+", first)) == columns


def _body_separator(lines: list[str], of_header: str) -> str:
    """numpy.savetxt takes its header as typed, and by default puts spaces between numbers."""
    first = next((line.strip() for line in lines if re.match(r"\s*[-+]?\.?\d", line)), of_header)
    if of_header in first and (of_header != " " or not re.search(r"[;\t]|, |\..*,", first)):
        return of_header
    return next((separator for separator in ";\t|, " if separator in first), of_header)


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's last line, counted from 1, and its trimmed cells."""
    if separator == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip().strip("\ufeff\u200b") for cell in cells]


def _names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s_]+", "_", re.sub(r"[()]|^# +", "", cell.lower())) for cell in cells]


def _body(
    path: Path, lines: list[str], first: int, header: list[str], separator: str
) -> Iterator[Row]:
    width = max(index for index, name in enumerate(header, 1) if name)
    for number, cells in _records(lines[first:], separator):
        place = f"{path}, line {first + number}"
        # Empty rows, notes in one cell, units, comments, and a header that came with pasted rows.
        wordy = not re.search(r"\d", "".join(cells)) or _names(cells) == header
        if wordy or sum(map(bool, cells)) < 2:
            continue
        named_file = header[0] == "capture" and len(cells) == width
        if re.match(r"#(?![A-Z/0]+[!?]|N/A|#+$)|%", cells[0]) and not named_file:
            continue
        if len(cells) < width or any(cells[len(header) :]):
            raise CmirError(f"{place} has {len(cells)} cells, and the header has {width}.")
        named = dict(zip(header, cells, strict=False))
        row: Row = {n: re.sub(f"^'(?={_FORMULA})", "", cell) for n, cell in named.items() if n}
        row |= {name: _number(named[name], name, place) for name in _NUMBERS if name in named}
        for rate, count in (("ber", "bit_errors"), ("fer", "frame_errors")):
            if row.get(rate) == 0 and re.search("[1-9]", named.get(count, "")):
                raise CmirError(
                    f"{place}: {rate} was rounded to 0. Give the column a scientific number "
                    "format and save it again, or rerun the sweep's command to rewrite the file."
                )
        if "strategy" in named:
            if "\ufffd" in named["strategy"]:
                raise CmirError(f"{place}: the strategy's name is not Unicode; save as CSV UTF-8.")
            row["strategy"] = str(row["strategy"]).strip("\0").lower()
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
