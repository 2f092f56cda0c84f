"""The marks that publishers put among their values: flags, detection limits and codes for gaps."""

import contextlib
import math
import re
from collections.abc import Sequence

import numpy as np

from cenote.errors import brief
from cenote.solvers.protocol import Array
from cenote.tables.numbers import Cell, as_number, is_missing, is_number, read_numbers

# Eurostat's letters and those of most offices. None of them could be a multiple, as k and m are.
_FLAG = r"(?:\s+[bcdefnprsuz]{1,3}|\s*[eprEPR]|\s*[(\[][a-zA-Z]{1,2}[)\]]|\s*[*\u2020\u2021]+)"
_MARKED = re.compile(rf"(?P<below><=?\s*)?(?P<number>.*?\d%?)(?P<flag>{_FLAG})?")
_WITHHELD = re.compile(
    r"\*+|[xX]|[(\[][a-zA-Z]{1,2}[)\]]|:\s*[a-z]{1,3}|#[A-Z/0]+[!?]|-{3,}|\u2026"
)
_CODE = re.compile(
    r"-9\.99+|-99+(\.9+)?|99\.99+|999+(\.9+)?|-3276[78]|-?[67]999|-?(1|9\.91?)e\+[23]\d"
)
_LEAST_GAP, _LEAST_GAP_AMONG_FEW, _FEW_VALUES = 0.25, 0.9, 10  # chosen: of a code; distinct ones


def is_absent(cell: Cell) -> bool:
    return is_missing(cell) or (isinstance(cell, str) and bool(_WITHHELD.fullmatch(cell)))


def is_value(cell: Cell) -> bool:
    return is_number(bare(cell))


def bare(cell: Cell) -> Cell:
    if not isinstance(cell, str) or len(cell) > 60 or (cell[-1:].isdigit() and cell[0] != "<"):
        return cell
    return marked["number"] if (marked := _MARKED.fullmatch(cell)) else cell


def read_values(cells: Sequence[Cell], mark: str, notes: list[str]) -> tuple[Array, Array]:
    """Their numbers, with NaN for the absent; and which of them are neither."""
    with contextlib.suppress(ValueError):
        return read_numbers(cells, np.zeros(len(cells)), mark), np.zeros(len(cells), bool)
    values, is_bad = np.full(len(cells), math.nan), np.zeros(len(cells), bool)
    fates: dict[str, str] = {}
    for index, cell in enumerate(cells):
        if (value := as_number(bare(cell), mark)) is None:
            is_bad[index] = not is_absent(cell)
            fate = "" if is_bad[index] or is_missing(cell) else "as missing"
        elif str(cell).startswith("<"):
            values[index], fate = value / 2, "as half of their limit"
        else:
            values[index], fate = value, "without their flag" * (bare(cell) != cell)
        fates.setdefault(fate, str(cell))
    notes += [f"cells such as {brief(fates[fate])} were read {fate}" for fate in fates if fate]
    return values, is_bad


def codes_for_missing(values: Array) -> list[float]:
    """Rows of nines and the like that lie far outside the other values."""
    known, found = np.unique(values[np.isfinite(values)]), []
    for end in (0, -1, 0, -1):
        if len(known) > 1 and _CODE.fullmatch(f"{known[end]:.12g}"):
            others = np.delete(known, end)
            # Prices are rows of nines too, and a few of them have no range to speak of.
            share = _LEAST_GAP if len(others) >= _FEW_VALUES else _LEAST_GAP_AMONG_FEW
            least = max(np.ptp(others) * (1 if end else 0.5), share * abs(known[end]))
            is_far = abs(known[end] - others[end]) > least and (end or known[end] < 0)
            if is_far or known[end] < 0 <= others[0]:
                found.append(float(known[end]))
                known = others
    return found
