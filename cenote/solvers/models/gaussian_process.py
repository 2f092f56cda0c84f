"""A Gaussian process with the Matern kernel, k(r) = (1 + s + s^2 / 3) exp(-s) for s = sqrt(5) r.

Each variable has its own length scale, and a nugget takes up roughness. Both follow the marginal
likelihood (Rasmussen and Williams 2006, chapter 5) by a few steps of Rprop (Riedmiller and Braun
1993) at each fit, from where the last one left them.
"""

import math

import numpy as np

from cenote.solvers.models.samples import squared_distances
from cenote.solvers.protocol import Array

# Tuned on BBOB instances 3 to 14. The priors are normal in the logarithms.
_LENGTH, _NUGGET = 0.3, 1e-3  # their centres: of the box's diagonal; of the signal's variance
_AMONG_LENGTHS, _OF_MEAN_LENGTH, _OF_NUGGET = 1.0, 2.0, 9.0  # their variances
_STEPS, _FIRST_STEPS, _FIRST_STEP = 4, 12, 0.2  # of Rprop: at each fit; at the first; its length
_GROWTH, _SHRINKING = 1.4, 0.5  # of a step, as its slope keeps or changes sign
_LEAST_NUGGET = 1e-8  # derived: the kernel's matrix then keeps half its digits


def matern(squares: Array) -> tuple[Array, Array]:
    """The kernel at these squared distances, and minus twice its derivative in them."""
    s = np.sqrt(5 * squares)
    decay = np.exp(-s)
    near = (1 + s) * decay
    return near + squares * decay * (5 / 3), near * (5 / 3)


class GaussianProcess:
    """Of outputs with mean zero. They share the kernel, which is fitted to the first."""

    def __init__(self, dimension: int, owners: Array | None = None) -> None:
        """`owners` has the variable of each coordinate, where several share a length."""
        self._owners = np.arange(dimension) if owners is None else owners
        self._prior = np.log([*[_LENGTH * math.sqrt(dimension)] * dimension, _NUGGET])
        self._logarithms, self._steps = self._prior, _FIRST_STEPS

    def state(self) -> list[float] | None:
        """Its parameters, from which the next fit goes on. None before the first."""
        return None if self._steps == _FIRST_STEPS else self._logarithms.tolist()

    def restore(self, state: list[float] | None) -> None:
        if state:
            self._logarithms, self._steps = np.array(state), _STEPS

    def fit(self, places: Array, outputs: Array) -> None:
        """To k places and their outputs, shape (k, m)."""
        lengths, slopes = np.full(len(self._prior), _FIRST_STEP), 0 * self._prior
        for _ in range(self._steps):
            before, slopes = slopes, self._condition(places, outputs)
            lengths *= np.where(slopes * before < 0, _SHRINKING, 1 + (_GROWTH - 1) * (before != 0))
            self._logarithms = self._logarithms + lengths * np.sign(slopes)
        self._steps = _STEPS
        self._condition(places, outputs)

    def predict(self, places: Array) -> tuple[Array, Array]:
        """The means (k, m), and the variances (k,) as parts of each output's `variances`."""
        kernel = self._kernel(places, self._places)
        unexplained = 1 - np.einsum("ij,ij->i", kernel @ self._inverse, kernel)
        return kernel @ self._weights, np.maximum(unexplained, 1e-12)

    def left_out_errors(self) -> Array:
        """Of the first output at each place, when foretold from the others (their 5.12)."""
        errors: Array = self._weights[:, 0] / self._inverse.diagonal()
        return errors

    def covariances(self, places: Array) -> Array:
        """Among some places, in the units of `predict`'s variances."""
        kernel = self._kernel(places, self._places)
        covariances: Array = self._kernel(places, places) - kernel @ self._inverse @ kernel.T
        return covariances

    def _kernel(self, first: Array, second: Array) -> Array:
        return matern(squared_distances(first / self.lengths, second / self.lengths))[0]

    def _condition(self, places: Array, outputs: Array) -> Array:
        """Returns the gradient of the log posterior, with the signal's variance profiled out."""
        self.lengths, nugget = (
            np.exp(self._logarithms[self._owners]),
            math.exp(self._logarithms[-1]),
        )
        self._places, self.nugget, scaled = places, nugget + _LEAST_NUGGET, places / self.lengths
        kernel, derivative = matern(squared_distances(scaled, scaled))
        self._inverse = np.linalg.inv(kernel + self.nugget * np.eye(len(places)))
        self._weights = self._inverse @ outputs
        self.variances = np.maximum((outputs * self._weights).mean(axis=0), 1e-300)
        self.fitted = outputs - self.nugget * self._weights

        first = self._weights[:, 0]
        sensitivity = np.outer(first, first / self.variances[0]) - self._inverse
        pairs = sensitivity * derivative
        of_lengths = pairs.sum(axis=1) @ (scaled * scaled) - (scaled * (pairs @ scaled)).sum(axis=0)
        of_lengths = np.bincount(self._owners, of_lengths)
        offsets, (nugget_offset,) = np.split(self._logarithms - self._prior, [-1])
        mean = offsets.mean()
        of_lengths -= (offsets - mean) / _AMONG_LENGTHS + mean / len(offsets) / _OF_MEAN_LENGTH
        return np.append(
            of_lengths, 0.5 * nugget * sensitivity.trace() - nugget_offset / _OF_NUGGET
        )
