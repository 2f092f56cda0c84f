"""How residuals add up to one value: as squares, or by Huber's loss, which resists outliers.

Huber's loss counts a residual by its square up to 1.345 standard deviations, and by its size
beyond. The standard deviation is estimated with the parameters (his Proposal 2; Huber 1981, section
7.7), by minimizing Q = s (sum of loss(r / s) / freedom + beta) over s. The value is Q squared, in
units that make it the sum of squares for normal errors.
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.protocol import TINY, Array

LOSSES = ("linear", "huber")
_CORNER = 1.345  # cited: 95% as efficient as least squares, for normal errors
_TAIL, _DENSITY = math.erfc(_CORNER / 2**0.5), math.exp(-(_CORNER**2) / 2) / (2 * math.pi) ** 0.5
_BETA = 1 - _TAIL - 2 * _CORNER * _DENSITY + _CORNER**2 * _TAIL  # a clipped residual's mean square
_NORMAL_Q = 2 * (1 - _TAIL)  # Q / s, for normal errors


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
