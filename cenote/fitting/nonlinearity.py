"""Whether a model bends so much within a parameter's interval that the interval may not hold.

At each limit the other parameters are fitted again, by a few steps of Gauss and Newton. For a
linear model, the value has then risen by just what the limit assumes.
"""

import numpy as np

from cenote.fitting.estimates import Estimates
from cenote.fitting.models import FormulaModel
from cenote.fitting.uncertainty import spread_of
from cenote.problems.return_values import EvaluationError
from cenote.solvers.protocol import Array

# All chosen.
_BENT = 0.2  # of its distance; a limit that is off by more is of note
_WIDE = 0.5  # of the estimate; where the model is not at hand, so wide a reach is of note
_STEPS = 3  # of the other parameters, at each limit
_MOST_WORK = 2e6  # rows times squared parameters; with more, the check would take seconds
_ROUNDING = 1e-16  # of the data's squares; a smaller rise cannot be measured


def is_wide(estimates: Estimates) -> Array:
    """For a model that cannot be evaluated at will."""
    return np.asarray((estimates.reach > _WIDE * np.abs(estimates.x)) & (estimates.reach < np.inf))


def is_bent(
    model: FormulaModel, estimates: Estimates, rise: float, *, is_held: Array | bool = False
) -> Array:
    """`rise` is as in `Misfit`."""
    x, is_moved = estimates.x, (estimates.stderr > 0) & (estimates.stderr < np.inf)
    is_moved &= np.logical_not(is_held)
    found, space, rows = np.zeros(len(x), bool), model.space, len(model.data.observed)
    least = _ROUNDING * np.square(model.data.observed * model.weights).sum()
    if not (is_moved.any() and rise > least) or rows * is_moved.sum() ** 2 > _MOST_WORK:
        return found
    value, _, covariance = _tangent(model, x, is_moved)
    for index in np.flatnonzero(np.diag(covariance) > 0).tolist():
        way = covariance[index] * np.sqrt(rise / covariance[index, index])
        for side in (way, -way):
            end = np.clip(x + side, space.lower, space.upper)
            share = (end - x)[index] / side[index]
            start = np.clip(x + share * side, space.lower, space.upper)
            lowest = _lowest(model, start, is_moved & (np.arange(len(x)) != index))
            found[index] |= not abs(np.sqrt(max(lowest - value, 0) / rise) - share) <= _BENT
    return found


def _lowest(model: FormulaModel, x: Array, is_moved: Array) -> float:
    lowest = np.inf
    for _ in range(1 + _STEPS * is_moved.any()):
        value, gradient, covariance = _tangent(model, x, is_moved)
        if not value < lowest:
            break
        lowest = value
        x = np.clip(x - covariance @ gradient / 2, model.space.lower, model.space.upper)
    return lowest


def _tangent(model: FormulaModel, x: Array, is_moved: Array) -> tuple[float, Array, Array]:
    """The value, its gradient, and the inverse of J'J along the parameters that are moved."""
    failed = np.inf, np.zeros(len(x)), np.zeros((len(x), len(x)))
    try:
        outputs = model.read(x[None], True)
    except EvaluationError:
        return failed
    if outputs.gradients is None or outputs.factors is None:
        return failed
    if not np.isfinite(outputs.factors).all():
        return failed
    spread = spread_of(outputs.factors[0], np.eye(len(x))[~is_moved], is_exact=True)
    covariance = spread.covariance * is_moved * is_moved[:, None]
    return float(outputs.values[0]), outputs.gradients[0], covariance
