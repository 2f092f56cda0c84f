"""A Gaussian process of one output, for estimates and predictions whose errors are to be believed.

A noisy output is modelled as it is. An exact one is modelled in its logarithm, if that predicts
the values which are left out better. An error is then half the longer side of an interval of two
standard deviations, so that twice the error covers that interval.
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.models import gaussian_process
from cenote.solvers.models.gaussian_process import Observations, Posterior
from cenote.solvers.protocol import Array

LEAST_PLACES = 4  # derived: fewer cannot tell a level, a slope and a bend from noise
_ITERATIONS = 25  # chosen: of the fit of the model's parameters
_MOST_PREDICTED = 2000  # chosen: places at once, which bounds the memory
_FEW = 75.0  # tuned on noisy bowls, for intervals that hold with 5 to 20 evaluations
_WIDENING = 1.1  # tuned on BBOB: of a standard error, since the parameters are estimated too
_EXACT_WIDENING = 1.3  # tuned on the real problems: further, as tables of models are not smooth
_OFFSETS = (0.1, 1.0)  # chosen: of a logarithm, in the distance from one end to the median
# Tuned on the real problems with noise, whose values have long tails that no logarithm takes in.
_UNSEEN = 2.25  # times the part of an s.d. that comes from the distance to the samples


class Transform(NamedTuple):
    """z = (t - centre) / unit, with t = sign log(1 + sign (value - end) / offset), or the value."""

    sign: float = 0.0
    end: float = 0.0
    offset: float = 1.0
    centre: float = 0.0
    unit: float = 1.0

    def forward(self, values: Array) -> Array:
        if self.sign:
            values = self.sign * np.log1p(self.sign * (values - self.end) / self.offset)
        return (values - self.centre) / self.unit

    def back(self, z: Array) -> Array:
        t = self.centre + self.unit * z
        if not self.sign:
            return t
        return np.asarray(
            self.end + self.sign * self.offset * np.expm1((self.sign * t).clip(None, 200))
        )

    def log_slopes(self, values: Array) -> Array:
        rises = self.sign * (values - self.end) + self.offset if self.sign else 1 + 0 * values
        return np.asarray(-np.log(rises * self.unit))


class OutputModel:
    def __init__(self, data: Observations, noise: float | None = None, freedom: int = 0) -> None:
        """`noise` is None for exact values; else the s.d. that repeats show, with its `freedom`."""
        self._means, self._repeats, self._noise = data.values, data.repeats, noise
        self._widening = _WIDENING * math.sqrt(1 + _FEW / (len(data.values) + freedom) ** 2)
        if noise is None:
            self._widening *= _EXACT_WIDENING
            fits = [
                _fitted(data, each, gaussian_process.EXACT_NOISE)
                for each in _transforms(data.values)
            ]
            self._posterior, self._transform = max(
                fits, key=lambda fit: _score(fit[0], fit[1], data)
            )
            self._roughness = self._posterior.noises[0, 0]
            return
        scale = max(data.values.std(), noise) or 1.0
        scatter = (freedom * (noise / scale) ** 2, freedom) if noise else (0.0, 0)
        transform = Transform(centre=data.values.mean(), unit=scale)
        self._posterior, self._transform = _fitted(
            data._replace(scatter=scatter), transform, gaussian_process.MEASURED_NOISE
        )
        # What the model misses beyond the repeats' noise is an error of its own.
        self._roughness = max(self._posterior.noises[0, 0] - (noise / scale) ** 2, 0.0) * bool(
            noise
        )

    @property
    def explained(self) -> float:
        """The share of the variance of left-out values."""
        spread = self._transform.forward(self._means).var() or 1.0
        return 1 - float(np.square(self._posterior.left_out()[0]).mean() / spread)

    def at_samples(self) -> tuple[Array, Array]:
        """The estimates and their errors."""
        if self._noise is None:
            return self._means, np.zeros(len(self._means))
        if len(self._means) < LEAST_PLACES:
            return self._means, (self._noise or math.nan) / np.sqrt(self._repeats)
        (residuals,), (variances,) = self._posterior.residuals()
        scale, means = self._transform.unit, self._means
        estimates = np.clip(means - scale * residuals, means.min(), means.max())
        return estimates, self._widening * scale * np.sqrt(variances + self._roughness)

    def predict(self, features: Array) -> tuple[Array, Array]:
        parts = np.array_split(features, 1 + len(features) // _MOST_PREDICTED)
        (means,), (variances,) = np.concatenate(
            [self._posterior.predict(each) for each in parts], 2
        )
        if self._noise is not None:
            at_samples = np.median(self._posterior.residuals()[1])
            variances = variances + (_UNSEEN**2 - 1) * np.maximum(variances - at_samples, 0.0)
        deviations = self._widening * np.sqrt(variances + self._roughness)
        low, middle, high = (self._transform.back(means + each * deviations) for each in (-2, 0, 2))
        return middle, np.maximum(high - middle, middle - low) / 2


def _transforms(values: Array) -> list[Transform]:
    """The logarithm is taken from the end that lies nearer to the median."""
    low, median, high = np.quantile(values, [0, 0.5, 1]).tolist()
    sign, end = (1.0, low) if median - low <= high - median else (-1.0, high)
    reach = abs(median - end) or abs(values.mean() - end)
    found = []
    for each in [
        Transform(),
        *(Transform(sign, end, share * reach) for share in _OFFSETS if reach),
    ]:
        outputs = each.forward(values)
        found.append(each._replace(centre=outputs.mean(), unit=outputs.std() or 1.0))
    return found


def _fitted(
    data: Observations, transform: Transform, noise: tuple[float, float]
) -> tuple[Posterior, Transform]:
    data = data._replace(values=transform.forward(data.values))
    prior = gaussian_process.prior_of(data.owners[-1] + 1, noise)
    return Posterior([data], [gaussian_process.fit(data, prior, None, _ITERATIONS)]), transform


def _score(posterior: Posterior, transform: Transform, data: Observations) -> float:
    """The logarithm of the density of each value, given the others.

    Each is weighted by its squared distance to a neighbour, or a crowd at the optimum would decide.
    """
    (errors,), (variances,) = posterior.left_out()
    logs = transform.log_slopes(data.values) - 0.5 * (errors**2 / variances + np.log(variances))
    squares = np.sort(gaussian_process.squared_distances(data.features, data.features), axis=1)
    return float(logs @ squares[:, min(1, len(logs) - 1)])
