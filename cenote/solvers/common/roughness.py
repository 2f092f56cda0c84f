"""Measuring how rough values are, from a few points very close together (More and Wild 2011).

Over so short a way a smooth function is straight, so its second difference is all error. With an
error e and a curvature c, the best step for a forward difference is about 2 sqrt(e / c) (the
same, 2012).
"""

import math
from fractions import Fraction

import numpy as np

from cenote.solvers.protocol import EPSILON, Answer, Array, Request, Search, Task

_SPACING = 1e-7  # derived: of a side; curvature then adds about as much as rounding does
# Rounded values often rise equally in two equal steps, and so look straight.
_UNEVEN = (89, 144, 55)  # derived: steps in the golden ratio, which whole numbers match worst
_STRAIGHT = 1e-3  # chosen: of the first differences; a second one that is smaller may be curvature
_SMOOTH = 1e-5  # derived: the same; with less error, the oracle's differences have three digits
_ROUNDINGS = 100  # chosen: an error within so many is only floating point's
_WIDE = 0.05  # chosen: of a side, over which curvature is measured; no difference is wider
_BENT = 10  # chosen: errors in a second difference that shows curvature
_CLEAR = 100  # chosen: errors in a rise that gives a slope to two digits
_WIDER = (1, 30, 1e3, 3e4)  # chosen: spacings at which values that seem flat are tried
_FEW_DIGITS = 6  # chosen: of an instrument's reading
_MOST_TRIALS = 10_000  # chosen: of a count, whose shares may agree by chance
FLAT = math.inf  # the values did not change at all, so their error is larger than can be seen


def points_in_line(
    task: Task, x: Array, spacing: float | Array, steps: tuple[int, ...] = (1, 1)
) -> Array:
    """Steps from `x`, in that proportion, inward in every variable that is not an integer."""
    sizes = 1 + np.random.default_rng(task.seed).random(task.dimension)
    unit = np.maximum(spacing * task.width / steps[0], 2 * np.spacing(np.abs(x))) * sizes
    unit *= np.where(x < task.centre, 1, -1) * (1 if task.integers is None else ~task.integers)
    return task.clip(x + np.outer(np.cumsum(steps), (x + unit) - x))  # exactly, as floats go


def probe_points(task: Task, x: Array, widening: float = 1) -> Array:
    return points_in_line(task, x, _SPACING * widening, _UNEVEN)


def errors_in(table: Array) -> Array:
    """For each column of outputs at a point and two or three of its `probe_points`, its error.

    That is 0 if it is smooth, and `FLAT` if it is constant.
    """
    first, second, rise, bend = _differences(table)
    rounding = EPSILON * np.abs(table[0])
    rough = bend > _STRAIGHT * rise + _ROUNDINGS * rounding
    ratio = _UNEVEN[1] / _UNEVEN[0]
    rough &= np.abs(second - (2 + ratio) * first) > _STRAIGHT * rise  # or it is a vertex
    errors = np.where(rough, np.maximum(bend, rise) / 2, 0.0)
    if len(table) > 3:
        twist = _off_polynomial(table)
        errors = np.maximum(errors, twist * (twist > _SMOOTH * rise + _ROUNDINGS * rounding))
    # A large constant leaves a rise only a few digits, however straight it looks.
    errors = np.maximum(errors, np.where(_STRAIGHT * rise < rounding, rounding, 0.0))
    return np.where(rise == 0, FLAT, np.where(np.isfinite(errors), errors, 0.0))


def is_doubtful(table: Array) -> bool:
    """Whether a slight bend could be curvature or error, which one more point would tell."""
    if len(table) > 3:
        return False
    *_, rise, bend = _differences(table)
    is_bent = bend > _SMOOTH * rise + _ROUNDINGS * EPSILON * np.abs(table[0])
    return bool((is_bent & (errors_in(table) == 0)).any())


def _differences(table: Array) -> tuple[Array, Array, Array, Array]:
    """The first two rises, as over steps of equal length; the larger size; and their difference."""
    first, second = np.diff(table[:3], axis=0) * _UNEVEN[0] / np.array(_UNEVEN[:2])[:, None]
    return first, second, np.maximum(np.abs(first), np.abs(second)), np.abs(second - first)


def _off_polynomial(table: Array) -> Array:
    """The highest divided difference, scaled to have the standard deviation of one value."""
    places = np.cumsum((0, *_UNEVEN))[: len(table)]
    weights = 1 / (places[:, None] - places + np.eye(len(places))).prod(axis=1)
    distances: Array = np.abs(weights @ (table - table[0])) / np.linalg.norm(weights)
    return distances


def outputs_at(task: Task, points: Array) -> Search[Array]:
    return outputs_in(task, (yield Request(points)))


def outputs_in(task: Task, answer: Answer) -> Array:
    """In each row, the value and then any constraints."""
    if answer.constraints is None or not task.constrained:
        return answer.values[:, None]
    return np.column_stack([answer.values, answer.constraints])


def difference_step(task: Task, x: Array, outputs: Array, errors: Array) -> Search[float]:
    """The step, as a fraction of each side, that suits the roughest of the outputs at `x`."""
    points = points_in_line(task, x, _WIDE / math.sqrt(task.dimension))
    near, far = yield from outputs_at(task, points)
    bends = np.abs(outputs - 2 * near + far)
    if not np.isfinite(bends).all():
        return _WIDE
    # A straight output has no best step. It is given one over which it rises far above its error.
    is_straight = bends < _BENT * errors
    ratios = np.where(
        is_straight, _CLEAR * errors / np.abs(near - outputs), 2 * np.sqrt(errors / bends)
    )
    length = np.linalg.norm((points[0] - x) / task.width)
    return min(float(length * np.nan_to_num(ratios[errors > 0], nan=1.0).max(initial=0.0)), _WIDE)


def step_for(task: Task, x: Array, value: float) -> Search[float]:
    """The finite difference that the values near `x` need; zero if they are smooth."""
    outputs = np.array([value])
    for widening in _WIDER:
        points = probe_points(task, x, widening)
        table = np.vstack([outputs, (yield from outputs_at(task, points[:2]))])
        if is_doubtful(table):
            table = np.vstack([table, (yield from outputs_at(task, points[2:]))])
        if (errors := errors_in(table))[0] < FLAT:
            break
    if not 0 < errors[0] < FLAT:
        return 0.0
    return (yield from difference_step(task, x, outputs, errors))


def could_tie_by_chance(value: float) -> bool:
    """Whether a value could be a reading or a share of a count, of which two may well agree."""
    share = float(Fraction(value).limit_denominator(_MOST_TRIALS))
    return float(f"{value:.{_FEW_DIGITS}g}") == value or math.isclose(share, value, rel_tol=1e-14)
