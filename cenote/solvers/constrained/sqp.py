"""Sequential quadratic programming (Han 1977; Powell 1978), within the box.

Each step minimizes g'd + d'Bd/2 under the linearized constraints, and is shortened until the merit
function f + sum(w |violation|) falls. B follows the Lagrangian's Hessian by damped BFGS updates.
Section numbers are those of Nocedal and Wright (2006).
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.common.minima import feasibility_margin, minimum_from_path
from cenote.solvers.common.oracle import Oracle, Point
from cenote.solvers.constrained.quadratic_program import Step, elastic_step
from cenote.solvers.protocol import EPSILON, FEASIBLE, Array, Minimum, Search, violations

_ARMIJO = 1e-4  # cited: section 3.1
_DAMPING = 0.2  # cited: Powell's least share of the modelled curvature, procedure 18.2
_LEAST_CUT = 0.1  # cited: of a step, in safeguarded backtracking (section 3.5)
_MOST_CUT = 0.5  # cited: likewise
# Tuned by hand on the eight constrained problems of Fuertes Iban and Rocha.
_FIRST_STEP = 0.5  # of the box, if no constraint is in the way
_WEIGHT_MARGIN = 1.5  # of w over the multipliers, so that a step lowers the merit
_LEAST_RESCALING = 0.5  # of B, at one update
_XTOL = 1e-9  # chosen: of a side, a step that is negligible
_FTOL = 1e-14  # a relative gain that ends the descent
_WELL_MET = 1e-3 * FEASIBLE  # the violation that it must then be within
_NEAR = 1e-5  # of a side; a step so short shows convergence
_ITERATIONS = 100  # at most
_ITERATIONS_PER_VARIABLE = 20  # and so many more
_RESTARTS = 2  # of B, after a line search that failed
_BACKTRACKS = 10  # in one line search


class Solution(NamedTuple):
    minimum: Minimum
    violation: float
    multipliers: Array
    converged: bool = True

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE


def sqp(oracle: Oracle, point: Point) -> Search[Solution]:
    """A local minimum under the constraints, or else a point of locally least violation."""
    task = oracle.task
    path, values = [point.x], [point.value]
    curvature: Array | None = None
    weights = multipliers = np.zeros(len(point.constraints))
    restarts, fresh, converged = 0, True, False
    for _ in range(_ITERATIONS + _ITERATIONS_PER_VARIABLE * task.dimension):
        gradient = yield from oracle.gradient(point)
        assert point.slopes is not None
        if curvature is None:
            stiffness = float(np.linalg.norm(gradient)) / _FIRST_STEP
            curvature, fresh = np.eye(task.dimension) * (stiffness or 1.0), True
        step = _step(oracle, point, point.constraints, curvature)
        better = None
        if step:
            multipliers, size = step.multipliers, float(np.abs(step.direction).max())
            missed = oracle.violation(point)
            negligible = size < _XTOL or abs(gradient @ step.direction) < _FTOL * abs(point.value)
            if negligible and (missed <= _WELL_MET or size < 1e-15):
                converged = True
                break
            weights = np.maximum(
                _WEIGHT_MARGIN * np.abs(multipliers), 0.5 * (weights + np.abs(multipliers))
            )
            better = yield from _backtrack(oracle, point, step, weights, curvature)
        if step is None or better is None:
            near = step is not None and np.abs(step.direction).max() < _NEAR and missed <= FEASIBLE
            # At a kink the model's step stays long, though no part of it gains.
            converged = step is not None and missed <= FEASIBLE and (near or not oracle.has_failed)
            if (
                near
                or restarts == _RESTARTS
                or (fresh and not oracle.use_central_differences(point))
            ):
                break
            curvature, weights, restarts, converged = None, 0 * weights, restarts + 1, False
            continue
        slopes = point.slopes
        yield from oracle.gradient(better)
        assert better.slopes is not None
        if not step.elastic:  # otherwise the multipliers are mere penalties
            change = np.concatenate([[1.0], multipliers]) @ (better.slopes - slopes)
            curvature = damped_bfgs_update(
                curvature, (better.x - point.x) / task.width, change, fresh
            )
            fresh = False
        point = better
        path.append(point.x)
        values.append(point.value)
    rises = point.value + np.abs(np.array(values) - point.value)  # the path may come from below
    minimum = minimum_from_path(np.array(path), rises, task.width)
    # A point that uses up the allowed violation gains this much, and still ties.
    tolerance = minimum.tolerance + feasibility_margin(multipliers)
    minimum = Minimum(minimum.x, minimum.value, tolerance, minimum.radius)
    return Solution(minimum, oracle.violation(point), multipliers, converged)


def _step(oracle: Oracle, point: Point, constraints: Array, curvature: Array) -> Step | None:
    assert point.slopes is not None
    place, equalities = oracle.task.fractions(point.x), oracle.equalities[: len(constraints)]
    return elastic_step(curvature, point.slopes, constraints, equalities, -place, 1 - place)


def _backtrack(
    oracle: Oracle, point: Point, step: Step, weights: Array, curvature: Array
) -> Search[Point | None]:
    """Backtrack until the value plus the weighted violations falls."""
    assert point.slopes is not None
    task, direction = oracle.task, step.direction

    def merit(at: Point) -> float:
        return (
            at.value + float(weights @ oracle.violations(at)) if at.value < math.inf else math.inf
        )

    linear = point.slopes @ direction
    left = violations(point.constraints + linear[1:], oracle.equalities)
    level = merit(point)
    predicted = point.value + linear[0] + weights @ left - level
    if not predicted < -EPSILON * abs(level) * (1e8 if step.elastic else 1):
        # Only rounding hides the gain of a last step that restores feasibility.
        trial = yield from oracle.at(task.clip(point.x + direction * task.width))
        worst = oracle.violation(point)
        closer = trial.value < math.inf and oracle.violation(trial) < worst / 2
        return trial if closer else None
    length = 1.0
    for attempt in range(_BACKTRACKS):
        trial = yield from oracle.at(task.clip(point.x + length * direction * task.width))
        if (rise := merit(trial) - level) <= _ARMIJO * length * predicted:
            return trial
        curved = rise < math.inf and trial.value - point.value < 0.5 * rise
        # The constraints' curvature can spoil a good step (Maratos): correct for it once.
        if not attempt and curved:
            again = _step(oracle, point, trial.constraints - linear[1:], curvature)
            if again and not again.elastic:
                trial = yield from oracle.at(task.clip(point.x + again.direction * task.width))
                if merit(trial) - level <= _ARMIJO * predicted:
                    return trial
        share = 0.5 * length * predicted / (length * predicted - rise)
        length *= min(share, _MOST_CUT) if share > _LEAST_CUT else _LEAST_CUT  # also if it is NaN
    return None


def damped_bfgs_update(curvature: Array, step: Array, change: Array, fresh: bool) -> Array:
    """Powell's damped BFGS update of the Lagrangian's Hessian."""
    image = curvature @ step
    modelled, seen = float(step @ image), float(step @ change)
    if not modelled > 0:
        return curvature
    if seen > 0 and (fresh or seen < modelled):  # follow the scale of what is seen
        scale = seen / modelled if fresh else max(seen / modelled, _LEAST_RESCALING)
        curvature, image, modelled = scale * curvature, scale * image, scale * modelled
    if seen < _DAMPING * modelled:
        share = (1 - _DAMPING) * modelled / (modelled - seen)
        change, seen = share * change + (1 - share) * image, _DAMPING * modelled
    updated: Array = curvature + np.outer(change, change / seen) - np.outer(image, image / modelled)
    return updated
