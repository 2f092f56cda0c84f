"""Tables whose dates run across the top."""

from itertools import pairwise

from cenote.tables.dates import is_date, place_in_year
from cenote.tables.numbers import Cell, as_integer, is_missing, is_number, text_of
from cenote.tables.remarks import is_summary, note_skipped
from cenote.tables.sheets import Sheet

_TOP = 30  # rows among which the header may stand


def turn_if_dates_run_across(sheet: Sheet) -> None:
    """Rewrite a row for each series, or a row for each year, as one row for each value."""
    for head, cells in enumerate(sheet.cells[:_TOP]):
        first = next((i for i, cell in enumerate(cells[:_TOP]) if _is_time(cell)), len(cells))
        times = [cell for cell in cells[first:] if not is_summary(cell)]
        if len(times) < 4 or not all(map(_is_time, times)):
            continue
        years = [as_integer(cell) or 0 for cell in times]
        if any(years) and any(abs(b - a) != 1 for a, b in pairwise(years)):
            continue
        below = sheet.cells[head + 1 : head + _TOP]
        if not below or any(is_date(cell) for row in below for cell in row[:first]):
            return  # the dates run down after all
        by_year = bool(place_in_year(times[0])) and all(
            _is_time(row[0]) or is_summary(row[0]) for row in below[:2]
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
    names: list[Cell] = ["year", "period", "value"] if by_year else ["id", "date", "value"]
    unfolded = [(sheet.rows[head], names)]
    skipped = set(range(head))
    for row in range(head + 1, len(sheet.cells)):
        cells = sheet.cells[row] + [""] * len(header)
        label = " / ".join(text_of(cell) for cell in cells[:first] if cell != "")
        if is_summary(label, strictly=not by_year) or not any(is_number(cells[i]) for i in places):
            skipped.add(row)
        for index in places * (row not in skipped):
            key: list[Cell] = [label or f"row {sheet.rows[row]}", header[index]]
            if not (by_year and is_missing(cells[index])):  # the last year may be unfinished
                unfolded.append((sheet.rows[row], [*key, cells[index]]))
    note_skipped(sheet, skipped)
    sheet.cells, sheet.rows, sheet.lengths = [], [], []
    sheet.fill(unfolded)
