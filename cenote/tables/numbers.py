"""Numbers as they are written in tables: with separators, currency signs and brackets."""

import contextlib
import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TypeAlias

import numpy as np

from cenote.errors import InputError, brief
from cenote.solvers.protocol import Array

Cell: TypeAlias = str | float | datetime

_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "..", "...", "?", ":", "#n/a", "missing"}
_MISSING |= {"na", "n/a", "n.a.", "nan", "<na>", "null", "none", "nil", "n/d", "n.d."}
_CURRENCY = (
    r"(?:[A-Z]{0,3}[$\xa2-\xa5\u20a0-\u20bf\u0e3f\u5143\u5186\uffe5]|kr\.?|z\u0142|K\u010d|Ft|Fr\.|"
    r"Rs\.?|\u0440\u0443\u0431\.?|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|MXN|BRL|INR|CNY|SEK|NOK|DKK|PLN|"
    r"CZK|HUF|ZAR|RUB|TRY|ARS|CLP|COP|SGD|HKD|KRW)"
)
_DRESSED = re.compile(
    rf"([-+(]?)\s?(?:{_CURRENCY}\s*)?([-+(]?)\s?([0-9.,](?:[0-9.,'\u2019\s]*[0-9.,])?)"
    rf"([eEdD][-+]?[0-9]+)?\s?([-)]?)\s?(?:{_CURRENCY}|%)?(\)?)"
)
# Thousands come in threes, or in India in twos before the last three.
_SHAPES = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}})(?:\{mark}[0-9]*)?"
    )
    for mark, group in ((".", r"[,'\u2019\s]"), (",", r"[.'\u2019\s]"))
}
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_UNUSUAL = re.compile(r"[^-+0-9.eE]")
_LONGEST = 400
UNCOMPUTED = "a formula with no stored value, in "  # and then the cell's address
RECALCULATE = "Open the workbook in a spreadsheet, let it calculate, and save it"


def text_of(cell: Cell) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return f"{cell:.0f}" if whole else str(cell).removesuffix(" 00:00:00")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower().strip("$\u20ac\xa3 ") in _MISSING


def is_number(cell: Cell) -> bool:
    return any(as_number(cell, mark) is not None for mark in ".,")


def as_integer(cell: Cell) -> int | None:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 1e15 else None
    if isinstance(cell, str) and re.fullmatch(r"[0-9](?:\.[0-9]+)?[eE]\+[0-9]+", cell):
        return as_integer(float(cell))
    whole = re.fullmatch(r"(-?[0-9]{1,15})(?:\.0+)?", cell) if isinstance(cell, str) else None
    return int(whole[1]) if whole else None


def as_number(cell: Cell, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark; None if it is then no number."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if cell.lower().lstrip("+-") in ("inf", "infinity") and len(cell.lstrip("+-")) >= len(cell) - 1:
        return float(cell)
    parts = len(cell) < _LONGEST and _DRESSED.fullmatch(cell.replace("\N{MINUS SIGN}", "-"))
    if not (parts and _SHAPES[mark].fullmatch(parts[3]) and parts[3].strip(".,")):
        return None
    signs = parts[1] + parts[2] + parts[5] + parts[6]
    if signs not in ("", "+", "-", "()"):
        return None
    digits = re.sub(rf"[^0-9{mark}]", "", parts[3]).replace(",", ".")
    return float(digits + (f"e{parts[4][1:]}" if parts[4] else "")) * (
        -1 if signs in ("-", "()") else 1
    )


def not_a_number(cell: Cell, row: int, mark: str) -> InputError:
    if str(cell).startswith(UNCOMPUTED):
        return InputError(f"row {row} has {cell}. {RECALCULATE}")
    why = f" with {mark!r} as the decimal mark" if is_number(cell) else ""
    return InputError(
        f"row {row} has {brief(str(cell))}, which is not a number{why}. Correct it, or leave the "
        "cell empty"
    )


def read_numbers(cells: Sequence[Cell], rows: Array, mark: str) -> Array:
    """NaN for each missing value."""
    with contextlib.suppress(TypeError, ValueError):  # most columns hold nothing but digits
        if mark == "." and not _UNUSUAL.search("".join(cells)):  # type: ignore[arg-type]
            return np.array([cell or "nan" for cell in cells], dtype=float)
    values = [as_number(cell, mark) for cell in cells]
    for index, value in enumerate(values):
        if value is None:
            if not is_missing(cell := cells[index]):
                raise not_a_number(cell, rows[index], mark)
            values[index] = math.nan
    return np.array(values, dtype=float)


def decimal_mark(columns: Iterable[Sequence[Cell]], delimiter: str | None, notes: list[str]) -> str:
    """The mark that most cells admit. Where 1,234 is all there is, the context must tell."""
    votes = {".": 0, ",": 0}
    doubtful: list[str] = []
    has_hundreds = False
    for cell in (cell for cells in columns for cell in cells if isinstance(cell, str)):
        if "." not in cell and "," not in cell:
            has_hundreds = has_hundreds or (len(cell) == 3 and cell.isdigit())
            continue
        valid = [mark for mark in votes if as_number(cell, mark) is not None]
        if len(valid) == 2 and re.search(r"\d[eEdD]", cell):  # which has no thousands
            valid = ["." if "." in cell else ","]
        if len(valid) == 1:
            votes[valid[0]] += 1
            if votes[valid[0]] > 1000:
                break
        elif valid:
            doubtful.append(cell)
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    seen, other = (",", ".") if "," in doubtful[0] else (".", ",")
    if delimiter == "," or (delimiter, seen) == (" ", "."):  # such files use the decimal point
        mark = "."
    elif len(doubtful) >= 5 and (has_hundreds or all(re.search(_CURRENCY, c) for c in doubtful)):
        mark = other
    elif seen == "." and delimiter != ";" and not has_hundreds:
        mark = "."
    else:
        raise InputError(
            f"in {brief(doubtful[0])} the {seen!r} may separate thousands or be the decimal mark. "
            f"Say which the decimal mark is: --decimal {other} or --decimal {seen}"
        )
    if delimiter not in (",", " ") or seen == ",":
        value = as_number(doubtful[0], mark)
        notes.append(f"{brief(doubtful[0])} was read as {value:g}; --decimal changes that")
    return mark
