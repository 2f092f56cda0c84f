"""The trust-region subproblem: minimize g's + s'Hs/2 where s'Ms <= radius^2, within bounds.

In a ball, the solution is s = -(H + mI)^-1 g for the least m >= 0 that makes it short enough and
H + mI positive semidefinite. m comes from Newton's method on 1/|s| (More and Sorensen 1983).
"""

import math

import numpy as np

from cenote.solvers.constrained.quadratic_program import Step, elastic_step
from cenote.solvers.protocol import Array

_SLACK = 1.01  # chosen: a radius is a guess, so a step may pass it by this factor
_NEWTON_STEPS = 20  # chosen: a limit; a few are the rule
_SQP_STEPS = 3  # chosen: on the models; each about squares the error in the constraints
_LEAST_CURVATURE = 0.01  # chosen: of |g| / radius, so that a linear objective's QP has a solution


def in_ball(gradient: Array, hessian: Array, radius: float) -> Array:
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = axes.T @ gradient / radius
    if not 0 < (scale := max(np.abs(slopes).max(), np.abs(curvatures).max())) < math.inf:
        return np.zeros(len(gradient))
    slopes, curvatures = slopes / scale, curvatures / scale
    shift = max(0.0, 1e-12 - curvatures[0], (np.abs(slopes) - curvatures).max())
    for _ in range(_NEWTON_STEPS):
        step = slopes / (curvatures + shift)
        if (length := math.sqrt(step @ step)) <= _SLACK:
            break
        shift += (length - 1) * length * length / (step @ (step / (curvatures + shift)))
    if curvatures[0] < -1e-12 and length < 1:  # the hard case: go on along the negative curvature
        step[0] = math.copysign(math.sqrt(1 - length * length + step[0] ** 2), step[0])
    solution: Array = -radius * axes @ step
    return solution


def in_box(
    gradient: Array, hessian: Array, metric: Array, radius: float, lower: Array, upper: Array
) -> Array:
    """Each variable that the step takes to a bound stays there, and the rest are solved again."""
    step = np.clip(np.zeros(len(gradient)), lower, upper)
    free = (lower < upper) & np.where(gradient > 0, lower < 0, upper > 0)
    while free.any():
        block, trial = np.ix_(free, free), step * ~free
        basis = np.linalg.inv(np.linalg.cholesky(metric[block])).T
        slopes = basis.T @ (gradient + hessian @ trial)[free]
        trial[free] = basis @ in_ball(slopes, basis.T @ hessian[block] @ basis, radius)
        if not (outside := (trial < lower) | (trial > upper)).any():
            return trial
        room = np.full(len(step), np.inf)
        room[outside] = (np.clip(trial, lower, upper) - step)[outside] / (trial - step)[outside]
        first = int(room.argmin())
        step = np.clip(step + room[first] * (trial - step), lower, upper)
        step[first], free[first] = np.clip(trial, lower, upper)[first], False
    return step


def under_constraints(
    values: Array, slopes: Array, hessians: Array, equalities: Array, lower: Array, upper: Array
) -> Step | None:
    """SQP on quadratic models, of the objective and then each constraint, in a box of steps."""
    size = slopes.shape[1]
    found = Step(np.zeros(size), np.zeros(len(equalities)), elastic=False)
    sides = np.maximum(upper - lower, 1e-12 * (upper - lower).max())
    for _ in range(_SQP_STEPS):
        step, bent = found.direction, hessians @ found.direction
        lagrangian = np.tensordot([1, *found.multipliers * (not found.elastic)], hessians, 1)
        here = (slopes + bent) * sides
        curvatures, axes = np.linalg.eigh(lagrangian * sides * sides[:, None])
        least = _LEAST_CURVATURE * np.linalg.norm(here[0]) + 1e-8 * np.abs(curvatures).max()
        curvature = (axes * np.maximum(curvatures, least or 1.0)) @ axes.T
        constraints = (values + (slopes + 0.5 * bent) @ step)[1:]
        room = (lower - step) / sides, (upper - step) / sides
        if not (move := elastic_step(curvature, here, constraints, equalities, *room)):
            return found if step.any() else None
        found = move._replace(direction=np.clip(step + sides * move.direction, lower, upper))
    return found
