"""The measurements that a model is fitted to: from a file, a mapping or arrays."""

import contextlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cenote.errors import InputError
from cenote.fitting.equation import Equation, names_in
from cenote.fitting.sources import Source, as_numbers
from cenote.problems.formula import variables_in
from cenote.problems.formula.graph import Graph, Routine
from cenote.problems.formula.parser import parse_expression
from cenote.solvers.protocol import Array
from cenote.tables.cell_rows import MAX_ROWS


@dataclass(frozen=True, eq=False)
class Data:
    columns: dict[str, Array]
    observed: Array
    sigma: Array | None = None
    is_whole: Array | None = None  # which of the rows that were given are kept
    notes: list[str] = field(default_factory=list)
    whitening: Array | None = None  # (rows, rows): makes correlated errors, over sigma, independent
    sigma_formula: str | None = None  # of columns, if sigma was given so

    @property
    def weights(self) -> Array:
        return np.ones(1) if self.sigma is None else 1 / self.sigma

    def standardized(self, differences: Array) -> Array:
        scaled = differences * self.weights
        return scaled if self.whitening is None else self.whitening @ scaled

    @property
    def skipped(self) -> int:
        return 0 if self.is_whole is None else int((~self.is_whole).sum())

    def take(self, rows: Array) -> "Data":
        """Some of the kept rows, whose errors must be independent."""
        columns = {name: each[rows] for name, each in self.columns.items()}
        sigma = None if self.sigma is None else self.sigma[rows]
        return Data(columns, self.observed[rows], sigma, sigma_formula=self.sigma_formula)

    def described(self) -> dict[str, Any]:
        return {
            "columns": {name: packed(each) for name, each in self.columns.items()},
            "sigma": None if self.sigma is None else packed(self.sigma),
            **({} if self.whitening is None else {"whitening": packed(self.whitening)}),
        }

    @staticmethod
    def from_description(stated: Mapping[str, Any], observed: Array) -> "Data":
        derived, whitening = stated["derived"], stated.get("whitening")
        return Data(
            columns_in(stated),
            observed,
            stated["sigma"] and unpacked(stated["sigma"]),
            notes=derived["notes"],
            whitening=whitening and unpacked(whitening).reshape(len(observed), -1),
            sigma_formula=derived.get("sigma"),
        )


def packed(values: Array) -> bytes:
    return values.astype("<f8").tobytes()


def unpacked(stored: bytes) -> Array:
    return np.frombuffer(stored, "<f8")


def columns_in(stated: Mapping[str, Any]) -> dict[str, Array]:
    return {name: unpacked(each) for name, each in stated["columns"].items()}


def stacked(parts: Sequence[Data]) -> Data:
    """One after another. They have the same columns, and independent errors."""

    def joined(arrays: Iterable[Any]) -> Array:
        return np.concatenate(list(arrays))

    first = parts[0]
    return Data(
        {name: joined(each.columns[name] for each in parts) for name in first.columns},
        joined(each.observed for each in parts),
        None if first.sigma is None else joined(each.sigma for each in parts),
        joined(each.is_whole for each in parts),
        list(dict.fromkeys(note for each in parts for note in each.notes)),
        sigma_formula=first.sigma_formula,
    )


def wanted_by(text: str, sigma: Any) -> list[str]:
    """The names that the header of a formula's table may have."""
    left, right = names_in(text)
    return [*left, *right, *names_for_sigma(sigma)]


def names_for_sigma(sigma: Any) -> list[str]:
    if not isinstance(sigma, str):
        return []
    with contextlib.suppress(InputError):  # it may be a column such as "error (mV)"
        return variables_in(sigma, ()) or [sigma]
    return [sigma]


def read_data(
    text: str, source: Source, sigma: Any, parameters: Collection[str], loss: str
) -> tuple[Equation, Data]:
    """The names that are columns are data. The rest, and any in `parameters`, are fitted."""
    left, right = names_in(text, [*source.spellings, *parameters])
    found = _columns(source, left, [name for name in right if name not in parameters])
    equation = Equation(text, list(found), [name for name in right if name not in found])
    if not equation.parameters:
        raise InputError(f"every name in the model is a column of {source.origin}: nothing to fit.")
    columns = {name: source.numbers(column) for name, column in found.items()}
    require_one_length(columns)
    observed = equation.compute([equation.left], columns)[0]
    data = complete_rows(columns, observed, sigma_from(source, sigma), loss, source, equation.label)
    return equation, replace(data, sigma_formula=sigma if isinstance(sigma, str) else None)


def require_one_length(columns: Mapping[str, Array]) -> None:
    if len(shapes := {each.shape for each in columns.values()}) > 1 or len(shapes.pop()) != 1:
        stated = ", ".join(f"{name} {each.shape}" for name, each in columns.items())
        raise InputError(f"the columns must be sequences of one length, but are {stated}.")


def sigma_from(source: Source, sigma: Any) -> Any:
    """Numbers in place of a column's name, or of a formula of columns."""
    if not isinstance(sigma, str):
        return sigma
    if (text := sigma.strip()).isidentifier() or source.find(text):
        return source.numbers(source.require(text))
    names = variables_in(text, (), source.spellings)
    for name in (each for each in names if not source.find(each)):
        raise InputError(
            f"sigma, {text}, may use only columns, and {source.origin} has no column {name!r}. "
            f"For counts, give --loss poisson in its place. {source.advice(name)}"
        )
    columns = {name: source.numbers(source.require(name)) for name in names}
    values = formula_values(text, columns)
    is_missing = np.any([np.isnan(each) for each in columns.values()], axis=0)
    for index in np.flatnonzero(np.isnan(values) & ~is_missing)[:1]:
        raise InputError(
            f"sigma, {text}, is not defined at {source.place(int(index))}. Correct the formula, or "
            "leave that row out."
        )
    return values


def formula_values(text: str, columns: Mapping[str, Array]) -> Array:
    graph, names = Graph(), list(columns)
    routine = Routine(graph, [parse_expression(text, graph, names)], names)
    return np.asarray(routine(list(columns.values()))[0])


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
    loss: str,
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
        is_sound, rule = np.isfinite(values), "finite"
        if values is errors:
            is_sound, rule = is_sound & (values > 0), "finite and above 0"
        elif values is observed and loss == "poisson":
            is_sound, rule = is_sound & (values >= 0), "a count: finite, and at least 0"
        for index in np.flatnonzero(is_whole & ~is_sound)[:1]:
            place = source.place(int(index)) if source else f"position {index}"
            raise InputError(
                f"{name} is {values[index]:g} at {place}, but must be {rule}. Correct it, or "
                "leave it out."
            )
    if not is_whole.any():
        raise InputError("no row has all of its values. Check the columns that the model names.")
    kept = {name: each[is_whole] for name, each in columns.items()}
    notes = list(dict.fromkeys(source.notes)) if source else []
    if loss == "poisson" and (observed[is_whole] % 1).any():
        notes.append(f"{label} is not always whole; Poisson's errors hold only for raw counts")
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
