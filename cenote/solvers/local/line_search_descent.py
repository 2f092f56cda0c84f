"""Line-search descent within bounds: the one loop behind every gradient method.

x becomes P(x + a d), for a search direction d in the variables that no bound holds, a step length a
from the Wolfe search, and the projection P onto the box (Nocedal and Wright 2006, chapter 3).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cenote.solvers.common.minima import minimum_from_path
from cenote.solvers.common.oracle import Oracle, Point
from cenote.solvers.local.search_directions import SearchDirection, quasi_newton
from cenote.solvers.local.wolfe import wolfe_search
from cenote.solvers.protocol import EPSILON, TINY, Array, Minimum, Search

# Tuned by hand on Barron's 13 problems and on BBOB instances 3 to 7. Steps are fractions of a side.
FIRST_STEP = 0.02  # short, so as to stay in the basin of the start
FINE = 1e-11  # at which a descent has done all it can
COARSE = 1e-6  # enough to tell minima apart
_SHORT = 1e3  # times xtol: a step so short does not show that the model is good
_STALL = 30  # iterations over which a stall is judged
_STALL_REACH = 10  # xtols; a descent that moves less in that time has stalled
_STALL_GAIN = 100  # roundings; so has one that gains less
_ITERATIONS = 2000  # chosen: a limit
_ITERATIONS_PER_VARIABLE = 200  # chosen: and so many more
_LEAST_COSINE = 1e-12  # derived: between s and y; nearer to zero, rounding decides its sign

# Given the current point and the decrease to be expected of a step, whether to give up.
EarlyTermination = Callable[[Point, float], bool]


class DescentResult(NamedTuple):
    minimum: Minimum
    converged: bool  # False if the descent was given up on the way


def descend(
    oracle: Oracle,
    point: Point,
    rule: SearchDirection | None = None,
    *,
    xtol: float = FINE,
    first_step: float = FIRST_STEP,
    iterations: int | None = None,
    terminate_early: EarlyTermination | None = None,
) -> Search[DescentResult]:
    """Go down from a point that has a value, until steps are shorter than `xtol`."""
    task = oracle.task
    rule = rule or quasi_newton(task.dimension)
    path, values, converged = [point.x], [point.value], False
    reach, retried = first_step, False
    for _ in range(iterations or _ITERATIONS + _ITERATIONS_PER_VARIABLE * task.dimension):
        gradient = yield from oracle.gradient(point)
        free = ~np.where(gradient > 0, point.x <= task.lower, point.x >= task.upper)
        if (steepest := float(np.abs(gradient * free).max())) < TINY:
            converged = True
            break
        yield from rule.prepare(oracle, point)
        direction = _downhill(rule.direction(gradient, free), gradient)
        informed = direction is not None
        if direction is None:
            direction = gradient * free * (-reach / steepest)
        expected = -0.5 * float(gradient @ direction)
        promise = max(expected, values[-2:][0] - point.value) if informed else math.inf
        if terminate_early and terminate_early(point, promise):
            break
        # One short step may come from a poor model; the last one taken must be short too.
        arrived = informed and np.abs(direction).max() < xtol and reach < _SHORT * xtol
        lower = None
        if not arrived and expected > 0.25 * EPSILON * abs(point.value):
            lower = yield from wolfe_search(
                oracle, point, direction, rule.curvature_constant, 0.1 * xtol
            )
        if lower is None or _has_stalled(values, path, task.width, xtol):
            if xtol < COARSE and oracle.use_central_differences(point):
                continue
            if not arrived and lower is None and informed and not retried:
                rule.reset()
                retried = True
                continue
            converged = True
            break
        step = (lower.x - point.x) / task.width
        change = (yield from oracle.gradient(lower)) - gradient
        change = np.where(free | (step != 0), change, 0.0)
        if step @ change > _LEAST_COSINE * math.sqrt((step @ step) * (change @ change)):
            rule.update(step, change)
        point, reach = lower, float(np.abs(step).max())
        retried &= reach < _SHORT * xtol
        path.append(point.x)
        values.append(point.value)
    return DescentResult(minimum_from_path(np.array(path), np.array(values), task.width), converged)


def _downhill(direction: Array | None, gradient: Array) -> Array | None:
    return direction if direction is not None and -math.inf < gradient @ direction < 0 else None


def _has_stalled(values: list[float], path: list[Array], width: Array, xtol: float) -> bool:
    if len(values) <= _STALL:
        return False
    still = float(np.abs((path[-1] - path[-_STALL]) / width).max()) < _STALL_REACH * xtol
    return still or values[-_STALL] - values[-1] < _STALL_GAIN * EPSILON * abs(values[-1])
