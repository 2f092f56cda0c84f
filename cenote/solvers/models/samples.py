"""The evaluations that models are fitted to, at their places in the unit cube."""

import math

import numpy as np

from cenote.solvers.common.cache import keys_of
from cenote.solvers.common.dominance import pareto_ranking
from cenote.solvers.common.ranking import ranking
from cenote.solvers.common.sampling import first_occurrences, latin_hypercube
from cenote.solvers.models.gaussian_process import squared_distances
from cenote.solvers.protocol import (
    Answer,
    Array,
    Request,
    Search,
    Task,
    excesses_of,
    integers_of,
    scores_in,
    unordered_of,
    violations,
)

_HUGE = 1e100  # derived: so that squares stay finite; in our units, only a penalty is higher
_MOST_KEPT = 1000  # chosen: beyond this, half are dropped, which bounds the cost of a proposal
_SHEPARD_POWER = 4  # chosen: so that the nearest few samples decide whether a place will fail
_OUTLIER = 200.0  # chosen: times a low rise above the best value; a higher value is a penalty
_LOW_QUANTILE = 0.25  # chosen: of the rises, which gives that low one
_APART = 0.5**0.5  # derived: two choices then differ as much as the two ends of a side
_BEYOND = 2.0  # chosen: sides; a known point further outside the box says little of it
_DISTINCT = 1e-6  # derived: of a side; known points that are closer were finite differences


class Samples:
    """A row for each place, with the mean of its repeats: each objective, then each constraint.

    A place that has only failed has the value +inf. A row's number holds until the next request.
    """

    def __init__(self, task: Task, *, noisy: bool = False) -> None:
        """`noisy` says that noise was seen, though the task does not declare it."""
        self.task, self.count = task, 0  # of the evaluations that this search has made
        self.integers = integers_of(task)
        self.unordered = self.integers & unordered_of(task)
        self.points = self.places = np.empty((0, task.dimension))
        self.outputs, self.equalities = np.empty((0, task.objectives)), np.empty(0, dtype=bool)
        self.repeats = np.empty(0)  # that did not fail
        self.squares = np.empty((0, task.objectives))  # summed, of their deviations from the mean
        self.replicates = 1  # how often `evaluate` asks for each place
        self.level: float | None = None  # the median of the first values
        self._rows: dict[bytes, int] = {}
        # The places and outputs of known points beyond the box, nearest first. They have no row.
        self.outside = self.places, self.outputs
        if task.known is not None:
            self._add_known(*task.known, noisy or task.noisy)

    @property
    def values(self) -> Array:
        return self.outputs[:, 0]

    @property
    def scores(self) -> Array:
        return self.outputs[:, : self.task.objectives]

    @property
    def valid(self) -> Array:
        return self.repeats > 0

    @property
    def excesses(self) -> Array:
        return np.where(self.valid, self.missed(self.outputs), math.inf)

    @property
    def ranking(self) -> Array:
        """The rows from best to worst: feasible ones first."""
        if self.task.objectives > 1:
            return pareto_ranking(self.scores, self.excesses)
        return ranking(self.values, self.excesses)

    @property
    def spread(self) -> float:
        """From the median of the first values down to the best; zero while all are equal."""
        if not len(values := self.values[self.valid]):
            return 0.0
        if self.level is None and values.max() > values.min():
            median = np.median(values)
            self.level = float(median if median > values.min() else values.max())
        return 0.0 if self.level is None else abs(self.level - float(values.min()))

    def missed(self, outputs: Array) -> Array:
        """The largest violation in each row; zero if that is within tolerance."""
        missed = violations(outputs[..., self.task.objectives :], self.equalities)
        return excesses_of(missed.max(axis=-1, initial=0.0))

    def points_at(self, places: Array) -> Array:
        """In the task's box, with the integer variables rounded."""
        task, margin = self.task, 0.5 * self.integers
        points = np.where(places >= 1, task.upper, task.at(places))
        whole = np.clip(np.rint(points), np.ceil(task.lower + margin - 0.5), task.upper - margin)
        points = np.where(self.integers, whole, points)
        return task.stepped(points) if task.stepping else points

    def features(self, places: Array) -> tuple[Array, Array]:
        """As `one_hot` gives them."""
        if self.task.region is not None:
            places = places * ~self.task.region.ignored
        return one_hot(places, self.task.width * self.unordered)

    def snapped(self, places: Array) -> Array:
        """The places that would be evaluated for these."""
        places = np.clip(places, 0.0, 1.0)
        if not self.integers.any():
            return places
        return np.where(self.integers, self.task.fractions(self.points_at(places)), places)

    def nearest(
        self, places: Array, lower: Array | float = 0.0, upper: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """The places in the task's region near these, and which of them were found."""
        if (region := self.task.region) is None:
            return places, np.ones(len(places), bool)
        points, is_found = region.nearest(self.points_at(places), *self._corners(lower, upper))
        return self.task.fractions(points), is_found

    def drawn(
        self,
        count: int,
        random: np.random.Generator,
        lower: Array | float = 0.0,
        upper: Array | float = 1.0,
    ) -> Array:
        """At most so many places from all over the task's region, or else its box."""
        if (region := self.task.region) is None:
            return latin_hypercube(count, self.task.dimension, random)
        return self.task.fractions(region.draw(count, random, *self._corners(lower, upper)))

    def _corners(self, *corners: Array | float) -> list[Array]:
        return [self.points_at(each + np.zeros(self.task.dimension)) for each in corners]

    def knows(self, points: Array) -> Array:
        return np.array([key in self._rows for key in keys_of(points)], dtype=bool)

    def evaluate(self, points: Array) -> Search[Array]:
        """Ask for these points, and return their rows."""
        if not len(points):
            return np.empty(0, int)
        points = points.repeat(replicates := self.replicates, axis=0)
        return self.add(points, (yield Request(points)))[::replicates]

    def add(self, points: Array, answer: Answer) -> Array:
        """Take in some evaluations, and return their rows."""
        if self.task.constrained and answer.equalities is not None and not len(self.equalities):
            self.equalities, columns = answer.equalities, ((0, 0), (0, len(answer.equalities)))
            self.outputs, self.squares = (np.pad(a, columns) for a in (self.outputs, self.squares))
        if len(self.points) > _MOST_KEPT:
            self._keep(np.sort(subset(self.ranking, _MOST_KEPT // 2)))
        numbers = self._rows
        rows = np.array(
            [numbers.setdefault(key, len(numbers)) for key in keys_of(points)], dtype=int
        )
        distinct, firsts = np.unique(rows, return_index=True)
        self._extend(points[firsts[distinct >= len(self.points)]])
        self._pool(rows, self.outputs_of(answer))
        self.count += len(points)
        return rows

    def outputs_of(self, answer: Answer) -> Array:
        values, constraints = answer.values, np.zeros((len(answer.values), len(self.equalities)))
        if answer.constraints is not None and answer.constraints.shape == constraints.shape:
            constraints = np.nan_to_num(answer.constraints)
        scores = values if self.task.objectives == 1 else scores_in(answer, self.task)
        outputs: Array = np.clip(np.column_stack([scores, constraints]), -_HUGE, _HUGE)
        outputs[~(values < math.inf), 0] = math.inf
        return outputs

    def without_outliers(self, rows: Array) -> Array:
        """Those of some valid rows whose values do not dwarf the rest, as a penalty's would."""
        rises = self.values[rows] - self.values[rows].min()
        if not rises.any():
            return rows
        return np.asarray(rows[rises <= _OUTLIER * np.quantile(rises[rises > 0], _LOW_QUANTILE)])

    def chance_of_value(self, places: Array) -> Array:
        """The share of nearby samples that did not fail, by Shepard's weights (1968)."""
        if (valid := self.valid).all():
            return np.ones(len(places))
        squares = squared_distances(self.features(places)[0], self.features(self.places)[0])
        weights = (squares + 1e-14) ** (-_SHEPARD_POWER / 2)
        chance: Array = weights @ valid / weights.sum(axis=1)
        return chance

    def scatter(self, rows: Array | slice = slice(None)) -> tuple[Array, int]:
        """The pooled s.d. of each output among repeats, and its degrees of freedom."""
        freedom = int(np.maximum(self.repeats[rows] - 1, 0).sum())
        return np.sqrt(self.squares[rows].sum(axis=0) / max(freedom, 1)), freedom

    def pending_places(self, own: Array | None) -> Array:
        """The caller's `own`, and then those of the task's pending points."""
        task = self.task
        under_way = [own, None if task.pending is None else task.fractions(task.pending)]
        return np.vstack([self.places[:0], *(each for each in under_way if each is not None)])

    def _add_known(self, points: Array, answer: Answer, noisy: bool) -> None:
        is_inside, places = self.task.holds(points), self.task.fractions(points)
        rows = np.flatnonzero(is_inside)
        if not noisy:
            rows = rows[np.argsort(answer.values[rows], kind="stable")]
            rows = np.sort(rows[first_occurrences(np.rint(places[rows] / _DISTINCT))])
        self.add(points[rows], answer[rows])
        self.count = 0
        distances = np.abs(places - places.clip(0, 1)).max(axis=1)
        near = np.flatnonzero(~is_inside & (distances <= _BEYOND) & (answer.values < math.inf))
        near = near[np.argsort(distances[near], kind="stable")]
        self.outside = places[near], self.outputs_of(answer[near])

    def _extend(self, points: Array) -> None:
        blank = np.zeros((len(points), self.outputs.shape[1]))
        self.points = np.concatenate([self.points, points])
        self.places = np.concatenate([self.places, self.snapped(self.task.fractions(points))])
        self.repeats = np.concatenate([self.repeats, blank[:, 0]])
        self.squares = np.concatenate([self.squares, blank])
        blank[:, 0] = math.inf
        self.outputs = np.concatenate([self.outputs, blank])

    def _pool(self, rows: Array, outputs: Array) -> None:
        """Deviations are from the old mean, or a first value, so that equal values cancel."""
        rows, outputs = rows[outputs[:, 0] < math.inf], outputs[outputs[:, 0] < math.inf]
        distinct, firsts, groups = np.unique(rows, return_index=True, return_inverse=True)
        origins = np.where(self.valid[distinct, None], self.outputs[distinct], outputs[firsts])
        deviations, sums, squares = outputs - origins[groups], 0 * origins, 0 * origins
        np.add.at(sums, groups, deviations)
        np.add.at(squares, groups, deviations * deviations)
        self.repeats[distinct] += np.bincount(groups, minlength=len(distinct))
        shifts = sums / self.repeats[distinct, None]
        self.outputs[distinct] = origins + shifts
        self.squares[distinct] += np.maximum(squares - sums * shifts, 0.0)

    def _keep(self, rows: Array) -> None:
        self.points, self.places = self.points[rows], self.places[rows]
        self.outputs, self.squares = self.outputs[rows], self.squares[rows]
        self.repeats = self.repeats[rows]
        self._rows = {key: row for row, key in enumerate(keys_of(self.points))}


def subset(ranked: Array, most: int) -> Array:
    """At most so many of some ranked rows: the best third, and an even draw from the rest."""
    if len(ranked) <= most:
        return ranked
    rest = np.linspace(most // 3, len(ranked) - 1, most - most // 3).astype(int)
    return np.append(ranked[: most // 3], ranked[rest])


def one_hot(places: Array, levels: Array, height: float = _APART) -> tuple[Array, Array]:
    """Coordinates in which any two of a variable's `levels` are as far apart as any others.

    An ordered variable has no levels. Also returns the variable that each coordinate belongs to.
    """
    if not levels.any():
        return places, np.arange(len(levels))
    owners = np.repeat(np.arange(len(levels)), np.maximum(levels, 1).astype(int))
    own_level = np.arange(len(owners)) - np.searchsorted(owners, owners)
    chosen = np.minimum(np.floor(places * levels), levels - 1)[..., owners] == own_level
    return np.where(levels[owners] > 0, height * chosen, places[..., owners]), owners
