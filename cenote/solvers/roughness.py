"""Measuring how rough values are, from a few points very close together (More and Wild 2011).

Over so short a way a smooth function is straight, so its second difference is all error:
f(x) - 2 f(x + h) + f(x + 2h) has six times the variance of one value. With an error e and a
curvature c, the best step for a forward difference is about 2 sqrt(e / c) (the same, 2012).
"""

import math
from fractions import Fraction

import numpy as np

from cenote.solvers.protocol import EPSILON, Answer, Array, Request, Search, Task

_SPACING = 1e-7  # derived: of a side; curvature then adds about as much as rounding does
_STRAIGHT = 1e-3  # chosen: of the first differences; a second one that is smaller is harmless
_ROUNDINGS = 100  # chosen: an error within so many is only floating point's
_WIDE = 0.05  # chosen: of a side, over which curvature is measured; no difference is wider
_BENT, _CLEAR = 10, 100  # chosen, in errors: a bend that can be seen; a rise that gives two digits
_WIDER = (1, 30, 1e3, 3e4)  # chosen: spacings at which values that seem flat are tried
_FEW_DIGITS, _MOST_TRIALS = 6, 10_000  # chosen: of an instrument's reading; of a count
FLAT = math.inf  # the values did not change at all, so their error is larger than can be seen


def probe_points(task: Task, x: Array, spacing: float | Array = _SPACING) -> Array:
    """Two points in line with `x`, inward in every variable that is not an integer."""
    sizes = 1 + np.random.default_rng(task.seed).random(task.dimension)
    move = np.maximum(spacing * task.width, 2 * np.spacing(np.abs(x))) * sizes
    move *= np.where(x < task.centre, 1, -1) * (1 if task.integers is None else ~task.integers)
    return task.clip(x + np.outer([1, 2], (x + move) - x))  # two equal steps, as floats go


def errors_in(table: Array) -> Array:
    """For each column of three outputs in line, its error: 0 if it is smooth, or `FLAT`."""
    first, second = np.diff(table, axis=0)
    bend, rise = np.abs(second - first), np.maximum(np.abs(first), np.abs(second))
    rough = bend > _STRAIGHT * rise + _ROUNDINGS * EPSILON * np.abs(table[0])
    rough &= np.abs(second - 3 * first) > _STRAIGHT * rise  # or it is a parabola from its vertex
    errors = np.where(rough, np.maximum(bend / math.sqrt(6), rise / 2), 0.0)
    # A large constant leaves a rise only a few digits, however straight it looks.
    rounding = EPSILON * np.abs(table[0])
    errors = np.maximum(errors, np.where(_STRAIGHT * rise < rounding, rounding, 0.0))
    return np.where(rise == 0, FLAT, np.where(np.isfinite(errors), errors, 0.0))


def outputs_at(task: Task, points: Array) -> Search[Array]:
    return outputs_in(task, (yield Request(points)))


def outputs_in(task: Task, answer: Answer) -> Array:
    """In each row, the value and then any constraints."""
    if answer.constraints is None or not task.constrained:
        return answer.values[:, None]
    return np.column_stack([answer.values, answer.constraints])


def difference_step(task: Task, x: Array, outputs: Array, errors: Array) -> Search[float]:
    """The step, as a fraction of each side, that suits the roughest of the outputs at `x`."""
    points = probe_points(task, x, _WIDE / math.sqrt(task.dimension))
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
        table = np.vstack(
            [outputs, (yield from outputs_at(task, probe_points(task, x, _SPACING * widening)))]
        )
        if (errors := errors_in(table))[0] < FLAT:
            break
    if not 0 < errors[0] < FLAT:
        return 0.0
    return (yield from difference_step(task, x, outputs, errors))


def could_tie_by_chance(value: float) -> bool:
    """Whether a value could be a reading or a share of a count, of which two may well agree."""
    share = float(Fraction(value).limit_denominator(_MOST_TRIALS))
    return float(f"{value:.{_FEW_DIGITS}g}") == value or math.isclose(share, value, rel_tol=1e-14)
