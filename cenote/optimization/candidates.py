"""A table of candidates: its columns as variables, and its rows as the only points to be run."""

import contextlib
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.problems.bounds import MAX_CHOICES, Choice, variable_from
from cenote.problems.formula.tokens import spelt
from cenote.problems.space import Space
from cenote.problems.variables import Label, Variable
from cenote.solvers.common.cache import keys_of
from cenote.solvers.models.model_methods import MOST_VARIABLES
from cenote.solvers.protocol import Array
from cenote.tables.hints import FileHints

if TYPE_CHECKING:
    from cenote.tables.plain import PlainTable

MAX_ROWS, MAX_CELLS = 1_000_000, 10_000_000
_LOG_RANGE = 100  # chosen: a column that spans this factor may be searched in its logarithm
_NUMBERING = re.compile(r"(?i)(?:.*[\W_])?(?:id|cid|index|name)|unnamed.*|col1")
_AMOUNT = re.compile(r"[\d.]+ ?[^\W\d]{0,3}\d*")  # such as 4.7k


@dataclass(frozen=True, eq=False)
class Candidates:
    space: Space
    rows: Array

    def stored(self) -> bytes:
        return self.rows.astype("<f8").tobytes()

    def completed(self, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        """With the rest of the row, if a name among these settings picks just one."""
        for column, each in enumerate(self.space.variables):
            if isinstance(each, Label) and each.name in settings:
                rows = self.rows[self.rows[:, column] == each.number(settings[each.name])]
                if len(rows) == 1:
                    return {**self.space.params(rows[0]), **settings}
        return settings

    def named(self, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        """With the names that they lack: those of their row, or else of any."""
        is_like, variables = np.ones(len(self.rows), bool), self.space.variables
        for column, each in enumerate(variables):
            if each.name in settings:
                with contextlib.suppress(InputError, TypeError, ValueError):  # refused later
                    is_like &= self.rows[:, column] == each.number(settings[each.name])
        row = self.space.params(self.rows[is_like.argmax()])
        return {**{e.name: row[e.name] for e in variables if isinstance(e, Label)}, **settings}

    @staticmethod
    def from_description(job: Mapping[str, Any]) -> "Candidates":
        space = Space.from_description(job)
        return Candidates(
            space, np.frombuffer(job["candidates"], "<f8").reshape(-1, space.dimension)
        )


def read_candidates(given: Any, hints: FileHints) -> Candidates:
    """From a path, a mapping of columns, a list of rows or a DataFrame."""
    columns = _of_file(given, hints) if isinstance(given, Path) else _of_table(given)
    pairs = [_variable(name, cells, numbering) for name, cells, numbering in columns]
    variables, numbers = zip(*pairs, strict=True)
    rows = np.column_stack(numbers) + 0.0
    distinct = rows[list({key: row for row, key in enumerate(keys_of(rows))}.values())]
    if repeats := len(rows) - len(distinct):
        _say(f"{repeats:,} of the candidates repeat an earlier row, and are left out.")
    return Candidates(Space([each.name for each in variables], variables), distinct)


def _require_size(rows: int, columns: int) -> None:
    if not (0 < rows <= MAX_ROWS and 0 < columns <= MOST_VARIABLES and rows * columns <= MAX_CELLS):
        raise InputError(
            f"the candidates have {rows:,} rows and {columns:,} columns. Give 1 to {MAX_ROWS:,} "
            f"rows and 1 to {MOST_VARIABLES} columns, with at most {MAX_CELLS:,} cells."
        )


def _of_file(path: Path, hints: FileHints) -> list[tuple[str, Array, Array]]:
    from cenote.tables.plain import PlainTable

    table = PlainTable.of_file(path, (), hints, has_words=True)
    _require_size(len(table.rows), len(table.names))
    if not table.has_header:
        raise InputError(f"{path} must have a header that names its columns; see --header-row.")
    names = [spelt(each) or each for each in table.names]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"{path} has two columns named {name!r}. Rename one.")
    cells = [_cells_in(table, each) for each in table.names]
    for note in dict.fromkeys(table.notes):
        _say(f"In {path}, {note}.")
    return [(name, each, table.rows) for name, each in zip(names, cells, strict=True)]


def _cells_in(table: "PlainTable", name: str) -> Array:
    """Numbers if most of them are, so that a stray word among those is refused by its row."""
    from cenote.tables.columns import SAMPLE, kind_of
    from cenote.tables.numbers import text_of

    cells = table.cells(name)
    is_numbers = kind_of(cells[:: 1 + len(cells) // SAMPLE]) == "number"
    if is_numbers and not (_NUMBERING.fullmatch(name) and len(set(cells)) == len(cells)):
        return table.numbers(name)
    texts = list(map(text_of, cells))
    if {each.casefold() for each in texts} <= {"true", "false"}:
        return np.array([each.casefold() == "true" for each in texts], object)
    if not _NUMBERING.fullmatch(name) and all(map(_AMOUNT.fullmatch, texts)):
        table.notes.append(
            f"{name} is read as text, which has no order; for amounts, write plain numbers"
        )
    return np.array(texts, object)


def _of_table(given: Any) -> list[tuple[str, Array, Array]]:
    if hasattr(given, "reset_index") and (given.index.name or given.index.dtype.kind not in "iu"):
        given = given.reset_index(names=given.index.name or "name")
    if isinstance(given, list):
        keys = dict.fromkeys(key for row in given for key in row)
        given = {key: [row.get(key) for row in given] for key in keys}
    names = list(given.keys())
    if len(set(map(str, names))) < len(names):
        raise InputError(
            f"two columns of the candidates have one name: {brief(names)}. Rename one."
        )
    lengths = {len(given[key]) if np.ndim(given[key]) == 1 else -1 for key in names}
    if len(lengths) > 1 or -1 in lengths:
        raise InputError("each column of the candidates must be a list, and all of one length.")
    _require_size(count := max(lengths, default=0), len(names))
    return [(str(key), _cells_of(given[key]), np.arange(1, count + 1)) for key in names]


def _cells_of(column: Any) -> Array:
    if (cells := np.asarray(column)).dtype.kind in "iuf":
        return cells
    items = [e.item() if isinstance(e, np.generic) else e for e in np.asarray(column, object)]
    items = ["" if e is None or type(e).__name__ == "NAType" or e != e else e for e in items]
    if all(type(each) in (int, float) or each == "" for each in items):
        return np.array([np.nan if each == "" else each for each in items], float)
    return np.array([each if isinstance(each, bool) else str(each) for each in items], object)


def _variable(name: str, cells: Array, numbering: Array) -> tuple[Variable, Array]:
    """With each row's number for it."""
    is_text = cells.dtype == object
    for row in numbering[cells == "" if is_text else ~np.isfinite(cells)][:1]:
        raise InputError(
            f"row {row:,} of the candidates has no value for {name}. Fill it in, or leave out that "
            "column or that row, as --rows does in a file."
        )
    if not (is_text or _NUMBERING.fullmatch(name)):
        return variable_from(name, _bounds(cells)), cells.astype(float)
    indices: dict[Any, int] = {}
    numbers = np.array([indices.setdefault(each, len(indices)) for each in cells.tolist()], float)
    is_unique = len(indices) == len(cells)
    if not (is_text or is_unique):
        return variable_from(name, _bounds(cells)), cells.astype(float)
    if is_unique or len(indices) > MAX_CHOICES:
        return Label(name, 0.0, len(indices) - 1.0, tuple(indices)), numbers
    return variable_from(name, Choice(list(indices))), numbers


def _bounds(cells: Array) -> list[Any]:
    """A log scale suits a wide range whose median lies near its lower end."""
    low, median, high = np.quantile(cells.astype(float), [0, 0.5, 1]).tolist()
    is_wide = low > 0 and high >= _LOG_RANGE * low
    is_log = is_wide and abs(np.log(median / low) / np.log(high / low) - 0.5) < abs(
        (median - low) / (high - low) - 0.5
    )
    return [low, high, *["int"] * bool((cells % 1 == 0).all()), *["log"] * bool(is_log)]


def _say(message: str) -> None:
    logging.getLogger("cenote").warning(message)
