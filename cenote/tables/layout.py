"""Finding the table on a sheet: its header, its body, and what stands around them."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest

import numpy as np

from cenote.errors import InputError
from cenote.tables.cell_rows import Sheet
from cenote.tables.columns import SAMPLE, Column, Table, kind_of
from cenote.tables.dates import is_date, plain_words
from cenote.tables.hints import Hints
from cenote.tables.marks import is_absent, is_value
from cenote.tables.numbers import Cell, as_integer, as_number, is_missing, text_of
from cenote.tables.remarks import is_summary, note_skipped
from cenote.tables.time_axes import TIME

_FOOT = 30  # rows among which notes under the table may stand
_MOST_HEADER_ROWS = 4


def find_table(sheet: Sheet, hints: Hints) -> Table:
    layout = _Layout(sheet)
    head, start = layout.header_and_start()
    body = layout.body(head, start)
    names, above = layout.names(head, start)
    note_skipped(sheet, set(range(len(sheet.cells))) - {*body, *above})
    if not hints.delimiter:
        _require_even_rows(sheet, head, body)
    cells = zip_longest(*(sheet.cells[row] for row in body), names, fillvalue="")
    columns = [
        Column.of(text_of(each[-1]), origin, each[:-1]) for origin, each in enumerate(cells, 1)
    ]
    kept = [each for each in columns if each.header or list(each.distinct) != [""]]
    return Table(kept, np.array(sheet.rows)[body], sheet.notes)


class _Layout:
    """Which columns hold numbers and dates is judged from the later rows that have a number."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, rows = sheet, sheet.cells
        sample = [row for row in rows[:: 1 + len(rows) // SAMPLE] if any(map(is_value, row))]
        sample = sample or [row for row in rows if any(map(is_value, row))][:SAMPLE]
        kinds = [
            kind_of(each) for each in zip_longest(*sample[(len(sample) + 1) // 3 :], fillvalue="")
        ]
        self._values = [index for index, kind in enumerate(kinds) if kind == "number"]
        if not self._values:
            raise InputError(
                "no column holds numbers. If the cells are not split as they should be, give "
                "--delimiter."
            )
        self._is_dated = "date" in kinds
        self._key = next(
            n
            for n, kind in enumerate(kinds)
            if kind == "date" or (not self._is_dated and kind != "empty")
        )
        self._width = len(self._values) + self._is_dated

    def header_and_start(self) -> tuple[int | None, int]:
        rows = range(len(self._sheet.cells))
        first = next((row for row in rows if self._is_data(row) and self._has_number(row)), 0)
        head = next((row for row in reversed(range(first)) if self._names_columns(row)), None)
        below = rows[0 if head is None else head + 1 :]  # a row of units may follow the header
        start = next((row for row in below if self._is_data(row) or self._has_number(row)), None)
        if start is None:
            raise InputError("it has no rows of numbers under its header.")
        return head, start

    def names(self, head: int | None, start: int) -> tuple[list[str], list[int]]:
        """The columns' names, and their rows. Those above tell apart names that are alike."""
        if head is None:
            return [], []
        block = [head]
        while len(block) < _MOST_HEADER_ROWS and block[0] and self._names_columns(block[0] - 1):
            block.insert(0, block[0] - 1)
        titled = (row for row in reversed(range(block[0], start)) if self._is_titled(row))
        key = next(titled, head)
        used = [key if key in block else head]
        names = list(map(text_of, self._sheet.cells[used[0]]))
        for row in reversed(block[: block.index(used[0])]):
            own = [name for index, name in enumerate(names) if index in self._values]
            if len(set(own)) == len(own):
                break
            upper, used = "", [*used, row]
            for index in range(len(names)):
                upper = text_of(self._cell(row, index)) or upper  # a merged cell
                if index in self._values:
                    names[index] = " / ".join(filter(None, [upper, names[index]]))
        if key > head:
            names[self._key] = text_of(self._cell(key, self._key))
        return names, [*used, key]

    def body(self, head: int | None, start: int) -> list[int]:
        cells = self._sheet.cells
        # Among many rows, only one with words in front or no date can be anything else.
        words = {c for row in cells for c in row[:3] if isinstance(c, str) and not c[:1].isdigit()}
        totals, header = set(filter(is_summary, words)), None if head is None else cells[head]
        body = [
            row
            for row in range(start, len(cells))
            if not (cells[row] == header or self._is_note(row))
            and (totals.isdisjoint(cells[row][:3]) or self._is_series(row))
        ]
        is_dated = self._is_dated and body and self._is_data(body[-1])
        if len(body) > 4 and not is_dated and self._is_sum(body):
            body.pop()
        if not body:
            raise InputError("it has no rows of numbers under its header.")
        return body

    def _cell(self, row: int, column: int) -> Cell:
        cells = self._sheet.cells[row]
        return cells[column] if column < len(cells) else ""

    def _value_cells(self, row: int) -> list[Cell]:
        return [self._cell(row, column) for column in self._values]

    def _has_number(self, row: int) -> bool:
        return any(map(is_value, self._value_cells(row)))

    def _is_data(self, row: int) -> bool:
        if self._is_dated:
            return is_date(self._cell(row, self._key))
        first, is_short = (
            self._cell(row, self._values[0]),
            2 * self._sheet.lengths[row] < self._width,
        )
        fits = self._has_number(row) and (is_value(first) or is_absent(first))
        return fits and not is_short and not self._counts_periods(row)

    def _counts_periods(self, row: int) -> bool:
        """Whether its numbers are years, or count from 0 or 1, unlike the next row's."""
        if row + 1 == len(self._sheet.cells) or is_value(self._cell(row, 0)):
            return False
        own, following = ([*filter(is_value, self._value_cells(each))] for each in (row, row + 1))
        return _are_periods(own) and not _are_periods(following)

    def _names_columns(self, row: int) -> bool:
        if self._is_data(row) or len(self._sheet.cells[row]) == 1 < self._width:  # a title
            return False
        if self._has_number(row):  # series may be named by numbers
            key = self._cell(row, self._key)
            is_wide = 2 * self._sheet.lengths[row] >= self._width
            return self._counts_periods(row) or (is_wide and not re.search(r"\d|^$", str(key)))
        return not all(map(is_missing, self._value_cells(row)))

    def _is_titled(self, row: int) -> bool:
        return bool(re.fullmatch(f"{TIME}|title", plain_words(self._cell(row, self._key))))

    def _is_note(self, row: int) -> bool:
        """Words under the table."""
        cells = self._sheet.cells
        if row + _FOOT <= len(cells) or self._is_data(row) or all(map(is_missing, cells[row])):
            return False
        return not any(is_value(cell) for each in cells[row:] for cell in each)

    def _is_series(self, row: int) -> bool:
        """Of a row that speaks of a total: whether that is only its name."""
        if self._is_dated:
            return self._is_data(row)
        label = self._cell(row, self._key)
        is_name = len(self._values) >= 4 and not is_summary(label, strictly=True)
        return self._key not in self._values and (is_name or not self._is_alone(row))

    def _is_alone(self, row: int) -> bool:
        label = self._sheet.cells[row][: self._key + 1]
        return sum(each[: self._key + 1] == label for each in self._sheet.cells[:10_000]) <= 1

    def _is_sum(self, body: list[int]) -> bool:
        """Whether the last row has no label, and adds up the others."""
        if len(self._values) > 1 and not is_missing(self._cell(body[-1], self._key)):
            return False
        for mark in ".,":
            *others, last = (
                as_number(self._cell(row, self._values[-1]), mark) or 0.0 for row in body
            )
            if (
                sum(map(bool, others)) > 3
                and last
                and math.isclose(sum(others), last, rel_tol=1e-4)
            ):
                return True
        return False


def _are_periods(cells: Sequence[Cell]) -> bool:
    texts = list(map(text_of, cells))
    if len(cells) >= 4 and all(re.fullmatch(r"(19|20)\d\d(\d\d|\d{4}|\.\d\d?)", t) for t in texts):
        return len(set(texts)) == len(texts) and sorted(texts) in (texts, texts[::-1])
    numbers = [number for cell in cells if (number := as_integer(cell)) is not None]
    if len(numbers) < max(len(cells), 2) or len(steps := {b - a for a, b in pairwise(numbers)}) > 1:
        return False
    are_years = min(numbers) >= 1800 and max(numbers) <= 2200 and steps <= {-1, 1, 2, 5, 10}
    return are_years or (len(numbers) >= 4 and steps == {1} and numbers[0] <= 1)


def _require_even_rows(sheet: Sheet, head: int | None, body: list[int]) -> None:
    """A comma in a number that is not quoted splits it over two cells."""
    if sheet.delimiter not in (",", " "):
        return
    shortest = min((sheet.lengths[row] for row in body if len(sheet.cells[row]) > 1), default=0)
    expected = shortest if head is None else sheet.lengths[head]
    for row in body:
        if len(sheet.cells[row]) > expected > 0:
            raise InputError(
                f"row {sheet.rows[row]} has {len(sheet.cells[row])} cells, where "
                f"{'others have' if head is None else 'the header has'} {expected}. A number with "
                f"{sheet.delimiter!r} in it needs quotation marks. If the cells are right, give "
                f"--delimiter {sheet.delimiter!r}."
            )
