"""A table of named columns, read a column at a time: for a fit, a warm start or a sheet of runs."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, compress, islice
from pathlib import Path
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.solvers.protocol import Array
from cenote.tables.blocks import Block
from cenote.tables.cell_rows import MAX_ROWS, TOO_LONG, Sheet
from cenote.tables.delimiters import COMMENT
from cenote.tables.header import Header, spellings
from cenote.tables.hints import FileHints
from cenote.tables.marks import codes_for_missing
from cenote.tables.measured_values import as_plain
from cenote.tables.numbers import Cell, decimal_mark, is_number, read_numbers
from cenote.tables.remarks import is_statistic
from cenote.tables.selection import SETTLE, Group, Outline, is_position

_SAMPLE, _BESIDE = 10_000, 50  # cells that settle the decimal mark: of a column; of the others
_LEAST_CODE = 999  # chosen: a smaller row of nines may well have been measured
_MOST_NAMED = 6  # rows, in a note


class PlainTable:
    """Each column has its header's name, if any, and that of its position: col1, col2, ..."""

    def __init__(
        self, path: object, sheet: Sheet, group: Group, choices: Collection[str], hints: FileHints
    ) -> None:
        self.path, self.notes, self._hints = path, sheet.notes, hints
        self._delimiter, self._blocks = sheet.delimiter, group.blocks
        self.has_header = bool(group.header and (group.header.is_firm or group.known))
        self.names = [name or f"col{n}" for n, name in enumerate(group.names, 1)]
        self.left_out = {row: "a comment" for block in group.blocks for row in block.comments}
        self.left_out |= self._statistics(choices)
        rows = np.concatenate([block.rows for block in group.blocks])
        self._is_kept = ~np.isin(rows, list(self.left_out))
        self.rows = rows[self._is_kept]  # their numbers in the file
        if len(self.rows) > MAX_ROWS:
            raise InputError(TOO_LONG)
        self._require_even()
        worded = [row for b in group.blocks if not b.is_labelled for row in b.labels]
        if worded := [row for row in worded if row not in self.left_out and not choices]:
            self.notes.append(f"{named_rows(worded)} read, though a word begins it; see --rows")
        for reason in dict.fromkeys(self.left_out.values()):
            numbers = [row for row, why in self.left_out.items() if why == reason]
            self.notes.append(f"{named_rows(numbers)} skipped as {reason}")

    @classmethod
    def of_file(
        cls,
        path: Path | None,
        wanted: Collection[str],
        hints: FileHints,
        choices: Collection[str] = (),
        *,
        has_words: bool = False,
    ) -> "PlainTable":
        """`wanted` are some names that its header may have. Those in `choices` hold words.

        If it `has_words`, any column may hold them.
        """
        origin = path or "standard input"
        try:
            outline = Outline.of_file(path, wanted, hints, has_words=has_words)
            group = outline.chosen()
            table = cls(origin, outline.sheet, group, group.names if has_words else choices, hints)
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
        top, first = group.header.row if group.header else 0, group.blocks[0]
        if any(row != top and not COMMENT.match(str(cells[0])) for row, cells in first.above):
            begin = f"the data begin in row {first.rows[0]}"
            table.notes.append(f"{begin}; above it, only the header was used")
        if later := [row for row in outline.loose if row > first.rows[0] and not hints.block]:
            table.notes.append(f"{named_rows(later)} skipped as a setting or a remark")
        return table

    @classmethod
    def of_blocks(
        cls, path: Path | None, wanted: Collection[str], hints: FileHints
    ) -> dict[str, "PlainTable"]:
        """A table for each block, by its title; or by its number, unless all titles differ."""
        origin = path or "standard input"
        try:
            outline = Outline.of_file(path, wanted, hints)
            groups = outline.each_block()
            tables = [cls(origin, outline.sheet, each, (), hints) for each in groups]
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
        titles = [each.title for each in groups]
        if len(set(filter(None, titles))) < len(titles):
            titles = [str(each.blocks[0].number) for each in groups]
        return dict(zip(titles, tables, strict=True))

    @classmethod
    def of_columns(cls, origin: object, columns: Mapping[Any, Sequence[Any]]) -> "PlainTable":
        levels = (key if isinstance(key, tuple) else (key,) for key in columns)
        names = ["_".join(filter(None, map(str, each))) for each in levels]
        block, lengths = Block(1, [], [0.0]), set(map(len, columns.values()))
        if len(lengths) != 1 or lengths == {0}:
            raise InputError(f"the columns of {origin} must hold rows, and each as many.")
        for row, cells in enumerate(zip(*columns.values(), strict=True), 1):
            block.add(row, list(map(_as_cell, cells)))
        block.pack()
        group = Group([block], Header(0, [], names, 0, True))
        return cls(origin, Sheet(delimiter=","), group, names, FileHints(decimal="."))

    def find(self, name: str, reserved: Collection[str] = ()) -> str:
        """The column of this name, in any case, unless that spelling is `reserved`."""
        if found := self.match(name, reserved):
            return found
        if not self.has_header:
            raise InputError(f"{self.path} must have a header that names its columns. {SETTLE}")
        advice = suggest(name, self.names)
        raise InputError(f"{self.path} has no column {name!r}. {advice} {SETTLE}")

    def match(self, name: str, reserved: Collection[str] = ()) -> str | None:
        for spelt in (str, str.casefold):
            for rank in range(len(spellings(""))):
                found = [
                    each
                    for each in self.names
                    if spelt(spellings(each)[rank]) == spelt(name)
                    and (each == name or each not in reserved)
                ]
                if len(found) > 1:
                    raise InputError(
                        f"{self.path} has two columns of the same name, {name!r}. Rename one, or "
                        "give another --header-row."
                    )
                if found:
                    return found[0]
        return None

    def cells(self, name: str) -> list[Cell]:
        return list(chain.from_iterable(self._column(self._index(name))))

    def numbers(self, name: str) -> Array:
        """NaN where one is missing."""
        index, parts, first = self._index(name), [], 0
        try:
            mark = self._mark(index)
            for cells in self._column(index):
                parts.append(self._read(name, cells, self.rows[first:], mark))
                first += len(cells)
        except InputError as error:
            raise InputError(
                f"{self.path}, column {brief(name)}: {str(error).rstrip('.')}. If that row is no "
                "data, leave it out with --rows."
            ) from None
        return np.concatenate(parts)

    def measurements(self, name: str) -> Array:
        """Its numbers, with NaN also for a code such as -9999, unless the rows were stated."""
        values = self.numbers(name)
        for code in () if self._hints.rows else codes_for_missing(values):
            if abs(code) >= _LEAST_CODE:
                rows = named_rows(self.rows[values == code].tolist())
                self.notes.append(
                    f"{rows} skipped, as {code:g} in {name} marks a missing value; with --rows, "
                    "it is a number"
                )
                values[values == code] = math.nan
        return values

    def _index(self, name: str) -> int:
        return (
            int(name[3:]) - 1
            if name not in self.names and is_position(name)
            else self.names.index(name)
        )

    def _read(self, name: str, cells: Sequence[Cell], rows: Array, mark: str) -> Array:
        try:
            return read_numbers(cells, rows, mark)
        except InputError:
            cells, ways = as_plain(cells)
        self.notes += [note for way in ways if (note := f"in {name}, {way}") not in self.notes]
        return read_numbers(cells, rows, mark)

    def _mark(self, index: int) -> str:
        """Where a column's own cells leave a doubt, those beside it settle it."""
        if self._hints.decimal:
            return self._hints.decimal
        marked = (
            cell
            for cells in self._column(index)
            for cell in cells
            if isinstance(cell, str) and ("." in cell or "," in cell)
        )
        if not (own := list(islice(marked, _SAMPLE))):
            return "."
        if any(is_number(cell) and not re.search(r"[.,]\d{3}$", str(cell)) for cell in own):
            return decimal_mark([own], self._delimiter, self.notes)
        beside = [next(self._column(each))[:_BESIDE] for each in range(len(self.names))]
        return decimal_mark([own, *beside], self._delimiter, self.notes)

    def _column(self, index: int) -> Iterator[Sequence[Cell]]:
        first = 0
        for cells in chain.from_iterable(block.column(index) for block in self._blocks):
            is_kept, first = self._is_kept[first : first + len(cells)], first + len(cells)
            yield cells if is_kept.all() else list(compress(cells, is_kept))

    def _statistics(self, choices: Collection[str]) -> dict[int, str]:
        """Rows with a label such as Mean, unless the labels are choices."""
        lead = {each.casefold() for each in spellings(self.names[0])}
        if any(name.casefold() in lead for name in choices):
            return {}
        found: list[int] = []
        for block in self._blocks:
            if len(block.labels) == len(block.rows) > 2:
                continue
            counts, foot = Counter(block.labels.values()), len(block.rows)
            while foot and counts[block.labels.get(block.rows[foot - 1], "")] == 1:
                foot -= 1
            for row, label in block.labels.items():
                is_sure = is_statistic(label, strictly=block.is_labelled)
                found += [row] * (is_sure or (block.is_labelled and row in block.rows[foot:]))
        is_all = len(found) == sum(len(block.rows) for block in self._blocks)
        return dict.fromkeys([] if is_all else found, "a total or a statistic")

    def _require_even(self) -> None:
        width = len(self.names)
        lengths = np.concatenate([block.lengths for block in self._blocks])[self._is_kept]
        is_odd = (lengths < width) & (lengths > 1) & (self._delimiter == " ")
        if (lengths > width).any():
            beyond = chain.from_iterable(self._column(width))
            is_odd |= (lengths > width) & [not COMMENT.match(str(cell)) for cell in beyond]
        for at in np.flatnonzero(is_odd)[:1]:
            raise InputError(
                f"row {self.rows[at]} has {lengths[at]} cells, but the table has {width} columns. "
                "Mark a missing value as nan, and put a number that has a comma in quotation "
                "marks; or give --rows or --header-row."
            )


def named_rows(rows: Sequence[int]) -> str:
    """With the verb that follows them."""
    more = f" and {len(rows) - _MOST_NAMED:,} more" * (len(rows) > _MOST_NAMED)
    shown = ", ".join(map(str, rows[:_MOST_NAMED]))
    return f"rows {shown}{more} were" if len(rows) > 1 else f"row {shown} was"


def _as_cell(value: Any) -> Cell:
    if isinstance(value, float | np.floating):
        return float(value)
    is_missing = value is None or type(value).__name__ == "NAType"
    return math.nan if is_missing else " ".join(str(value).split())
