"""Transforms that make outputs look like draws of a Gaussian process, and keep their order."""

from typing import NamedTuple

import numpy as np

from cenote.solvers.protocol import Array

# Chosen: the offsets that are tried, in rises from the best value to the median. With the largest
# the transform is linear.
_OFFSETS = np.array([0.1, 0.3, 1.0, 3.0, 10.0, 1e3])


class Warp(NamedTuple):
    """centre + unit * values is log(1 + (value - best) / offset)."""

    values: Array
    centre: float
    unit: float


def warped(values: Array) -> Warp:
    """log(value - best + offset), standardized, so that a few huge values do not flatten the rest.

    This is the shifted transform of Box and Cox (1964), with the offset that makes the result most
    likely to be a normal sample.
    """
    rises = values - values.min()
    if not rises.any():
        return Warp(np.zeros(len(values)), 0.0, 1.0)
    rises = rises / np.median(rises[rises > 0])
    logs = np.log1p(np.minimum(rises, 1e100) / _OFFSETS[:, None])
    log_slopes = -logs.mean(axis=1) - np.log(_OFFSETS)
    best = logs[np.argmax(log_slopes - np.log(logs.std(axis=1)))]
    return Warp((best - best.mean()) / best.std(), best.mean(), best.std())


def warped_constraint(margins: Array) -> tuple[Array, float]:
    """The standardized margins, and where the limit lies among them.

    The bilog transform of Eriksson and Poloczek (2021) keeps the sign, and the detail near zero.
    """
    sizes = np.abs(margins)
    unit = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    logs = np.sign(margins) * np.log1p(np.minimum(sizes / unit, 1e100))
    spread = logs.std() or 1.0
    return (logs - logs.mean()) / spread, float(-logs.mean() / spread)
