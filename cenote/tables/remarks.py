"""Rows that hold no data: titles, units, totals and notes."""

import re
from collections.abc import Sequence
from functools import lru_cache

from cenote.errors import brief
from cenote.tables.cell_rows import Sheet
from cenote.tables.dates import plain_words
from cenote.tables.numbers import Cell, text_of

_SUMMARY = (
    r"(?:(?:sub|grand ?)?total[se]?|totaal|totaux|gesamt\w*|summe|sum|suma|somme|soma|"
    r"average|mean|avg|promedio|\u0438\u0442\u043e\u0433\u043e|\u5408\u8a08)"
)
_SPREAD = r"st(?:d|andard)?\W*(?:dev|err)\w*|std|median|variance|mittelwert|moyenne"
# These may also be the name of a sample.
_SHORT = r"\W*(?:s\W?[de]|s|x\W?|\u03bd|sem|r?sd|cv|var|n|count|range|min|max|minimum|maximum)"
UNIT = r"\s*[(\[{][^()\[\]{}]*[)\]}]"  # in brackets
_UNITS = re.compile(
    rf"{UNIT}|[kMGmunp\xb5]?(?:s|sec|V|A|W|m|g|l|L|Hz|Pa|N|K|eV|Ohm)(?:/\w+)?|\xb0.?|%|min|h|-|"
    r"(?i:seconds?|volts?|amperes?|counts|a\.u\.)|"
)
_RATIO = re.compile(r"[^\s\d/][^\s/]*/\S+")


def is_units(cells: Sequence[Cell]) -> bool:
    """Under a first column of names, any ratio such as EUR/kg is a unit too."""
    texts = list(map(text_of, cells))
    return all(
        _UNITS.fullmatch(each) or (not texts[0] and _RATIO.fullmatch(each)) for each in texts
    )


def is_summary(cell: Cell, *, strictly: bool = False) -> bool:
    """Whether a label names a total. Where it could be a product's name, ask `strictly`."""
    shape = rf"{_SUMMARY}\W*" if strictly else rf"(?:.* )?{_SUMMARY}\b.*"
    return bool(re.fullmatch(shape, plain_words(cell)[:80]))


@lru_cache(maxsize=4096)
def is_statistic(label: str, *, strictly: bool = False) -> bool:
    """Whether a label names a total, a mean or the like."""
    words = plain_words(label)[:80]
    shape = _SPREAD if strictly else f"{_SPREAD}|{_SHORT}"
    return is_summary(label, strictly=strictly) or bool(re.fullmatch(rf"(?:{shape})\W*", words))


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
