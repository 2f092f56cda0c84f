"""The point to recommend from noisy values, with an estimate of the true value there.

The lowest draw is too low, by several standard deviations. So the values near the best are pooled
in a Gaussian process, and the recommended point is the sample with the least posterior mean plus
two s.d.s. Its estimate is that mean, which selection does not bias if the model holds.
The process has a polynomial part, ripples at two lengths, and a part that only repeats share.
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.models.gaussian_process import matern, squared_distances
from cenote.solvers.models.quadratic import PRIOR, Design, normalized
from cenote.solvers.models.regression import regress
from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Array
from cenote.solvers.roughness import could_tie_by_chance

_MOST_PLACES = 200  # chosen: in a fit, which bounds its cost
_LEAST_PLACES = 4  # derived: fewer cannot tell a level, a slope and a bend from noise
# Tuned on BBOB instances 3 to 14 with noise, for intervals that hold nine times in ten.
_RIPPLES, _RIPPLE_PRIOR = (1.0, 0.25), 0.03  # lengths beside the samples' median distance; variance
_OWN_PRIOR, _NOISE_PRIOR = 0.01, 0.1  # variances: of a place's own deviation; of the noise
_CAUTION, _STEPS = 2.0, 12  # s.d.s added in choosing; iterations on the variances
_LEAST_FREEDOM, _LACK_OF_FIT = 15, 2.0  # of the repeats, for a test; its threshold, in s.d.s
_WIDENING = 1.2  # of a standard error, since the variances are themselves estimated


class Estimate(NamedTuple):
    row: int
    outputs: Array  # the value, then each constraint
    stderr: float  # of the value; NaN if the samples are too few to tell


def recommend(samples: Samples) -> Estimate:
    """The best valid sample by a model of the whole box, and then by one of its surroundings."""
    if not samples.scatter()[0].any() and _is_exact(samples):
        return Estimate(row := int(samples.ranking[0]), samples.outputs[row], 0.0)
    valid, rows = np.flatnonzero(samples.valid), samples.selection(_MOST_PLACES)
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
    if samples.excesses[rows].min() == samples.excesses[samples.without_wild(rows)].min():
        rows = samples.without_wild(rows)
    design, outputs = (
        Design(samples.features(samples.places[rows])[0] - centre),
        samples.outputs[rows],
    )
    counts, (noises, freedom) = samples.repeats[rows], samples.scatter(rows)
    errors = np.zeros(outputs.shape)
    is_noisy = np.append(not _is_exact(samples), samples.scatter()[0][1:] > 0)
    for index in np.flatnonzero(is_noisy):
        pooled = _pooled(design, outputs[:, index], counts, noises[index], freedom)
        outputs[:, index], errors[:, index] = pooled
    # No estimate is exactly zero, so an equality is met if it cannot be told from that.
    is_met = np.append(False, samples.equalities) & (np.abs(outputs) <= 2 * errors)
    outputs[is_met] = 0.0
    merits = outputs[:, 0] + _CAUTION * np.nan_to_num(errors[:, 0])
    best = int(np.lexsort((merits, samples.missed(outputs)))[0])
    return Estimate(int(rows[best]), outputs[best], float(errors[best, 0]))


def _pooled(
    design: Design, means: Array, counts: Array, noise: float, freedom: int
) -> tuple[Array, Array]:
    """The posterior mean and s.d. at each place, given the `noise` that repeats have shown."""
    if freedom and not noise and len(gaps := np.diff(np.unique(means))):
        noise = gaps.min() / math.sqrt(1 + freedom)  # as if one more had been a step away
    if len(means) < _LEAST_PLACES:
        return means, (noise or math.nan) / np.sqrt(counts)
    y, (scale,) = normalized((means - means.min())[:, None])
    squares = squared_distances(design.steps, design.steps)
    ripples = [matern(squares / length**2)[0] for length in _RIPPLES]
    kernels = np.array([*design.kernels, design.steps @ design.steps.T, *ripples])
    errors = np.vstack([design.errors(y[:, 0], np.ones(len(y))), 1 / counts])
    smooth, growing = PRIOR[: len(design.kernels)], PRIOR[len(design.kernels) + 1 :]
    prior = np.array(
        [*smooth, 1.0, *[_RIPPLE_PRIOR] * len(_RIPPLES), _OWN_PRIOR, *growing, _NOISE_PRIOR]
    )
    level, fit = design.trend[:, :1], None
    # Fine detail can pass for luck and luck for detail, so it is fitted only if the smooth part
    # alone leaves more than the repeats' noise: the test for lack of fit of Box and Wilson (1951).
    if freedom >= _LEAST_FREEDOM:
        kept = np.append(prior[: len(kernels) - 1], prior[-1])
        fit = regress(kernels[:-1], errors[-1:], level, y, kept, kept, _STEPS)
        excess = fit.variances[-1] * (scale / max(noise, 1e-100)) ** 2 - 1
        fit = fit if excess < _LACK_OF_FIT * math.sqrt(2 / freedom + 2 / len(y)) else None
    if fit is None:
        seen = (freedom * (noise / scale) ** 2, freedom) if noise else (0.0, 0)
        fit = regress(kernels, errors, level, y, prior, prior, _STEPS, repeats=seen)
    own = fit.variances[-1] / counts
    variances = np.maximum(own - own * own * fit.precisions, 0.0)
    estimates = np.clip(means - scale * own * fit.weights[:, 0], means.min(), means.max())
    return estimates, _WIDENING * scale * np.sqrt(variances)
