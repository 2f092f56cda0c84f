"""The measurements that a model is fitted to: from a file, a mapping or arrays."""

import contextlib
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cenote.checks import as_path
from cenote.errors import InputError, brief, suggest
from cenote.fitting.equation import Equation, names_in
from cenote.solvers.protocol import Array
from cenote.tables.cell_rows import MAX_ROWS
from cenote.tables.header import spellings
from cenote.tables.hints import Hints
from cenote.tables.plain import PlainTable
from cenote.tables.selection import SETTLE, is_position


@dataclass(frozen=True, eq=False)
class Data:
    columns: dict[str, Array]
    observed: Array
    sigma: Array | None = None
    is_whole: Array | None = None  # which of the rows that were given are kept
    notes: list[str] = field(default_factory=list)
    whitening: Array | None = None  # (rows, rows): makes correlated errors, over sigma, independent

    @property
    def weights(self) -> Array:
        return np.ones(1) if self.sigma is None else 1 / self.sigma

    def standardized(self, differences: Array) -> Array:
        scaled = differences * self.weights
        return scaled if self.whitening is None else self.whitening @ scaled

    @property
    def skipped(self) -> int:
        return 0 if self.is_whole is None else int((~self.is_whole).sum())


class Source:
    """The columns of a file, a mapping or a DataFrame, by the names that a formula can spell."""

    def __init__(self, given: Any, wanted: Collection[str], hints: Hints) -> None:
        self._table: PlainTable | None = None
        if isinstance(given, str | os.PathLike):
            path = None if given == "-" else Path(as_path("the table", given))
            self._table = PlainTable.of_file(path, wanted, hints)
            self._table.names = list(self._by_position(self._table, wanted))
            self.names, self.notes = self._table.names, self._table.notes
            self.origin = str(self._table.path)
        elif hasattr(given, "keys") or getattr(getattr(given, "dtype", None), "names", None):
            keys = list(given.keys() if hasattr(given, "keys") else given.dtype.names)
            self._given = {str(key): given[key] for key in keys}
            index = getattr(given, "index", None)
            if isinstance(getattr(index, "name", None), str):
                self._given.setdefault(index.name, index)  # type: ignore[union-attr]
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

    def require(self, name: str) -> str:
        if found := self.match(name) or self.match(name, in_any_case=True):
            return found
        raise InputError(f"{self.origin} has no column {name!r}. {self.advice(name)}")

    def advice(self, name: str) -> str:
        advice = suggest(name, [spellings(each)[1] for each in self.names if each])
        return f"{advice} {SETTLE}" if self._table else advice

    def numbers(self, column: str) -> Array:
        if self._table:
            return self._table.measurements(column)
        return as_numbers(f"the column {column!r}", self._given[column])

    def place(self, index: int) -> str:
        return f"row {self._table.rows[index]}" if self._table else f"position {index}"


def as_numbers(what: str, given: Any) -> Array:
    try:
        if np.asarray(given).dtype.kind in "cmM":
            raise TypeError
        if hasattr(given, "isna"):
            return np.array(given.to_numpy(dtype=float, na_value=np.nan))
        return np.array(np.ma.filled(np.ma.array(given, dtype=float), np.nan))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} is {brief(given)}, but must be real numbers.") from None


def read_data(
    text: str, table: Any, sigma: Any, hints: Hints, parameters: Collection[str]
) -> tuple[Equation, Data]:
    """The names that are columns are data. The rest, and any in `parameters`, are fitted."""
    left, right = names_in(text)
    source = Source(table, [*left, *right, *[sigma] * isinstance(sigma, str)], hints)
    left, right = names_in(
        text, [each for name in source.names for each in spellings(name)[1:2]] + [*parameters]
    )
    found = _columns(source, left, [name for name in right if name not in parameters])
    equation = Equation(text, list(found), [name for name in right if name not in found])
    if not equation.parameters:
        raise InputError(f"every name in the model is a column of {source.origin}: nothing to fit.")
    columns = {name: source.numbers(column) for name, column in found.items()}
    if len({each.shape for each in columns.values()}) > 1 or columns[left[0]].ndim != 1:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in columns.items())
        raise InputError(f"the columns must be sequences of one length, but are {shapes}.")
    if isinstance(sigma, str):
        sigma = source.numbers(source.require(sigma))
    observed = equation.compute([equation.left], columns)[0]
    return equation, complete_rows(columns, observed, sigma, source, equation.label)


def _columns(source: Source, left: list[str], right: list[str]) -> dict[str, str]:
    """Each name of the model that is data, with its column."""
    if source.names == ["col1", "col2"] and left == ["y"] and "x" in right:
        source.notes.append("there is no header, so x is the first column and y the second")
        return {"y": "col2", "x": "col1"}
    if not left:
        raise InputError("the left side of the model must name the measured column.")
    found = {name: source.require(name) for name in left}
    inputs = {name: column for name in right if (column := source.match(name))}
    taken = {*found.values(), *inputs.values()}
    alike = {name: source.match(name, in_any_case=True) for name in right if name not in inputs}
    alike = {name: column for name, column in alike.items() if column and column not in taken}
    if not (inputs or alike) and len(right) > 1:
        raise InputError(
            f"the model uses no column of {source.origin}, so all of {', '.join(right)} would be "
            f"parameters. {source.advice('').replace('Choose from', 'Its columns are')}"
        )
    for name, column in alike.items() if inputs else ():
        source.notes.append(f"{name} is a parameter; for the column, write {column}")
    return found | (inputs or alike)  # type: ignore[return-value]


def complete_rows(
    columns: Mapping[str, Array],
    observed: Array,
    sigma: Any,
    source: Source | None = None,
    label: str = "ydata",
) -> Data:
    """Without the rows that lack a value. Any other that cannot be fitted is refused."""
    if (count := len(observed)) > MAX_ROWS:
        raise InputError(f"there are {count:,} rows, and the limit is {MAX_ROWS:,}. Thin them out.")
    errors, covariance = None if sigma is None else as_numbers("sigma", sigma), None
    if errors is not None and errors.shape == (count, count):
        errors, covariance = np.sqrt(np.maximum(np.diag(errors), 0.0)), errors
    if errors is not None and errors.shape not in ((), (count,)):
        raise InputError(
            f"sigma has the shape {errors.shape}, but needs a number for each row, or the "
            "rows' covariances."
        )
    errors = None if errors is None else np.broadcast_to(errors, count)
    given = [*columns.items(), *([] if errors is None else [("sigma", errors)])]
    is_whole = ~np.any([np.isnan(each) for _, each in given], axis=0)
    for name, values in [*given, (label, observed)]:
        is_sound = np.isfinite(values) & (values > 0 if values is errors else True)
        for index in np.flatnonzero(is_whole & ~is_sound)[:1]:
            place = source.place(int(index)) if source else f"position {index}"
            raise InputError(
                f"{name} is {values[index]:g} at {place}, but must be finite"
                f"{' and above 0' * (values is errors)}. Correct it, or leave it out."
            )
    if not is_whole.any():
        raise InputError("no row has all of its values. Check the columns that the model names.")
    kept = {name: each[is_whole] for name, each in columns.items()}
    notes = list(dict.fromkeys(source.notes)) if source else []
    errors = None if errors is None else errors[is_whole]
    whitening = None if covariance is None else _whitening(covariance[np.ix_(is_whole, is_whole)])
    return Data(kept, observed[is_whole], errors, is_whole, notes, whitening)


def _whitening(covariance: Array) -> Array:
    """The inverse of the correlations' Cholesky factor."""
    deviations = np.sqrt(np.diag(covariance))
    correlation = covariance / deviations / deviations[:, None]
    with contextlib.suppress(np.linalg.LinAlgError):
        if np.allclose(correlation, correlation.T):
            return np.linalg.inv(np.linalg.cholesky(correlation))
    raise InputError("sigma is a matrix, so it must be symmetric and positive definite.")
