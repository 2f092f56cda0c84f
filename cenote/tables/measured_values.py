"""Values that instruments write in place of a plain number."""

import re
from collections.abc import Sequence

from cenote.tables.numbers import UNCOMPUTED, Cell, is_number

_DURATION = re.compile(r"(?:(\d{1,6})(?: days?,? |\.))?(\d{1,6}):([0-5]\d):([0-5]\d)([.,]\d{1,9})?")
_OUT_OF_RANGE = re.compile(r"(?i)ovrflw|overflow|over|under|overload|-?1\.#(?:IND|QNAN)0*")
_POLAR = re.compile(r"\(([-+.\deE]{1,30})(dB)?, ?[-+.\deE]{1,30}(?(2).?|\xb0)\)")


def is_measured(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, float)
    is_special = _DURATION.fullmatch(cell) or _POLAR.fullmatch(cell) or cell.startswith(UNCOMPUTED)
    return bool(is_special) or is_number(cell)


def as_plain(cells: Sequence[Cell]) -> tuple[list[Cell], list[str]]:
    """With numbers in their place; and how they were read."""
    plain, ways = list(cells), {}
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and (found := _DURATION.fullmatch(cell)):
            days, hours, minutes, seconds = (int(each or 0) for each in found.groups()[:4])
            fraction = float((found[5] or ".0").replace(",", "."))
            plain[index] = ((days * 24 + hours) * 60 + minutes) * 60 + seconds + fraction
            ways["h:mm:ss was read in seconds"] = True
        elif isinstance(cell, str) and (found := _POLAR.fullmatch(cell)):
            plain[index] = found[1]
            ways[f"the magnitude{' in dB' * bool(found[2])} was read, and not the phase"] = True
        elif isinstance(cell, str) and _OUT_OF_RANGE.fullmatch(cell):
            plain[index], ways[f"{cell} was read as missing"] = "", True
    return plain, list(ways)
