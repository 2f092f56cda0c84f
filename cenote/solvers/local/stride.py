"""The line search of a descent: Wolfe's conditions on a path that bends along the box."""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.line.steps import cubic_vertex
from cenote.solvers.oracle import Point, Surface
from cenote.solvers.protocol import EPSILON, Array, Search

_TRIALS = 20
_SUFFICIENT = 1e-4  # Armijo's share of the promised decrease


class _Trial(NamedTuple):
    length: float
    point: Point
    slope: float  # measured, or else that of the parabola through the previous best


def stride(
    surface: Surface, origin: Point, direction: Array, slack: float, shortest: float
) -> Search[Point | None]:
    """A lower point where at most `slack` of the slope is left; None if there is none.

    Steps under `shortest`, as a share of the sides, are not tried.
    """
    task = surface.task
    assert origin.slopes is not None
    gradient, move = origin.slopes[0], direction * task.width
    slope, size = float(gradient @ direction), float(np.abs(direction).max())
    best, beyond = _Trial(0.0, origin, slope), None
    length = min(1.0, 1.0 / size)
    for _ in range(_TRIALS):
        unbent = origin.x + length * move
        x = task.clip(unbent)
        if (x == best.point.x).all():
            break
        point = yield from surface.at(x)
        span, rise = length - best.length, point.value - best.point.value
        if point.slopes is None:
            trial = _Trial(length, point, 2 * rise / span - best.slope)
        else:
            trial = _Trial(length, point, float(point.slopes[0] @ (direction * (x == unbent))))
        promised = float(gradient @ ((x - origin.x) / task.width))
        if rise < 0 and point.value <= origin.value + _SUFFICIENT * promised:
            # A quasi-Newton update needs only that the slope has risen, which also suits kinks.
            if abs(trial.slope) <= slack * -slope or (slack > 0.5 and trial.slope > 0):
                return point
            if trial.slope * span > 0:
                beyond = best
            best = trial
        elif best.length and point.slopes is None:
            break  # estimated slopes are too rough to go on with
        else:
            beyond = trial
        if beyond is None:
            length = best.length * _growth(slope, best.slope)
            continue
        length = _between(best, beyond)
        gap = abs(beyond.length - best.length)
        if gap * size < shortest or gap * -slope < EPSILON * abs(origin.value):
            break
        if not best.length and (x != unbent).any():
            length = max(length, _first_wall(surface, origin.x, move, 0.9 * beyond.length))
    return best.point if best.length else None


def _growth(first_slope: float, slope: float) -> float:
    flattening = 1 - slope / first_slope
    return max(1.1, 1 / flattening) if flattening > 0.1 else 10.0 if flattening > 0 else 4.0


def _between(best: _Trial, beyond: _Trial) -> float:
    span, rise = beyond.length - best.length, beyond.point.value - best.point.value
    share = math.nan
    if rise < math.inf:
        share = cubic_vertex(span, rise, best.slope, beyond.slope) / span
        if math.isnan(share) and rise > best.slope * span:
            share = -0.5 * best.slope * span / (rise - best.slope * span)
    return best.length + span * (min(max(share, 0.1), 0.7) if share == share else 0.3)


def _first_wall(surface: Surface, x: Array, move: Array, limit: float) -> float:
    """The length at which the path first bends, if below `limit`. Stopping short would jam."""
    walls = np.where(move > 0, surface.task.upper, surface.task.lower)
    moving = (move != 0) & (walls != x)
    first = float(((walls - x)[moving] / move[moving]).min(initial=math.inf))
    return first * (1 + 1e-9) if first < limit else 0.0
