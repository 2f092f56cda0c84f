"""Boxes under constraints: contracted to where those can be met, and bounded by a Lagrangian.

On a box with centre c, each function lies above its mean value form F(c) + sum(F'_i (x_i - c_i)).
Where it must stay below a limit, each term has only the room that the others leave, which cuts the
box (Hansen and Sengupta 1981). At a feasible point f >= L - 1e-6 sum|m|, for L = f + sum(m g) and
any multipliers m of the right signs. The mean value form of L is tight to second order at a
constrained minimum, where that of f is not. Each box improves its parent's multipliers.
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.branching.boxes import Boxes, best_axes, centres_of
from cenote.solvers.protocol import EPSILON, FEASIBLE, Array, Task


class _Ranges(NamedTuple):
    """On k boxes, of the objective and then each constraint."""

    low: Array  # (k, r)
    high: Array
    centre_low: Array
    centre_high: Array
    down: Array  # (k, r, n): the least slopes
    up: Array
    left: Array  # (k, 1, n): from the centre to the lower corner
    right: Array

    def terms(self, down: Array, up: Array) -> Array:
        """The least that each variable adds to a mean value form."""
        terms = np.fmin(down * self.right, up * self.left)
        return np.where(
            self.left < self.right, np.nan_to_num(terms, nan=-math.inf, neginf=-math.inf), 0.0
        )


def contracted(
    task: Task, lower: Array, upper: Array, multipliers: Array, guess: Array | None, cutoff: float
) -> Boxes:
    """No feasible point with a value up to `cutoff` is lost. An empty box has the bound +inf."""
    equalities = np.array([is_equality for _, is_equality in task.enclose_constraints or ()], bool)
    is_empty = (lower > upper).any(axis=1)
    lower = np.minimum(lower, upper)
    ranges = _ranges(task, lower, upper)
    if guess is not None:
        rival = np.broadcast_to(
            np.where(equalities, guess, np.maximum(guess, 0.0)), multipliers.shape
        )
        is_better = _lagrangian_bound(ranges, rival) > _lagrangian_bound(ranges, multipliers)
        multipliers = np.where(is_better[:, None], rival, multipliers)
    multipliers = _improved(ranges, multipliers, equalities)
    is_empty |= _is_infeasible(ranges, equalities)
    lower, upper = _narrowed(task, ranges, lower, upper, multipliers, equalities, cutoff)
    is_empty |= (lower > upper).any(axis=1)
    lower = np.minimum(lower, upper)

    ranges = _ranges(task, lower, upper)
    bounds = np.max(
        [
            ranges.low[:, 0],
            *(_lagrangian_bound(ranges, each) for each in (multipliers, 0 * multipliers)),
        ],
        axis=0,
    )
    bounds[is_empty | _is_infeasible(ranges, equalities)] = math.inf
    missed = np.maximum(ranges.centre_high[:, 1:], -ranges.centre_low[:, 1:] * equalities)
    is_met = (missed <= FEASIBLE).all(axis=1) & (ranges.centre_low < math.inf).all(axis=1)
    middle = np.where(is_met, ranges.centre_high[:, 0], math.inf)
    # Each function that is still in doubt votes for the sides over which it varies most.
    in_doubt = np.column_stack([np.ones(len(lower), bool), (ranges.high[:, 1:] > 0) | equalities])
    smears = np.where(in_doubt[..., None], -ranges.terms(ranges.down, ranges.up), 0.0)
    votes = (smears / (smears.sum(axis=2, keepdims=True) + 1e-300)).sum(axis=1)
    return Boxes(lower, upper, bounds, middle, best_axes(task, lower, upper, votes), multipliers)


def _ranges(task: Task, lower: Array, upper: Array) -> _Ranges:
    assert task.enclose
    centres, count = centres_of(task, lower, upper), len(lower)
    functions = [task.enclose, *(each for each, _ in task.enclose_constraints or ())]
    found = [each(np.vstack([lower, centres]), np.vstack([upper, centres])) for each in functions]
    low, high, down, up = (np.stack(part, axis=1) for part in zip(*found, strict=True))
    offsets = (lower - centres)[:, None], (upper - centres)[:, None]
    on_box, at_centre = (low[:count], high[:count]), (low[count:], high[count:])
    return _Ranges(*on_box, *at_centre, down[:count], up[:count], *offsets)


def _is_infeasible(ranges: _Ranges, equalities: Array) -> Array:
    missed = (ranges.low[:, 1:] > FEASIBLE) | ((ranges.high[:, 1:] < -FEASIBLE) & equalities)
    return np.asarray(missed.any(axis=1) | (ranges.low[:, 0] == math.inf))


def _scaled(weights: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """An interval times a number, where zero times anything is zero."""
    first, second = (np.where(weights == 0, 0.0, weights * end) for end in (low, high))
    return np.minimum(first, second), np.maximum(first, second)


def _combined(ranges: _Ranges, weights: Array) -> tuple[Array, Array, Array]:
    """For sums of the functions, shape (k, s, r): the least value at the centre, and the slopes."""
    low, high = ranges.centre_low[:, None], ranges.centre_high[:, None]
    # Twice the rounding error at the centre also covers that of computed values nearby.
    values = _scaled(weights, 2 * low - high, 2 * high - low)[0]
    down, up = _scaled(weights[..., None], ranges.down[:, None], ranges.up[:, None])
    rounding = 4 * EPSILON * (sum(ranges.down.shape[1:]) + 2)
    steepness = rounding * np.maximum(-down, up).sum(axis=2)
    value = values.sum(axis=2) - rounding * np.abs(values).sum(axis=2)
    value = np.where(np.isfinite(value), value, -math.inf)
    return value, down.sum(axis=2) - steepness, up.sum(axis=2) + steepness


def _with_objective(multipliers: Array) -> Array:
    return np.column_stack([np.ones(len(multipliers)), multipliers])[:, None]


def _lagrangian_bound(ranges: _Ranges, multipliers: Array) -> Array:
    value, down, up = _combined(ranges, _with_objective(multipliers))
    margin = FEASIBLE * np.abs(multipliers).sum(axis=1)
    bound: Array = (value + ranges.terms(down, up).sum(axis=2))[:, 0] - margin
    return bound


def _improved(ranges: _Ranges, multipliers: Array, equalities: Array) -> Array:
    """One sweep of coordinate ascent. The bound bends only where a slope of L changes sign."""
    multipliers, boxes = multipliers.copy(), np.arange(len(multipliers))
    for index, is_equality in enumerate(equalities):
        now, multipliers[:, index] = multipliers[:, index].copy(), 0.0
        _, down, up = _combined(ranges, _with_objective(multipliers))
        own = ranges.down[:, index + 1, None], ranges.up[:, index + 1, None]
        bends = np.nan_to_num(-(down + up) / (own[0] + own[1]), posinf=0.0, neginf=0.0)[:, 0]
        tried = np.column_stack([0 * now, now, bends if is_equality else np.maximum(bends, 0.0)])
        added = _scaled(tried[..., None], *own)
        ends = ranges.centre_low[:, index + 1, None], ranges.centre_high[:, index + 1, None]
        gains = _scaled(tried, *ends)[0] - FEASIBLE * np.abs(tried)
        gains += ranges.terms(down + added[0], up + added[1]).sum(axis=2)
        best = np.where(np.isfinite(gains), gains, -math.inf).argmax(axis=1)
        multipliers[:, index] = tried[boxes, best]
    return multipliers


def _narrowed(
    task: Task,
    ranges: _Ranges,
    lower: Array,
    upper: Array,
    multipliers: Array,
    equalities: Array,
    cutoff: float,
) -> tuple[Array, Array]:
    count, single = len(lower), np.eye(1 + len(equalities))
    rows = np.vstack([single, -single[1:][equalities]])
    weights = np.hstack([_with_objective(multipliers), np.broadcast_to(rows, (count, *rows.shape))])
    limits = np.full(weights.shape[:2], FEASIBLE)
    limits[:, 0], limits[:, 1] = cutoff + FEASIBLE * np.abs(multipliers).sum(axis=1), cutoff
    value, down, up = _combined(ranges, weights)
    terms = ranges.terms(down, up)
    total = terms.sum(axis=2)
    spare = limits - value - total
    spare += 4 * EPSILON * (task.dimension + 2) * (np.abs(limits) + np.abs(value) - total)
    room = np.nan_to_num(spare[..., None] + terms, nan=math.inf, posinf=math.inf)
    most = np.where(down > 0, room / np.where(room < 0, up, down), math.inf)
    least = np.where(up < 0, room / np.where(room < 0, down, up), -math.inf)
    centres = lower - ranges.left[:, 0]
    padding = 4 * np.spacing(np.maximum(np.abs(lower), np.abs(upper)))
    new_lower = np.fmax(lower, centres + np.fmax.reduce(least, axis=1) - padding)
    new_upper = np.fmin(upper, centres + np.fmin.reduce(most, axis=1) + padding)
    if task.integers is not None:
        new_lower = np.where(task.integers, np.ceil(new_lower), new_lower)
        new_upper = np.where(task.integers, np.floor(new_upper), new_upper)
    # A variable goes to a face if that lowers the objective and harms no constraint.
    harms_down = np.where(
        equalities[:, None], np.maximum(ranges.up, -ranges.down)[:, 1:], -ranges.down[:, 1:]
    )
    harms_up = np.where(equalities[:, None], harms_down, ranges.up[:, 1:])
    falls = (ranges.down[:, 0] > 0) & (harms_down <= 0).all(axis=1)
    rises = (ranges.up[:, 0] < 0) & (harms_up <= 0).all(axis=1)
    is_kept = new_lower <= new_upper
    return np.where(rises & is_kept, new_upper, new_lower), np.where(
        falls & is_kept, new_lower, new_upper
    )
