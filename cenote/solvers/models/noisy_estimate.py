"""The point to recommend from noisy values, with an estimate of the true value there.

The lowest draw is too low, by several standard deviations. So the values near the best are pooled
in the Gaussian process, and the recommended point is the sample with the least posterior mean plus
two s.d.s. Its estimate is that mean, which selection does not bias if the model holds.
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.common.ranking import ranking
from cenote.solvers.common.roughness import could_tie_by_chance
from cenote.solvers.models import gaussian_process
from cenote.solvers.models.gaussian_process import Observations, Posterior
from cenote.solvers.models.samples import Samples, subset
from cenote.solvers.protocol import Array

_MOST_PLACES = 200  # chosen: in a fit, which bounds its cost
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


def _is_exact(samples: Samples) -> bool:
    """Whether the values of repeats have agreed, and not by chance."""
    repeated = samples.values[samples.repeats > 1].tolist()
    return not (samples.scatter()[0][0] or all(map(could_tie_by_chance, repeated)))


def _best(samples: Samples, rows: Array, centre: Array) -> Estimate:
    if samples.excesses[rows].min() == samples.excesses[samples.without_outliers(rows)].min():
        rows = samples.without_outliers(rows)
    (features, owners), outputs = samples.features(samples.places[rows]), samples.outputs[rows]
    distances = np.linalg.norm(features - centre, axis=1)
    features = features / gaussian_process.local_unit(distances, samples.task.dimension)
    counts, (noises, freedom) = samples.repeats[rows], samples.scatter(rows)
    errors = np.zeros(outputs.shape)
    is_noisy = np.append(not _is_exact(samples), samples.scatter()[0][1:] > 0)
    for index in np.flatnonzero(is_noisy):
        pooled = _pooled(features, owners, outputs[:, index], counts, noises[index], freedom)
        outputs[:, index], errors[:, index] = pooled
    # No estimate is exactly zero, so an equality is met if it cannot be told from that.
    is_met = np.append(False, samples.equalities) & (np.abs(outputs) <= 2 * errors)
    outputs[is_met] = 0.0
    merits = outputs[:, 0] + _CAUTION * np.nan_to_num(errors[:, 0])
    best = int(ranking(merits, samples.missed(outputs))[0])
    return Estimate(int(rows[best]), outputs[best], float(errors[best, 0]))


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
    prior = gaussian_process.prior_of(owners[-1] + 1, gaussian_process.MEASURED_NOISE)
    parameters = gaussian_process.fit(data, prior, None, _ITERATIONS)
    residuals, variances = Posterior([data], [parameters]).residuals()
    if noise:  # what the model misses beyond the repeats' noise is an error of its own
        variances += max(np.exp(parameters[-1]) - (noise / scale) ** 2, 0.0)
    estimates = np.clip(means - scale * residuals[0], means.min(), means.max())
    # With few values and no repeats, the size of the noise is mostly the prior's guess.
    widening = _WIDENING * math.sqrt(1 + _FEW / (len(means) + freedom) ** 2)
    return estimates, widening * scale * np.sqrt(variances[0])
