"""Telling minima apart, and telling which of them tie.

A minimum's tolerance is a small part of the rise of its own basin, so no scale of f is assumed.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from cenote.solvers.protocol import FEASIBLE, Array, Minimum

# Tuned by hand on Barron's 13 problems and on BBOB instances 3 to 7.
_NEAR = 0.01  # the fraction of the box over which a basin's steepness is judged
_TIE = 1e-5  # of the rise over that distance
_ROUNDING = 1e-13  # of the value itself
_OFFSET = 1e-7  # chosen: of a value; a descent that gains less has a constant added
_RADIUS_FACTOR = 3  # times the reach of the iterates that tie
_LEAST_RADIUS = 1e-4  # of the box


def minimum_from_path(points: Array, values: Array, width: Array) -> Minimum:
    """The end of a descent, with tolerances that follow the scale of its own basin."""
    distances = np.abs((points - points[-1]) / width).max(axis=1)
    rises = values - values[-1]
    outside = np.flatnonzero(distances >= _NEAR)
    reference = outside[-1] if len(outside) else 0
    # Scaled to that distance by the power that gives less: a bowl's from afar, a slope's up close.
    ratio = _NEAR / max(distances[reference], 1e-9)
    rise = rises[reference] * min(ratio, ratio * ratio)
    tolerance = float(_TIE * max(rise, 0.0) + _ROUNDING * abs(values[-1]))
    radius = max(_LEAST_RADIUS, _RADIUS_FACTOR * float(distances[rises <= tolerance].max()))
    if rises.max() < _OFFSET * abs(values[-1]):  # under a large constant, rounding blurs the place
        radius = max(radius, _RADIUS_FACTOR * math.sqrt(_ROUNDING * abs(values[-1])))
    return Minimum(points[-1], float(values[-1]), tolerance, min(radius, 5 * _NEAR))


def feasibility_margin(multipliers: Array) -> float:
    """By how much the values of one minimum may differ, as constraints are missed within limits."""
    return 2 * FEASIBLE * float(np.abs(multipliers).sum())


def ties(first: Minimum, second: Minimum) -> bool:
    return abs(first.value - second.value) <= max(first.tolerance, second.tolerance)


class MinimaSet:
    """Distinct minima in the order of their discovery. `fractions` puts points in a unit box."""

    def __init__(self, fractions: Callable[[Array], Array], minima: Iterable[Minimum] = ()) -> None:
        self._fractions = fractions
        self.members: list[Minimum] = []
        self._table = np.empty((0, 0))  # each member's radius, then its place; with spare rows
        for minimum in minima:
            self.add(minimum)

    def distances(self, x: Array) -> Array:
        """From `x` to each member, as the largest fraction of a side."""
        if not self.members:
            return np.empty(0)
        offsets = self._table[: len(self.members), 1:] - self._fractions(x)
        distances: Array = np.abs(offsets).max(axis=1)
        return distances

    def replace(self, x: Array, better: Minimum) -> None:
        """Move the member at `x`, if there is one, to a better fix on it."""
        for index in np.flatnonzero(self.distances(x) == 0)[:1]:
            self.members[index] = replace(self.members[index], x=better.x, value=better.value)
            self._table[index, 1:] = self._fractions(better.x)

    def add(self, minimum: Minimum) -> bool:
        """Take in a minimum, and tell whether it is a new one."""
        count = len(self.members)
        if count == len(self._table):
            self._table = np.resize(self._table, (2 * count + 8, 1 + len(minimum.x)))
        same = self.distances(minimum.x) <= np.maximum(self._table[:count, 0], minimum.radius)
        index = int(same.argmax()) if same.any() else count
        if index < count:
            known = self.members[index]
            minimum = replace(
                minimum if minimum.value < known.value else known,
                tolerance=max(known.tolerance, minimum.tolerance),
                count=known.count + minimum.count,
            )
        self.members[index : index + 1] = [minimum]
        self._table[index, 0], self._table[index, 1:] = minimum.radius, self._fractions(minimum.x)
        return index == count
