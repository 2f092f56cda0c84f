"""Narrow wells in the side of a broad bowl, found as outliers from its trend.

Every descent runs down the bowl, and a sampler that ranks by value looks only at its bottom. So
the box is sampled evenly, a quadratic is fitted by reweighted least squares with Cauchy's weights,
and a descent on f - trend follows each sample far below it. The composition is our own.
"""

import math
from dataclasses import replace

import numpy as np

from cenote.solvers.common.bandit import Arm
from cenote.solvers.common.compose import relay, values_at
from cenote.solvers.common.oracle import Oracle
from cenote.solvers.common.sampling import kronecker
from cenote.solvers.local.line_search_descent import descend
from cenote.solvers.local.local_search import LocalSearch
from cenote.solvers.protocol import Answer, Array, Request, Search

# Tuned on GKLS generators 51 to 100.
_FIRST_SAMPLES = 5  # for each coefficient
_MOST_FITTED = 20  # for each coefficient; later samples only test the trend
_TURN = 10  # samples in a turn, for each variable
_GROWTH = 10  # or one for so many before
_TYPICAL = 0.4  # the quantile of the residuals that sets their scale
_REWEIGHTINGS = 20  # of the fit
_BELOW = 3.0  # a sample below the trend weighs as little as one so many times as far above
_OUTLYING = 8.0  # times the typical residual, a sample must lie below the trend
_LEAST_DEPTH = 1e-3  # and by this part of the values' spread
_CLOSE_FIT = 0.02  # of that spread: the typical residual of a trend that is used
_NO_FIT = 0.15  # and of one that is given up
_EXACT_FIT = 1e-3  # where a trend fits so well, no other arm has anything left to find
TREND_WEIGHT = 15.0  # of the arm, then
_LOOSE_WEIGHT = 0.3  # and otherwise
_STEP = 0.03  # of a side: the first of the descent on the residual
_XTOL = 0.02  # of a side; it only has to reach the well
_ITERATIONS = 4  # of that descent


class TrendOutliers:
    def __init__(self, local: LocalSearch, random: np.random.Generator) -> None:
        self._local, self._task = local, local.archive.task
        size = self._task.dimension
        self._shift, self._terms = random.random(size), (size + 1) * (size + 2) // 2
        self._places, self._values = np.empty((0, size)), np.empty(0)  # that the trend follows
        self._coefficients: Array = np.zeros(self._terms)
        self._count = 0
        self._depth = math.inf  # a sample that lies further below the trend is an outlier
        self._wells = np.empty((0, size))  # the bottoms that have been reached
        self.arm = Arm(self._turn, exclusive=True)

    def _turn(self) -> Search[float | None]:
        """None if the function has no trend that a quadratic follows."""
        task, first = self._task, self._count
        more = max(_TURN * task.dimension, first // _GROWTH)
        self._count += more if first else _FIRST_SAMPLES * self._terms
        places = kronecker(first, self._count, self._shift)
        values = yield from values_at(task.at(places))
        if first < (most := _MOST_FITTED * self._terms):
            misfit = self._fit(places, values)
            self.arm.weight = TREND_WEIGHT if misfit < _EXACT_FIT else _LOOSE_WEIGHT
            if misfit > _CLOSE_FIT:
                return None if misfit > _NO_FIT or self._count >= most else 0.0
        reward, residuals = 0.0, values - self._trend(places)
        for row in residuals.argsort(kind="stable")[: np.count_nonzero(residuals < -self._depth)]:
            if not reward and (yield from self._is_new_well(places[row], residuals[row])):
                reward = yield from self._follow(places[row])
        return reward

    def _fit(self, places: Array, values: Array) -> float:
        """Returns the typical residual, as a part of the values' spread."""
        self._places = np.vstack([self._places, places[values < math.inf]])
        self._values = y = np.append(self._values, values[values < math.inf].clip(-1e150, 1e150))
        if len(y) < 3 * self._terms or not (spread := np.median(np.abs(y - np.median(y)))) > 0:
            return math.inf
        terms, weights = _monomials(self._places), np.ones(len(y))
        for _ in range(_REWEIGHTINGS):
            self._coefficients = np.linalg.lstsq(terms * weights[:, None], y * weights, None)[0]
            residuals = (y - terms @ self._coefficients) / spread
            typical = float(np.quantile(np.abs(residuals), _TYPICAL)) + 1e-12
            weights = 1 / np.hypot(typical, np.where(residuals < 0, _BELOW, 1.0) * residuals)
        self._depth = spread * max(_OUTLYING * typical, _LEAST_DEPTH)
        return typical

    def _trend(self, places: Array) -> Array:
        trend: Array = _monomials(places) @ self._coefficients
        return trend

    def _detrended(self, request: Request) -> Search[Answer]:
        values = yield from values_at(request.points)
        return Answer(values - self._trend(self._task.fractions(request.points)))

    def _is_new_well(self, place: Array, residual: float) -> Search[bool]:
        """The hill-valley test (Ursem 1999): the residual rises on the way to the nearest well."""
        if not len(self._wells):
            return True
        nearest = self._wells[np.square(self._wells - place).sum(axis=1).argmin()]
        between = place + np.outer([0.25, 0.6], nearest - place)
        answer = yield from self._detrended(Request(self._task.at(between)))
        return bool(answer.values.max() > residual)

    def _follow(self, place: Array) -> Search[float]:
        def to_bottom() -> Search[Array]:
            oracle = Oracle(replace(self._task, has_gradient=False), self._local.least_step)
            start = yield from oracle.at(self._task.at(place))
            if start.value == math.inf:
                return start.x
            descent = descend(oracle, start, xtol=_XTOL, first_step=_STEP, iterations=_ITERATIONS)
            return (yield from descent).minimum.x

        x = yield from relay(to_bottom(), self._detrended)
        self._wells = np.vstack([self._wells, self._task.fractions(x)])
        return (yield from self._local.minimize(x)).reward


def _monomials(places: Array) -> Array:
    extended = np.column_stack([np.ones(len(places)), places - 0.5])
    rows, columns = np.triu_indices(extended.shape[1])
    monomials: Array = extended[:, rows] * extended[:, columns]
    return monomials
