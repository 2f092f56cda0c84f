"""Settings that a person can dial in: the points of a noisy job, with few decimal digits.

The solver is not told, so a point moves by only a small part of its distance from the others.
"""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from cenote.problems.constraints import FormulaConstraint
from cenote.problems.problem import Problem
from cenote.solvers.cache import keys_of
from cenote.solvers.protocol import FEASIBLE, Array, violations
from cenote.store.outputs import Outputs

# Chosen: how far a variable may move, of its side; of the way to the nearest recent point.
_OF_SIDE, _OF_DISTANCE = 0.005, 0.1
_RECENT, _FURTHER_DIGITS = 200, 3  # chosen: points compared; digits tried for a constraint's sake


class Rounding:
    """The `exact` points, which were given or evaluated before, stay as they are."""

    def __init__(self, problem: Problem, exact: Iterable[Array]) -> None:
        self._problem, self._space = problem, problem.space
        self._rounded = {keys_of(x[None])[0]: x for x in exact}
        self._recent: deque[Array] = deque(maxlen=_RECENT)
        # Other constraints may be costly, so it cannot be told whether rounding breaks them.
        self.is_possible = all(isinstance(each, FormulaConstraint) for each in problem.constraints)

    def __call__(self, points: Array) -> Array:
        keys = keys_of(points)
        for key, x in zip(keys, points, strict=True):
            if key not in self._rounded:
                self._rounded[key] = self._shortened(x)
        return np.array([self._rounded[key] for key in keys])

    def _shortened(self, x: Array) -> Array:
        space, place = self._space, self._space.fractions(x)
        nearest = np.abs(np.array([*self._recent, place + 1]) - place).max(axis=1).min()
        self._recent.append(place)
        sides = (space.to_box(space.upper) - space.to_box(space.lower)) * space.slopes(x)
        leeways = min(_OF_SIDE, _OF_DISTANCE * nearest) * sides * ~space.discrete
        leeways[(x == space.lower) | (x == space.upper)] = 0.0
        for further in range(_FURTHER_DIGITS):
            short = [
                round(value, further - math.floor(math.log10(2 * leeway))) if leeway else value
                for value, leeway in zip(x.tolist(), leeways.tolist(), strict=True)
            ]
            rounded: Array = np.clip(short, space.lower, space.upper) + 0.0
            if self._violation(rounded) <= max(self._violation(x), FEASIBLE):
                return rounded
        return x

    def _violation(self, x: Array) -> float:
        outputs = self._problem.complete(x[None], Outputs(np.zeros(1)))
        if outputs.constraints is None:
            return 0.0
        return float(violations(outputs.constraints, outputs.equalities).max())
