"""A table that is only a header and rows under it, read a column at a time."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.solvers.protocol import Array
from cenote.tables.hints import Hints
from cenote.tables.numbers import Cell, decimal_mark, is_number, read_numbers, text_of
from cenote.tables.sheets import read_sheet

_MOST_TITLES = 50  # rows above the header


class PlainTable:
    def __init__(self, path: Path, hints: Hints | None = None) -> None:
        self.path, hints = path, hints or Hints()
        try:
            sheet = read_sheet(path, hints)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self._delimiter, self._decimal = sheet.delimiter, hints.decimal
        width = max(map(len, sheet.cells[: 2 * _MOST_TITLES]))
        top = next(index for index, row in enumerate(sheet.cells) if len(row) == width)
        header, self._body = sheet.cells[top], sheet.cells[top + 1 :]
        self.rows = np.array(sheet.rows[top + 1 :])  # their numbers in the file
        if not self._body or any(map(is_number, header)) or max(map(len, self._body)) > width:
            raise InputError(f"{path} must have a header, and under it rows that are no longer.")
        self.names = [text_of(cell).removeprefix("'") for cell in header]
        if len(set(self.names)) < len(header):
            raise InputError(f"{path} has two columns of the same name. Remove or rename one.")

    def find(self, name: str, reserved: Collection[str] = ()) -> str:
        """The column of this name, in any case, unless that spelling is `reserved`."""
        alike = [n for n in self.names if n.lower() == name.lower() and n not in reserved]
        if name in self.names or alike:
            return name if name in self.names else alike[0]
        raise InputError(f"{self.path} has no column {name!r}. {suggest(name, self.names)}")

    def cells(self, name: str) -> list[Cell]:
        index = self.names.index(name)
        return [row[index] if index < len(row) else "" for row in self._body]

    def numbers(self, name: str) -> Array:
        """NaN where one is missing."""
        cells = self.cells(name)
        try:
            mark = self._decimal or decimal_mark([cells], self._delimiter, [])
            return read_numbers(cells, self.rows, mark)
        except InputError as error:
            raise InputError(f"{self.path}, column {brief(name)}: {error}.") from None
