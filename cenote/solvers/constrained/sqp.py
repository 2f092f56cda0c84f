"""Sequential quadratic programming (Han 1977; Powell 1978), within the box."""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.constrained.quadratic import solve_quadratic
from cenote.solvers.minima import minimum_from_path
from cenote.solvers.oracle import Point, Surface, positive_definite
from cenote.solvers.protocol import EPSILON, FEASIBLE, Array, Minimum, Search, violations

_FIRST_STEP = 0.5  # of the box, if no constraint is in the way
_ELASTICITY = 1e6


class Solution(NamedTuple):
    minimum: Minimum
    violation: float
    multipliers: Array

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE


class _Step(NamedTuple):
    direction: Array
    multipliers: Array
    elastic: bool  # the linearized constraints could not all be met


def sqp(surface: Surface, point: Point, xtol: float = 1e-9) -> Search[Solution]:
    """A local minimum under the constraints, or else a point of locally least violation."""
    task = surface.task
    path, values = [point.x], [point.value]
    curvature: Array | None = None
    weights = multipliers = np.zeros(len(point.constraints))
    restarts, fresh = 0, True
    for _ in range(100 + 20 * task.dimension):
        gradient = yield from surface.gradient(point)
        assert point.slopes is not None
        if curvature is None:
            stiffness = float(np.linalg.norm(gradient)) / _FIRST_STEP
            curvature, fresh = np.eye(task.dimension) * (stiffness or 1.0), True
        step = _step(surface, point, point.constraints, curvature)
        better = None
        if step:
            multipliers, size = step.multipliers, float(np.abs(step.direction).max())
            missed = float(surface.violations(point).max(initial=0.0))
            negligible = size < xtol or abs(gradient @ step.direction) < 1e-13 * abs(point.value)
            if negligible and (missed <= 1e-3 * FEASIBLE or size < 1e-15):
                break
            weights = np.maximum(1.5 * np.abs(multipliers), 0.5 * (weights + np.abs(multipliers)))
            better = yield from _advance(surface, point, step, weights, curvature)
        if step is None or better is None:
            near = step is not None and np.abs(step.direction).max() < 1e-5 and missed <= FEASIBLE
            if near or restarts == 2 or (fresh and not surface.sharpen(point)):
                break
            curvature, weights, restarts = None, 0 * weights, restarts + 1
            continue
        slopes = point.slopes
        yield from surface.gradient(better)
        assert better.slopes is not None
        if not step.elastic:  # otherwise the multipliers are mere penalties
            change = np.concatenate([[1.0], multipliers]) @ (better.slopes - slopes)
            curvature = _updated(curvature, (better.x - point.x) / task.width, change, fresh)
            fresh = False
        point = better
        path.append(point.x)
        values.append(point.value)
    rises = point.value + np.abs(np.array(values) - point.value)  # the path may come from below
    minimum = minimum_from_path(np.array(path), rises, task.width)
    # A point that uses up the allowed violation gains this much, and still ties.
    tolerance = minimum.tolerance + 2 * FEASIBLE * float(np.abs(multipliers).sum())
    minimum = Minimum(minimum.x, minimum.value, tolerance, minimum.radius)
    return Solution(minimum, float(surface.violations(point).max(initial=0.0)), multipliers)


def _step(surface: Surface, point: Point, constraints: Array, curvature: Array) -> _Step | None:
    """The quadratic model's step. Contradictory constraints are missed by as little as can be."""
    assert point.slopes is not None
    size, count = surface.task.dimension, len(constraints)
    place = surface.task.fractions(point.x)
    rows = np.vstack([point.slopes[1:], np.eye(size), -np.eye(size)])
    limits = np.concatenate([-constraints, 1 - place, place])
    equalities = np.concatenate([surface.equalities[:count], np.zeros(2 * size, dtype=bool)])
    if not all(np.isfinite(each).all() for each in (curvature, rows * rows, limits)):
        return None
    curvature = positive_definite(curvature, 1e-12)
    if solved := solve_quadratic(curvature, point.slopes[0], rows, limits, equalities):
        return _Step(solved[0], solved[1][:count], elastic=False)
    scales = np.linalg.norm(point.slopes[1:], axis=1) + np.abs(constraints) + 1e-300
    widened = np.eye(size + count) * _ELASTICITY * np.trace(curvature)
    widened[:size, :size] = curvature
    rows = np.hstack([rows, -np.eye(len(rows), count) * scales])
    solved = solve_quadratic(widened, np.pad(point.slopes[0], (0, count)), rows, limits, equalities)
    return _Step(solved[0][:size], solved[1][:count], elastic=True) if solved else None


def _advance(
    surface: Surface, point: Point, step: _Step, weights: Array, curvature: Array
) -> Search[Point | None]:
    """Backtrack until the value plus the weighted violations falls."""
    assert point.slopes is not None
    task, direction = surface.task, step.direction

    def merit(at: Point) -> float:
        return (
            at.value + float(weights @ surface.violations(at)) if at.value < math.inf else math.inf
        )

    linear = point.slopes @ direction
    left = violations(point.constraints + linear[1:], surface.equalities)
    level = merit(point)
    promised = point.value + linear[0] + weights @ left - level
    if not promised < -EPSILON * abs(level) * (1e8 if step.elastic else 1):
        # Only rounding hides the gain of a last step that restores feasibility.
        trial = yield from surface.at(task.clip(point.x + direction * task.width))
        worst = surface.violations(point).max(initial=0.0)
        closer = trial.value < math.inf and surface.violations(trial).max(initial=0.0) < worst / 2
        return trial if closer else None
    length = 1.0
    for attempt in range(10):
        trial = yield from surface.at(task.clip(point.x + length * direction * task.width))
        if (rise := merit(trial) - level) <= 1e-4 * length * promised:
            return trial
        curved = rise < math.inf and trial.value - point.value < 0.5 * rise
        # The constraints' curvature can spoil a good step (Maratos): correct for it once.
        if not attempt and curved:
            again = _step(surface, point, trial.constraints - linear[1:], curvature)
            if again and not again.elastic:
                trial = yield from surface.at(task.clip(point.x + again.direction * task.width))
                if merit(trial) - level <= 1e-4 * promised:
                    return trial
        share = 0.5 * length * promised / (length * promised - rise)
        length *= min(share, 0.5) if share > 0.1 else 0.1  # also if it overflowed to NaN
    return None


def _updated(curvature: Array, step: Array, change: Array, fresh: bool) -> Array:
    """Powell's damped BFGS update of the Lagrangian's Hessian."""
    image = curvature @ step
    modelled, seen = float(step @ image), float(step @ change)
    if not modelled > 0:
        return curvature
    if seen > 0 and (fresh or seen < modelled):  # follow the scale of what is seen
        scale = seen / modelled if fresh else max(seen / modelled, 0.5)
        curvature, image, modelled = scale * curvature, scale * image, scale * modelled
    if seen < 0.2 * modelled:
        share = 0.8 * modelled / (modelled - seen)
        change, seen = share * change + (1 - share) * image, 0.2 * modelled
    updated: Array = curvature + np.outer(change, change / seen) - np.outer(image, image / modelled)
    return updated
