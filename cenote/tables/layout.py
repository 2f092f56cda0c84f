"""Finding the table on a sheet: its header, its body, and what stands around them."""

import math
import re
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from cenote.errors import InputError
from cenote.solvers.protocol import Array
from cenote.tables.across import turn_if_dates_run_across
from cenote.tables.dates import is_date
from cenote.tables.hints import Hints
from cenote.tables.numbers import (
    Cell,
    as_number,
    is_missing,
    is_number,
    text_of,
)
from cenote.tables.remarks import is_summary, note_skipped
from cenote.tables.sheets import Sheet

_SAMPLE = 120  # cells from which a column's kind is judged
_FOOT = 30  # rows among which notes under the table may stand


@dataclass
class Table:
    header: list[str]  # all empty if there is none
    columns: list[list[Cell]]
    kinds: list[str]  # "date", "number", "text" or "empty"
    rows: Array  # the numbers in the file
    origins: list[int]  # the columns' numbers in the file

    def name(self, column: int) -> str:
        return self.header[column] or f"column {self.origins[column]}"


def find_table(sheet: Sheet, hints: Hints) -> Table:
    turn_if_dates_run_across(sheet)
    columns = [list(column) for column in zip_longest(*sheet.cells, fillvalue="")]
    kinds = [_kind(column) for column in columns]
    values = [index for index, kind in enumerate(kinds) if kind == "number"]
    if not values:
        raise InputError(
            "no column holds numbers. If the cells are not split as they should be, "
            "give --delimiter."
        )
    dates = [index for index, kind in enumerate(kinds) if kind == "date"][:1]
    key = (dates or [next(index for index, kind in enumerate(kinds) if kind != "empty")])[0]

    def is_data(row: int) -> bool:
        if dates:
            return is_date(columns[key][row])
        numbers = [is_number(columns[index][row]) for index in values]
        texts = [not is_missing(columns[index][row]) for index in values]
        return any(numbers) and numbers[0] == texts[0]

    def has_number(row: int) -> bool:
        return any(is_number(columns[index][row]) for index in values)

    def names_columns(row: int) -> bool:
        cells = [columns[index][row] for index in values]
        if len(sheet.cells[row]) == 1 < len(values) + len(dates):
            return False  # a title
        if has_number(row):  # series may be named by numbers
            return not re.search(r"\d", str(columns[key][row])) and columns[key][row] != ""
        return not all(map(is_missing, cells))

    count = len(sheet.cells)
    first = next((row for row in range(count) if is_data(row) and has_number(row)), 0)
    head = next(
        (row for row in reversed(range(first)) if names_columns(row) and not is_data(row)), None
    )
    below = range(0 if head is None else head + 1, count)  # a row of units may follow the header
    start = next((row for row in below if is_data(row) or has_number(row)), count)
    body = [
        row
        for row in range(start, count)
        if is_data(row) or not _is_remark(sheet, row, head, has_number(row))
    ]
    if not dates:
        body = [row for row in body if not _is_labelled_total(sheet, row, body, key)]
    if len(body) > 4 and not (dates and is_data(body[-1])) and _is_sum(columns, values, body, key):
        body.pop()
    note_skipped(sheet, set(range(count)) - {*body, head})
    if not hints.delimiter:
        _require_even_rows(sheet, head, body)
    header = [text_of(column[head]) if head is not None else "" for column in columns]
    kept = [
        i for i, column in enumerate(columns) if header[i] or any(column[row] != "" for row in body)
    ]
    cells = [[columns[index][row] for row in body] for index in kept]
    return Table(
        [header[index] for index in kept],
        cells,
        [_kind(column, headed=False) for column in cells],
        np.array(sheet.rows)[body],
        [index + 1 for index in kept],
    )


def _kind(column: list[Cell], headed: bool = True) -> str:
    sample = column[:: 1 + len(column) // _SAMPLE]
    if not (sample := [cell for cell in sample if not is_missing(cell)]):
        sample = [cell for cell in column if not is_missing(cell)][:_SAMPLE]
    numbers = sum(map(is_number, sample))
    if numbers == len(sample) and all(re.fullmatch(r"\d\d?\.[12]\d{3}", str(c)) for c in sample):
        numbers *= len({str(cell)[-4:] for cell in sample}) > len(sample) / 3  # 01.2020, 02.2020
    dates = sum(is_date(cell) for cell in sample if not (numbers and is_number(cell)))
    if headed and 0 < numbers < len(sample) and not dates:
        return (
            _kind([c for c in sample if is_number(c)], False)
            if 3 * numbers >= len(sample)
            else "text"
        )
    if max(numbers, dates) < len(sample) / 3 or not sample:
        return "text" if sample else "empty"
    return "date" if dates > numbers else "number"


def _is_remark(sheet: Sheet, row: int, head: int | None, has_number: bool) -> bool:
    """A total, a repeated header, or a note under the table."""
    cells = sheet.cells[row]
    if any(is_summary(cell) for cell in cells[:3]):
        return True
    if head is not None and cells == sheet.cells[head]:
        return True
    below = sheet.cells[row : row + _FOOT]
    last = row + _FOOT > len(sheet.cells) and not any(is_number(c) for each in below for c in each)
    return last and not has_number and not all(map(is_missing, cells))


def _is_labelled_total(sheet: Sheet, row: int, body: list[int], key: int) -> bool:
    label = sheet.cells[row][key : key + 1]
    if row not in body[-3:] or not any(is_summary(c) for c in label):
        return False
    return sum(cells[key : key + 1] == label for cells in sheet.cells) == 1  # else it is a series


def _is_sum(columns: list[list[Cell]], values: list[int], body: list[int], key: int) -> bool:
    """Whether the last row has no label, and adds up the others."""
    if len(values) > 1 and not is_missing(columns[key][body[-1]]):
        return False
    for mark in ".,":
        *others, last = (as_number(columns[values[-1]][row], mark) or 0.0 for row in body)
        if sum(map(bool, others)) > 3 and last and math.isclose(sum(others), last, rel_tol=1e-4):
            return True
    return False


def _require_even_rows(sheet: Sheet, head: int | None, body: list[int]) -> None:
    """A comma in a number that is not quoted splits it over two cells."""
    if sheet.delimiter not in (",", " ") or not body:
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
