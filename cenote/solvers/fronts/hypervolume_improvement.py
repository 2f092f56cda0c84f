"""The logarithm of the expected hypervolume improvement (Emmerich, Giannakoglou and Naujoks 2006).

The region that the front does not dominate is cut into boxes [l, u]. With independent objectives,

    EHVI = sum over boxes of the product over objectives of (G(u) - G(l)),   G(k) = E max(k - y, 0)

(Yang, Emmerich, Deutz and Back 2019). The model is of log y (`warping.py`), so y is log-normal:

    G(k) = k Phi(d) (1 - r),   d = (log k - mean) / s,   r = R(d - s) / R(d),   R = Phi / phi

So the volume is that of the objectives themselves, and not of their logarithms.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cenote.solvers.models.acquisition import LOG_ROOT_TAU, Acquisition
from cenote.solvers.protocol import TINY, Array

_MOST_BOXES = 400  # chosen: the largest are kept, which bounds the cost with many objectives
_REACH = 0.02  # chosen: of the way from the best value to the reference, by which it may improve
_LEAST_SHARE = 1e-15  # derived: a smaller difference from 1 is rounding
_NEGLIGIBLE = -200.0  # derived: the logarithm of a share that is lost in a sum, and is no subnormal


@dataclass(frozen=True)
class Boxes:
    """They do not overlap. Corners have shape (boxes, objectives), and are at least 0."""

    lower: Array
    upper: Array

    @staticmethod
    def not_dominated_by(front: Array, reference: Array) -> "Boxes":
        boxes = Boxes(0 * reference[None], reference[None])
        for point in front[np.argsort(front[:, -1], kind="stable")]:
            boxes = boxes.without(point)
        return boxes

    def without(self, point: Array) -> "Boxes":
        """Less all that this point dominates. A box that it reaches into is cut along each axis."""
        is_cut = (point < self.upper).all(axis=1)
        lower, upper = self.lower[is_cut, None], self.upper[is_cut, None]
        corner, axes = np.maximum(point, lower), np.arange(len(point))
        lower = np.where(axes > axes[:, None], corner, lower).reshape(-1, len(point))
        upper = np.where(axes == axes[:, None], corner, upper).reshape(-1, len(point))
        is_kept = (lower < upper).all(axis=1)
        lower = np.vstack([self.lower[~is_cut], lower[is_kept]])
        upper = np.vstack([self.upper[~is_cut], upper[is_kept]])
        if len(lower) <= _MOST_BOXES:
            return Boxes(lower, upper)
        # Far below the best values, volume is out of reach.
        floor = upper.min(axis=0) - _REACH * np.ptp(upper, axis=0) - TINY
        sides = upper - np.maximum(lower, floor)
        rows = np.argsort(-np.log(sides).sum(axis=1), kind="stable")[:_MOST_BOXES]
        return Boxes(lower[rows], upper[rows])

    def volumes_beyond(self, points: Array) -> Array:
        """How much of the boxes each point dominates."""
        volumes = np.ones((len(points), len(self.lower)))
        for column, lower, upper in zip(points.T, self.lower.T, self.upper.T, strict=True):
            volumes *= np.maximum(upper - np.maximum(column[:, None], lower), 0.0)
        return np.asarray(volumes.sum(axis=1))

    @cached_property
    def levels(self) -> tuple[Array, Array, Array]:
        """The corners' distinct positive coordinates, and the objective of each.

        Also each corner's index among them, or -1 for 0, with shape (2, boxes, objectives).
        """
        corners = np.array([self.lower, self.upper])
        levels, indices = list[Array](), np.empty(corners.shape, int)
        for axis in range(corners.shape[2]):
            own = np.unique(column := corners[..., axis])
            own, first = own[own > 0], sum(map(len, levels))
            indices[..., axis] = np.where(column > 0, first + np.searchsorted(own, column), -1)
            levels.append(own)
        owners = np.repeat(np.arange(len(levels)), list(map(len, levels)))
        return np.concatenate(levels), owners, indices


def log_shortfall(levels: Array, means: Array, deviations: Array) -> tuple[Array, Array, Array]:
    """log G at positive levels, and its derivatives in the mean and the s.d. of log y."""
    log_levels = np.log(levels)
    d = (log_levels - means) / deviations
    (log_chances, _), (log_ratios, shifted) = _log_chance_and_ratio(np.array([d, d - deviations]))
    log_r = np.minimum(shifted - log_ratios, -_LEAST_SHARE)
    r, rest = np.exp(log_r), -np.expm1(log_r)
    by_deviation = (np.exp(-log_ratios) - deviations * r) / rest
    return log_levels + log_chances + np.log(rest), -r / rest, by_deviation


def _log_chance_and_ratio(z: Array) -> tuple[Array, Array]:
    """log Phi(z) and log R(z)."""
    from scipy.special import erfcx

    log_density = -0.5 * z * z - LOG_ROOT_TAU
    of_tail = np.log(math.sqrt(math.pi / 2) * erfcx(np.abs(z) / math.sqrt(2)))
    log_tail = of_tail + log_density
    log_rest = np.log1p(-np.exp(np.maximum(log_tail, _NEGLIGIBLE)))
    return np.where(z < 0, log_tail, log_rest), np.where(z < 0, of_tail, log_rest - log_density)


@dataclass
class HypervolumeImprovement(Acquisition):
    """The posterior's first outputs are the objectives, as (log y - centre) / unit."""

    boxes: Boxes | None  # None while no point is feasible; only the chances count then
    centres: Array  # (objectives,)
    units: Array  # (objectives,)

    def scores_at(self, outputs: Array) -> Array:
        """From the posterior's outputs, shape (outputs, points), to (points, objectives)."""
        return np.asarray(np.exp(self.centres + self.units * outputs[: len(self.units)].T))

    def _count_as_found(self, means: Array) -> None:
        self.boxes = self.boxes and self.boxes.without(self.scores_at(means))

    def _gains(self, means: Array, variances: Array) -> tuple[Array, Array, Array]:
        by_mean, by_variance, count = 0 * means, 0 * means, len(self.units)
        if not (self.boxes and len(self.boxes.lower)):
            return np.zeros(means.shape[1]), by_mean, by_variance
        units, deviations = self.units[:, None], np.sqrt(variances[:count])
        logs, slopes = _log_sides(
            self.boxes, self.centres[:, None] + units * means[:count], units * deviations
        )
        logs = logs.sum(axis=1)
        weights = np.exp(logs - (largest := logs.max(axis=0)))
        totals = weights.sum(axis=0)
        by_mean[:count], by_deviation = units * np.einsum("bp,dbmp->dmp", weights / totals, slopes)
        by_variance[:count] = by_deviation / (2 * deviations)
        return largest + np.log(totals), by_mean, by_variance


def _log_sides(boxes: Boxes, means: Array, deviations: Array) -> tuple[Array, Array]:
    """log(G(u) - G(l)), with shape (boxes, objectives, points); and both its derivatives."""
    levels, owners, (lower, upper) = boxes.levels
    table = np.zeros((3, len(levels) + 1, means.shape[1]))
    table[:, :-1] = log_shortfall(levels[:, None], means[owners], deviations[owners])
    table[0, -1] = -math.inf
    low, high = table[:, lower], table[:, upper]
    shares = np.exp((low[0] - high[0]).clip(_NEGLIGIBLE, -_LEAST_SHARE))
    return high[0] + np.log1p(-shares), (high[1:] - shares * low[1:]) / (1 - shares)
