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
from cenote.solvers.models.gaussian_process import Observations
from cenote.solvers.models.output_model import LEAST_PLACES, OutputModel
from cenote.solvers.models.samples import Samples, subset
from cenote.solvers.protocol import Array

_MOST_PLACES = 200  # chosen: in a fit, which bounds its cost
_MOST_FOR_FRONT = 400  # chosen: the same for a front, which needs more than one point does
_CAUTION = 2.0  # chosen: s.d.s that are added to an estimate in choosing the point


class Estimate(NamedTuple):
    row: int
    outputs: Array  # the value, then each constraint
    stderr: float  # of the value; NaN if the samples are too few to tell


class Neighbourhood(NamedTuple):
    """The samples of one model."""

    rows: Array
    centre: Array  # in features
    unit: float  # of length


def recommend(samples: Samples) -> Estimate:
    """The best valid sample by a model of the whole box, and then by one of its surroundings."""
    if (neighbourhood := neighbourhood_of_best(samples)) is None:
        return Estimate(row := int(samples.ranking[0]), samples.outputs[row], 0.0)
    return _best(samples, neighbourhood)


def neighbourhood_of_best(samples: Samples) -> Neighbourhood | None:
    """None if the values have proved exact."""
    if not samples.scatter()[0].any() and is_exact(samples):
        return None
    valid, rows = np.flatnonzero(samples.valid), subset(samples.ranking, _MOST_PLACES)
    most_repeated = valid[np.argsort(-samples.repeats[valid], kind="stable")[:LEAST_PLACES]]
    rows = np.union1d(rows[samples.valid[rows]], most_repeated)
    places = samples.features(samples.places)[0]
    centre = places[_best(samples, _around(samples, rows, places[samples.ranking[0]])).row]
    distances = np.square(places[valid] - centre).sum(axis=1)
    return _around(samples, valid[np.argsort(distances, kind="stable")[:_MOST_PLACES]], centre)


def estimates(samples: Samples, are_exact: Array) -> tuple[Array, Array, Array]:
    """With several objectives: valid rows, their estimated outputs, and the errors of those.

    Of too many samples, a model of an even draw picks those that it predicts to be best. To pick
    them by their own values would favour lucky draws.
    """
    rows, count = np.flatnonzero(samples.valid), samples.task.objectives
    varies = [not (are_exact[each] or is_exact(samples, each)) for each in range(count)]
    is_noisy = np.append(varies, samples.scatter()[0][count:] > 0)
    if len(rows) > _MOST_FOR_FRONT:
        drawn = rows[np.linspace(0, len(rows) - 1, _MOST_FOR_FRONT).astype(int)]
        outputs, features = samples.outputs[rows], samples.features(samples.places[rows])[0]
        for index in np.flatnonzero(is_noisy).tolist():
            outputs[:, index] = model_of(samples, drawn, index).predict(features)[0]
        rows = rows[pareto_ranking(outputs[:, :count], samples.missed(outputs))[:_MOST_FOR_FRONT]]
    return rows, *_estimated(samples, rows, 1.0, is_noisy)


def model_of(
    samples: Samples, rows: Array, index: int = 0, *, unit: float = 1.0, is_noisy: bool = True
) -> OutputModel:
    """Of one output at some valid rows, with lengths in this unit."""
    (features, owners), means = samples.features(samples.places[rows]), samples.outputs[rows, index]
    data, (noises, freedom) = (
        Observations(features / unit, owners, means, samples.repeats[rows]),
        samples.scatter(rows),
    )
    if not is_noisy:
        return OutputModel(data)
    noise = float(noises[index])
    if freedom and not noise and len(gaps := np.diff(np.unique(means))):
        noise = gaps.min() / math.sqrt(1 + freedom)  # as if one more had been a step away
    return OutputModel(data, noise, freedom)


def is_exact(samples: Samples, index: int = 0) -> bool:
    """Whether an objective's repeats have agreed, and not by chance."""
    repeated = samples.outputs[samples.repeats > 1, index].tolist()
    return not (samples.scatter()[0][index] or all(map(could_tie_by_chance, repeated)))


def _around(samples: Samples, rows: Array, centre: Array) -> Neighbourhood:
    if samples.excesses[rows].min() == samples.excesses[samples.without_outliers(rows)].min():
        rows = samples.without_outliers(rows)
    distances = np.linalg.norm(samples.features(samples.places[rows])[0] - centre, axis=1)
    return Neighbourhood(
        rows, centre, gaussian_process.local_unit(distances, samples.task.dimension)
    )


def _best(samples: Samples, neighbourhood: Neighbourhood) -> Estimate:
    rows, _, unit = neighbourhood
    is_noisy = np.append(not is_exact(samples), samples.scatter()[0][1:] > 0)
    outputs, errors = _estimated(samples, rows, unit, is_noisy)
    merits = outputs[:, 0] + _CAUTION * np.nan_to_num(errors[:, 0])
    best = int(ranking(merits, samples.missed(outputs))[0])
    return Estimate(int(rows[best]), outputs[best], float(errors[best, 0]))


def _estimated(samples: Samples, rows: Array, unit: float, is_noisy: Array) -> tuple[Array, Array]:
    """Each output at these rows, and its standard error."""
    outputs, errors = samples.outputs[rows], np.zeros((len(rows), len(is_noisy)))
    for index in np.flatnonzero(is_noisy).tolist():
        outputs[:, index], errors[:, index] = model_of(samples, rows, index, unit=unit).at_samples()
    # No estimate is exactly zero, so an equality is met if it cannot be told from that.
    is_equality = np.append([False] * samples.task.objectives, samples.equalities)
    outputs[is_equality & (np.abs(outputs) <= 2 * errors)] = 0.0
    return outputs, errors
