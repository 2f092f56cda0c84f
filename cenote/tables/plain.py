"""A table of named columns, as people and instruments write it, read a column at a time.

Titles, settings and comments may stand above it, and notes below it. Its rows are kept in parts,
each column's cells as one text, so that a million of them take little memory.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.solvers.protocol import Array
from cenote.tables.cell_rows import COMMENT, HEAD_LINES, Row, open_sheet
from cenote.tables.header import find_header, spellings
from cenote.tables.hints import Hints
from cenote.tables.numbers import Cell, decimal_mark, is_missing, is_number, read_numbers, text_of
from cenote.tables.remarks import is_summary

MAX_ROWS = 2_000_000
_PART, _FOOT = 10_000, 50  # rows: that are kept together; among which notes may stand


class PlainTable:
    def __init__(
        self, path: Path | None, wanted: Collection[str], hints: Hints | None = None
    ) -> None:
        """`wanted` are some names that its header may have. Without one, `names` are empty."""
        self.path, self._hints = path or "standard input", hints or Hints()
        self._parts: list[list[str | Sequence[Cell]]] = []
        try:
            self._sheet, rows = open_sheet(path, self._hints)
            self.notes = self._sheet.notes
            self._take(self._under_header(map(_trimmed, rows), wanted))
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def find(self, name: str, reserved: Collection[str] = ()) -> str:
        """The column of this name, in any case, unless that spelling is `reserved`."""
        for spelt in (str, str.casefold):
            for rank in range(len(spellings(""))):
                found = [
                    each
                    for each in self.names
                    if spelt(spellings(each)[rank]) == spelt(name)
                    and (each == name or each not in reserved)
                ]
                if len(found) > 1:
                    raise InputError(
                        f"{self.path} has two columns of the same name, {name!r}. Rename one."
                    )
                if found:
                    return found[0]
        if not any(self.names):
            raise InputError(f"{self.path} must have a header that names its columns.")
        raise InputError(f"{self.path} has no column {name!r}. {suggest(name, self.names)}")

    def cells(self, name: str) -> list[Cell]:
        return list(chain.from_iterable(self._column(self.names.index(name))))

    def numbers(self, name: str) -> Array:
        """NaN where one is missing."""
        index, parts, first = self.names.index(name), [], 0
        try:
            mark = self._mark(index)
            for cells in self._column(index):
                parts.append(read_numbers(cells, self.rows[first:], mark))
                first += len(cells)
        except InputError as error:
            raise InputError(f"{self.path}, column {brief(name)}: {error}.") from None
        return np.concatenate(parts)

    def _mark(self, index: int) -> str:
        """Where a column's own cells leave a doubt, those beside it settle it."""
        if self._hints.decimal:
            return self._hints.decimal
        marked = (
            cell
            for cells in self._column(index)
            for cell in cells
            if isinstance(cell, str) and ("." in cell or "," in cell)
        )
        if not (own := list(islice(marked, _PART))):
            return "."
        is_sure = any(is_number(cell) and not re.search(r"[.,]\d{3}$", str(cell)) for cell in own)
        beside = [next(self._column(each))[:_FOOT] for each in range(len(self.names))]
        return decimal_mark([own, *beside * (not is_sure)], self._sheet.delimiter, self.notes)

    def _column(self, index: int) -> Iterator[Sequence[Cell]]:
        for part in self._parts:
            cells = part[index]
            yield cells.split("\n") if isinstance(cells, str) else cells

    def _under_header(self, rows: Iterator[Row], wanted: Collection[str]) -> Iterator[Row]:
        head = [row for row in islice(rows, HEAD_LINES) if row[1]]
        if not head:
            raise InputError("it is empty.")
        data = [(row, _without_comment(cells)) for row, cells in head]
        data = [(row, cells) for row, cells in data if _is_data(cells)]
        if not data:
            raise InputError("it must have a header, and under it rows with numbers.")
        # Settings hold numbers too. Where the table has nothing else, that tells it from them.
        bare = [(row, cells) for row, cells in data if all(map(is_number, cells))]
        is_bare = bare and 2 * len(bare) > sum(row >= bare[0][0] for row, _ in data)
        later = (body := bare if is_bare else data)[len(body) // 2 :]
        widths = Counter(len(cells) for _, cells in later)
        usual = max(widths, key=lambda width: (widths[width] > len(later) / 5, width))
        above = [row for row in head if row[0] < later[0][0] and not all(map(is_number, row[1]))]
        top, self.names = find_header(self._sheet, above, usual, wanted) or (0, [""] * usual)
        below = (row for row, cells in data if row > top and (top or len(cells) == usual))
        first = next(below, data[-1][0])
        if any(top != row < first and _without_comment(cells) for row, cells in head):
            self.notes.append(f"the data begin in row {first}; above it, only the header was used")
        return (row for row in chain(head, rows) if row[0] >= first and row[1])

    def _take(self, rows: Iterator[Row]) -> None:
        numbers: list[Array] = []
        part, count = list(islice(rows, _PART)), 0
        while part:
            following = list(islice(rows, _PART))
            if len(following) <= _FOOT:
                part, following = self._without_foot(part + following), []
            if (count := count + len(part)) > MAX_ROWS:
                raise InputError(f"it has over {MAX_ROWS:,} rows, which is the limit. Thin it out.")
            if kept := [each for row in part if (each := self._checked(*row))]:
                numbers.append(np.array([row for row, _ in kept]))
                columns = zip_longest(*(cells for _, cells in kept), self.names, fillvalue="")
                self._parts.append([_packed(column[:-1]) for column in columns])
            part = following
        if not numbers:
            raise InputError("it must have a header, and under it rows with numbers.")
        self.rows = np.concatenate(numbers)  # their numbers in the file

    def _without_foot(self, rows: list[Row]) -> list[Row]:
        usual = min(len(cells) for _, cells in rows[: 1 + len(rows) // 2])
        labels = Counter(cells[0] for _, cells in rows)

        def is_note(cells: list[Cell]) -> bool:
            is_short = len(cells) < usual and not is_number(cells[0])
            is_words = (
                self._sheet.delimiter == " "
                and not is_number(cells[0])
                and len(cells) != len(self.names)
            )
            return (
                not any(map(is_number, cells))
                or (is_summary(cells[0]) and labels[cells[0]] == 1)
                or (is_short and not is_missing(cells[0]))
                or is_words
            )

        end = len(rows)
        while end > max(len(rows) - _FOOT, 1) and is_note(rows[end - 1][1]):
            end -= 1
        if left := [row for row, cells in rows[end:] if _without_comment(cells)]:
            self.notes.append(f"from row {left[0]} on, a total or a remark was skipped")
        return rows[:end]

    def _checked(self, row: int, cells: list[Cell]) -> Row | None:
        width, first = len(self.names), cells[0]
        is_usual = not isinstance(first, str) or (first[-1:].isdigit() and first[0] not in "#%/!")
        if is_usual and len(cells) == width:
            return row, cells
        cells = _without_comment(cells)
        if not cells or list(map(text_of, cells)) == self.names:
            return None
        if len(cells) > width or (
            len(cells) < width and self._sheet.delimiter == " " and len(cells) > 1
        ):
            raise InputError(
                f"row {row} has {len(cells)} cells, but the table has {width} columns. Mark a "
                "missing value as nan, and put a number that has a comma in quotation marks."
            )
        return row, cells


def _trimmed(row: Row) -> Row:
    cells = row[1]
    while cells and cells[-1] == "":
        cells.pop()
    return row


def _without_comment(cells: list[Cell]) -> list[Cell]:
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and cell[:1] in "#%/!" and COMMENT.match(cell):
            return cells[:index]
    return cells


def _is_data(cells: list[Cell]) -> bool:
    return any(map(is_number, cells))


def _packed(cells: Sequence[Cell]) -> str | Sequence[Cell]:
    try:
        return "\n".join(cells)  # type: ignore[arg-type]
    except TypeError:  # a workbook's numbers
        return cells
