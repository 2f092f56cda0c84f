"""Regression with variance components: y = F b + e, where Cov(e) = sum(v_j K_j).

The trend b has a flat prior. The variances v maximize the restricted likelihood, by MacKay's fixed
point (1992), v_j <- v_j (a'K_j a) / trace(P K_j), where P y = a are the weights of the samples. So
the data decide whether a model interpolates or smooths.
"""

from typing import NamedTuple

import numpy as np

from cenote.solvers.protocol import Array

# Tuned on BBOB instances 3 to 14.
_PRIOR_WEIGHT = 0.4  # in samples: a component that the data say nothing of returns to its prior
_MOST_PULL = 3.0  # of the prior on a variance, in one iteration
_RELAXATION = 0.7  # the power of each change, which damps oscillation
_MOST_CHANGE = 10.0  # of a variance, in one iteration
_RANGE = (1e-8, 1e5)  # of a variance, beside its prior
_JITTER = 1e-11  # derived: of the diagonal, which keeps a degenerate system solvable
_TREND_PRECISION = 1e-6  # derived: likewise, of the trend's flat prior


class Regression(NamedTuple):
    weights: Array  # (k, m), for k samples of m outputs
    coefficients: Array  # (p, m), of the trend
    covariance: Array  # (p, p), of those
    errors: Array  # (k,): the variance of each sample's own error
    variances: Array


def regress(
    kernels: Array,
    errors: Array,
    trend: Array,
    y: Array,
    variances: Array,
    prior: Array,
    steps: int,
) -> Regression:
    """`kernels` (j, k, k) and then the diagonal `errors` (i, k) are the components K."""
    count, first_error = len(y), len(kernels)
    for step in range(steps + 1):
        matrix = np.tensordot(variances[:first_error], kernels, 1)
        own = variances[first_error:] @ errors + _JITTER * matrix.diagonal() + 1e-14
        inverse = _saddle_inverse(matrix + np.diag(own), trend)
        projection = inverse[:count, :count]
        weights = projection @ y
        if step == steps:
            break
        moments = np.stack([(weights @ weights.T) / y.shape[1], projection])
        correlated = kernels.reshape(first_error, -1) @ moments.reshape(2, -1).T
        sums = np.vstack([correlated, errors @ moments.diagonal(axis1=1, axis2=2).T])
        energies, freedoms = np.maximum(variances * sums.T, 0.0)
        pull = _PRIOR_WEIGHT * np.minimum(prior / variances, _MOST_PULL)
        change = ((energies + pull) / (freedoms + _PRIOR_WEIGHT)) ** _RELAXATION
        variances = variances * np.clip(change, 1 / _MOST_CHANGE, _MOST_CHANGE)
        variances = np.clip(variances, *np.outer(_RANGE, prior))
    coefficients, covariance = inverse[count:, :count] @ y, -inverse[count:, count:]
    return Regression(weights, coefficients, covariance, own, variances)


def _saddle_inverse(matrix: Array, trend: Array) -> Array:
    """Of [[K, F], [F', 0]], equilibrated, since near and far samples differ by many digits."""
    count, rows = len(matrix), 1 / np.sqrt(matrix.diagonal())
    columns = 1 / np.sqrt(np.square(trend * rows[:, None]).sum(axis=0) + 1e-8)
    scales = np.concatenate([rows, columns])
    system = np.diag(-_TREND_PRECISION - 1e-13 / scales**2)
    system[:count, :count], system[:count, count:], system[count:, :count] = matrix, trend, trend.T
    scaling = scales * scales[:, None]
    inverse: Array = np.linalg.inv(system * scaling) * scaling
    return inverse
