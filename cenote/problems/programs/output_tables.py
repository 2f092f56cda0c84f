"""Tables in a program's output: a header, and under it rows with as many cells."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from cenote.problems.programs.output_grammar import NUMBER, header_names, is_unit, name_ending

_NUMBER = re.compile(NUMBER)
_RULER = re.compile(r"[-=+|:_\s]*[-=_]{2}[-=+|:_\s]*")
_NO_VALUE = re.compile(r"(?i)|[-*#?]+|n/?a|none|null|err(?:or)?|fail(?:ed|ure)?")
_NUMBERS_ALONE = re.compile(r"[-+.,;|*\s\deEdD]*\d[-+.,;|*\s\deEdD]*")
_VALUE = re.compile(r"\d|[nN]a[nN]|[iI]nf")
_NEAR = 20  # lines
_LONGEST_LINE = 100_000


class Table(NamedTuple):
    names: list[str]
    delimiter: str
    rows: dict[int, list[str]]  # by line; one that has too few or too many cells has only blanks


def tables_in(lines: Sequence[str], wanted: Collection[str] = ()) -> Iterator[Table]:
    """Where two lines could be the header, it is the one with a `wanted` name, or else the last."""
    table: Table | None = None
    last = max((index for index, line in enumerate(lines) if line.strip()), default=0)
    for index, line in _near_digits([*lines, ""]):
        if _RULER.fullmatch(line[:200]) or (table and not table.rows and index < last and not line):
            continue
        if table and (cells := _row(table, line)) is not None:
            table.rows[index] = cells
            continue
        if table and _is_sure(table, last):
            yield table
        below = _header(line) if index < last else None
        if not (table and below and not table.rows and _is_units(table, below, wanted)):
            table = below


def _near_digits(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """A long stretch of prose holds no table, so all but its ends are passed over."""
    stretch: list[int] = []
    for index, line in enumerate(lines):
        if index < len(lines) - 1 and not _VALUE.search(line):
            stretch.append(index)
            continue
        del stretch[_NEAR:-_NEAR]
        yield from ((at, lines[at]) for at in (*stretch, index))
        stretch = []


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    line = line.strip().strip("|") if delimiter == "|" else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [each.strip() for each in cells]


def _header(line: str) -> Table | None:
    line = line.lstrip("#% ")
    if not line.strip() or len(line) > _LONGEST_LINE or "=" in line or ": " in f"{line} ":
        return None
    delimiter = next((each for each in "\t;|," if each in line), " ")
    names = header_names(line) if delimiter == " " else _cells(line, delimiter)
    return None if not names or any(map(_NUMBER.fullmatch, names)) else Table(names, delimiter, {})


def _row(table: Table, line: str) -> list[str] | None:
    if not line.strip() or "=" in line or len(line) > _LONGEST_LINE:
        return None
    cells = _cells(line, table.delimiter)
    if len(cells) != len(table.names):  # cut off, or with numbers that have run together
        return [""] * len(table.names) if table.rows and _NUMBERS_ALONE.fullmatch(line) else None
    if table.delimiter == " " and any(each.endswith(":") for each in cells):
        return None
    has_failed = table.rows and any(map(_NO_VALUE.fullmatch, cells[len(cells) > 1 :]))
    return cells if has_failed or any(map(_NUMBER.match, cells)) else None


def _is_sure(table: Table, last: int) -> bool:
    """Two lines of prose may have equally many words, with a number among those of the second."""
    if len(table.rows) != 1:
        return bool(table.rows)
    ((index, cells),) = table.rows.items()
    return table.delimiter != " " or index == last or all(map(_NUMBER.fullmatch, cells))


def _is_units(header: Table, below: Table, wanted: Collection[str]) -> bool:
    def is_wanted(table: Table) -> bool:
        names = filter(None, map(name_ending, table.names))
        return any(each.short in wanted or each.long in wanted for each in names)

    if len(below.names) != len(header.names) or is_wanted(below):
        return False
    return is_wanted(header) or all(is_unit(each.strip("()[]")) for each in below.names)
