"""How well the data determine the parameters, from the model's slopes at the best fit.

The covariance is s^2 (J'J)^-1 (Bates and Watts 1988, chapter 2), along the directions that the
bounds and the constraints leave free. A direction in which the slopes vanish has no variance to
give, and the parameters that move along it are undetermined.
"""

from typing import NamedTuple

import numpy as np

from cenote.solvers.protocol import Array

_EXACT_RANK = 1e-12  # derived: a singular value of unit columns that exact slopes cannot resolve
_DIFFERENCE_RANK = 1e-6  # derived: the same, of finite differences


class Spread(NamedTuple):
    covariance: Array  # for a variance of 1; finite, and of use only for what is determined
    is_undetermined: Array
    rank: int


def spread_of(factor: Array, held: Array, *, is_exact: bool) -> Spread:
    """`held` has a row for each direction in which the parameters cannot move."""
    roots, is_undetermined = roots_of(factor, held, is_exact=is_exact)
    with np.errstate(over="ignore", invalid="ignore"):
        return Spread(roots @ roots.T, is_undetermined, roots.shape[1])


def roots_of(factor: Array, held: Array, *, is_exact: bool) -> tuple[Array, Array]:
    """Columns L, such that LL' is the covariance and `factor` L is orthonormal.

    With them, which parameters are undetermined.
    """
    size, tops = factor.shape[1], np.abs(factor).max(axis=0, initial=0.0)
    tops[tops < 1e-290] = 1.0
    lengths = tops * np.maximum(np.linalg.norm(factor / tops, axis=0), 1.0)
    free = np.eye(size)
    if len(held := held[held.any(axis=1)] / lengths):
        _, values, turn = np.linalg.svd(held / np.abs(held).max(axis=1, keepdims=True))
        free = turn[np.count_nonzero(values > _DIFFERENCE_RANK * values[0]) :].T
    if not free.size:
        return np.zeros((size, 0)), np.zeros(size, bool)
    _, values, turn = np.linalg.svd(factor / lengths @ free)
    least = _EXACT_RANK if is_exact else _DIFFERENCE_RANK
    rank, axes = int(np.count_nonzero(values > least)), free @ turn.T
    roots = axes[:, :rank] / values[:rank] / lengths[:, None]
    return roots, np.linalg.norm(axes[:, rank:], axis=1) > np.sqrt(least)
