"""What a least-squares fit has found, how that prints, and what it predicts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cenote.errors import InputError
from cenote.fitting import fit_tables
from cenote.fitting.derived import Derived
from cenote.fitting.estimates import COVERAGE, Estimates, Misfit
from cenote.fitting.fitted_curve import FittedCurve
from cenote.fitting.models import Curve
from cenote.optimization.result import Result, stated_status
from cenote.report.text import MOST_LISTED, Rows, aligned, as_html, assignments, number
from cenote.solvers.protocol import Array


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
    aic: float  # of fits to the same rows, the lowest is preferred
    aicc: float
    bic: float
    derived: dict[str, Derived]  # each with its `value`, `stderr` and `interval`
    at_bound: list[str]
    undetermined: list[str]
    alternatives: list[dict[str, float]]  # other parameters that fit equally well
    notes: list[str]
    _estimates: Estimates
    _misfit: Misfit
    _model: Curve | None
    _fitted: FittedCurve | None

    @property
    def stderr(self) -> Array:
        """0 if a parameter is fixed, infinite if undetermined, and NaN at a bound or if unknown."""
        return self._estimates.stderr.copy()

    @property
    def params_stderr(self) -> dict[str, float]:
        """The same, by name."""
        return dict(zip(self.variables, self.stderr.tolist(), strict=True))

    @property
    def confidence_intervals(self) -> Array:
        """For 95%, shape (n, 2). With `profile`, a side that the data leave open is infinite."""
        return self._estimates.limits.copy()

    @property
    def correlation(self) -> Array:
        return self._estimates.correlation

    @property
    def groups(self) -> list[dict[str, Any]] | None:
        """With `by`: a row for each group, as a DataFrame takes them."""
        return None

    def __iter__(self) -> Iterator[Array]:
        """The parameters and their covariance, as in SciPy's `popt, pcov = curve_fit(...)`."""
        return iter((np.ravel(self.x), self.covariance))

    def predict(self, points: Any = None, /, **columns: Any) -> Any:
        """The curve at new points: an array, a table or columns by name; else at the data."""
        return self._curve().predict(points, columns)[()]

    def band(
        self,
        points: Any = None,
        /,
        *,
        coverage: float = COVERAGE,
        scatter: bool = False,
        **columns: Any,
    ) -> tuple[Any, Any]:
        """Limits for the curve at points as in `predict`; with `scatter`, for a new measurement.

        If the fit's `sigma` does not tell that of a new measurement, give it as `sigma`.
        """
        lower, upper = self._curve().band(points, columns, coverage, scatter=scatter)
        return lower, upper

    def _curve(self) -> FittedCurve:
        if self._fitted is None:
            raise InputError(
                "only a curve predicts, and a job's file holds no Python function. Call the model "
                "with result.x, or repeat the call of curve_fit."
            )
        return self._fitted

    def __repr__(self) -> str:
        summary, *tables = self._tables()
        numeric = (
            aligned(rows, right=range(1, len(rows[0])) if rows[1:] else ()) for rows in tables
        )
        return "\n\n".join([aligned(summary), *numeric])

    def _repr_html_(self) -> str:
        return "".join(map(as_html, self._tables()))

    def _tables(self) -> list[Rows]:
        """The summary comes first."""
        if math.isnan(self.fun):
            return [self._summary()]
        estimates = self._estimates
        tables = [fit_tables.of_parameters(estimates), fit_tables.of_derived(self.derived)]
        return [self._summary(), *filter(None, [*tables, fit_tables.of_correlations(estimates)])]

    def _summary(self) -> Rows:
        message, job = self.message, self._record.header["job"]
        for note in self.notes:
            message = message.replace(f"; {note}", "")
        rows = [("status", stated_status(self.status, message))]
        if not math.isnan(self.fun):
            rows += fit_tables.of_model(job["objective"])
            rows += fit_tables.of_misfit(self._misfit, self.skipped)
            is_series = "measured" in job["objective"] and not job["constraints"]
            if self.outputs and not is_series:
                rows.append(("outputs", assignments(self.outputs.items())))
            if self.violation > 0:
                rows.append(("violation", number(self.violation, 3)))
            if not np.isnan(self._estimates.profile).all():
                rows.append(("intervals", "by the profile likelihood"))
        rows += [("note", note) for note in self.notes[:MOST_LISTED]]
        if more := self.notes[MOST_LISTED:]:
            rows.append(("note", f"and {len(more):,} more, which --json has"))
        rows.append(("evaluations", f"{self.nfev:,} by {self.method}"))
        return rows + [("job", str(self.checkpoint))] * bool(self.checkpoint)
