"""Rows that hold no data: titles, totals and notes."""

import re

from cenote.errors import brief
from cenote.tables.cell_rows import Sheet
from cenote.tables.dates import plain_words
from cenote.tables.numbers import Cell, text_of

_SUMMARY = (
    r"(?:(?:sub|grand ?)?total[se]?|totaal|totaux|gesamt\w*|summe|sum|suma|somme|soma|"
    r"average|mean|avg|promedio|\u0438\u0442\u043e\u0433\u043e|\u5408\u8a08)"
)


def is_summary(cell: Cell, *, strictly: bool = False) -> bool:
    """Whether a label names a total. Where it could be a product's name, ask `strictly`."""
    shape = rf"{_SUMMARY}\W*" if strictly else rf"(?:.* )?{_SUMMARY}\b.*"
    return bool(re.fullmatch(shape, plain_words(cell)[:80]))


def note_skipped(sheet: Sheet, skipped: set[int]) -> None:
    if skipped:
        shown = ", ".join(
            f"{sheet.rows[row]} ({brief(' '.join(map(text_of, sheet.cells[row])).strip(), 30)})"
            for row in sorted(skipped)[:6]
        )
        more = ", ..." if len(skipped) > 6 else ""
        sheet.notes.append(
            f"skipped as title, total or remark: row{'s' * (len(skipped) > 1)} {shown}{more}"
        )
