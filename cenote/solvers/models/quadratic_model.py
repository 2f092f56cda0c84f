"""A quadratic model around a centre, from every nearby evaluation.

    f(c + s) = f + g's + s'Hs/2 + (higher terms) + (an error that grows with |s| and with f)

With the kernel (s't)^2 alone this is Powell's model of least Frobenius norm (2004). Further
components say that H is nearly diagonal, or nearly the metric, and give each sample an error.
Their sizes are fitted, so a smooth function is interpolated and a rough one is regressed.
"""

from typing import NamedTuple

import numpy as np

from cenote.solvers.models.regression import Regression, regress
from cenote.solvers.protocol import Array

# Tuned on BBOB instances 3 to 14. The prior variances, where the median sample lies at distance 1
# and has the value 1: a full H, a diagonal one, the metric's, cubic terms, quartic ones; then the
# errors that are constant, that grow with the value, and that grow with the distance.
PRIOR = np.array([1.0, 1.0, 0.3, 0.2, 0.05, 5e-4, 3e-4, 3e-4])
_NOISE = 5  # the place of the constant error among those
_PER_COEFFICIENT = 1.0  # samples that are fitted
_EXTRA_SAMPLES = 3  # and so many more, which show the errors
_MOST_SAMPLES = 110  # which bounds the cost of a fit
_FAR = 4  # the power of the squared distance with which the last error's variance grows
_STEPS = 3  # on the variances, at each fit
_LARGEST = 1e6  # chosen: times the median value; a higher one says no more than that it is high


class Model(NamedTuple):
    """Of m outputs. Steps are in fractions of the box."""

    values: Array  # (m,), at the centre
    slopes: Array  # (m, n)
    hessians: Array  # (m, n, n)
    covariance: Array  # (n, n), of the first output's slopes, in the whitened coordinates
    noise: float  # the s.d. of its constant error
    fitted: Array  # (k, m), at the samples
    errors: Array  # (k,): the s.d. of the first output's error at each
    variances: Array

    def at(self, steps: Array) -> Array:
        """The outputs after each step, shape (k, m)."""
        bends = np.einsum("mik,ki->km", self.hessians @ steps.T, steps)
        outputs: Array = self.values + steps @ self.slopes.T + 0.5 * bends
        return outputs

    def moved(self, step: Array) -> "Model":
        """The same quadratics, around another centre."""
        return self._replace(
            values=self.at(step[None])[0], slopes=self.slopes + self.hessians @ step
        )

    def beside(self, other: "Model") -> "Model":
        """With another model's outputs after its own."""
        values, slopes, hessians = map(np.concatenate, zip(self[:3], other[:3], strict=True))
        fitted = np.hstack([self.fitted, other.fitted])
        return self._replace(values=values, slopes=slopes, hessians=hessians, fitted=fitted)


def sample_count(dimension: int, times: float) -> int:
    coefficients = (dimension + 1) * (dimension + 2) / 2
    most = max(_MOST_SAMPLES, 3 * dimension)
    return int(min(times * (_PER_COEFFICIENT * coefficients + _EXTRA_SAMPLES), most))


class Design:
    """Samples as seen from a centre, where `whitening` makes the trust region a ball."""

    def __init__(self, offsets: Array, whitening: Array | None = None) -> None:
        whitening = np.eye(offsets.shape[1]) if whitening is None else whitening
        reach = max(float(np.median(np.linalg.norm(offsets @ whitening, axis=1))), 1e-14)
        self._basis, self._reach = whitening / reach, reach
        self.steps = steps = offsets @ self._basis
        self._axis_weights = np.square(self._basis).sum(axis=1)
        self._squares = offsets * offsets * self._axis_weights
        gram = steps @ steps.T
        self._lengths = lengths = gram.diagonal()  # squared
        quadratic = gram * gram
        diagonal, round_ = self._squares @ self._squares.T, np.outer(lengths, lengths)
        self.kernels = np.array([quadratic, diagonal, round_, quadratic * gram, quadratic**2])
        self.trend = np.column_stack([np.ones(len(steps)), steps])

    def errors(self, rises: Array, repeats: Array) -> Array:
        return np.array([1 / repeats, rises, self._lengths**_FAR])

    def fit(self, outputs: Array, repeats: Array, origins: Array, variances: Array) -> Model:
        """The outputs share their variances. Each is least in error near its origin."""
        y, scales = _normalized(outputs - origins)
        rises = np.sqrt(np.square(y).mean(axis=1))
        errors = self.errors(rises, repeats)
        fit = regress(self.kernels, errors, self.trend, y, variances, PRIOR, _STEPS)
        return Model(
            origins + scales * fit.coefficients[0],
            scales[:, None] * (self._basis @ fit.coefficients[1:]).T,
            scales[:, None, None] * self._hessians(fit),
            fit.covariance[1:, 1:] * (scales[0] / self._reach) ** 2,
            float(scales[0] * np.sqrt(fit.variances[_NOISE])),
            origins + scales * (y - fit.errors[:, None] * fit.weights),
            scales[0] * np.sqrt(fit.errors),
            fit.variances,
        )

    def _hessians(self, fit: Regression) -> Array:
        (full, diagonal, round_, *_), weights = 2 * fit.variances, fit.weights.T
        identity = np.eye(self.steps.shape[1])
        whitened = full * (self.steps.T * weights[:, None]) @ self.steps
        whitened += round_ * (weights @ self._lengths)[:, None, None] * identity
        along_axes = diagonal * weights @ self._squares * self._axis_weights
        hessians: Array = self._basis @ whitened @ self._basis.T + along_axes[:, None] * identity
        return hessians


def _normalized(outputs: Array) -> tuple[Array, Array]:
    """Each column over its typical size, and those sizes."""
    sizes = np.abs(outputs)
    scales = np.median(sizes, axis=0)
    scales = np.where(scales > 0, scales, sizes.max(axis=0))
    scales = np.where(scales > 0, scales, 1e-100)
    return np.clip(outputs / scales, -_LARGEST, _LARGEST), scales
