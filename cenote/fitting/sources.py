"""A fit's table: a file, a mapping or a DataFrame, with its columns as formulas name them."""

import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cenote.checks import as_path
from cenote.errors import InputError, brief, suggest
from cenote.solvers.protocol import Array
from cenote.tables.header import spellings
from cenote.tables.hints import FileHints
from cenote.tables.plain import PlainTable
from cenote.tables.selection import SETTLE, is_position


class Source:
    """`wanted` are names that its header may have. The columns in `labels` may hold words."""

    def __init__(
        self, given: Any, wanted: Collection[str], hints: FileHints, labels: Collection[str] = ()
    ) -> None:
        self._table: PlainTable | None = None
        if isinstance(given, str | os.PathLike):
            given = PlainTable.of_file(path_of(given), [*wanted, *labels], hints, labels)
        if isinstance(given, PlainTable):
            self._table = given
            self._table.names = list(self._by_position(self._table, wanted))
            self.names, self.notes = self._table.names, self._table.notes
            self.origin = str(self._table.path)
        elif hasattr(given, "keys") or getattr(getattr(given, "dtype", None), "names", None):
            self._given = columns_of(given)
            self.names, self.notes, self.origin = list(self._given), [], "the table"
        else:
            raise InputError(
                f"the data are {brief(given)}, but must be a file, a DataFrame or a mapping "
                "such as {'t': [...], 'y': [...]}."
            )

    @staticmethod
    def _by_position(table: PlainTable, wanted: Collection[str]) -> Iterator[str]:
        """Its names, where col2 is the second column whatever the header says."""
        for number, name in enumerate(table.names, 1):
            is_own = table.has_header and not is_position(name.casefold())
            if is_position(name) and name != f"col{number}" and name in wanted:
                table.notes.append(f"{name} is a position; the column of that name is col{number}")
            yield name if is_own else f"col{number}"

    def match(self, name: str, *, in_any_case: bool = False) -> str | None:
        if self._table and is_position(name):
            if 0 < int(name[3:]) <= len(self.names):
                return name
            raise InputError(
                f"{self.origin} has no {name}, but {len(self.names)} columns. {SETTLE}"
            )
        spelt = str.casefold if in_any_case else str
        for rank in range(len(spellings(""))):
            found = [each for each in self.names if spelt(spellings(each)[rank]) == spelt(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.origin} has two columns named {name!r}. Rename one"
                    + (", or write its position, as in col2." if self._table else ".")
                )
            if found:
                return found[0]
        return None

    def find(self, name: str) -> str | None:
        return self.match(name) or self.match(name, in_any_case=True)

    def require(self, name: str) -> str:
        if found := self.find(name):
            return found
        raise InputError(f"{self.origin} has no column {name!r}. {self.advice(name)}")

    def advice(self, name: str) -> str:
        advice = suggest(name, [spellings(each)[1] for each in self.names if each])
        return f"{advice} {SETTLE}" if self._table else advice

    def numbers(self, column: str) -> Array:
        if self._table:
            return self._table.measurements(column)
        return as_numbers(f"the column {column!r}", self._given[column])

    def cells(self, column: str) -> list[Any]:
        return self._table.cells(column) if self._table else list(self._given[column])

    @property
    def spellings(self) -> list[str]:
        """Its names, as a formula would have them."""
        return [each for name in self.names for each in spellings(name)[1:2]]

    def place(self, index: int) -> str:
        return f"{self.unit} {self.numbering(np.array(index))}"

    @property
    def unit(self) -> str:
        return "row" if self._table else "position"

    def numbering(self, indices: Array) -> Array:
        """Of its rows, as a message gives them."""
        return np.asarray(self._table.rows[indices] if self._table else indices)


def columns_of(table: Any) -> dict[str, Any]:
    """Of a mapping, a record array, or a DataFrame with any named index."""
    keys = list(table.keys() if hasattr(table, "keys") else table.dtype.names)
    columns = {str(key): table[key] for key in keys}
    if isinstance(name := getattr(getattr(table, "index", None), "name", None), str):
        columns.setdefault(name, table.index)
    return columns


def path_of(given: Any) -> Path | None:
    """None for standard input."""
    return None if given == "-" else Path(as_path("the table", given))


def as_numbers(what: str, given: Any) -> Array:
    try:
        if np.asarray(given).dtype.kind in "cmM":
            raise TypeError
        if hasattr(given, "isna"):
            return np.array(given.to_numpy(dtype=float, na_value=np.nan))
        return np.array(np.ma.filled(np.ma.array(given, dtype=float), np.nan))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} is {brief(given)}, but must be real numbers.") from None
