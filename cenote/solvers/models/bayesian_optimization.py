"""Bayesian optimization: proposals from Gaussian processes of each output and of failure."""

import math
from collections.abc import Sequence

import numpy as np

from cenote.solvers.common.ranking import ranking
from cenote.solvers.common.sampling import first_occurrences
from cenote.solvers.models import gaussian_process
from cenote.solvers.models.acquisition import Acquisition
from cenote.solvers.models.acquisition_search import AcquisitionSearch, Effort
from cenote.solvers.models.gaussian_process import Observations, Posterior
from cenote.solvers.models.region_search import RegionSearch
from cenote.solvers.models.samples import Samples, subset
from cenote.solvers.models.warping import Warp, warped, warped_constraint
from cenote.solvers.protocol import Array, is_kept

_MOST_POINTS = 300  # chosen: in the posterior; of more, a subset is taken, which bounds the cost
_MOST_FITTED = 150  # chosen: of those, to which the parameters are fitted
_CELL = 2e-3  # chosen: of the box; of exact values within one such cell, only the best is modelled
_FIRST_ITERATIONS = 40  # chosen: of the fit of an output's parameters
_ITERATIONS = 8  # chosen: of a fit that goes on from the last one
_REFITTED = 2  # chosen: constraints whose parameters are fitted again at one proposal, in turn
_MOST_CONSTRAINTS = 16  # chosen: that are modelled; those that were most often violated
_BAND = 0.05  # chosen: of an equality's spread, within which it counts as met
_BEST_PLACES = 3  # chosen: best samples, near which candidates are drawn
_APART = 1e-4  # chosen: of the box; closer than this to a sample, only a local method can gain
_NOISY_APART = 0.01  # chosen: from a pending point, so that rounded settings still differ
_MOST_PENDING = 64  # chosen: points that the model takes to be evaluated
_MOST_SEARCHED = 16  # chosen: points of a batch that get a search each; the others are candidates
_NEAREST = 6  # chosen: samples in a local model, for each variable and two more
_MARGIN_PER_TIE = 0.3  # chosen: standard deviations; a few ties are enough to leave a plateau
_MOST_MARGIN = 2.0  # chosen: beyond this, the predicted values would no longer matter


class BayesianOptimizer:
    _effort = Effort()

    def __init__(
        self, samples: Samples, random: np.random.Generator, state: bytes | None = None
    ) -> None:
        """`state` has the parameters of an earlier fit."""
        self._samples, self._random = samples, random
        self._logarithms = np.frombuffer(state or b"", "<f4").astype(float)
        self.refits = True  # if not, it keeps those parameters
        self._unit = 1.0  # of length; that of a local model is less
        self.lengths = np.ones(samples.task.dimension)  # the objective's, as of the last fit

    def state(self) -> bytes:
        return self._logarithms.astype("<f4").tobytes()

    def propose(
        self,
        count: int,
        pending: Array | None = None,
        *,
        noisy: bool = False,
        held: Array | None = None,
        side: float | None = None,
    ) -> Array:
        """At most `count` new places, away from the `pending` ones and from the task's.

        They have those coordinates of `held` that are not NaN. With a `side`, the model is a local
        one, and they lie in a trust region of about so many of its units around the best sample.
        """
        samples, taken = self._samples, self._samples.pending_places(pending)
        rows = self._modelled_rows(noisy) if side is None else self._nearest_rows()
        acquisition, best_places = self._fit(rows, noisy)
        acquisition.best -= self._margin()
        for features in samples.features(taken[-_MOST_PENDING:])[0]:
            acquisition.believe(features)
        search = self._search_in(self._box(best_places[0], held, side), noisy=noisy)
        centres = best_places if side is None else best_places[:1]
        candidates = search.candidates(acquisition, centres, 2 * count)
        # With noise, a repeat may be the most useful point.
        taken = np.vstack([taken, samples.places[~samples.valid | (not noisy)]])
        first = len(taken)
        for _ in range(min(count, _MOST_SEARCHED)):
            if (place := search.best(acquisition, candidates, taken)) is None:
                break
            taken = np.vstack([taken, place])
            if count > 1:
                acquisition.believe(samples.features(place)[0])
        if (lacking := count - _MOST_SEARCHED) > 0 and len(candidates):
            candidates = np.unique(candidates, axis=0)
            scores = search.scores(acquisition, candidates, taken)
            rows = np.argsort(-scores, kind="stable")[: min(lacking, np.isfinite(scores).sum())]
            taken = np.vstack([taken, candidates[rows]])
        return taken[first:]

    def _search_in(self, box: tuple[Array, Array], *, noisy: bool) -> AcquisitionSearch:
        apart = _NOISY_APART if noisy else _APART
        kind = AcquisitionSearch if self._samples.task.region is None else RegionSearch
        return kind(self._samples, self._random, *box, apart, self._effort)

    def _margin(self) -> float:
        """By how much a value must pass the best to count, in standard deviations of the values.

        Expected improvement would go on sampling a plateau. So each tie with the best value
        raises the target (Jones 2001), which moves the search to where the model is unsure.
        """
        values = self._samples.values
        ties = int(np.count_nonzero(values == values[self._samples.ranking[0]])) - 1
        return min(_MARGIN_PER_TIE * ties, _MOST_MARGIN)

    def _box(self, centre: Array, held: Array | None, side: float | None) -> tuple[Array, Array]:
        """A trust region's sides follow the length scales (Eriksson and others 2019)."""
        lower, upper = 0 * centre, 0 * centre + 1
        if side is not None:
            sides = side * self._unit * self.lengths / np.exp(np.log(self.lengths).mean())
            sides[self._samples.unordered] = math.inf
            lower, upper = np.maximum(centre - sides / 2, 0), np.minimum(centre + sides / 2, 1)
        if held is None:
            return lower, upper
        return np.where(np.isnan(held), lower, held), np.where(np.isnan(held), upper, held)

    def _fit(self, rows: Array, noisy: bool) -> tuple[Acquisition, Array]:
        """Also returns the best places so far."""
        samples = self._samples
        beyond = [each[: _MOST_POINTS - len(rows)] for each in samples.outside]
        features, owners = samples.features(np.vstack([samples.places[rows], beyond[0]]))
        table = np.vstack([samples.outputs[rows], beyond[1]])
        repeats = np.append(samples.repeats[rows], np.ones(len(beyond[0])))
        is_valid = repeats > 0

        def data(valid_values: Array) -> Observations:
            values = np.zeros(len(table))
            values[is_valid] = valid_values
            return Observations(features, owners, values, repeats)

        warps = [warped(table[is_valid, each]) for each in range(samples.task.objectives)]
        outputs, limits = {index: data(each.values) for index, each in enumerate(warps)}, []
        for column in self._modelled_constraints(table[is_valid]):
            values, limit = warped_constraint(table[is_valid, column])
            is_equality = samples.equalities[column - len(warps)]
            for sign in (1, -1) if is_equality else (1,):
                limits.append((len(outputs), sign, limit + sign * _BAND * is_equality))
            outputs[column] = data(values)
        if not is_valid.all():  # to have a value is one more constraint
            limits.append((len(outputs), 1, 0.0))
            outputs[table.shape[1]] = Observations(
                features, owners, 1.0 - 2 * is_valid, 1.0 + 0 * repeats
            )
        posterior = Posterior(list(outputs.values()), self._parameters(outputs, noisy))
        indices, signs, bounds = np.reshape(limits, (-1, 3)).T
        acquisition = Acquisition(
            posterior, math.inf, indices.astype(int), signs[:, None], bounds[:, None]
        )
        own = np.array([each.values[: len(rows)] for each in outputs.values()])
        own = posterior.predict(features[: len(rows)])[0] if noisy else own
        misses = np.maximum(signs[:, None] * (own[acquisition.outputs] - bounds[:, None]), 0).sum(0)
        misses = np.where(is_valid[: len(rows)], misses, math.inf)
        misses *= (samples.excesses[rows] > 0) | noisy
        acquisition, best = self._with_gain(acquisition, warps, own, misses)
        return acquisition, samples.places[rows[best]]

    def _with_gain(
        self, chances: Acquisition, warps: Sequence[Warp], outputs: Array, misses: Array
    ) -> tuple[Acquisition, Array]:
        """With the gain over the modelled samples' outputs; and the indices of the best of them."""
        chances.best = float(outputs[0, misses == 0].min(initial=math.inf))
        return chances, ranking(outputs[0], misses)[:_BEST_PLACES]

    def _modelled_rows(self, noisy: bool) -> Array:
        """The best third, and an even draw from the rest."""
        samples = self._samples
        rows = samples.ranking
        if not noisy:
            rows = rows[first_occurrences(np.rint(samples.places[rows] / _CELL))]
        return subset(rows, _MOST_POINTS)

    def _nearest_rows(self) -> Array:
        """Those around the best sample, whose spread sets the unit of length."""
        samples = self._samples
        rows = samples.ranking
        distances = np.linalg.norm(samples.places[rows] - samples.places[rows[0]], axis=1)
        nearest = np.argsort(distances, kind="stable")[: _NEAREST * (samples.task.dimension + 2)]
        nearest = nearest[:_MOST_POINTS]
        self._unit = gaussian_process.local_unit(distances[nearest], samples.task.dimension)
        return np.asarray(rows[np.sort(nearest)])

    def _modelled_constraints(self, table: Array) -> list[int]:
        """Their columns. One that no sample has violated, or has come near, needs no model."""
        margins = table[:, (first := self._samples.task.objectives) :]
        violated = ((margins > 0) | self._samples.equalities).mean(axis=0)
        is_near = margins.max(axis=0) + 0.5 * np.ptp(margins, axis=0) > 0
        order = np.argsort(-violated, kind="stable")
        is_needed = (is_near | (violated > 0)) & ~is_kept(self._samples.task, len(violated))
        chosen = order[is_needed[order]][:_MOST_CONSTRAINTS]
        return sorted((first + chosen).tolist())

    def _parameters(self, outputs: dict[int, Observations], noisy: bool) -> list[Array]:
        """Each fit goes on from the last. Each objective's is made at every proposal."""
        samples, size = self._samples, self._samples.task.dimension
        noise = gaussian_process.MEASURED_NOISE if noisy else gaussian_process.EXACT_NOISE
        prior, shape = gaussian_process.prior_of(size, noise), (-1, size + 2)
        table = self._logarithms.reshape(shape)
        lacking = max(1 + max(outputs) - len(table), 0)
        table = np.vstack([table, np.full((lacking, size + 2), np.nan)])
        others = list(outputs)[(count := samples.task.objectives) :]
        first = _REFITTED * len(samples.points)
        due = {others[(first + each) % len(others)] for each in range(_REFITTED) if others}
        for column, data in outputs.items():
            data = data.rows(subset(np.arange(len(data.values)), _MOST_FITTED))
            data = data._replace(features=data.features / self._unit)
            if np.isnan(table[column, 0]):
                table[column] = gaussian_process.fit(data, prior, None, _FIRST_ITERATIONS)
            elif self.refits and (column < count or column in due):
                table[column] = gaussian_process.fit(data, prior, table[column], _ITERATIONS)
        self._logarithms, self.lengths = table.ravel(), np.exp(table[0, :size])
        return [
            table[column] + np.log(self._unit) * (np.arange(size + 2) < size) for column in outputs
        ]
