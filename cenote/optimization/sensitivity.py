"""Which variables matter, and how far each may stray, from a model of the record alone.

A Gaussian process is fitted to well-spread evaluations. A variable's importance is its total effect
on that model over the box (Sobol 2001), by Jansen's estimator (1999): half the mean squared change
when it alone is drawn anew, over the variance. The model is trusted only if it predicts
evaluations that were left out.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cenote.optimization.result import Result
from cenote.problems.goals import sign_of
from cenote.solvers.models.gaussian_process import (
    EXACT_NOISE,
    Observations,
    Posterior,
    fit,
    prior_of,
    squared_distances,
)
from cenote.solvers.models.samples import one_hot
from cenote.solvers.protocol import Array

# All chosen.
MOST_VARIABLES = 30
LEEWAY = 0.05  # of the way from the best value to that of a typical point
_MOST_POINTS = 200  # in the model
_MOST_CANDIDATES = 5000  # from which those are chosen
_APART = 0.01  # of the box, between two of them
_LEAST_PER_VARIABLE = 2  # distinct points that a model needs
_LEAST = 6  # and so many more
_TRUSTED = 0.5  # of the variance of left-out values, that the model must explain
_GOOD = 0.9  # and with which it is called good
_VARIED = 0.15  # of its side, over which a variable must have been tried
_ITERATIONS = 60  # of its fit
_DRAWS = 2048  # for the importances
_PLACES = 101  # along a slice


class Slice(NamedTuple):
    """The model along one variable, through the best point. Places are the variable's numbers."""

    places: Array
    values: Array
    lower: Array
    upper: Array
    is_near: Array  # within the leeway


class Sensitivity:
    """If `doubt` is not empty, it says why the record tells nothing."""

    def __init__(self, result: Result) -> None:
        history, self._sign = result.history, sign_of(result.sense)
        variables = result._space.variables
        self.best = np.array([each.number(result.params[each.name]) for each in variables])
        is_valid = np.isfinite(history.fun) & history._is_inside
        self.frame = frame = result._space.around(history._points[is_valid])
        self.free = np.flatnonzero(frame.is_free)
        self.doubt, self.explained = "", 0.0
        if not 0 < len(self.free) <= MOST_VARIABLES:
            self.doubt = (
                f"This is worked out for 1 to {MOST_VARIABLES} variables that are free to vary."
            )
            return
        scores = self._sign * history.fun[is_valid]
        rows = np.argsort(scores, kind="stable")[:: 1 + len(scores) // _MOST_CANDIDATES]
        fractions = frame.fractions(history._points[is_valid][rows])[:, self.free]
        self._tried = np.array([fractions.min(axis=0), fractions.max(axis=0)])
        self._levels = np.where(frame.unordered, frame.upper + 1, 0)[self.free]
        chosen, self.is_varied = _spread(fractions), np.ptp(fractions, axis=0) >= _VARIED
        self.count, needed = len(chosen), _LEAST + _LEAST_PER_VARIABLE * len(self.free)
        if self.count < min(needed, frame.count):
            self.doubt = f"it has {self.count} distinct points with values, and {needed} are needed"
        elif not np.ptp(scores):
            self.doubt = "all its values are the same"
        else:
            self._fit(fractions[chosen], scores[rows][chosen])
        if not self.doubt and self.explained < _TRUSTED:
            share = f"{max(self.explained, 0):.0%}"
            self.doubt = f"a model of its {self.count} points explains only {share} of the variance"
        self.doubt = self.doubt and f"The record is too thin to tell: {self.doubt}."

    @cached_property
    def importances(self) -> Array:
        """Of the free variables, as shares that add up to 1."""
        first, second = np.random.default_rng(0).random((2, _DRAWS, len(self.free)))
        before = self._predicted(first)[0]
        redrawn = (np.where(each, second, first) for each in np.eye(len(self.free), dtype=bool))
        effects = np.array(
            [np.square(self._predicted(each)[0] - before).mean() for each in redrawn]
        )
        shares: Array = effects / (effects.sum() or 1.0)
        return shares

    def slice(self, index: int) -> Slice:
        """Along the variable at this place among the free ones, as far as it was tried."""
        frame, axis = self.frame, self.free[index]
        points = np.repeat(self.best[None], _PLACES, axis=0)
        low, high = self._tried[:, index]
        points[:, axis] = frame.at(np.linspace(low, high, _PLACES)[:, None] + 0 * points)[:, axis]
        points = np.unique(np.vstack([frame.stepped(points), self.best]), axis=0)
        means, deviations = self._predicted(frame.fractions(points)[:, self.free])
        values, *ends = (self._score(means + each * deviations) for each in (0, -2, 2))
        here = int(np.argmax(points[:, axis] == self.best[axis]))
        is_near = values <= values[here] + LEEWAY * max(self._typical - values[here], 0)
        if not frame.unordered[axis]:  # only the stretch around the best point
            stretch = np.cumsum(~is_near)
            is_near &= stretch == stretch[here]
        lower, upper = np.sort(self._sign * np.array(ends), axis=0)
        return Slice(points[:, axis], self._sign * values, lower, upper, is_near)

    def _fit(self, fractions: Array, scores: Array) -> None:
        """To the values, or to their logarithms if a few huge ones spoil that."""
        places, owners = one_hot(fractions, self._levels)
        least, rivals = scores.min(), []
        self._typical = float(np.median(scores))
        for offset in (None, 0.1 * (self._typical - least) or np.ptp(scores)):
            outputs = scores / np.ptp(scores) if offset is None else np.log(scores - least + offset)
            mean, deviation = float(outputs.mean()), float(outputs.std())
            data = Observations(places, owners, (outputs - mean) / deviation, np.ones(len(places)))
            parameters = fit(data, prior_of(len(self.free), EXACT_NOISE), None, _ITERATIONS)
            process = Posterior([data], [parameters])
            explained = 1 - float(np.square(process.left_out_errors()).mean())
            rivals.append((explained, process, (mean, deviation), offset))
            if explained >= _GOOD:
                break
        self.explained, self._process, self._units, self._offset = max(rivals, key=lambda e: e[0])
        self._least, self._range = least, np.ptp(scores)

    def _score(self, outputs: Array) -> Array:
        offset = self._offset
        scores = outputs * self._range if offset is None else np.exp(outputs) + self._least - offset
        return np.asarray(scores)

    def _predicted(self, fractions: Array) -> tuple[Array, Array]:
        means, variances = self._process.predict(one_hot(fractions, self._levels)[0])
        mean, deviation = self._units
        return mean + deviation * means[0], deviation * np.sqrt(variances[0])


def _spread(fractions: Array) -> list[int]:
    """Rows that lie apart: the best that do, for a quarter of them, and then the farthest."""
    chosen, gaps = [0], squared_distances(fractions, fractions[:1])[:, 0]
    while len(chosen) < _MOST_POINTS and gaps.max() > _APART**2:
        is_early = len(chosen) < _MOST_POINTS // 4
        chosen.append(row := int(np.argmax(gaps > _APART**2 if is_early else gaps)))
        gaps = np.minimum(gaps, squared_distances(fractions, fractions[[row]])[:, 0])
    return chosen
