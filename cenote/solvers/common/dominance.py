"""The order of points by several objectives, which are all minimized, and their hypervolume.

A point dominates another if it is no worse in any objective and better in one. The front is the
points that none dominates. Its hypervolume is the volume that it dominates, up to a reference point
(Zitzler and Thiele 1999).
"""

import math

import numpy as np

from cenote.solvers.protocol import Array

# Chosen: by the number of objectives, the points whose exact hypervolume takes a third of a second.
_MOST_EXACT = {4: 30_000, 5: 5_000, 6: 500}
_DIRECTIONS = 20_000  # chosen: of an estimate; on spherical fronts it was then right to 0.2%
_CROWDED_FRONTS = 4  # chosen: later ones keep their order, since it seldom matters
_LEAST_RANGE = 0.01  # chosen: of the way from the best value to the median, for a narrow front
REFERENCE_MARGIN = 0.1  # chosen, as is usual: of the front's range, to the reference point
HUGE = 1e300  # derived: so that differences stay finite


def is_nondominated(scores: Array) -> Array:
    """For each row of finite scores, shape (k, m). Rows that tie are all kept."""
    import moocore

    if scores.shape[1] == 1 or not len(scores):
        return np.asarray((scores == scores.min(initial=math.inf)).all(axis=1))
    return np.asarray(moocore.is_nondominated(scores, keep_weakly=True))


def crowding_distances(scores: Array) -> Array:
    """For each point of a front, the sum of the gaps between its neighbours, as shares of ranges.

    The ends of the front have +inf (Deb, Pratap, Agarwal and Meyarivan 2002).
    """
    order = scores.argsort(axis=0, kind="stable")
    rising = np.take_along_axis(scores.clip(-HUGE, HUGE), order, axis=0)
    ranges, gaps = rising[-1] - rising[0], np.full(scores.shape, math.inf)
    gaps[1:-1] = (rising[2:] - rising[:-2]) / np.where(ranges > 0, ranges, 1.0)
    distances = np.zeros(scores.shape)
    np.put_along_axis(distances, order, np.where(ranges > 0, gaps, 0.0), axis=0)
    return np.asarray(distances.sum(axis=1))


def pareto_ranking(scores: Array, excesses: Array) -> Array:
    """The rows from best to worst: by violation, then front by front, the least crowded first."""
    import moocore

    rows = np.flatnonzero(excesses == 0)
    fronts, distances = np.zeros(len(scores)), np.zeros(len(scores))
    if scores.shape[1] == 1:
        fronts = scores[:, 0]
    elif len(rows):
        fronts[rows] = ranks = moocore.pareto_rank(scores[rows])
        for rank in np.flatnonzero(np.bincount(ranks)[:_CROWDED_FRONTS] > 2):
            distances[rows[ranks == rank]] = crowding_distances(scores[rows[ranks == rank]])
    return np.lexsort((-distances, fronts, excesses))


def ranges_of(front: Array, scores: Array) -> Array:
    """The front's extent in each objective. Where it has almost none, all `scores` give a size."""
    front, scores = front.clip(-HUGE, HUGE), scores.clip(-HUGE, HUGE)
    best = front.min(axis=0)
    ranges = np.maximum(np.ptp(front, axis=0), _LEAST_RANGE * (np.median(scores, axis=0) - best))
    return np.where(ranges > 0, ranges, np.where(best != 0, np.abs(best), 1.0))


def has_exact_hypervolume(front: Array) -> bool:
    return bool(len(front) <= _MOST_EXACT.get(front.shape[1], math.inf))


def hypervolume(front: Array, reference: Array) -> float:
    """Beyond `has_exact_hypervolume`, an estimate along fixed directions (Deng and Zhang 2019)."""
    import moocore

    if not len(front := front[(front < reference).all(axis=1)]):
        return 0.0
    front = front.clip(-HUGE, HUGE)
    sides = reference - front.min(axis=0)
    scaled, origin = (front - reference) / sides, np.zeros(len(sides))
    if has_exact_hypervolume(front):
        share = moocore.hypervolume(scaled, ref=origin)
    else:
        share = moocore.hv_approx(scaled, ref=origin, nsamples=_DIRECTIONS)
    return float(share) * math.prod(sides.tolist())
