"""Constraints, from strings and from SciPy's forms, as functions that must be <= 0 or 0."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from cenote.errors import InputError, brief
from cenote.problems.calling import Calling
from cenote.problems.fingerprint import describe_code, digest
from cenote.problems.formula import variables_in
from cenote.problems.output_formulas import OutputFormula, formula_of, outputs_in
from cenote.problems.return_values import as_array
from cenote.problems.space import Space
from cenote.solvers.protocol import EPSILON, Array, Enclose

Rows = tuple[Array, Array | None, str]  # some of `Outputs`: constraints, jacobians and kinds
_ROUNDING = 4 * EPSILON  # derived: of the sum of a linear constraint's terms


class Linear(NamedTuple):
    """Constraints whose values are rows @ x + offsets."""

    rows: Array
    offsets: Array
    equalities: Array

    def without_rounding(self, points: Array, values: Array) -> Array:
        """An equality holds if it does but for rounding: 0.1 + 0.2 == 0.3."""
        sizes = np.abs(points) @ np.abs(self.rows.T) + np.abs(self.offsets)
        return np.where(self.equalities & (np.abs(values) < _ROUNDING * sizes), 0.0, values)


class FormulaConstraint:
    has_gradient = is_free = True  # it costs nothing to check
    keep_feasible = False

    def __init__(self, text: str, space: Space) -> None:
        self._formula = formula_of(text, space, constraint=True)
        self.has_equality = "=" in self._formula.kinds
        self.has_enclosure = self._formula.has_enclosure
        self.linear: Linear | None = None
        if self._formula.is_linear:
            values, slopes = self._formula.evaluate(np.zeros((1, space.dimension)), True)
            if slopes is not None and np.isfinite(slopes).all():
                self.linear = Linear(slopes[0], values[0], _equalities(self._formula.kinds))
        integers = {variable.name for variable in space.variables if variable.discrete}
        is_strict = re.search("[<>](?!=)", re.sub(r"\bwhere\s*\([^,]*", "", text))
        if is_strict and integers.issuperset(variables_in(None, [text])):
            raise InputError(
                f"{brief(text)} is strict, but < and > are read as <= and >=, which matters for "
                "integers and steps. Write it with <= or >=, as in n >= 3 for n > 2."
            )

    def read(self, points: Array, gradients: bool) -> Rows:
        values, slopes = self._formula.evaluate(points, gradients)
        if self.linear and self.has_equality:
            values = self.linear.without_rounding(points, values)
        return values, slopes, self._formula.kinds

    def describe(self) -> Any:
        return self._formula.text

    def enclosures(self) -> list[tuple[Enclose, bool]]:
        """For each comparison, with whether it is an equality."""
        kinds = enumerate(self._formula.kinds)
        return [(partial(self._formula.enclose, output=row), kind == "=") for row, kind in kinds]


class OutputConstraint:
    """A formula that needs the objective's named outputs."""

    has_gradient = is_free = keep_feasible = False

    def __init__(self, text: str, space: Space) -> None:
        self.formula = OutputFormula(text, space, constraint=True)
        self.has_equality = "=" in self.formula.kinds

    def describe(self) -> Any:
        return self.formula.text


class RangeConstraint:
    """`low <= fun(x) <= high`, for a function with one output or several."""

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        args: Any,
        limits: tuple[Any, Any],
        space: Space | None,
        keep_feasible: Any = False,
    ) -> None:
        (low, high), self.is_free = limits, fun is _product
        self.keep_feasible = bool(np.any(keep_feasible))
        self._fun, self._jac, self._args = fun, jac, tuple(args)
        self._callings = {
            is_jac: space and Calling(each, self._args, space)
            for is_jac, each in enumerate([fun, *filter(callable, [jac])])
        }
        self._low, self._high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
        self.has_gradient = callable(jac)
        is_paired = self._low.size == self._high.size or 1 in (self._low.size, self._high.size)
        self.has_equality = is_paired and bool((self._low.ravel() == self._high.ravel()).any())
        self._rows: dict[int, tuple[Array, Array, Array, str]] = {}
        self.linear: Linear | None = None
        if self.is_free:
            source, sign, limit, kinds = self._one_sided(len(matrix := self._args[0]))
            self.linear = Linear(matrix[source] * sign[:, None], -limit * sign, _equalities(kinds))

    def read(self, points: Array, gradients: bool) -> Rows:
        outputs = np.array([_margins(self._call(x)) for x in points])
        count = outputs.shape[1]
        if count not in self._rows:
            self._rows[count] = self._one_sided(count)
        source, sign, limit, kinds = self._rows[count]
        slopes = None
        if gradients:
            shape = (count, points.shape[1])
            slopes = np.array(
                [as_array(_dense(self._call(x, jac=True)), shape, "its jac") for x in points]
            )
            slopes = slopes[:, source] * sign[:, None]
        values = (outputs[:, source] - limit) * sign
        return (
            self.linear.without_rounding(points, values) if self.linear else values,
            slopes,
            kinds,
        )

    def describe(self) -> Any:
        limits = (self._low, self._high, self.has_gradient)
        return {**describe_code(self._fun), "limits": digest(limits)}

    @property
    def code_and_args(self) -> tuple[list[Any], Any]:
        return [self._fun], self._args

    def _call(self, x: Array, *, jac: bool = False) -> Any:
        function, calling = self._jac if jac else self._fun, self._callings[jac]
        return calling.bound(function)(x.copy()) if calling else function(x, *self._args)

    def _one_sided(self, count: int) -> tuple[Array, Array, Array, str]:
        try:
            lows, highs = np.broadcast_to(self._low, count), np.broadcast_to(self._high, count)
        except ValueError:
            raise InputError(
                f"a constraint returns {count} values, but has limits for "
                f"{max(self._low.size, self._high.size)}. Give one limit, or one for each."
            ) from None
        rows = []
        for index, (low, high) in enumerate(zip(lows, highs, strict=True)):
            if low > -np.inf and low != high:
                rows.append((index, -1.0, low, "<"))
            if high < np.inf:
                rows.append((index, 1.0, high, "=" if low == high else "<"))
        source, sign, limit = np.array([row[:3] for row in rows]).reshape(-1, 3).T
        return source.astype(int), sign, limit, "".join(row[3] for row in rows)


Checkable = FormulaConstraint | RangeConstraint  # without an evaluation of the objective
Constraint = Checkable | OutputConstraint


def listed(constraints: Any) -> list[Any]:
    """One constraint or several, as a list."""
    if constraints is None:
        return []
    single = isinstance(constraints, str | Mapping) or not hasattr(constraints, "__iter__")
    return [constraints] if single else list(constraints)


def parse_constraint(given: Any, space: Space, *, has_outputs: bool) -> Constraint:
    match given:
        case str() if has_outputs and outputs_in(given, space, constraint=True):
            return OutputConstraint(given, space)
        case str():
            return FormulaConstraint(given, space)
        case {"type": str(kind), "fun": fun} if callable(fun) and kind.lower() in ("eq", "ineq"):
            limits = 0.0, 0.0 if kind.lower() == "eq" else np.inf
            jac, args, keep = given.get("jac"), given.get("args", ()), given.get("keep_feasible")
            return RangeConstraint(fun, jac, args, limits, space, keep)
        case object(fun=fun, lb=low, ub=high):
            jac, keep = getattr(given, "jac", None), getattr(given, "keep_feasible", False)
            return RangeConstraint(fun, jac, (), (low, high), space, keep)
        case object(A=weights, lb=low, ub=high):
            matrix = np.array(_dense(weights), dtype=float, ndmin=2)
            if matrix.shape[1] != space.dimension:
                raise InputError(
                    f"a linear constraint has {matrix.shape[1]} columns, but needs one for "
                    f"each of the {space.dimension} variables."
                )
            keep = getattr(given, "keep_feasible", False)
            return RangeConstraint(_product, _matrix, (matrix,), (low, high), None, keep)
    raise InputError(
        f"{brief(given)} is not a constraint. Write a string such as 'x + y >= 2', "
        "{'type': 'ineq' or 'eq', 'fun': function}, or one of SciPy's constraint objects."
    )


def _margins(returned: Any) -> Array:
    parts = returned if isinstance(returned, list | tuple) else [returned]
    if any(
        isinstance(part, bool) or getattr(part, "dtype", None) == np.dtype(bool) for part in parts
    ):
        raise InputError(
            f"a constraint returned {brief(returned)}, but must return numbers that say by how "
            "much it is met. For x[0] >= 2, return x[0] - 2."
        )
    return as_array(returned, (-1,), "a constraint")


def _dense(matrix: Any) -> Any:
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def _product(x: Array, matrix: Array) -> Any:
    return matrix @ x


def _matrix(_: Array, matrix: Array) -> Array:
    return matrix


def margins_of(constraints: Sequence[Checkable], points: Array) -> tuple[Array, Array]:
    """Some constraints at some points, shape (k, m), and which of them are equalities."""
    values, _, kinds = zip(*(each.read(points, False) for each in constraints), strict=True)
    return np.hstack(values), _equalities("".join(kinds))


def _equalities(kinds: str) -> Array:
    return np.array([kind == "=" for kind in kinds], dtype=bool)


def limits_in(job: Mapping[str, Any]) -> list[float]:
    """The size of each comparison's limit in a job's description, if all are written."""
    texts = job.get("constraints") or []
    if not texts or not all(isinstance(each, str) for each in texts):
        return []
    return _limits(tuple(texts), tuple(job["variables"]))


@lru_cache(maxsize=8)
def _limits(texts: tuple[str, ...], names: tuple[str, ...]) -> list[float]:
    space = Space(names, [(None, None)] * len(names))
    return [each for text in texts for each in OutputFormula(text, space, constraint=True).limits]
