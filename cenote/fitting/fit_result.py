"""What a least-squares fit has found, how that prints, and what it predicts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from cenote.checks import finite
from cenote.errors import InputError
from cenote.fitting.models import FormulaModel, FunctionModel, prediction_slopes
from cenote.optimization.result import Result, stated_status
from cenote.problems.points import points_from
from cenote.report.text import Rows, aligned, as_html, assignments, listed, number, shown
from cenote.solvers.protocol import Array

COVERAGE = 0.95
_NUMERIC = ("parameter", "correlation")  # the tables whose cells stand to the right
_MOST_CORRELATED, _STRONG = 8, 0.9  # parameters whose correlations are all shown; else from this on


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeastSquaresResult(Result):
    """A `Result` whose `fun` is the sum of squares, with the statistics of the fit.

    Examples:
        >>> import cenote
        >>> result = cenote.curve_fit("y = a*x + b", {"x": [1, 2, 3, 4], "y": [3.1, 4.9, 7.1, 8.9]})
        >>> result.x.round(2).tolist(), result.stderr.round(2).tolist()
        ([1.96, 1.1], [0.06, 0.15])
        >>> result.predict(x=[5, 6]).round(2).tolist()
        [10.9, 12.86]
    """

    covariance: Array  # (n, n)
    residual_sd: float  # in units of `sigma`, if that was given
    r_squared: float | None  # for a curve
    dof: int  # the residuals' degrees of freedom
    rows: int
    skipped: int  # rows that lacked a value
    at_bound: list[str]
    undetermined: list[str]
    alternatives: list[dict[str, float]]  # other parameters that fit equally well
    notes: list[str]
    _model: FormulaModel | FunctionModel | None
    _covariance: Array  # with nothing marked as unknown

    @property
    def stderr(self) -> Array:
        """0 if a parameter is fixed, infinite if undetermined, and NaN at a bound or if unknown."""
        stderr: Array = np.sqrt(np.diag(self.covariance))
        return stderr

    @property
    def confidence_intervals(self) -> Array:
        """For 95%, shape (n, 2)."""
        x = points_from(self._space, self.params, "x")[0] if self.fun == self.fun else np.nan
        reach = np.outer(self.stderr, [-1, 1]) * self._quantile(COVERAGE)
        intervals: Array = np.reshape(x, (-1, 1)) + reach
        return intervals

    @property
    def correlation(self) -> Array:
        with np.errstate(all="ignore"):
            return np.clip(self.covariance / self.stderr / self.stderr[:, None], -1, 1)

    def __iter__(self) -> Iterator[Array]:
        """The parameters and their covariance, as in SciPy's `popt, pcov = curve_fit(...)`."""
        return iter((np.ravel(self.x), self.covariance))

    def predict(self, points: Any = None, /, **columns: Any) -> Any:
        """The curve at new points: an array, a table or columns by name; else at the data."""
        model = self._curve()
        return model.predict(np.ravel(self.x), model.inputs(points, columns))[()]

    def band(
        self,
        points: Any = None,
        /,
        *,
        coverage: float = COVERAGE,
        scatter: bool = False,
        **columns: Any,
    ) -> tuple[Any, Any]:
        """Limits for the curve at points as in `predict`; with `scatter`, for a new measurement."""
        model, x = self._curve(), np.ravel(self.x)
        inputs = model.inputs(points, columns)
        slopes = prediction_slopes(model, x, self.stderr, inputs)
        with np.errstate(all="ignore"):
            variance = np.maximum(((slopes @ self._covariance) * slopes).sum(axis=-1), 0.0)
        if scatter and model.data.sigma is not None:
            raise InputError(
                "with sigma, a new measurement's own error is unknown. Add it yourself."
            )
        reach = self._quantile(coverage) * np.sqrt(variance + scatter * self.residual_sd**2)
        middle = model.predict(x, inputs)
        return (middle - reach)[()], (middle + reach)[()]

    def _curve(self) -> FormulaModel | FunctionModel:
        if self._model is None:
            raise InputError(
                "only a curve predicts, and a job's file holds no Python function. Call the model "
                "with result.x, or repeat the call of curve_fit."
            )
        return self._model

    def _quantile(self, coverage: float) -> float:
        from scipy.special import stdtrit  # Student's quantile; importing it takes a while

        if not 0 < finite("coverage", coverage) < 1:
            raise InputError(f"coverage is {coverage}, but must lie between 0 and 1, as in 0.95.")
        if self._record.header["job"]["objective"].get("absolute_sigma"):
            return NormalDist().inv_cdf(0.5 + coverage / 2)
        return float(stdtrit(self.dof, 0.5 + coverage / 2))

    def __repr__(self) -> str:
        return "\n\n".join(
            aligned(rows, right=range(1, 9 * (rows[0][0] in _NUMERIC))) for rows in tables_of(self)
        )

    def _repr_html_(self) -> str:
        return "".join(map(as_html, tables_of(self)))


def tables_of(result: LeastSquaresResult) -> list[Rows]:
    message = result.message
    for note in result.notes:
        message = message.replace(f"; {note}", "")
    summary = [("status", stated_status(result.status, message))]
    if math.isnan(result.fun):
        return [summary + _closing(result)]
    if isinstance(model := result._model, FormulaModel):
        summary.append(("model", model.equation.text.strip()))
    skipped = f", and {result.skipped:,} skipped for a missing value" * bool(result.skipped)
    is_robust = result._record.header["job"]["objective"].get("loss") == "huber"
    summary += [
        ("residuals" if result.r_squared is None else "rows", f"{result.rows:,}{skipped}"),
        ("Huber's loss" if is_robust else "sum of squares", number(result.fun)),
        ("residual s.d.", f"{number(result.residual_sd, 6)}, on {result.dof:,} degrees of freedom"),
    ]
    if result.r_squared is not None:
        summary.append(("R-squared", f"{result.r_squared:.6f}"))
    if result.outputs:
        summary.append(("outputs", assignments(result.outputs.items())))
    if result.violation > 0:
        summary.append(("violation", number(result.violation, 3)))
    return [summary + _closing(result), _estimates(result), *_correlations(result)]


def _closing(result: LeastSquaresResult) -> list[tuple[str, str]]:
    rows = [("note", note) for note in result.notes]
    rows.append(("evaluations", f"{result.nfev:,} by {result.method}"))
    return rows + [("job", str(result.checkpoint))] * bool(result.checkpoint)


def _estimates(result: LeastSquaresResult) -> Rows:
    rows = [["parameter", "estimate", "std. error", "lower 95%", "upper 95%"]]
    columns = zip(result._space.variables, result.stderr, result.confidence_intervals, strict=True)
    for each, stderr, limits in columns:
        at = result.params[each.name]
        if each.low == each.high or not np.isfinite(stderr):
            words = {"fixed": each.low == each.high, "at bound": each.name in result.at_bound}
            words |= {"undetermined": stderr == math.inf, "unknown": True}
            rows.append([each.name, shown(at, 8), max(words, key=words.__getitem__), "", ""])
            continue
        # Enough digits that the limits differ from the estimate.
        digits = min(max(6, 3 + int(math.log10(abs(at) / stderr)) if at and stderr else 0), 15)
        ends = (number(end, digits) for end in limits)
        rows.append([each.name, number(at, max(digits, 8)), number(stderr, 4), *ends])
    return rows


def _correlations(result: LeastSquaresResult) -> list[Rows]:
    known, names, table = (
        np.flatnonzero(np.diag(result.correlation) > 0),
        result.variables,
        result.correlation,
    )
    if len(known) > _MOST_CORRELATED:
        pairs = sorted(
            np.argwhere(np.triu(np.abs(table) > _STRONG, 1)).tolist(),
            key=lambda at: -abs(table[*at]),
        )
        lines = (f"{names[a]} and {names[b]}: {table[a, b]:.4f}" for a, b in pairs)
        return [[("strong correlations", listed(lines, "\n") or "none")]]
    rows = [
        [names[a], *(f"{table[a, b]:.3f}" * bool(b < a) for b in known[:-1])] for a in known[1:]
    ]
    return [[["correlation", *(names[b] for b in known[:-1])], *rows]] if rows else []
