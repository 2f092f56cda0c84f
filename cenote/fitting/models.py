"""Models with their data, as objectives: a formula, or a function model(x, *parameters)."""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.fitting.equation import Equation
from cenote.fitting.measurements import Data, columns_in
from cenote.fitting.sources import as_numbers
from cenote.problems.learning_curves import LearningCurve
from cenote.problems.losses import deviance, huber, robust_sum, squares
from cenote.problems.problem import Prepared
from cenote.problems.residuals import Residuals, outputs_from
from cenote.problems.return_values import EvaluationError, as_array
from cenote.problems.space import Space
from cenote.signatures import signature_of
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs

_STEP = 1e-6  # derived: of a parameter, for central differences
_OF_ERROR = 0.01  # chosen: at most, of its standard error, which may be far below its magnitude
_LEAST_STEP = 1e-12  # derived: of the parameter, so that a difference keeps four digits


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    """What every kind of model has."""

    space: Space
    data: Data
    loss: str = "linear"
    absolute_sigma: bool = False
    skipped: int = 0

    @property
    def is_robust(self) -> bool:
        return self.loss == "huber"

    @property
    def weights(self) -> Array:
        """Of the rows, for a first fit by least squares."""
        is_counted = self.loss == "poisson"
        return 1 / np.sqrt(self.data.observed + 1) if is_counted else self.data.weights

    def summed(self, predicted: Array, slopes: Callable[[slice], Array] | None) -> Outputs:
        data, free = self.data, int(self.space.is_free.sum())

        def weighted(rows: slice) -> Array:
            assert slopes
            if data.whitening is not None:
                return np.asarray((data.whitening[rows] * data.weights) @ slopes(slice(None)))
            return slopes(rows) if data.sigma is None else slopes(rows) / data.sigma[rows, None]

        if self.loss == "poisson":
            means = np.broadcast_to(predicted, data.observed.shape)
            return outputs_from(means, slopes, partial(deviance, counts=data.observed))
        with np.errstate(all="ignore"):
            residuals = data.standardized(predicted - data.observed)
        robust = partial(robust_sum, parameters=free, has_slopes=bool(slopes))
        return outputs_from(residuals, slopes and weighted, robust if self.is_robust else squares)

    @property
    def total(self) -> float:
        """The loss of the best constant, with which R-squared compares a fit."""
        data = self.data
        observed, weights = np.broadcast_arrays(data.observed, data.weights)
        if self.is_robust:
            variance = huber((observed - np.median(observed)) * weights, 1).sd.item() ** 2
            return float(variance * max(len(observed) - 1, 1))
        if self.loss == "poisson":
            return float(self.summed(observed.mean(keepdims=True), None).values[0])
        level = data.standardized(np.ones(len(observed))) / weights.max()
        mean = level @ data.standardized(observed) / (level @ level) / weights.max()
        return float(np.square(data.standardized(observed - mean)).sum())

    def facts(self) -> dict[str, Any]:
        """For a job's description."""
        data = self.data
        derived = {"total": self.total, "skipped": self.skipped, "notes": data.notes}
        derived |= {"sigma": data.sigma_formula, "rows": self._digest()}
        if self.loss == "poisson":
            derived["saturated"] = _saturated(data.observed)
        return {"loss": self.loss, "absolute_sigma": self.absolute_sigma, "derived": derived}

    def _digest(self) -> str:
        """Of the measured values with their weights, in any order."""
        observed, weights = np.broadcast_arrays(self.data.observed, self.data.weights)
        return hashlib.sha256(np.sort(observed + 1j * weights).astype("<c16").tobytes()).hexdigest()


def _saturated(counts: Array) -> float:
    """Minus twice the log-likelihood of a model that meets every count."""
    values, repeats = np.unique(counts[counts > 0], return_counts=True)
    terms = [math.lgamma(each + 1) + each - each * math.log(each) for each in values.tolist()]
    return 2 * float(repeats @ np.array(terms))


def settings_in(stated: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `Curve` that its `facts` hold."""
    settings = {key: stated[key] for key in ("loss", "absolute_sigma")}
    return settings | {"skipped": stated["derived"]["skipped"]}


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaModel(Curve, Prepared):
    equation: Equation
    guess: Mapping[str, float] = field(default_factory=dict)

    def read(self, points: Array, gradients: bool) -> Outputs:
        at, columns = self.space.params(points[0]), self.data.columns

        def slopes(rows: slice) -> Array:
            part = {name: each[rows] for name, each in columns.items()}
            return self.equation.jacobian(part | at, len(self.data.observed[rows]))

        predicted = self.predict(points[0], columns)
        for row in np.flatnonzero(~np.isfinite(predicted))[:1]:
            place = ", ".join(f"{name} = {each[row]:g}" for name, each in columns.items())
            raise EvaluationError(f"the model was {predicted[row]} in the row with {place}")
        return self.summed(predicted, slopes if gradients else None)

    def inputs(self, given: Any, named: Mapping[str, Any]) -> dict[str, Array]:
        """The predictors at new points."""
        needed = self.equation.predictors
        if given is None and not named:
            return {name: self.data.columns[name] for name in needed}
        table = named or (given if hasattr(given, "keys") and np.ndim(given) != 1 else None)
        table = {needed[0]: given} if table is None and len(needed) == 1 else table
        if table is None or not all(name in table for name in needed) or named.keys() - needed:
            example = ", ".join(f"{name}=[1, 2]" for name in needed)
            raise InputError(f"a prediction needs exactly the model's columns, as in {example}.")
        try:
            columns = np.broadcast_arrays(*(as_numbers(name, table[name]) for name in needed))
        except ValueError as error:
            raise InputError(f"the new points must be numbers of one length ({error}).") from None
        return dict(zip(needed, columns, strict=True))

    def predict(self, x: Array, inputs: Mapping[str, Array]) -> Array:
        shape = np.broadcast_shapes(*(each.shape for each in inputs.values()))
        at = {name: np.float64(each) for name, each in zip(self.space.names, x, strict=True)}
        flat, rows = {name: each.ravel() for name, each in inputs.items()}, 2**16
        predicted = np.empty(int(np.prod(shape)))
        for first in range(0, len(predicted), rows):  # each step of the formula keeps its result
            part = {name: each[first : first + rows] for name, each in flat.items()}
            predicted[first : first + rows] = self.equation.compute(
                [self.equation.root], part | at
            )[0]
        return predicted.reshape(shape)

    def describe(self) -> dict[str, Any]:
        own = {"kind": "model", "formula": self.equation.text, "guess": dict(self.guess)}
        return own | self.data.described() | self.facts()

    @staticmethod
    def from_description(stated: Mapping[str, Any], space: Space) -> "FormulaModel":
        columns = columns_in(stated)
        equation = Equation(stated["formula"], list(columns), space.names)
        data = Data.from_description(stated, equation.compute([equation.left], columns)[0])
        return FormulaModel(
            space=space, data=data, equation=equation, guess=stated["guess"], **settings_in(stated)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionModel(Curve):
    function: Callable[..., Any]
    xdata: Any

    def inputs(self, given: Any, named: Mapping[str, Any]) -> Any:
        if named:
            raise InputError("give the new points as one argument, like xdata.")
        return self.xdata if given is None else as_inputs(given)

    def predict(self, x: Array, inputs: Any) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.function(inputs, *x), dtype=float)


def as_inputs(given: Any) -> Any:
    """Sequences become arrays, as in SciPy; anything else is the model's own business."""
    is_sequence = isinstance(given, list | tuple | range) or hasattr(given, "__array__")
    return as_numbers("xdata", given) if is_sequence and not hasattr(given, "columns") else given


def parameter_names(function: Callable[..., Any]) -> list[str]:
    try:
        parameters = list(signature_of(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return []
    return [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]


class CurveResiduals(Residuals):
    """A `FunctionModel` as the engine calls it."""

    def __init__(self, model: FunctionModel, jac: Any) -> None:
        if not (jac is None or callable(jac)):
            raise InputError(
                f"jac is {brief(jac)}, but must be a function like the model, or None."
            )
        self.model = model
        self._source, self._jac, self._jac_calling, self._args = model.function, jac, None, ()
        self.vectorized = self.is_async = False
        self.has_gradient = jac is not None

    def read(self, points: Array, gradients: bool, curve: LearningCurve) -> Outputs:
        model, kept = self.model, self.model.data.is_whole
        assert kept is not None
        with np.errstate(all="ignore"):  # a search tries wild values
            returned = model.function(model.xdata, *points[0])
            slopes = (
                self._jac(model.xdata, *points[0]) if gradients and callable(self._jac) else None
            )
        predicted = as_array(returned, (-1,), "the model")
        if len(predicted) not in (1, len(kept), len(model.data.observed)):
            raise InputError(
                f"the model returned {len(predicted):,} values, but ydata has {len(kept):,}."
            )
        rows = kept if len(predicted) == len(kept) > 1 else slice(None)
        if slopes is not None:
            slopes = as_array(slopes, (len(predicted), points.shape[1]), "jac")[rows]
        return model.summed(predicted[rows], None if slopes is None else slopes.__getitem__)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"args": "unstorable"} | self.model.facts()

    @property
    def code_and_args(self) -> tuple[list[Any], Any]:
        data = self.model.data
        whitening = () if data.whitening is None else (data.whitening,)
        return super().code_and_args[0], (self.model.xdata, data.observed, data.sigma, *whitening)


def prediction_slopes(
    model: FormulaModel | FunctionModel, x: Array, stderr: Array, inputs: Any
) -> Array:
    """By central differences, with the parameters on the last axis."""
    columns = []
    for index, at in enumerate(x):
        step = np.fmin(
            _STEP * (abs(at) or 1.0),
            max(_OF_ERROR * stderr[index], _LEAST_STEP * abs(at)) or np.inf,
        )
        moves = step * np.outer([-1, 1], np.arange(len(x)) == index)
        low, high = np.clip(x + moves, model.space.lower, model.space.upper)
        rise = model.predict(high, inputs) - model.predict(low, inputs)
        columns.append(rise / ((high - low)[index] or 1.0))
    return np.stack(columns, axis=-1)
