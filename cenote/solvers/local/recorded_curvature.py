"""Recovering a descent's curvature from the evaluations of an earlier one.

Its gradients are among them, given or as differences. The steps between those, and the changes of
the gradient, give a new quasi-Newton rule the updates that the old one had.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cenote.solvers.local.search_directions import SearchDirection
from cenote.solvers.protocol import Array, Task

_DIFFERENCE = 1e-5  # chosen: of a side; a longer step along an axis is no finite difference
_MOST_STEPS = 300  # chosen: the latest that are used, which bounds the cost
_FEWEST_STEPS = 2  # chosen: fewer may be chance
_SINCE = 3  # chosen: gradients' worth of lower points that may have come after the last step


class _Iterate(NamedTuple):
    x: Array
    value: float
    gradient: Array  # per whole side
    difference: float  # its step, or 0


class RecordedCurvature:
    """The known steps that led to the best point, or close to it."""

    def __init__(self, task: Task) -> None:
        self._pairs: list[tuple[Array, Array]] = []
        self.difference = 0.0  # the step of its first differences, which suited the values
        if task.known is None or task.noisy or task.constrained or task.integers is not None:
            return
        iterates = list(_iterates(task))
        if not iterates:
            return
        # Its next line search and differences may have found lower points, but no more than that.
        if np.count_nonzero(task.known[1].values < iterates[-1].value) > _SINCE * (
            task.dimension + 1
        ):
            return
        self.difference = iterates[0].difference
        for before, after in pairwise(iterates[-_MOST_STEPS:]):
            step, change = (after.x - before.x) / task.width, after.gradient - before.gradient
            if step @ change > 0:
                self._pairs.append((step, change))

    def __bool__(self) -> bool:
        return len(self._pairs) >= _FEWEST_STEPS

    def apply_to(self, rule: SearchDirection) -> SearchDirection:
        """Only the first rule gets the updates, since later descents are elsewhere."""
        for pair in self._pairs:
            rule.update(*pair)
        self._pairs = []
        return rule


def _iterates(task: Task) -> Iterator[_Iterate]:
    """Each point whose gradient is known, and that was the lowest of those so far."""
    assert task.known
    (points, answer), size, lowest = task.known, task.dimension, np.inf
    values, axes = answer.values, np.arange(task.dimension)
    is_given: Array = np.zeros(len(values), bool)
    if answer.gradients is not None:
        is_given = np.isfinite(answer.gradients.sum(axis=1))
    # Before forward differences stands their point, from which the next differs in its first place.
    is_before = np.append((points[1:] != points[:-1]).sum(axis=1) == 1, False)
    for row in np.flatnonzero((is_given | is_before) & np.isfinite(values)).tolist():
        if values[row] >= lowest:
            continue
        if answer.gradients is not None and is_given[row]:
            gradient, moves = answer.gradients[row] * task.width, np.zeros(1)
        else:
            moves = (points[row + 1 : row + 1 + size] - points[row]) / task.width
            if len(moves) < size or not np.array_equal(np.nonzero(moves), (axes, axes)):
                continue
            if np.abs(moves).max() > _DIFFERENCE:
                continue
            gradient = (values[row + 1 : row + 1 + size] - values[row]) / moves.diagonal()
        if np.isfinite(gradient).all():
            lowest = values[row]
            yield _Iterate(points[row], lowest, gradient, float(np.abs(moves).max()))
