"""Boxes with a lower bound on the function in each, and the groups that they fall into.

The bound is the better of the natural interval extension and the mean value form,
f(c) - sum(max |df/dx| r), for the centre c and half-widths r (Moore 1966).
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.protocol import EPSILON, Array, Task

_MOST_SPLITS = 1000  # chosen: a limit on groups
_LEAST_FLOATS = 3  # derived: a side that is cut in three must hold more
_SLIVER = 1e-3  # chosen: of the longest side; one that is shorter is not cut


class Boxes(NamedTuple):
    lower: Array
    upper: Array
    lower_bound: Array
    middle: Array  # the value at the centre, or a bound above it
    axis: Array  # along which a cut should gain most
    multipliers: Array  # (k, m): of the constraints, in the Lagrangian that gave the bound

    def where(self, rows: Array) -> "Boxes":
        return Boxes(*(column[rows] for column in self))

    def replacing(self, rows: Array, parts: "Boxes") -> "Boxes":
        kept = self.where(np.delete(np.arange(len(self.lower)), rows))
        return Boxes(*map(np.concatenate, zip(kept, parts, strict=True)))


def centres_of(task: Task, lower: Array, upper: Array) -> Array:
    centres: Array = np.clip(lower + 0.5 * (upper - lower), lower, upper)
    return centres if task.integers is None else np.where(task.integers, np.floor(centres), centres)


def whole_box(task: Task) -> tuple[Array, Array]:
    """The corners, shape (1, n). A box of integers ends at integers."""
    margin = 0.0 if task.integers is None else 0.5 * task.integers
    return (task.lower + margin)[None], (task.upper - margin)[None]


def split(task: Task, boxes: Boxes, first: Array, second: Array) -> tuple[Array, Array]:
    """The corners of three parts of each box, the middle ones first. Some may be empty."""
    along, gap = np.arange(task.dimension) == boxes.axis[:, None], np.zeros(task.dimension)
    if task.integers is not None:
        first, second = (np.where(task.integers, np.floor(each), each) for each in (first, second))
        gap = 1.0 * task.integers
    starts = [
        np.where(along, edge, boxes.lower) for edge in (first + gap, boxes.lower, second + gap)
    ]
    ends = [np.where(along, edge, boxes.upper) for edge in (second, first, boxes.upper)]
    return np.vstack(starts), np.vstack(ends)


def divisible_shares(task: Task, lower: Array, upper: Array) -> Array:
    """Each side as a part of the whole box's; zero if floating point cannot cut it."""
    least = _LEAST_FLOATS * np.spacing(np.maximum(-lower, upper))
    return np.where(upper - lower > least, (upper - lower) / task.width, 0.0)


def best_axes(task: Task, lower: Array, upper: Array, gains: Array) -> Array:
    """The side that loosens the bound most, unless it is far shorter than another."""
    shares = divisible_shares(task, lower, upper)
    gains = gains * (shares > _SLIVER * shares.max(axis=1)[:, None])
    usable = np.isfinite(gains).all(axis=1) & (gains.sum(axis=1) > 0)
    axes: Array = np.where(usable[:, None], gains, shares).argmax(axis=1)
    return axes


def enclosed(task: Task, lower: Array, upper: Array) -> Boxes:
    """The better of the plain interval bound and the mean value form, on each box."""
    assert task.enclose
    low, _, down, up = task.enclose(lower, upper)
    # Where the function rises throughout, its least value is on the lower face. Unless that is
    # a bound, it belongs to the next box too.
    is_passed = ((down > 0) & (lower > task.lower) | (up < 0) & (upper < task.upper)).any(axis=1)
    lower, upper = np.where(up < 0, upper, lower), np.where(down > 0, lower, upper)
    centres = centres_of(task, lower, upper)
    both = task.enclose(np.vstack([lower, centres]), np.vstack([upper, centres]))
    count = len(lower)
    least, most = both.low[count:], both.high[count:]
    steepness = np.maximum(-both.slope_low, both.slope_high)[:count]
    reach = np.maximum(upper - centres, centres - lower)
    drops = np.where(reach > 0, steepness * reach, 0.0)
    drop = drops.sum(axis=1)
    # Twice the rounding error at the centre also covers that of computed values nearby.
    rounding = most - least + 4 * EPSILON * (task.dimension + 2) * (np.abs(least) + drop)
    mean_value = np.where(least < math.inf, least - drop - rounding, np.nan)
    lower_bound = np.fmax(
        np.fmax(mean_value, both.low[:count] - np.nan_to_num(most - least, posinf=0, neginf=0)), low
    )
    lower_bound[is_passed] = math.inf
    middle, axes = np.where(least < math.inf, most, math.inf), best_axes(task, lower, upper, drops)
    return Boxes(lower, upper, lower_bound, middle, axes, np.empty((count, 0)))


def separated(lower: Array, upper: Array) -> list[Array]:
    """The rows of boxes, split into groups at every gap across an axis."""
    waiting = [np.arange(len(lower))] * bool(len(lower))
    groups: list[Array] = []
    while waiting and len(groups) < _MOST_SPLITS:
        rows = waiting.pop()
        for axis in range(lower.shape[1]):
            rows = rows[lower[rows, axis].argsort(kind="stable")]
            reach = np.maximum.accumulate(upper[rows, axis])
            if len(gaps := np.flatnonzero(lower[rows[1:], axis] > reach[:-1])):
                waiting += np.split(rows, gaps + 1)
                break
        else:
            groups.append(rows)
    return groups + waiting
