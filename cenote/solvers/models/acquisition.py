"""What a point is expected to gain: the logarithm of the constrained expected improvement.

    EI(x) = s h(z),   z = (best - mean) / s,   h(z) = z Phi(z) + phi(z)

It is multiplied by the chance that each constraint is met (Jones, Schonlau and Welch 1998).
Far from the best value EI underflows, but its logarithm still has a slope (Ament and others 2023).
"""

import math
from dataclasses import dataclass

import numpy as np

from cenote.solvers.models.gaussian_process import Posterior
from cenote.solvers.protocol import Array

LOG_ROOT_TAU = 0.5 * math.log(math.tau)
_FAR_TAIL = 1e4  # derived: beyond so many s.d.s, 1 + z Phi / phi has lost half its digits


def log_improvement(z: Array) -> tuple[Array, Array]:
    """log h(z), and its derivative Phi(z) / h(z)."""
    from scipy.special import erfcx, ndtr

    log_density = -0.5 * z * z - LOG_ROOT_TAU
    above, below = np.maximum(z, -1.0), np.minimum(z, -1.0)
    direct = above * ndtr(above) + np.exp(-0.5 * above * above - LOG_ROOT_TAU)
    ratio = math.sqrt(math.pi / 2) * erfcx(-below / math.sqrt(2))  # Phi / phi
    share = np.where(below < -_FAR_TAIL, 1 / (below * below), 1 + below * ratio)  # h / phi
    return (
        np.where(z > -1, np.log(direct), log_density + np.log(share)),
        np.where(z > -1, ndtr(above) / direct, ratio / share),
    )


def log_chance(z: Array) -> tuple[Array, Array]:
    """log Phi(z), and its derivative."""
    from scipy.special import erfcx, log_ndtr

    return log_ndtr(z), math.sqrt(2 / math.pi) / erfcx(-z / math.sqrt(2))


@dataclass
class Acquisition:
    """The posterior's first output is the objective. Each limit is on one of the others."""

    posterior: Posterior
    best: float  # +inf while no point is feasible; only the chances count then
    outputs: Array  # (c,): the output of each limit
    signs: Array  # (c, 1): 1 for an upper limit, and -1 for a lower
    limits: Array  # (c, 1)

    def __call__(self, features: Array) -> Array:
        return self._terms(*self.posterior.predict(features))[0]

    def with_gradient(self, features: Array) -> tuple[Array, Array]:
        means, variances, *slopes = self.posterior.predict_with_slopes(features)
        scores, *weights = self._terms(means, variances)
        parts = (np.einsum("mp,mpf->pf", *pair) for pair in zip(weights, slopes, strict=True))
        return scores, next(parts) + next(parts)

    def believe(self, features: Array) -> None:
        """Take a pending point to have its predicted outputs."""
        means = self.posterior.predict(features[None])[0]
        if (self.signs * (means[self.outputs] - self.limits) <= 0).all():
            self._count_as_found(means[:, 0])
        self.posterior.believe(features)

    def _count_as_found(self, means: Array) -> None:
        self.best = min(self.best, float(means[0]))

    def _gains(self, means: Array, variances: Array) -> tuple[Array, Array, Array]:
        """As `_terms`, without the constraints."""
        scores, by_mean, by_variance = np.zeros(means.shape[1]), 0 * means, 0 * means
        if self.best < math.inf:
            deviations = np.sqrt(variances[0])
            z = (self.best - means[0]) / deviations
            logs, slopes = log_improvement(z)
            scores += logs + np.log(deviations)
            by_mean[0] = -slopes / deviations
            by_variance[0] = 0.5 * (1 - slopes * z) / variances[0]
        return scores, by_mean, by_variance

    def _terms(self, means: Array, variances: Array) -> tuple[Array, Array, Array]:
        """The scores, and their derivatives in each output's mean and variance."""
        gains, chances = self._gains(means, variances), self.log_chances(means, variances)
        return gains[0] + chances[0], gains[1] + chances[1], gains[2] + chances[2]

    def log_chances(self, means: Array, variances: Array) -> tuple[Array, Array, Array]:
        """As `_terms`, for the constraints alone."""
        scores, by_mean, by_variance = np.zeros(means.shape[1]), 0 * means, 0 * means
        if len(rows := self.outputs):
            deviations = np.sqrt(variances[rows])
            z = self.signs * (self.limits - means[rows]) / deviations
            logs, slopes = log_chance(z)
            scores += logs.sum(axis=0)
            np.add.at(by_mean, rows, -self.signs * slopes / deviations)
            np.add.at(by_variance, rows, -0.5 * slopes * z / variances[rows])
        return scores, by_mean, by_variance
