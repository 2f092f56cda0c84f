"""The point to recommend from noisy values, with an estimate of the true value there.

The lowest draw is too low, by several standard deviations. So the values near the best are pooled
in the Gaussian process, and the recommended point is the sample with the least posterior mean plus
two s.d.s. Its estimate is that mean, which selection does not bias if the model holds.
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.common.dominance import pareto_ranking
from cenote.solvers.common.ranking import ranking
from cenote.solvers.common.roughness import could_tie_by_chance
from cenote.solvers.models import gaussian_process
from cenote.solvers.models.gaussian_process import Observations, Posterior
from cenote.solvers.models.samples import Samples, subset
from cenote.solvers.protocol import Array

_MOST_PLACES = 200  # chosen: in a fit, which bounds its cost
_MOST_FOR_FRONT = 400  # chosen: the same for a front, which needs more than one point does
_MOST_PREDICTED = 2000  # chosen: places at once, which bounds the memory
_LEAST_PLACES = 4  # derived: fewer cannot tell a level, a slope and a bend from noise
_CAUTION = 2.0  # chosen: s.d.s that are added to an estimate in choosing the point
_ITERATIONS = 25  # chosen: of the fit of the model's parameters
_FEW = 75.0  # tuned on noisy bowls, for intervals that hold with 5 to 20 evaluations
_WIDENING = 1.1  # tuned on BBOB: of a standard error, since the parameters are estimated too


class Estimate(NamedTuple):
    row: int
    outputs: Array  # the value, then each constraint
    stderr: float  # of the value; NaN if the samples are too few to tell


def recommend(samples: Samples) -> Estimate:
    """The best valid sample by a model of the whole box, and then by one of its surroundings."""
    if not samples.scatter()[0].any() and _is_exact(samples):
        return Estimate(row := int(samples.ranking[0]), samples.outputs[row], 0.0)
    valid, rows = np.flatnonzero(samples.valid), subset(samples.ranking, _MOST_PLACES)
    most_repeated = valid[np.argsort(-samples.repeats[valid], kind="stable")[:_LEAST_PLACES]]
    rows = np.union1d(rows[samples.valid[rows]], most_repeated)
    places = samples.features(samples.places)[0]
    centre = places[_best(samples, rows, places[samples.ranking[0]]).row]
    distances = np.square(places[valid] - centre).sum(axis=1)
    return _best(samples, valid[np.argsort(distances, kind="stable")[:_MOST_PLACES]], centre)


def estimates(samples: Samples, is_exact: Array) -> tuple[Array, Array, Array]:
    """With several objectives: valid rows, their estimated outputs, and the errors of those.

    Of too many samples, a model of an even draw picks those that it predicts to be best. To pick
    them by their own values would favour lucky draws.
    """
    rows, count = np.flatnonzero(samples.valid), samples.task.objectives
    features, owners = samples.features(samples.places)
    varies = [not (is_exact[each] or _is_exact(samples, each)) for each in range(count)]
    is_noisy = np.append(varies, samples.scatter()[0][count:] > 0)
    if len(rows) > _MOST_FOR_FRONT:
        drawn = rows[np.linspace(0, len(rows) - 1, _MOST_FOR_FRONT).astype(int)]
        outputs = samples.outputs[rows]
        for index in np.flatnonzero(is_noisy).tolist():
            outputs[:, index] = _predicted(samples, drawn, index, features[rows])
        rows = rows[pareto_ranking(outputs[:, :count], samples.missed(outputs))[:_MOST_FOR_FRONT]]
    return rows, *_estimated(samples, rows, features[rows], owners, is_noisy)


def _predicted(samples: Samples, rows: Array, index: int, features: Array) -> Array:
    values = samples.outputs[rows, index]
    mean, scale = values.mean(), values.std() or 1.0
    known = samples.features(samples.places[rows])
    posterior = _posterior(Observations(*known, (values - mean) / scale, samples.repeats[rows]))
    parts = np.array_split(features, 1 + len(features) // _MOST_PREDICTED)
    return np.asarray(mean + scale * np.concatenate([posterior.predict(e)[0][0] for e in parts]))


def _posterior(data: Observations) -> Posterior:
    prior = gaussian_process.prior_of(data.owners[-1] + 1, gaussian_process.MEASURED_NOISE)
    return Posterior([data], [gaussian_process.fit(data, prior, None, _ITERATIONS)])


def _is_exact(samples: Samples, index: int = 0) -> bool:
    """Whether an objective's repeats have agreed, and not by chance."""
    repeated = samples.outputs[samples.repeats > 1, index].tolist()
    return not (samples.scatter()[0][index] or all(map(could_tie_by_chance, repeated)))


def _best(samples: Samples, rows: Array, centre: Array) -> Estimate:
    if samples.excesses[rows].min() == samples.excesses[samples.without_outliers(rows)].min():
        rows = samples.without_outliers(rows)
    features, owners = samples.features(samples.places[rows])
    distances = np.linalg.norm(features - centre, axis=1)
    features = features / gaussian_process.local_unit(distances, samples.task.dimension)
    is_noisy = np.append(not _is_exact(samples), samples.scatter()[0][1:] > 0)
    outputs, errors = _estimated(samples, rows, features, owners, is_noisy)
    merits = outputs[:, 0] + _CAUTION * np.nan_to_num(errors[:, 0])
    best = int(ranking(merits, samples.missed(outputs))[0])
    return Estimate(int(rows[best]), outputs[best], float(errors[best, 0]))


def _estimated(
    samples: Samples, rows: Array, features: Array, owners: Array, is_noisy: Array
) -> tuple[Array, Array]:
    """Each output at these rows, and its standard error."""
    counts, (noises, freedom) = samples.repeats[rows], samples.scatter(rows)
    outputs, errors = samples.outputs[rows], np.zeros((len(rows), len(is_noisy)))
    for index in np.flatnonzero(is_noisy):
        pooled = _pooled(features, owners, outputs[:, index], counts, noises[index], freedom)
        outputs[:, index], errors[:, index] = pooled
    # No estimate is exactly zero, so an equality is met if it cannot be told from that.
    is_equality = np.append([False] * samples.task.objectives, samples.equalities)
    outputs[is_equality & (np.abs(outputs) <= 2 * errors)] = 0.0
    return outputs, errors


def _pooled(
    features: Array, owners: Array, means: Array, counts: Array, noise: float, freedom: int
) -> tuple[Array, Array]:
    """The posterior mean and s.d. at each place, given the `noise` that repeats have shown."""
    if freedom and not noise and len(gaps := np.diff(np.unique(means))):
        noise = gaps.min() / math.sqrt(1 + freedom)  # as if one more had been a step away
    if len(means) < _LEAST_PLACES:
        return means, (noise or math.nan) / np.sqrt(counts)
    scale = max(means.std(), noise) or 1.0
    scatter = (freedom * (noise / scale) ** 2, freedom) if noise else (0.0, 0)
    data = Observations(features, owners, (means - means.mean()) / scale, counts, scatter)
    residuals, variances = (posterior := _posterior(data)).residuals()
    if noise:  # what the model misses beyond the repeats' noise is an error of its own
        variances += max(posterior.noises[0, 0] - (noise / scale) ** 2, 0.0)
    estimates = np.clip(means - scale * residuals[0], means.min(), means.max())
    # With few values and no repeats, the size of the noise is mostly the prior's guess.
    widening = _WIDENING * math.sqrt(1 + _FEW / (len(means) + freedom) ** 2)
    return estimates, widening * scale * np.sqrt(variances[0])
