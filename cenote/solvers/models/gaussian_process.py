"""A Gaussian process with a Matern 5/2 kernel, for the search, noisy estimates and pictures.

    k(a, b) = v (1 + s + s^2 / 3) exp(-s),   s^2 = 5 sum((a_i - b_i)^2 / l_i^2)

l  each variable's length scale     v  the signal's variance     m  the constant mean
e  the variance of one evaluation's noise; the mean of r repeats has e / r

A choice with no order enters as one-hot features that share a length, which is the Hamming
distance. The mean is its generalized least-squares estimate. The other parameters maximize their
posterior (Rasmussen and Williams 2006, chapter 5). The prior on the lengths grows with the root of
the dimension (Hvarfner, Hellsten and Nardi 2024). Outputs are expected to have a spread near 1.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cenote.solvers.protocol import Array

# Each prior is normal in the parameter's logarithm, and is given by its centre and variance.
# Tuned on half of the real problems: longer and tighter than Hvarfner's, which is 0.2 and 3.
_LENGTH = 0.7  # times the root of the dimension
_LENGTH_VARIANCE = 0.7  # tight, since a few dozen points say little of the lengths
_SIGNAL_VARIANCE = 1.0  # chosen: around 1, since the outputs are standardized
EXACT_NOISE = (1e-4, 9.0)  # chosen: wide, since exact values may be smooth or rough
MEASURED_NOISE = (0.03, 4.0)  # chosen
_LENGTHS = (1e-3, 1e3)  # chosen: the limits, in sides of the box
_SIGNALS = (1e-3, 1e4)  # chosen
_NOISES = (1e-8, 10.0)  # derived: with less, the kernel's matrix loses half its digits
_JITTER = 1e-10  # derived: of the signal's variance, which keeps the matrix positive definite
_TOLERANCE = 1e-5  # chosen: the relative gain in the posterior at which a fit ends
_REACH = 4.0  # derived: a box's side is about so many s.d.s of the points that fill it
_LEAST_UNIT = 1e-6  # chosen: closer points were finite differences
_MOST_RETRIES = 8  # derived: of a factorization; by then the noise outweighs the signal
_UNOBSERVED = 1e-12  # repeats of an output that a point lacks


class Observations(NamedTuple):
    """Of one output."""

    features: Array  # (k, f)
    owners: Array  # (f,): the variable of each feature
    values: Array  # (k,)
    repeats: Array  # (k,); 0 where the output is missing
    # Of repeats about their means: the sum of squares, and its degrees of freedom.
    scatter: tuple[float, int] = (0.0, 0)

    def rows(self, rows: Array) -> "Observations":
        parts = {name: getattr(self, name)[rows] for name in ("features", "values", "repeats")}
        return self._replace(**parts)


def matern(squares: Array) -> tuple[Array, Array]:
    """The correlation at these squared distances, and minus twice its derivative in them."""
    s = np.sqrt(5 * squares)
    decay = np.exp(-s)
    near = (1 + s) * decay
    return near + squares * decay * (5 / 3), near * (5 / 3)


def squared_distances(first: Array, second: Array) -> Array:
    """Between the rows of two matrices, or of two stacks of them."""
    distances: Array = -2 * first @ second.swapaxes(-1, -2)
    distances += (first * first).sum(axis=-1)[..., None]
    distances += (second * second).sum(axis=-1)[..., None, :]
    return np.maximum(distances, 0.0, out=distances)


def prior_of(dimension: int, noise: tuple[float, float]) -> tuple[Array, Array]:
    """The centres and variances of the logarithms of l, v and e, in that order."""
    centres = np.log([*[_LENGTH * math.sqrt(dimension)] * dimension, 1.0, noise[0]])
    return centres, np.array([*[_LENGTH_VARIANCE] * dimension, _SIGNAL_VARIANCE, noise[1]])


def local_unit(distances: Array, dimension: int) -> float:
    """The unit of length for a model of points at these distances from a centre, in box sides.

    The prior on the lengths is meant for points that fill a box. This unit gives them that box.
    """
    spread = np.median(distances) / math.sqrt(dimension)
    return float(np.clip(_REACH * spread, _LEAST_UNIT, 1.0))


def log_likelihood(logarithms: Array, data: Observations) -> tuple[float, Array]:
    """Up to a constant, and its gradient in the logarithms of the parameters."""
    signal, noise = np.exp(logarithms[-2:])
    scaled = data.features * np.exp(-logarithms[data.owners])
    correlations, slopes = matern(squared_distances(scaled, scaled))
    root = _inverse_root(signal * correlations, signal * _JITTER + noise / data.repeats)
    inverse = root.T @ root
    totals = inverse.sum(axis=0)
    residuals = data.values - totals @ data.values / totals.sum()
    weights = inverse @ residuals
    squares, freedom = data.scatter
    value = np.log(root.diagonal()).sum() - 0.5 * residuals @ weights
    value -= 0.5 * (squares / noise + freedom * logarithms[-1])
    # The derivative in any parameter is half the sum of this times that of the kernel's matrix.
    sensitivity = np.outer(weights, weights) - inverse
    pairs = sensitivity * slopes
    of_features = pairs.sum(axis=1) @ (scaled * scaled) - (scaled * (pairs @ scaled)).sum(axis=0)
    of_signal = signal * (np.vdot(sensitivity, correlations) + _JITTER * sensitivity.trace())
    of_noise = noise * (sensitivity.diagonal() / data.repeats).sum() + squares / noise - freedom
    of_lengths = signal * np.bincount(data.owners, of_features, len(logarithms) - 2)
    return float(value), np.append(of_lengths, [0.5 * of_signal, 0.5 * of_noise])


def fit(
    data: Observations, prior: tuple[Array, Array], start: Array | None, iterations: int
) -> Array:
    """The logarithms of the most probable parameters, by L-BFGS-B from `start` or the prior."""
    from scipy.optimize import Bounds, minimize

    (centres, variances), data = prior, data.rows(data.repeats > 0)
    start = centres if start is None else start
    if len(data.values) < 2:
        return start

    def loss(logarithms: Array) -> tuple[float, Array]:
        value, gradient = log_likelihood(logarithms, data)
        pull = (logarithms - centres) / variances
        return 0.5 * pull @ (logarithms - centres) - value, pull - gradient

    limits = Bounds(*np.log([*[_LENGTHS] * (len(centres) - 2), _SIGNALS, _NOISES]).T)
    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": _TOLERANCE}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return np.asarray(found.x) if np.isfinite(found.x).all() else start


class Posterior:
    """Of m outputs at the same k points, each with its own parameters. Results are (m, points)."""

    def __init__(self, outputs: Sequence[Observations], logarithms: Sequence[Array]) -> None:
        parameters = np.exp(logarithms)
        self.lengths = parameters[:, None, outputs[0].owners]
        self.signals, self.noises = parameters[:, -2:-1], parameters[:, -1:]
        self._scaled = outputs[0].features / self.lengths
        repeats = np.maximum([each.repeats for each in outputs], _UNOBSERVED)
        self._own = own = self.signals * _JITTER + self.noises / repeats
        kernels = self.signals[..., None] * matern(squared_distances(*[self._scaled] * 2))[0]
        self._roots = np.array(list(map(_inverse_root, kernels, own)))
        values = np.array([each.values for each in outputs])
        totals = self._solved(np.ones_like(values))
        self._means = (totals * values).sum(axis=1, keepdims=True) / totals.sum(1, keepdims=True)
        self._weights = self._solved(values - self._means)

    def predict(self, features: Array) -> tuple[Array, Array]:
        """The means and variances of the outputs, without their noise."""
        return self._moments(features)[:2]

    def predict_with_slopes(self, features: Array) -> tuple[Array, Array, Array, Array]:
        """Also the gradients of both in the features, each (m, points, f)."""
        means, variances, whitened, slopes = self._moments(features)
        scaled = features / self.lengths

        def gradient(weights: Array) -> Array:
            """Of the sum of the kernel's values with these weights."""
            pulls = weights * slopes
            toward: Array = pulls @ self._scaled - pulls.sum(axis=2, keepdims=True) * scaled
            return np.asarray(toward / self.lengths)

        of_means, of_variances = gradient(self._weights[:, None]), gradient(whitened @ self._roots)
        return means, variances, of_means, -2 * of_variances

    def residuals(self) -> tuple[Array, Array]:
        """At each point, the expected noise in its value, and the variance of that.

        The variance includes that of the estimated mean, which matters where little else varies.
        """
        totals = self._solved(np.ones_like(self._own))
        precisions = np.square(self._roots).sum(axis=1) - totals**2 / totals.sum(1, keepdims=True)
        return self._own * self._weights, np.maximum(self._own - self._own**2 * precisions, 0.0)

    def left_out(self) -> tuple[Array, Array]:
        """Each point's error and its variance, when the others predict it (their equation 5.12)."""
        variances = 1 / np.square(self._roots).sum(axis=1)
        return self._weights * variances, variances

    def believe(self, features: Array) -> None:
        """Take one more point to have its predicted values, which only lowers the variances.

        This is the kriging believer of Ginsbourger, Le Riche and Carraro (2010).
        """
        _, variances, whitened, _ = self._moments(features[None])
        deviations = np.sqrt(variances + self.noises + _JITTER * self.signals)[..., None]
        row = np.concatenate([-whitened @ self._roots, np.ones_like(deviations)], axis=2)
        self._roots = np.concatenate(
            [np.pad(self._roots, [(0, 0), (0, 0), (0, 1)]), row / deviations], axis=1
        )
        self._scaled = np.concatenate([self._scaled, features / self.lengths], axis=1)
        self._weights = np.pad(self._weights, [(0, 0), (0, 1)])

    def _moments(self, features: Array) -> tuple[Array, Array, Array, Array]:
        correlations, slopes = matern(squared_distances(features / self.lengths, self._scaled))
        signals = self.signals[..., None]
        kernels = signals * correlations
        means = self._means + (kernels @ self._weights[..., None])[..., 0]
        whitened = kernels @ self._roots.swapaxes(1, 2)
        variances = self.signals - np.einsum("mpk,mpk->mp", whitened, whitened)
        return means, np.maximum(variances, _JITTER * self.signals), whitened, signals * slopes

    def _solved(self, columns: Array) -> Array:
        return np.asarray(self._roots.swapaxes(1, 2) @ (self._roots @ columns[..., None]))[..., 0]


def _inverse_root(kernel: Array, noises: Array) -> Array:
    """The inverse of the Cholesky factor of the kernel's matrix with noise on its diagonal."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    for _ in range(_MOST_RETRIES):
        factor, failure = dpotrf(kernel + np.diag(noises), lower=True, overwrite_a=True)
        if not failure:
            return np.asarray(dtrtri(factor, lower=True, overwrite_c=True)[0])
        noises = noises + 100 * noises.min()  # rounding has made it indefinite
    raise FloatingPointError("the kernel's matrix is not finite")
