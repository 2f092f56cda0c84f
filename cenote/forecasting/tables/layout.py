"""Finding the table on a sheet: its header, its body, and what stands around them."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from cenote.errors import InputError, brief
from cenote.forecasting.settings import Hints
from cenote.forecasting.tables.dates import is_date, place_in_year, plain_words
from cenote.forecasting.tables.numbers import Cell, as_integer, as_number, is_missing, is_number
from cenote.forecasting.tables.sheets import Sheet
from cenote.solvers.protocol import Array

_SAMPLE = 120  # cells from which a column's kind is judged
_TOP = 30  # rows among which a header with dates across it may stand
_SUMMARY = re.compile(
    r"(?:.* )?(?:(?:sub|grand ?)?total[se]?|totaal|totaux|gesamt\w*|summe|sum|suma|somme|soma|"
    r"average|mean|avg|promedio|\u0438\u0442\u043e\u0433\u043e|\u5408\u8a08)\b.*"
)


@dataclass
class Table:
    header: list[str]  # all empty if there is none
    columns: list[list[Cell]]
    kinds: list[str]  # "date", "number", "text" or "empty"
    rows: Array  # the numbers in the file
    origins: list[int]  # the columns' numbers in the file

    def name(self, column: int) -> str:
        return self.header[column] or f"column {self.origins[column]}"


def text_of(cell: Cell) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return f"{cell:.0f}" if whole else str(cell).removesuffix(" 00:00:00")


def find_table(sheet: Sheet, hints: Hints) -> Table:
    _turn_if_dates_run_across(sheet)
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
    _note_skipped(sheet, set(range(count)) - {*body, head})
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
    if any(_SUMMARY.fullmatch(plain_words(cell)[:80]) for cell in cells[:3]):
        return True
    if head is not None and cells == sheet.cells[head]:
        return True
    below = sheet.cells[row : row + _TOP]
    last = row + _TOP > len(sheet.cells) and not any(is_number(c) for each in below for c in each)
    return last and not has_number and not all(map(is_missing, cells))


def _is_labelled_total(sheet: Sheet, row: int, body: list[int], key: int) -> bool:
    label = sheet.cells[row][key : key + 1]
    if row not in body[-3:] or not any(_SUMMARY.fullmatch(plain_words(c)[:80]) for c in label):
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


def _note_skipped(sheet: Sheet, skipped: set[int]) -> None:
    if skipped:
        shown = ", ".join(
            f"{sheet.rows[row]} ({brief(' '.join(map(text_of, sheet.cells[row])).strip(), 30)})"
            for row in sorted(skipped)[:6]
        )
        more = ", ..." * (len(skipped) > 6)
        sheet.notes.append(
            f"skipped as title, total or remark: row{'s' * (len(skipped) > 1)} {shown}{more}"
        )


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


def _turn_if_dates_run_across(sheet: Sheet) -> None:
    """Rewrite a row for each series, or a row for each year, as one row for each value."""
    for head, cells in enumerate(sheet.cells[:_TOP]):
        first = next((i for i, cell in enumerate(cells[:_TOP]) if _is_time(cell)), len(cells))
        times = [cell for cell in cells[first:] if not _SUMMARY.fullmatch(plain_words(cell)[:80])]
        if len(times) < 4 or not all(map(_is_time, times)):
            continue
        years = [as_integer(cell) or 0 for cell in times]
        if any(years) and any(abs(b - a) != 1 for a, b in pairwise(years)):
            continue
        below = sheet.cells[head + 1 : head + _TOP]
        if not below or any(is_date(cell) for row in below for cell in row[:first]):
            return  # the dates run down after all
        by_year = bool(place_in_year(times[0])) and all(
            _is_time(row[0]) or _SUMMARY.fullmatch(plain_words(row[0])[:80]) for row in below[:2]
        )
        if by_year or first or not any(years):
            _unfold(sheet, head, first, by_year)
        return


def _is_time(cell: Cell) -> bool:
    year = 1500 < (as_integer(cell) or 0) < 2500
    return year or bool(place_in_year(cell)) or (is_date(cell) and not is_number(cell))


def _unfold(sheet: Sheet, head: int, first: int, by_year: bool) -> None:
    header = sheet.cells[head]
    places = [index for index in range(first, len(header)) if _is_time(header[index])]
    unfolded: list[tuple[int, list[Cell]]] = [(sheet.rows[head], ["id", "date", "value"])]
    skipped = set(range(head))
    for row in range(head + 1, len(sheet.cells)):
        cells = sheet.cells[row] + [""] * len(header)
        label = " / ".join(text_of(cell) for cell in cells[:first] if cell != "")
        if _SUMMARY.fullmatch(plain_words(label)[:80]) or not any(
            is_number(cells[i]) for i in places
        ):
            skipped.add(row)
        for index in places * (row not in skipped):
            key: list[Cell] = [label or f"row {sheet.rows[row]}", header[index]]
            key = ["value", f"{header[index]} {label}"] if by_year else key
            if not (by_year and is_missing(cells[index])):  # the last year may be unfinished
                unfolded.append((sheet.rows[row], [*key, cells[index]]))
    _note_skipped(sheet, skipped)
    sheet.cells, sheet.rows, sheet.lengths = [], [], []
    sheet.fill(unfolded)
