"""Residuals as the outputs of an evaluation, of a size that does not grow with their number.

Beyond `MOST_KEPT`, each residual is added to one of that many sums, with a sign that its place
fixes (the CountSketch of Charikar, Chen and Farach-Colton 2002). The sums have the same inner
products as the residuals, to 2% or so. The value is always the exact sum of squares.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.problems.functions import Function
from cenote.problems.losses import Summed, squares
from cenote.problems.return_values import EvaluationError, as_array, as_named
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs, Scatter, concatenated

KEY = "residuals"  # among named outputs
MOST_KEPT = 2000
_ROWS_AT_ONCE = 2**15
# Given a slice of the rows, their slopes.
Jacobian = Callable[[slice], Array]


def outputs_from(
    numbers: Array, jacobian: Jacobian | None = None, loss: Callable[[Array], Summed] = squares
) -> Outputs:
    """Of one evaluation, which gave a number for each row: a residual, or what `loss` takes."""
    if not len(numbers):
        raise EvaluationError("it gave no residuals")
    with np.errstate(all="ignore"):
        if not np.isfinite(np.square(numbers).sum()):
            return Outputs(np.array([np.nan]))
        summed = loss(numbers)
        scatter = np.array([Scatter(len(numbers), summed.sd, summed.inflation)])
        outputs = Outputs(
            np.array([summed.value]), residuals=_kept(summed.residuals), scatter=scatter
        )
        if jacobian is None:
            return outputs
        gradient, factor = _reduced(summed.pulls, jacobian, summed.roots)
        return outputs._replace(gradients=gradient[None], factors=factor[None])


def _reduced(pulls: Array, jacobian: Jacobian, roots: Array | None) -> tuple[Array, Array]:
    """The value's gradient and R, from a part of the rows at a time."""
    gradient: Any = 0.0
    factors = []
    for first in range(0, len(pulls), _ROWS_AT_ONCE):
        slopes = jacobian(rows := slice(first, first + _ROWS_AT_ONCE))
        gradient = gradient + 2 * pulls[rows] @ slopes
        factors.append(np.linalg.qr(slopes if roots is None else slopes * roots[rows, None], "r"))
    stacked = np.vstack([*factors, np.zeros((len(gradient), len(gradient)))])
    return gradient, np.asarray(np.linalg.qr(stacked, "r"))


def _kept(residuals: Array) -> Array:
    if len(residuals) <= MOST_KEPT:
        return residuals[None].copy()
    places, signs = _sketch(len(residuals))
    return np.bincount(places, residuals * signs, MOST_KEPT)[None]


@lru_cache(maxsize=1)
def _sketch(count: int) -> tuple[Array, Array]:
    """Our own hash (SplitMix64), since a job must replay under any release of numpy."""
    bits = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return np.arange(count) % MOST_KEPT, 1 - 2 * (bits >> np.uint64(63)).astype(np.int8)


class Residuals(Function):
    """A function that returns residuals, or a mapping that has them among its outputs."""

    def plain(self) -> None:
        return None

    def outputs(self, returned: Any, points: Array, gradients: bool, slopes: Any = None) -> Outputs:
        returned, slopes = self._with_slopes(returned, points, gradients, slopes)
        named = returned if isinstance(returned, Mapping) else {KEY: returned}
        if KEY not in named:
            raise InputError(f"the function returns {brief(list(named))}, but no key {KEY!r}.")
        count, size = points.shape
        table = as_array(named[KEY], (-1,), "the function").reshape(count, -1)
        if gradients:
            slopes = slopes.toarray() if hasattr(slopes, "toarray") else slopes
            if np.shape(slopes)[-2:] == (size, table.shape[1]) != (table.shape[1], size):
                raise InputError("jac must have a row for each residual. Transpose it.")
            slopes = as_array(slopes, (*table.shape, size), "jac")
        is_masked = np.ma.isMaskedArray(named[KEY]) and np.ma.getmaskarray(named[KEY])
        kept = np.broadcast_to(np.logical_not(is_masked).ravel(), table.size).reshape(table.shape)
        parts = [
            self._summed(row[kept[index]], slopes[index][kept[index]] if gradients else None)
            for index, row in enumerate(table)
        ]
        found = as_named({name: each for name, each in named.items() if name != KEY}, count)
        whole = concatenated(parts)
        return (
            whole._replace(named=found.named, names=found.names, reading=found.reading)
            if found.names
            else whole
        )

    def _summed(self, residuals: Array, slopes: Array | None) -> Outputs:
        return outputs_from(residuals, None if slopes is None else slopes.__getitem__)
