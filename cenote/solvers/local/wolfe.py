"""A line search for Wolfe's conditions, on a path that is projected onto the box.

    f(x + a d) <= f(x) + c1 a g'd     and     |g(x + a d)'d| <= c2 |g'd|

It brackets and then zooms by cubic interpolation (Nocedal and Wright 2006, algorithms 3.5 and 3.6).
Without exact gradients, a trial's slope is that of a parabola, which saves n evaluations.
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.common.oracle import Oracle, Point
from cenote.solvers.line.line_steps import cubic_vertex
from cenote.solvers.protocol import EPSILON, Array, Search

_ARMIJO = 1e-4  # cited: c1 (Nocedal and Wright, section 3.1)
LOOSE = 0.9  # cited: c2 for quasi-Newton steps
TIGHT = 0.1  # cited: c2 for conjugate gradients
_TRIALS = 20  # chosen: a limit, which halving a step to a millionth would reach
# Tuned by hand on Barron's 13 problems and on BBOB instances 3 to 7.
_LEAST_GROWTH = 1.1  # of a step that is too short
_BLIND_GROWTH = 4.0  # where interpolation gives no estimate
_MOST_GROWTH = 10.0  # so that a poor estimate does not leave the basin
_LEAST_ZOOM = 0.1  # of the way across a bracket, for the next trial
_BLIND_ZOOM = 0.3  # where interpolation gives no estimate
_MOST_ZOOM = 0.7  # so that the bracket shrinks
_SHORT_OF = 0.9  # of a step that failed: a breakpoint before this is tried next
_LADDER = (1.0, 0.3, 3.0, 0.1)  # the lengths that a batch tries first
_SHARE_OF_BATCH = 3  # they take one such part of it


class _Trial(NamedTuple):
    length: float
    point: Point
    slope: float  # measured, or else that of the parabola through the previous best


def wolfe_search(
    oracle: Oracle, origin: Point, direction: Array, c2: float, shortest: float
) -> Search[Point | None]:
    """A lower point that meets the curvature constant `c2`; None if there is no lower one.

    Steps under `shortest`, as a fraction of the sides, are not tried.
    """
    task = oracle.task
    assert origin.slopes is not None
    gradient, move = origin.slopes[0], direction * task.width
    slope, size = float(gradient @ direction), float(np.abs(direction).max())
    best, beyond = _Trial(0.0, origin, slope), None
    length = min(1.0, 1.0 / size)
    if (rungs := oracle.breadth // _SHARE_OF_BATCH) > 1:
        lengths = length * np.array(_LADDER[:rungs])
        values = yield from oracle.look_ahead(task.clip(origin.x + lengths[:, None] * move))
        length = float(lengths[values.argmin()] if values.min() < origin.value else lengths.min())
    for _ in range(_TRIALS):
        unprojected = origin.x + length * move
        x = task.clip(unprojected)
        if (x == best.point.x).all():
            break
        point = yield from oracle.at(x)
        span, rise = length - best.length, point.value - best.point.value
        if point.slopes is None:
            trial = _Trial(length, point, 2 * rise / span - best.slope)
        else:
            trial = _Trial(length, point, float(point.slopes[0] @ (direction * (x == unprojected))))
        predicted = float(gradient @ ((x - origin.x) / task.width))
        if rise < 0 and point.value <= origin.value + _ARMIJO * predicted:
            # A quasi-Newton update needs only that the slope has risen, which also suits kinks.
            if abs(trial.slope) <= c2 * -slope or (c2 == LOOSE and trial.slope > 0):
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
        length = _zoom(best, beyond)
        gap = abs(beyond.length - best.length)
        if gap * size < shortest or gap * -slope < EPSILON * abs(origin.value):
            break
        if not best.length and (x != unprojected).any():
            length = max(
                length, _first_breakpoint(oracle, origin.x, move, _SHORT_OF * beyond.length)
            )
    return best.point if best.length else None


def _growth(first_slope: float, slope: float) -> float:
    flattening = 1 - slope / first_slope
    return (
        min(max(_LEAST_GROWTH, 1 / flattening), _MOST_GROWTH) if flattening > 0 else _BLIND_GROWTH
    )


def _zoom(best: _Trial, beyond: _Trial) -> float:
    span, rise = beyond.length - best.length, beyond.point.value - best.point.value
    part = math.nan
    if rise < math.inf:
        part = cubic_vertex(span, rise, best.slope, beyond.slope) / span
        if math.isnan(part) and rise > best.slope * span:
            part = -0.5 * best.slope * span / (rise - best.slope * span)
    return best.length + span * (
        min(max(part, _LEAST_ZOOM), _MOST_ZOOM) if part == part else _BLIND_ZOOM
    )


def _first_breakpoint(oracle: Oracle, x: Array, move: Array, limit: float) -> float:
    """The length at which the path first bends, if below `limit`. Stopping short would jam."""
    bounds = np.where(move > 0, oracle.task.upper, oracle.task.lower)
    moving = (move != 0) & (bounds != x)
    first = float(((bounds - x)[moving] / move[moving]).min(initial=math.inf))
    return first * (1 + 1e-9) if first < limit else 0.0
