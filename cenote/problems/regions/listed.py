"""A region whose points are all listed: a table of candidates, or a small set of combinations."""

import copy

import numpy as np

from cenote.problems.space import Space
from cenote.solvers.common.cache import keys_of
from cenote.solvers.protocol import Array

_MOST_DISTANCES = 4_000_000  # chosen: at one time, which bounds the memory
_TIE = 1e-9  # derived: of a squared distance, which a product of matrices gives to about 1e-14
_LABEL_WEIGHT = 1e-13  # derived: of a label's index; it only decides between equal rows


class ListedRegion:
    is_listed = True

    def __init__(self, space: Space, rows: Array) -> None:
        self.rows, self.ignored, self._space = rows, space.is_label, space
        self._is_open = np.ones(len(rows), bool)
        self._indices = {key: index for index, key in enumerate(keys_of(rows))}
        self._choices = np.flatnonzero(space.unordered & ~space.is_label)
        self._places = space.fractions(rows)[:, ~space.unordered]
        self._norms = np.square(self._places).sum(axis=1)

    def __len__(self) -> int:
        return int(np.count_nonzero(self._is_open))

    def holds(self, points: Array) -> Array:
        return np.array([key in self._indices for key in keys_of(points)], bool)

    def fresh(self) -> "ListedRegion":
        """A copy from which rows may be removed."""
        twin = copy.copy(self)
        twin._is_open = self._is_open.copy()
        return twin

    def remove(self, points: Array) -> None:
        self._is_open[[self._indices[key] for key in keys_of(points[self.holds(points)])]] = False

    def nearest(self, points: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        if not (is_usable := self._is_usable(lower, upper)).any():
            return points, np.zeros(len(points), bool)
        indices = np.array([self._indices.get(key, -1) for key in keys_of(points)], int)
        lacking = np.flatnonzero((indices < 0) | ~is_usable[indices])
        count = max(_MOST_DISTANCES // len(self.rows), 1)
        for part in (lacking[first : first + count] for first in range(0, len(lacking), count)):
            indices[part] = self._nearest_rows(points[part], is_usable)
        return self.rows[indices], np.ones(len(points), bool)

    def draw(self, count: int, random: np.random.Generator, lower: Array, upper: Array) -> Array:
        usable = np.flatnonzero(self._is_usable(lower, upper))
        return np.asarray(self.rows[random.choice(usable, min(count, len(usable)), replace=False)])

    def _is_usable(self, lower: Array, upper: Array) -> Array:
        is_usable = self._is_open.copy()
        for column in np.flatnonzero((lower > self._space.lower) | (upper < self._space.upper)):
            slack = (
                _TIE * (self._space.upper - self._space.lower)[column]
            )  # for a logarithm's error
            values = self.rows[:, column]
            is_usable &= (values >= lower[column] - slack) & (values <= upper[column] + slack)
        return is_usable

    def _nearest_rows(self, points: Array, is_usable: Array) -> list[int]:
        """Two choices differ as much as the two ends of a side."""
        places = self._space.fractions(points)[:, ~self._space.unordered]
        squares = np.where(is_usable, self._norms, np.inf) - 2 * places @ self._places.T
        for column in self._choices:
            squares += points[:, [column]] != self.rows[:, column]
        found = []
        for x, place, row in zip(points, places, squares, strict=True):
            ties = np.flatnonzero(row <= row.min() + _TIE)
            labels = _LABEL_WEIGHT * (self.rows[ties] - x)[:, self.ignored]
            exact = np.square(np.hstack([self._places[ties] - place, labels])).sum(axis=1)
            found.append(int(ties[exact.argmin()]))
        return found
