"""A model with its estimates: the curve at new points, and its limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.fitting.estimates import COVERAGE, Estimates, Misfit, quantile
from cenote.fitting.measurements import formula_values
from cenote.fitting.models import FormulaModel, FunctionModel
from cenote.fitting.sources import as_numbers
from cenote.solvers.protocol import Array

_STEP = 1e-6  # derived: of a parameter, for central differences
_OF_ERROR = 0.01  # chosen: at most, of its standard error, which may be far below its magnitude
_LEAST_STEP = 1e-12  # derived: of the parameter, so that a difference keeps four digits
_SURE = 1e-9  # derived: of a count's mean; a smaller variance of that mean does not show


@dataclass(frozen=True, eq=False)
class FittedCurve:
    model: FormulaModel | FunctionModel
    estimates: Estimates
    misfit: Misfit

    def predict(self, points: Any, columns: Mapping[str, Any]) -> Array:
        return self.model.predict(self.estimates.x, self.model.inputs(points, columns))

    def band(
        self,
        points: Any,
        columns: Mapping[str, Any],
        coverage: float = COVERAGE,
        *,
        scatter: bool = False,
    ) -> Array:
        """The lower and the upper limits. `columns` may have the sigma of new measurements."""
        columns = dict(columns)
        is_input = (
            isinstance(self.model, FormulaModel) and "sigma" in self.model.equation.predictors
        )
        sigma = columns.pop("sigma", None) if scatter and not is_input else None
        inputs = self.model.inputs(points, columns)
        middle, slopes = self.model.predict(self.estimates.x, inputs), self._slopes(inputs)
        factor = quantile(self.misfit.freedom, coverage)
        with np.errstate(all="ignore"):
            variance = np.maximum(((slopes @ self.estimates.whole) * slopes).sum(axis=-1), 0.0)
        if scatter and self.misfit.loss == "poisson" and sigma is None:
            return _count_limits(middle, variance, coverage)
        if scatter:
            is_own = points is None and not columns
            errors = self._sigma(sigma, inputs, middle, is_own=is_own)
            variance = variance + self.misfit.scale * errors**2
        return np.array([middle - factor * np.sqrt(variance), middle + factor * np.sqrt(variance)])

    def _sigma(self, given: Any, inputs: Any, middle: Array, *, is_own: bool) -> Any:
        """Of new measurements. In a formula for it, the curve stands for the measured column."""
        model, data = self.model, self.model.data
        if given is not None:
            errors = as_numbers("sigma", given)
            if data.sigma is None or errors.shape not in ((), middle.shape) or (errors < 0).any():
                raise InputError(
                    f"sigma is {brief(given)}, but must be one number or one for each point, none "
                    "negative; and only for a fit that has sigma."
                )
            return errors
        if data.sigma is None or not np.ptp(data.sigma):
            return 1.0 if data.sigma is None else data.sigma[0]
        if is_own and middle.shape == data.sigma.shape:
            return data.sigma
        if isinstance(model, FormulaModel) and data.sigma_formula:
            try:
                return formula_values(data.sigma_formula, {**inputs, model.equation.label: middle})
            except InputError:  # it uses another column
                pass
        raise InputError(
            "the rows have a sigma of their own, so give that of a new measurement too, as in "
            "band(..., scatter=True, sigma=0.1)."
        )

    def _slopes(self, inputs: Any) -> Array:
        """By central differences, with the parameters on the last axis."""
        model, x, columns = self.model, self.estimates.x, []
        for index, (at, stderr) in enumerate(zip(x, self.estimates.stderr, strict=True)):
            longest = max(_OF_ERROR * stderr, _LEAST_STEP * abs(at)) or np.inf
            step = np.fmin(_STEP * (abs(at) or 1.0), longest)
            moves = step * np.outer([-1, 1], np.arange(len(x)) == index)
            low, high = np.clip(x + moves, model.space.lower, model.space.upper)
            rise = model.predict(high, inputs) - model.predict(low, inputs)
            columns.append(rise / ((high - low)[index] or 1.0))
        return np.stack(columns, axis=-1)


def _count_limits(means: Array, variances: Array, coverage: float) -> Array:
    """A Poisson count whose mean has a gamma distribution is negative binomial."""
    from scipy.stats import nbinom

    means = np.maximum(means, _SURE)
    variances = np.maximum(variances, _SURE * means)
    return np.array(nbinom.interval(coverage, means**2 / variances, means / (means + variances)))
