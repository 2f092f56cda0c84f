"""Reading tables as people save them. What is ambiguous is refused, never guessed in silence.

`cell_rows` gives cells, `blocks` splits them into blocks, and `selection` joins and chooses those.
`plain` reads the chosen columns. For a forecast, `layout` finds the table's parts, `readings`
chooses where its time runs, and `assembly` makes the series.
"""

from pathlib import Path

from cenote.errors import InputError, brief
from cenote.tables.assembly import Contents, contents_of
from cenote.tables.blocks import Splitter
from cenote.tables.cell_rows import Sheet, open_sheet
from cenote.tables.hints import Hints
from cenote.tables.layout import find_table
from cenote.tables.numbers import RECALCULATE
from cenote.tables.selection import SETTLE, Outline


def read_series(path: Path | None, hints: Hints) -> Contents:
    """Those in a file, or on standard input."""
    sheet = None
    try:
        sheet = _chosen_part(path, hints)
        return contents_of(find_table(sheet, hints), hints, sheet.delimiter)
    except InputError as error:
        advice = f" If only a part of it is the table: {SETTLE[0].lower()}{SETTLE[1:]}" * bool(
            sheet
        )
        raise InputError(f"{path or 'standard input'}: {error}{advice}") from None


def _chosen_part(path: Path | None, hints: Hints) -> Sheet:
    sheet, rows = open_sheet(path, hints)
    if sheet.uncomputed and not (hints.column or hints.rows or hints.block):
        raise InputError(
            f"the formulas in {brief(sheet.uncomputed)} have no stored values. {RECALCULATE}; or "
            "read other cells, with --column or --rows."
        )
    if hints.block or hints.rows or hints.header_row:
        rows = iter(every := list(rows))
        copies = ((row, list(cells)) for row, cells in every)
        outline = Outline(sheet, Splitter(copies, sheet.delimiter, hints), (), hints)
        groups = [outline.chosen()] if hints.block else outline.groups
        first, last = groups[0].blocks[0].rows[0], groups[-1].blocks[-1].rows[-1]
        top = groups[0].header and groups[0].header.row
        rows = (each for each in rows if each[0] == top or first <= each[0] <= last)
    if not sheet.fill(rows).cells:
        raise InputError("it is empty.")
    return sheet
