"""Descent within bounds: the one loop behind every gradient method."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cenote.solvers.local.steering import Steering, quasi_newton
from cenote.solvers.local.stride import stride
from cenote.solvers.minima import minimum_from_path
from cenote.solvers.oracle import Point, Surface
from cenote.solvers.protocol import EPSILON, TINY, Array, Minimum, Search

FIRST_STEP = 0.02  # as a share of the sides
FINE = 1e-11  # steps, as a share of the sides, at which a descent has done all it can
ROUGH = 1e-6  # enough to tell minima apart and to see which tie
_CRAWL = 30  # iterations over which a lack of progress is judged

# Given the current point and the decrease to be expected of a step, whether to give up.
Doubt = Callable[[Point, float], bool]


class Arrival(NamedTuple):
    minimum: Minimum
    settled: bool  # False if the descent was given up on the way


def descend(
    surface: Surface,
    point: Point,
    steering: Steering | None = None,
    *,
    xtol: float = FINE,
    first_step: float = FIRST_STEP,
    iterations: int | None = None,
    doubt: Doubt | None = None,
) -> Search[Arrival]:
    """Go down from a point that has a value, until steps are shorter than `xtol`."""
    task = surface.task
    steering = steering or quasi_newton(task.dimension)
    path, values, settled = [point.x], [point.value], False
    reach, retried = first_step, False
    for _ in range(iterations or 2000 + 200 * task.dimension):
        gradient = yield from surface.gradient(point)
        free = ~np.where(gradient > 0, point.x <= task.lower, point.x >= task.upper)
        if (steepest := float(np.abs(gradient * free).max())) < TINY:
            settled = True
            break
        yield from steering.study(surface, point)
        direction = _downhill(steering.direction(gradient, free), gradient)
        informed = direction is not None
        if direction is None:
            direction = gradient * free * (-reach / steepest)
        expected = -0.5 * float(gradient @ direction)
        if doubt and doubt(
            point, max(expected, values[-2:][0] - point.value) if informed else math.inf
        ):
            break
        # One short step may come from a poor model; the last one taken must be short too.
        arrived = informed and np.abs(direction).max() < xtol and reach < 1e3 * xtol
        lower = None
        if not arrived and expected > 0.25 * EPSILON * abs(point.value):
            lower = yield from stride(surface, point, direction, steering.slack, 0.1 * xtol)
        if lower is None or _crawling(values, path, task.width, xtol):
            if xtol < ROUGH and surface.sharpen(point):
                continue
            if not arrived and lower is None and informed and not retried:
                steering.forget()
                retried = True
                continue
            settled = True
            break
        step = (lower.x - point.x) / task.width
        change = (yield from surface.gradient(lower)) - gradient
        change = np.where(free | (step != 0), change, 0.0)
        if step @ change > 1e-12 * math.sqrt((step @ step) * (change @ change)):
            steering.learn(step, change)
        point, reach = lower, float(np.abs(step).max())
        retried &= reach < 1e3 * xtol
        path.append(point.x)
        values.append(point.value)
    return Arrival(minimum_from_path(np.array(path), np.array(values), task.width), settled)


def _downhill(direction: Array | None, gradient: Array) -> Array | None:
    return direction if direction is not None and -math.inf < gradient @ direction < 0 else None


def _crawling(values: list[float], path: list[Array], width: Array, xtol: float) -> bool:
    if len(values) <= _CRAWL:
        return False
    still = float(np.abs((path[-1] - path[-_CRAWL]) / width).max()) < 10 * xtol
    return still or values[-_CRAWL] - values[-1] < 100 * EPSILON * abs(values[-1])
