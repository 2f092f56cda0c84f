"""Which variables matter, and how far each may stray, by the model of the record.

A variable's importance is its total effect on that model over the box (Sobol 2001), by Jansen's
estimator (1999): half the mean squared change when it alone is drawn anew, over the variance.
In a mixture, the other components make up for the one that is changed.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cenote.optimization.record_model import ColumnModel, RecordModel
from cenote.optimization.result import Result
from cenote.optimization.stored_rules import allowed_formula, kept_sums
from cenote.problems.goals import sign_of
from cenote.problems.regions.ruled import RuledRegion
from cenote.solvers.protocol import Array

# All chosen.
MOST_VARIABLES = 30
LEEWAY = 0.05  # of the way from the best value to that of a typical point
_VARIED = 0.15  # of its side, over which a variable must have been tried
_MOST_CONSTRAINTS = 16  # that get a model
_SLACK = 1e-3  # of a constraint's standard deviation; its model may err by so much where it is flat
_DRAWS = 2048  # for the importances
_PLACES = 101  # along a slice


class Slice(NamedTuple):
    """The model along one variable, through the best point. Places are the variable's numbers."""

    places: Array
    values: Array
    lower: Array  # two standard deviations below
    upper: Array
    is_near: Array  # its estimate is within the leeway, and meets the inequalities
    is_open: Array  # its band reaches the leeway, so the record does not rule it out


class Sensitivity:
    """If `doubt` is not empty, it says why the record tells nothing."""

    def __init__(self, result: Result) -> None:
        history, self._sign, self.best = result.history, sign_of(result.sense), result._point
        self.frame = frame = result._space.around(history._points[history._is_eligible])
        self.free = np.flatnonzero(frame.is_free & ~frame.is_label)
        self.doubt = (
            f"This is worked out for 1 to {MOST_VARIABLES} variables that are free to vary."
        )
        if not 0 < len(self.free) <= MOST_VARIABLES:
            return
        self._model = model = (record := RecordModel(result)).of_value()
        self._record, self._inequalities = record, history.constraints[:, ~history.equalities].T
        self.doubt, self.count, self.explained = model.doubt, model.count, model.explained
        self._typical = float(np.median(self._sign * history.fun[history._is_eligible]))
        tried = history._points[history._is_eligible | (history.pruned & history._is_inside)]
        fractions = np.ma.array(frame.fractions(tried), mask=~frame.applies(tried))
        self.is_varied = (np.ma.ptp(fractions, axis=0).filled(0) >= _VARIED)[self.free]
        self._region = RuledRegion(frame, frame, kept_sums(result), allowed_formula(result), None)

    @property
    def is_mixture(self) -> bool:
        return self._region.polytope is not None

    @cached_property
    def importances(self) -> Array:
        """Of the free variables, as shares that add up to 1."""
        random, frame = np.random.default_rng(0), self.frame
        first = self._region.draw(_DRAWS, random, frame.lower, frame.upper)
        before, effects = self._model.predict(first)[0], []
        for axis in self.free.tolist():
            donors = first[frame.applies(first)[:, axis], axis]
            values = random.choice(donors, len(first)) if len(donors) else first[:, axis]
            points, is_held = self._with(first, axis, values)
            changes = np.nan_to_num(self._model.predict(points)[0] - before) * is_held
            effects.append(np.square(changes / (np.abs(before).max() or 1.0)).sum())
        shares: Array = np.array(effects) / (sum(effects) or 1.0)
        return shares

    def slice(self, index: int) -> Slice | None:
        """Along the variable at this place among the free ones, if it applies at the best point."""
        frame, axis = self.frame, self.free[index]
        if not frame.applies(self.best)[axis]:
            return None
        count = max(_PLACES, int(frame.upper[axis]) + 1 if frame.unordered[axis] else 0)
        along = frame.stepped(frame.at(np.linspace(0, 1, count)[:, None] + 0 * self.best))[:, axis]
        places = np.unique([*along, self.best[axis]])
        points, is_held = self._with(np.repeat(self.best[None], len(places), axis=0), axis, places)
        is_best = places == self.best[axis]
        points[is_best], is_held[is_best] = self.best, True
        values, deviations = np.where(is_held, self._model.predict(points), np.nan)
        scores, (here,) = self._sign * values, np.flatnonzero(is_best)
        limit = scores[here] + self.leeway
        is_met, may_be_met = self._feasibility(points, int(here))
        is_near = (scores <= limit) & is_met
        if not frame.unordered[axis]:  # only the stretch around the best point
            stretch = np.cumsum(~is_near)
            is_near &= stretch == stretch[here]
        band = values - 2 * deviations, values + 2 * deviations
        return Slice(
            places, values, *band, is_near, (scores - 2 * deviations <= limit) & may_be_met
        )

    @cached_property
    def leeway(self) -> float:
        """By so much, a value that is nearly as good may be worse than the best."""
        best = self._sign * self._model.predict(self.best[None])[0].item()
        return LEEWAY * max(self._typical - best, 0.0)

    @property
    def checks_all(self) -> bool:
        """Whether the slices heed every inequality."""
        return len(self._inequalities) <= _MOST_CONSTRAINTS

    @cached_property
    def _limits(self) -> list[tuple[ColumnModel, float]]:
        """A model of each inequality that varies, and its slack."""
        spreads = [np.ma.std(np.ma.masked_invalid(each)) for each in self._inequalities]
        pairs = list(zip(self._inequalities, spreads, strict=True))[:_MOST_CONSTRAINTS]
        return [(self._record.of(each), _SLACK * float(sd)) for each, sd in pairs if sd > 0]

    def _feasibility(self, points: Array, best: int) -> tuple[Array, Array]:
        """Where the inequalities are predicted to hold as well as at the best; where they may."""
        is_met, may_be_met = np.ones((2, len(points)), bool)
        for model, slack in self._limits:
            means, deviations = model.predict(points)
            limit = np.fmax(means[best], 0.0) + slack
            is_met &= (means <= limit) | (np.arange(len(points)) == best)
            may_be_met &= ~(means - 2 * deviations > limit)
        return is_met, may_be_met

    def _with(self, points: Array, axis: int, values: Array) -> tuple[Array, Array]:
        """With these values of one variable; and which of those points may be run."""
        frame, points = self.frame, points.copy()
        lower, upper = (
            np.repeat(each[None], len(points), axis=0) for each in (frame.lower, frame.upper)
        )
        points[:, axis] = lower[:, axis] = upper[:, axis] = values
        if polytope := self._region.polytope:
            points = polytope.nearest(points, lower, upper, surely=False)
        points = frame.canonical(points)
        return points, self._region.holds(points)
