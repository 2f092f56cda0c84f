"""Boxes with a lower bound on the function in each, and the groups that they fall into.

The bound is the better of the natural interval extension and the mean value form,
f(c) - sum(max |df/dx| r), for the centre c and half-widths r (Moore 1966).
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.protocol import EPSILON, Array, Task

_MOST_SPLITS = 1000  # chosen: a limit on groups
_SLIVER = 1e-3  # chosen: of the longest side; one that is shorter is not cut


class Boxes(NamedTuple):
    lower: Array
    upper: Array
    lower_bound: Array
    middle: Array  # the value at the centre, or a bound above it
    axis: Array  # along which a cut should gain most

    def where(self, rows: Array) -> "Boxes":
        return Boxes(*(column[rows] for column in self))

    @property
    def centres(self) -> Array:
        centres: Array = self.lower + 0.5 * (self.upper - self.lower)
        return centres


def enclosed(task: Task, lower: Array, upper: Array) -> Boxes:
    """The better of the plain interval bound and the mean value form, on each box."""
    assert task.enclose
    low, _, down, up = task.enclose(lower, upper)
    # Where the function rises throughout, its least value is on the lower face.
    lower, upper = np.where(up < 0, upper, lower), np.where(down > 0, lower, upper)
    centres = np.clip(lower + 0.5 * (upper - lower), lower, upper)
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
    shares = (upper - lower) / task.width
    # The side that loosens the bound most is cut, unless it is far shorter than another.
    usable = np.isfinite(drops).all(axis=1) & (drop > 0)
    gains = np.where(
        usable[:, None], drops * (shares > _SLIVER * shares.max(axis=1)[:, None]), shares
    )
    return Boxes(
        lower, upper, lower_bound, np.where(least < math.inf, most, math.inf), gains.argmax(axis=1)
    )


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
