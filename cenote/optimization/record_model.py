"""The one model of a job's record, from which its predictions and its pictures come.

A noisy job's estimate is that of a Gaussian process of the points around its best. The same process
predicts there, and everywhere if it holds all the points. Elsewhere, and for exact values, the
process is fitted to well-spread points. At a point that was run, exact values are the record's.
"""

from functools import cached_property

import numpy as np

from cenote.engine.episode import answer_from
from cenote.optimization.pruning import errors_of_estimates, with_estimates
from cenote.optimization.record_samples import ModelBox, as_samples
from cenote.optimization.result import Result
from cenote.problems.goals import sign_of
from cenote.solvers.common.cache import keys_of
from cenote.solvers.models import noisy_estimate
from cenote.solvers.models.gaussian_process import squared_distances
from cenote.solvers.models.model_methods import MOST_VARIABLES
from cenote.solvers.models.noisy_estimate import Neighbourhood
from cenote.solvers.models.output_model import LEAST_PLACES, OutputModel
from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Answer, Array
from cenote.store.blocks import joined

# All chosen.
_MOST_POINTS = 200  # in a model of the whole box
_MOST_CANDIDATES = 5000  # from which those are chosen
_APART = 0.01  # of the box, between two of them
_LEAST_PER_VARIABLE = 2  # distinct points that a model needs
_LEAST = 6  # and so many more
_WEIGHT_POWER = 4  # of the inverse distance, so that the nearest trials set an estimate's error
_TRUSTED = 0.5  # of the variance of left-out values, that the model must explain


class RecordModel:
    """The result must have a valid point."""

    def __init__(self, result: Result) -> None:
        self._result, history = result, result.history
        self.is_noisy = bool(result._record.header["job"].get("noisy"))
        self._points = history._points[history._is_inside]
        self.box = ModelBox(result._space, self._points, noisy=self.is_noisy)

    def of_value(self) -> "ColumnModel":
        """A pruned trial counts with the final value that it would be likely to have."""
        result, history = self._result, self._result.history
        if not history.pruned.any():
            return self.of(history.fun)
        outputs, sign = joined(result._in_order()).outputs, sign_of(result.sense)
        values = sign * with_estimates(answer_from(outputs, sign), outputs, sign).values
        return self.of(values, errors_of_estimates(values, outputs, result.fun))

    def of(self, column: Array, errors: Array | None = None) -> "ColumnModel":
        """Of a number for each row of the history. Pruned trials count if they have `errors`."""
        history, inside = self._result.history, self._result.history._is_inside
        is_estimated = history.pruned & (errors is not None)
        is_used = (history._is_valid | is_estimated) & np.isfinite(column)
        values = np.where(is_used, column, np.inf)[inside]
        is_measured = (is_used & ~history.pruned)[inside]
        own = np.where(is_used, 0.0 if errors is None else errors, 0.0)[inside]
        return ColumnModel(self, self._points, values, is_measured, own)

    @cached_property
    def neighbourhood(self) -> Neighbourhood | None:
        """That of the result's own estimate."""
        result = self._result
        if not self.is_noisy:
            return None
        inside, sign = np.flatnonzero(result.history._is_inside), sign_of(result.sense)
        answer = answer_from(joined(result._in_order()).outputs.rows(inside), sign)
        with np.errstate(all="ignore"):
            samples = as_samples(result._space, result._record, self._points, answer)[0]
            return None if result._front else noisy_estimate.neighbourhood_of_best(samples)

    @property
    def lead(self) -> Array:
        """For each point, a number that is lowest where the model should be finest."""
        history = self._result.history
        first = history.fun[:, 0] if history.fun.ndim > 1 else history.fun
        return np.asarray(sign_of(self._result.sense) * first[history._is_inside])


class ColumnModel:
    """If `doubt` is not empty, it says why the record is too thin to tell."""

    def __init__(
        self, record: RecordModel, points: Array, values: Array, is_measured: Array, errors: Array
    ) -> None:
        """`errors` are those of the values that are only estimates."""
        self._box, self._is_noisy, frame = record.box, record.is_noisy, record.box.frame
        size = np.abs(values[values < np.inf]).max(initial=0.0)
        self._unit = float(np.ldexp(1.0, np.frexp(size)[1] - 1))  # so that squares are floats
        self._samples = samples = Samples(self._box.task)
        rows = samples.add(self._box.coordinates(points), Answer(values / self._unit))
        self._features = samples.features(samples.places)[0]
        self._errors = np.zeros(len(self._features))
        np.maximum.at(self._errors, rows, errors / self._unit)
        self._run = dict(zip(keys_of(points[is_measured]), rows[is_measured].tolist(), strict=True))
        ranked = rows[np.argsort(record.lead, kind="stable")]
        self._spread = self._well_spread(ranked[samples.valid[ranked]])
        near = record.neighbourhood
        self._near = near and near._replace(rows=near.rows[samples.valid[near.rows]])
        self.count, free = len(self._spread), np.count_nonzero(frame.is_free & ~frame.is_label)
        needed = max(min(_LEAST + _LEAST_PER_VARIABLE * int(free), frame.count), LEAST_PLACES)
        self._can_predict = self.count >= LEAST_PLACES and free <= MOST_VARIABLES
        self.doubt, self.explained = "", 0.0
        if free > MOST_VARIABLES:
            self.doubt = f"a model takes up to {MOST_VARIABLES} variables"
        elif self.count < needed:
            self.doubt = (
                f"it has {self.count} distinct points with values, and {needed:.0f} are needed"
            )
        elif not np.ptp(samples.values[samples.valid]):
            self.doubt, self._can_predict = "all its values are the same", False
        elif (explained := (self._close if self._is_all_near else self._wide).explained) < _TRUSTED:
            share = f"{max(explained, 0):.0%}"
            self.doubt = f"a model of its {self.count} points explains only {share} of the variance"
        else:
            self.explained = explained
        self.doubt = self.doubt and f"The record is too thin to tell: {self.doubt}."

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The estimates, and their standard deviations. NaN if nothing at all can be told."""
        samples, found = self._samples, np.full((2, len(points)), np.nan)
        features = samples.features(samples.task.fractions(self._box.coordinates(points)))[0]
        rows = np.array([self._run.get(key, -1) for key in keys_of(points)], int)
        is_near = self._is_near(features)
        if self._can_predict and not is_near.all():
            found[:, ~is_near] = self._wide.predict(features[~is_near])
        if self._near and self._can_predict and is_near.any():
            found[:, is_near] = self._close.predict(features[is_near] / self._near.unit)
        if self._is_exact:
            found[:, rows >= 0] = samples.values[rows[rows >= 0]] * [[1.0], [0.0]]
        else:
            fitted = self._near.rows if self._near else self._spread
            indices = {row: index for index, row in enumerate(fitted.tolist())}
            if own := [index for index, row in enumerate(rows.tolist()) if row in indices]:
                estimates = np.array((self._close if self._near else self._wide).at_samples())
                found[:, own] = estimates[:, [indices[row] for row in rows[own].tolist()]]
        if self._errors.any():
            found[1, rows < 0] = np.hypot(found[1], self._error_of_estimates(features))[rows < 0]
        return self._unit * found[0], self._unit * found[1]

    def _error_of_estimates(self, features: Array) -> Array:
        """The process takes estimates for values, so their errors are added (Shepard 1968)."""
        squares = squared_distances(features, self._features[self._spread])
        weights = np.maximum(squares, _APART**2) ** (-_WEIGHT_POWER / 2)
        return np.asarray(weights @ self._errors[self._spread] / weights.sum(axis=1))

    def _well_spread(self, ranked: Array) -> Array:
        """Rows that lie apart: the best that do, for a quarter of them, and then the farthest."""
        ranked = ranked[np.sort(np.unique(ranked, return_index=True)[1])]
        if not len(ranked) or (self._is_noisy and len(ranked) <= _MOST_POINTS):
            return np.sort(ranked)
        ranked = ranked[:: 1 + len(ranked) // _MOST_CANDIDATES]
        features = self._features[ranked]
        chosen, gaps = [0], squared_distances(features, features[:1])[:, 0]
        while len(chosen) < _MOST_POINTS and gaps.max() > _APART**2:
            is_early = len(chosen) < _MOST_POINTS // 4
            chosen.append(row := int(np.argmax(gaps > _APART**2 if is_early else gaps)))
            gaps = np.minimum(gaps, squared_distances(features, features[[row]])[:, 0])
        return np.asarray(ranked[chosen])

    def _is_near(self, features: Array) -> Array:
        """Within the neighbourhood, and no nearer to a sample that it leaves out."""
        if not (self._near and len(self._near.rows)) or self._is_all_near:
            return np.full(len(features), self._is_all_near)
        rows, centre, _ = self._near
        radius = squared_distances(self._features[rows], centre[None]).max()
        others = self._features[np.setdiff1d(self._spread, rows)]
        own, rival = (
            squared_distances(features, each).min(axis=1, initial=np.inf)
            for each in (self._features[rows], others)
        )
        return np.asarray(
            (squared_distances(features, centre[None])[:, 0] <= radius) & (own <= rival)
        )

    @property
    def _is_all_near(self) -> bool:
        return bool(self._near and len(self._near.rows) == np.count_nonzero(self._samples.valid))

    @cached_property
    def _is_exact(self) -> bool:
        return not self._is_noisy or noisy_estimate.is_exact(self._samples)

    @cached_property
    def _wide(self) -> OutputModel:
        return noisy_estimate.model_of(self._samples, self._spread, is_noisy=not self._is_exact)

    @cached_property
    def _close(self) -> OutputModel:
        assert self._near
        rows, _, unit = self._near
        return noisy_estimate.model_of(self._samples, rows, unit=unit, is_noisy=not self._is_exact)
