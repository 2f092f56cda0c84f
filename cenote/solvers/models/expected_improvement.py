"""Global proposals, by the expected improvement of a Gaussian process (Jones et al. 1998).

    EI(x) = s (z Phi(z) + phi(z)),  where z = (best - mean) / s

It is multiplied by the chances that the constraints are met and that the evaluation succeeds.
Within a batch, each choice lowers the others' variances as if its value were known (the kriging
believer of Ginsbourger et al. 2010), which spreads them out.
"""

import math
from collections.abc import Callable

import numpy as np

from cenote.solvers.models.gaussian_process import GaussianProcess
from cenote.solvers.models.quadratic import normalized
from cenote.solvers.models.samples import Samples, squared_distances
from cenote.solvers.protocol import Array

_MOST_SAMPLES = 100  # chosen: it bounds the cost of a fit
# Tuned on BBOB instances 3 to 14.
_CANDIDATES, _LEADERS = 100, 3  # drawn anywhere, and as many again around so many best samples
_NEAR = (-2.3, -0.5)  # exponents of ten: the distances of the latter
_REFINED, _OFFSPRING, _REFINEMENTS = 4, 16, (0.08, 0.02)  # the best candidates' further search
_APART = 1e-3  # of the box: closer than this to a sample, only a local method can gain
_CHANGE = 0.6  # chosen: how many of its unordered choices a nearby candidate draws anew
_BAND = 0.05  # chosen: of an equality's typical size, within which it counts as met


def holding(places: Array, held: Array | None) -> Array:
    """With the coordinates of `held` that are not NaN."""
    return places if held is None else np.where(np.isnan(held), places, held)


class Surrogate:
    def __init__(
        self, samples: Samples, random: np.random.Generator, held: Array | None = None
    ) -> None:
        self._samples, self._random, self._held = samples, random, held
        self.process = GaussianProcess(samples.task.dimension, samples.features(samples.places)[1])

    def propose(self, count: int, pending: Array) -> Array:
        """At most `count` new places, away from the `pending` ones, and from the task's."""
        samples, size = self._samples, self._samples.task.dimension
        if (under_way := samples.task.pending) is not None:
            pending = np.vstack([pending, samples.task.fractions(under_way[-_MOST_SAMPLES:])])
        score, leaders = self._fit()
        drawn = max(_CANDIDATES, 2 * count)
        near = leaders[self._random.integers(len(leaders), size=drawn)]
        anywhere = self._random.random((drawn, size))
        places = samples.snapped(
            holding(np.vstack([anywhere, self._moved(near, *_NEAR)]), self._held)
        )
        scores = score(places, *self._predict(places))
        for reach in np.log10(_REFINEMENTS):
            parents = places[np.argsort(-scores)[:_REFINED]].repeat(_OFFSPRING, axis=0)
            moved = samples.snapped(holding(self._moved(parents, reach - 1, reach), self._held))
            scores = np.append(scores, score(moved, *self._predict(moved)))
            places = np.vstack([places, moved])
        known = np.vstack([samples.places, pending])
        is_new = squared_distances(places, known).min(axis=1) > _APART**2
        places = np.asarray(places[is_new][np.argsort(-scores[is_new], kind="stable")])
        if (count == 1 and not len(pending)) or not len(places):
            return places[:1]
        return self._spread(np.vstack([pending, places]), len(pending), count, score)

    def _moved(self, places: Array, least: float, most: float) -> Array:
        lengths = 10 ** self._random.uniform(least, most, (len(places), 1))
        moved: Array = places + lengths * self._random.standard_normal(places.shape)
        if (unordered := self._samples.unordered).any():  # a choice stays, or becomes any other
            changes = self._random.random(places.shape) < _CHANGE / np.count_nonzero(unordered)
            chosen = np.where(changes, self._random.random(places.shape), places)
            return np.where(unordered, chosen, moved)
        return moved

    def _predict(self, places: Array) -> tuple[Array, Array]:
        return self.process.predict(self._samples.features(places)[0])

    def _fit(self) -> tuple[Callable[[Array, Array, Array], Array], Array]:
        """The logarithm of the acquisition function, and the best places so far."""
        from scipy.special import log_ndtr

        samples, process = self._samples, self.process
        rows = samples.selection(_MOST_SAMPLES)
        rows = rows[samples.valid[rows]]
        places, outputs = samples.places[rows], samples.outputs[rows]
        if count := min(len(samples.outside[0]), _MOST_SAMPLES - len(rows)):
            places = np.vstack([places, samples.outside[0][:count]])
            outputs = np.vstack([outputs, samples.outside[1][:count]])
        # Logarithms of the rises keep a few huge values from flattening all the rest.
        rises = outputs[:, 0] - outputs[:, 0].min()
        outputs = normalized(np.column_stack([rises, outputs[:, 1:]]))[0]
        outputs = np.sign(outputs) * np.log1p(np.abs(outputs))
        medians = np.median(outputs, axis=0)
        process.fit(samples.features(places)[0], outputs - medians)
        excesses, fitted = samples.excesses[rows], process.fitted[: len(rows), 0]
        order, outputs = np.lexsort((fitted, excesses)), outputs[: len(rows)]
        band = np.where(samples.equalities, _BAND, 0.0)
        is_met = (np.where(band, np.abs(outputs[:, 1:]), outputs[:, 1:]) <= band).all(axis=1)
        best = fitted[is_met | (excesses == 0)].min(initial=math.inf)

        def score(places: Array, means: Array, variances: Array) -> Array:
            deviations = np.sqrt(variances[:, None] * process.variances)
            total = 2 * np.log(samples.chance_of_value(places) + 1e-300)
            if len(band):
                limits, spreads = (means + medians)[:, 1:], deviations[:, 1:]
                limits = np.where(band, np.abs(limits), limits)
                total += log_ndtr((band - limits) / spreads).sum(axis=1)
                total += np.log(np.where(band, band / (band + spreads), 1.0)).sum(axis=1)
            if best < math.inf:
                z = np.clip((best - means[:, 0]) / deviations[:, 0], -30, 1e6)
                gain = z * np.exp(log_ndtr(z)) + np.exp(-z * z / 2) / math.sqrt(math.tau)
                total += np.log(deviations[:, 0] * gain + 1e-300)
            return np.asarray(total)

        return score, samples.places[rows[order[:_LEADERS]]]

    def _spread(
        self, places: Array, fixed: int, count: int, score: Callable[[Array, Array, Array], Array]
    ) -> Array:
        """`count` of the places after the first `fixed`, which are chosen already."""
        means = self._predict(places)[0]
        covariances = self.process.covariances(self._samples.features(places)[0])
        variances, is_open = covariances.diagonal().copy(), np.arange(len(places)) >= fixed
        chosen: list[int] = []
        factor = np.zeros((0, len(places)))  # of the covariance that the chosen ones explain
        while len(chosen) < fixed + count and is_open.any():
            pick = len(chosen)
            if pick >= fixed:
                scores = score(places, means, np.maximum(variances, 1e-12))
                pick = int(np.flatnonzero(is_open)[scores[is_open].argmax()])
            column = covariances[pick] - factor[:, pick] @ factor
            column /= math.sqrt(max(column[pick], 0.0) + self.process.nugget)
            factor, variances = np.vstack([factor, column]), variances - column * column
            is_open &= np.square(places - places[pick]).sum(axis=1) > _APART**2
            chosen.append(pick)
        return places[chosen[fixed:]]
