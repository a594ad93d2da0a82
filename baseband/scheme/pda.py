"""Placement delivery arrays (PDA), after Yan, Cheng, Tang and Chen (arXiv 1510.05064).

An array has a row for each subpacket and a column for each user. A star says that the user holds
that subpacket of every file. Any other cell names the XOR sum in which the user gets it:

    *  1  2
    1  *  3
    2  3  *

It is valid if every column has as many stars, and two cells of one sum lie in different rows and
columns, with stars at the other two corners. Each member of a sum can then cancel what the others
want. Every row needs a star as well, because the base station holds nothing.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import numpy as np

from phy.arrays import Index, Mask
from phy.errors import CmirError

STAR = "*"
MAX_ROWS = 10_000
MAX_COLUMNS = 64
MAX_SUMS = 50_000
"""A grant numbers its stages in 16 bits."""
_FROM_ONE = range(1, 1 << 62)

Cell = tuple[int, int]
"""A row and a column, from 0."""


@dataclass(frozen=True, repr=False)
class Pda:
    """A valid placement delivery array. Two are equal if they differ only in their sums' names.

    Attributes:
        digest: The SHA-256 of `lines`, in hexadecimal.
        cells: 0 for a star, or the sum's number, from 1 in reading order, (subpackets, users).
        names: What each sum was called.
        path: The file that it came from, if any.
    """

    digest: str
    cells: Index = field(compare=False)
    names: tuple[str, ...] = field(compare=False)
    path: Path | None = field(compare=False)

    def __repr__(self) -> str:
        return f"<PDA of {self.rows} subpackets, {self.users} users and {len(self.names)} sums>"

    @property
    def rows(self) -> int:
        return len(self.cells)

    @property
    def users(self) -> int:
        return int(self.cells.shape[1])

    @cached_property
    def stars(self) -> Mask:
        """Who holds each subpacket. Returns (subpackets, users)."""
        return np.asarray(self.cells == 0)

    @property
    def ratio(self) -> Fraction:
        """t/K: the share of every file that each user holds."""
        return Fraction(int(self.stars[:, 0].sum()), self.rows)

    @cached_property
    def sums(self) -> list[list[Cell]]:
        """Each sum's cells, by rising column."""
        sums: list[list[Cell]] = [[] for _ in self.names]
        for column, numbers in enumerate(self.cells.T.tolist()):
            for row, number in enumerate(numbers):
                if number:
                    sums[number - 1].append((row, column))
        return sums

    @property
    def lines(self) -> list[str]:
        """Its rows as a plan stores them."""
        return _lines(self.cells)


def make_pda(
    table: Sequence[Sequence[str]],
    name: str,
    path: Path | None = None,
    row_numbers: Sequence[int] | None = None,
    column_numbers: Sequence[int] | None = None,
) -> Pda:
    """The array in a table of stars and names. Raises CmirError at the first broken rule.

    Messages start with `name`, and count cells by `row_numbers` and `column_numbers`, or from 1.

    >>> make_pda(["*ab", "a*c", "bc*"], "The array")
    <PDA of 3 subpackets, 3 users and 3 sums>
    """
    rules = _Rules(name, row_numbers or _FROM_ONE, column_numbers or _FROM_ONE)
    rules.check_shape(table)
    numbers = {STAR: 0}
    cells = np.array([[numbers.setdefault(cell, len(numbers)) for cell in row] for row in table])
    digest = hashlib.sha256("\n".join(_lines(cells)).encode()).hexdigest()
    pda = Pda(digest, cells, tuple(numbers)[1:], path)
    rules.check_stars(pda)
    rules.check_sums(pda)
    return pda


def _lines(cells: Index) -> list[str]:
    return [",".join(str(number or STAR) for number in row) for row in cells.tolist()]


@dataclass(frozen=True)
class _Rules:
    name: str
    row_numbers: Sequence[int]
    column_numbers: Sequence[int]

    def check_shape(self, table: Sequence[Sequence[str]]) -> None:
        if not table:
            raise self._broken("it is empty", "It needs a row for each subpacket")
        width, first = len(table[0]), self.row_numbers[0]
        for row, cells in enumerate(table):
            if len(cells) != width:
                found = f"row {self.row_numbers[row]} has {len(cells)} cells and row {first} has"
                raise self._broken(f"{found} {width}", "Every row needs one cell for each user")
            for column, cell in enumerate(cells):
                if not cell or not cell.isprintable():
                    found = f"{self._cell((row, column))} is {'not text' if cell else 'empty'}"
                    raise self._broken(found, "Every cell needs a star (*) or a sum's name")
        if not 2 <= width <= MAX_COLUMNS or len(table) > MAX_ROWS:
            limits = f"The limits are {MAX_ROWS:,} rows, and from 2 to {MAX_COLUMNS} columns"
            raise self._broken(f"it is {len(table):,} rows by {width:,} columns", limits)

    def check_stars(self, pda: Pda) -> None:
        if not pda.stars.any():
            raise self._broken("it has no star", "Write * where a user holds a subpacket")
        if len(bare := np.flatnonzero(~pda.stars.any(axis=1))):
            hint = ". If this is a heading, remove it" * bool(bare[0] == 0)
            raise self._broken(
                f"row {self.row_numbers[bare[0]]} has no star",
                f"Every row needs one, because the base station holds nothing{hint}",
            )
        counts = pda.stars.sum(axis=0)
        usual = counts == np.bincount(counts).argmax()
        if not usual.all():
            odd, other = (
                f"column {self.column_numbers[at]} has {counts[at]}"
                for at in (int(usual.argmin()), int(usual.argmax()))
            )
            hint = ". If the first holds labels, remove it" * bool(counts[0] == 0)
            raise self._broken(
                f"the columns' stars differ: {odd} and {other}", f"All need the same number{hint}"
            )

    def check_sums(self, pda: Pda) -> None:
        if len(pda.names) > MAX_SUMS:
            raise self._broken(f"it has {len(pda.names):,} sums", f"The limit is {MAX_SUMS:,}")
        stars = pda.stars.tolist()
        for name, cells in zip(pda.names, pda.sums, strict=True):
            for one in cells:
                for other in cells:
                    if other != one and not stars[one[0]][other[1]]:
                        raise self._clash(name, one, other)

    def _clash(self, name: str, one: Cell, other: Cell) -> CmirError:
        corner, (one, other) = (one[0], other[1]), sorted((one, other))
        both = f"sum {name!r:.40} is at {self._cell(one)} and at {self._cell(other)}"
        if corner in (one, other):
            return self._broken(both, "Two cells of one sum must lie in different rows and columns")
        return self._broken(
            f"{both}, but {self._cell(corner)} is not a star",
            "Two cells of one sum need stars at the other two corners",
        )

    def _cell(self, cell: Cell) -> str:
        return f"row {self.row_numbers[cell[0]]}, column {self.column_numbers[cell[1]]}"

    def _broken(self, found: str, rule: str) -> CmirError:
        return CmirError(f"{self.name}: {found}. {rule}.")
