"""The coordinates in which parameters are stepped, and the size of a step in each.

A parameter whose bounds have one sign and span a wide ratio is taken by its logarithm, which
straightens the valleys of products and powers. Any other is measured against its own size.
"""

import numpy as np

from cenote.solvers.common.sampling import latin_hypercube
from cenote.solvers.common.sizes import least_sizes, sizes_at
from cenote.solvers.protocol import Array, Task

# Chosen, not tuned.
_WIDE_RATIO = 5.0  # of bounds; within less, a logarithm is nearly straight
_PLAINLY = 0.5  # the share of draws that are even in the parameter, and not in its logarithm
_MODEST_RATIO = 100.0  # of the bounds, within which that is done
_OF_START = 0.1  # a parameter's least size, so that it can cross zero
_OF_SIDE = 0.05, 0.5  # its least and its greatest size, where there is a box
_GENEROUS = 1e3  # times the start's size; a longer side says nothing of the scale
_FLIP = 0.1  # the chance that a draw near the start has the other sign
_FAR = 1e150  # derived: squares stay finite


class Scales:
    """Places are the coordinates; a step is in sizes, so that 1 changes a parameter by itself."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._spans = np.abs(np.log(task.upper / task.lower))
        self._is_log = (self._spans >= np.log(_WIDE_RATIO)) & (self._spans < np.inf)
        self._signs = np.where(self._is_log & (task.upper < 0), -1.0, 1.0)
        self.most_sizes = np.full(task.dimension, np.inf)  # lowered where residuals bend sooner
        self.lower, self.upper = self.places(task.lower), self.places(task.upper)
        middle = self.lower / 2 + self.upper / 2
        centre = self.points(np.where(np.isfinite(middle), middle, 1.0))
        self.start = centre if task.start is None else task.start

    def places(self, points: Array) -> Array:
        """They rise with the parameters."""
        return np.where(self._is_log, self._signs * np.log(self._signs * points), points)

    def points(self, places: Array) -> Array:
        points = np.where(self._is_log, self._signs * np.exp(self._signs * places), places)
        points = np.where(places >= self.upper, self._task.upper, points)
        points = np.where(places <= self.lower, self._task.lower, points)
        return self._task.clip(np.clip(np.nan_to_num(points), -_FAR, _FAR))

    def slopes(self, x: Array) -> Array:
        """Of the parameters, by their places."""
        return np.where(self._is_log, np.abs(x), 1.0)

    def least_sizes(self, start: Array) -> Array:
        own = least_sizes(_OF_START * start)
        return np.where(self._is_boxed(start), _OF_SIDE[0] * self._task.width, own)

    def sizes(self, x: Array, least: Array) -> Array:
        """The change of place that counts as a step of 1."""
        sizes = np.minimum(sizes_at(x, least), _OF_SIDE[1] * self._task.width)
        return np.asarray(np.minimum(np.where(self._is_log, 1.0, sizes), self.most_sizes))

    def draw(self, near: Array, spread: float, count: int, random: np.random.Generator) -> Array:
        """Points all over the box; where that says nothing, within some e-folds of a point."""
        task, shape = self._task, (count, len(near))
        shares = latin_hypercube(*shape, random)
        even = self.points(self.lower + shares * (self.upper - self.lower))
        if random.random() < _PLAINLY:
            even = np.where(self._spans < np.log(_MODEST_RATIO), task.at(shares), even)
        signs = np.where(random.random(shape) < np.where(near != 0, _FLIP, 0.5), -1.0, 1.0)
        moved = signs * np.where(near != 0, near, 1.0) * np.exp(spread * random.normal(size=shape))
        moved = np.where(moved < task.lower, 2 * task.lower - moved, moved)
        moved = np.where(moved > task.upper, 2 * task.upper - moved, moved)
        now_and_then = np.isfinite(task.width) & (random.random((count, 1)) < 0.5)
        is_even = self._is_log | self._is_boxed(near) | now_and_then
        return task.clip(np.where(is_even, even, np.clip(moved, -_FAR, _FAR)))

    def _is_boxed(self, x: Array) -> Array:
        is_boxed: Array = self._task.width <= _GENEROUS * least_sizes(x)
        return is_boxed
