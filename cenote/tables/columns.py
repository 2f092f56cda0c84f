"""A table as columns. Each keeps its distinct cells once, so that none is read twice."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.solvers.protocol import Array
from cenote.tables.dates import is_date, plain_words
from cenote.tables.marks import is_absent, is_value
from cenote.tables.numbers import Cell, as_integer, is_number

SAMPLE = 120  # cells from which a column's kind is judged


@dataclass(frozen=True, eq=False)
class Column:
    header: str
    origin: int  # its number in the file
    distinct: Sequence[Cell]
    codes: Array  # for each row, its cell's place among those

    @staticmethod
    def of(header: str, origin: int, cells: Iterable[Cell]) -> "Column":
        places: dict[Cell, int] = {}
        codes = np.array([places.setdefault(cell, len(places)) for cell in cells], dtype=np.int32)
        return Column(header, origin, list(places), codes)

    @property
    def name(self) -> str:
        return self.header or f"column {self.origin}"

    @cached_property
    def kind(self) -> str:
        sample = [self.distinct[code] for code in self.codes[:: 1 + len(self.codes) // SAMPLE]]
        return kind_of(sample if not all(map(is_absent, sample)) else self.distinct[:SAMPLE])

    @cached_property
    def integers(self) -> Array | None:
        """For each row, if all are whole numbers."""
        if any(as_integer(cell) is None for cell in self.distinct[:SAMPLE]):
            return None
        numbers = list(map(as_integer, self.distinct))
        return None if None in numbers else np.array(numbers, dtype=np.int64)[self.codes]

    def each(self, read: Callable[[Cell], Any]) -> Array:
        found: Array = np.array(list(map(read, self.distinct)))[self.codes]
        return found

    def is_headed(self, words: str) -> bool:
        return bool(re.fullmatch(words, plain_words(self.header[:80])))

    def among(self, rows: Array) -> "Column":
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return replace(self, distinct=[self.distinct[code] for code in used.tolist()], codes=codes)


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    rows: Array  # their numbers in the file
    notes: list[str] = field(default_factory=list)

    def among(self, rows: Array) -> "Table":
        return Table([each.among(rows) for each in self.columns], self.rows[rows], self.notes)

    def find(self, name: str, flag: str) -> Column:
        for is_meant in (
            lambda each: each.header == name,
            lambda each: each.name.lower() == name.lower(),
            lambda each: name.lower() in each.name.lower().split(" / "),
            lambda each: each.origin == as_integer(name),
        ):
            for column in filter(is_meant, self.columns):
                return column
        names = [each.header for each in self.columns if each.header]
        raise InputError(f"{flag} {brief(name)} is not a column. {suggest(name, names)}")


def kind_of(cells: Sequence[Cell]) -> str:
    """Whether they are mostly of the kind date, number or text, or are empty."""
    sample = [cell for cell in cells if not is_absent(cell)]
    numbers = sum(map(is_value, sample))
    if numbers == len(sample) and all(re.fullmatch(r"\d\d?\.[12]\d{3}", str(c)) for c in sample):
        numbers *= len({str(cell)[-4:] for cell in sample}) > len(sample) / 3  # 01.2020, 02.2020
    dates = sum(is_date(cell) for cell in sample if not (numbers and is_number(cell)))
    if max(numbers, dates) < len(sample) / 3 or not sample:
        return "text" if sample else "empty"
    return "date" if dates > numbers else "number"
