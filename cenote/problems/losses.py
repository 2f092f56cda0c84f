"""How residuals add up to one value: as squares, by Huber's loss, or as Poisson's deviance.

Huber's loss counts a residual by its square up to 1.345 standard deviations, and by its size
beyond. The standard deviation is estimated with the parameters (his Proposal 2; Huber 1981, section
7.7), by minimizing Q = s (sum of loss(r / s) / freedom + beta) over s. The value is Q squared, in
units that make it the sum of squares for normal errors.

The deviance is twice the log-likelihood by which a model falls short of a perfect one. Its
residuals are 2 (sqrt(mean) - sqrt(count)), whose J'J is Fisher's information. So a step of
Gauss and Newton is one of Fisher's scoring (McCullagh and Nelder 1989, section 2.5).
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.protocol import TINY, Array

LOSSES = ("linear", "huber", "poisson")
_CORNER = 1.345  # cited: 95% as efficient as least squares, for normal errors
_TAIL, _DENSITY = math.erfc(_CORNER / 2**0.5), math.exp(-(_CORNER**2) / 2) / (2 * math.pi) ** 0.5
_BETA = 1 - _TAIL - 2 * _CORNER * _DENSITY + _CORNER**2 * _TAIL  # a clipped residual's mean square
_NORMAL_Q = 2 * (1 - _TAIL)  # Q / s, for normal errors
# Chosen: below such a mean the deviance goes on as a parabola, so a search can leave negative ones.
_LEAST_MEAN = 1e-12
_LEAST_MEAN_AT_ZERO = 1e-6  # for a count of 0, whose best mean is 0: a sharper bend would stall it


class Summed(NamedTuple):
    """What a loss makes of a number for each row."""

    value: float
    residuals: Array  # they stand for the value in a linear model
    pulls: Array  # half of the value's slope by each number
    roots: Array | None = None  # factors on the rows of the Jacobian, for the value's curvature
    sd: float = math.nan  # these two as in `Scatter`
    inflation: float = 1.0


def squares(residuals: Array) -> Summed:
    return Summed(float(np.square(residuals).sum()), residuals, residuals)


def robust_sum(residuals: Array, parameters: int, *, has_slopes: bool) -> Summed:
    robust = huber(residuals, parameters)
    roots, inflation = robust.gain * np.sqrt(robust.weights), robust.inflation * robust.gain**2
    if has_slopes:  # whose rows are weighted, where differences see only those within
        inflation *= robust.weights.mean() / (robust.weights == 1).mean()
    clipped, sd = residuals * robust.weights * robust.gain, robust.sd.item()
    return Summed(float(robust.value), clipped, roots.max() * clipped, roots, sd, inflation.item())


def deviance(means: Array, counts: Array) -> Summed:
    floors = np.maximum(means, np.where(counts > 0, _LEAST_MEAN, _LEAST_MEAN_AT_ZERO))
    below, roots, excess = means - floors, floors**-0.5, floors - counts
    shares = excess / np.where(counts > 0, counts, np.inf)
    # log1p keeps the digits of a close fit, and loses those of a mean near 0.
    logs = np.where(shares > -0.5, np.log1p(shares), np.log(floors / counts))
    pulls, bends = excess / floors, (counts / floors + 1) / floors
    terms = 2 * (excess - counts * logs) + below * (2 * pulls + bends * below)
    residuals = 2 * (np.sqrt(floors) - np.sqrt(counts)) + below * roots
    return Summed(max(float(terms.sum()), 0.0), residuals, pulls + bends * below, roots)


class Robust(NamedTuple):
    """Of each row of residuals; all but the value keep a last axis."""

    value: Array
    sd: Array
    weights: Array  # a residual times its weight is clipped at the corner
    gain: Array  # the value's gradient is that of the clipped residuals' squares, times its square

    @property
    def inflation(self) -> Array:
        """Huber's factor (7.82) on s^2 over J'J of the rows within the corner, but for the gain."""
        inflation: Array = _BETA / np.mean(self.weights == 1, axis=-1, keepdims=True)
        return inflation


def huber(residuals: Array, parameters: int) -> Robust:
    count, sizes = residuals.shape[-1], np.abs(residuals)
    freedom = max(count - parameters, 1)
    # The clipped squares must have the mean beta; each count of rows within gives a bound on s.
    room = _BETA * freedom - _CORNER**2 * np.arange(count - 1, -1, -1)
    sums = np.cumsum(np.square(np.sort(sizes, axis=-1)), axis=-1)
    sd = np.sqrt((sums[..., room > 0] / room[room > 0]).min(axis=-1, keepdims=True))
    sd = np.maximum(sd, 1e-16 * sizes.max(axis=-1, keepdims=True) + math.sqrt(TINY))
    clipped = np.minimum(sizes, _CORNER * sd)
    q = (clipped * (2 * sizes - clipped)).sum(axis=-1, keepdims=True) / (sd * freedom) + _BETA * sd
    weights = _CORNER * sd / np.maximum(sizes, _CORNER * sd)
    gain = np.sqrt(2 * q / sd) / _NORMAL_Q
    return Robust(freedom * (q[..., 0] / _NORMAL_Q) ** 2, sd, weights, gain)
