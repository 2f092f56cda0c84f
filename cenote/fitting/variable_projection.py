"""Many descents at once on a sample of the rows, by variable projection.

The parameters that enter linearly are solved for exactly at every point (Golub and Pereyra 1973).
The others take Levenberg and Marquardt's steps, with the damping on them alone, which gives
Kaufman's Jacobian (1975). These descents only find starts, so normal equations are exact enough.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cenote.fitting.equation import Equation, Values
from cenote.problems.losses import huber
from cenote.problems.space import Space
from cenote.solvers.common.sizes import least_sizes, sizes_at
from cenote.solvers.protocol import Array

_RIDGE = 1e-14  # derived: on columns of unit length, so that a Gram matrix can always be solved
# Chosen, and tried on the simulated curves of the benchmarks.
_REWEIGHTINGS = 2  # with Huber's loss, at each point
_DAMPING = 0.3  # at first
_EASING = 0.25  # its factor after a gain
_STIFFENING = 6.0  # and after none
_MOST_STEPS = 50  # of a descent
_SETTLED = 1e-7  # a relative gain that ends it
_STUCK = 1e6  # a damping that ends it


class Points(NamedTuple):
    """k points on m rows."""

    x: Array  # (k, n)
    values: Array  # (k,); infinite where the model fails
    residuals: Array  # (k, m), times their weights
    weights: Array  # (k, m): 1 / sigma, and less for an outlier

    def take(self, rows: Array) -> "Points":
        return Points(*(part[rows] for part in self))


class Projection:
    def __init__(
        self,
        equation: Equation,
        space: Space,
        rows: Mapping[str, Array],
        observed: Array,
        weights: Array,
        is_robust: bool,
    ) -> None:
        self._equation, self._space, self._rows = equation, space, rows
        self._observed, self._weights, self._is_robust = observed, weights, is_robust
        self._is_free = space.is_free
        free = [name for name, is_free in zip(space.names, self._is_free, strict=True) if is_free]
        self.is_linear = np.isin(space.names, equation.linear_among(free))
        self.is_searched = self._is_free & ~self.is_linear
        self._basis = [equation.slopes[index] for index in np.flatnonzero(self.is_linear)]

    def groups(self) -> list[Array]:
        """For each linear parameter, the others that shape its term."""
        shaping = (self._equation.names_under(node) for node in self._basis)
        masks = (np.isin(self._space.names, list(names)) & self.is_searched for names in shaping)
        return [mask for mask in masks if mask.any()]

    def at(self, x: Array, weights: Array | None = None) -> Points:
        """With the best linear parameters for the others."""
        x, shape = np.where(self.is_linear, 0.0, x), (len(x), len(self._observed))
        offset, *basis = self._equation.compute([self._equation.root, *self._basis], self._named(x))
        weights = np.broadcast_to(self._weights if weights is None else weights, shape)
        columns, wanted = _stacked(basis, shape), np.broadcast_to(self._observed - offset, shape)
        for _ in range(1 + _REWEIGHTINGS * self._is_robust):
            x[:, self.is_linear] = linear = self._solved(
                columns * weights[:, None], wanted * weights
            )
            errors = (linear[:, None] @ columns)[:, 0] - wanted
            values = np.square(errors * self._weights).sum(axis=1)
            if self._is_robust:
                robust = huber(errors * self._weights, int(self._is_free.sum()))
                values, weights = robust.value, self._weights * np.sqrt(robust.weights)
        return Points(
            x, np.where(values < np.inf, values, np.inf), errors * weights, weights.copy()
        )

    def descend(self, starts: Points) -> Points:
        ends, space = starts.take(np.arange(len(starts.x))), self._space
        least = least_sizes(starts.x)
        dampings, going = np.full(len(starts.x), _DAMPING), np.flatnonzero(starts.values < np.inf)
        for _ in range(_MOST_STEPS * self.is_searched.any()):
            if not len(going):
                break
            now = ends.take(going)
            sizes = sizes_at(now.x, least[going])
            moved = np.clip(
                now.x + self._step(now, dampings[going], sizes), space.lower, space.upper
            )
            trial = self.at(moved, now.weights)
            is_better = trial.values < now.values
            for part, new in zip(ends, trial.take(is_better), strict=True):
                part[going[is_better]] = new
            dampings[going] *= np.where(is_better, _EASING, _STIFFENING)
            is_settled = np.abs(trial.values - now.values) <= _SETTLED * now.values
            going = going[~is_settled & (dampings[going] < _STUCK)]
        return ends

    def _step(self, now: Points, dampings: Array, sizes: Array) -> Array:
        slopes = self._equation.compute(self._equation.slopes, self._named(now.x))
        columns, lengths = _normalized(_stacked(slopes, now.weights.shape) * now.weights[:, None])
        descent = -(columns @ now.residuals[..., None])[..., 0]
        is_held = np.where(descent > 0, now.x >= self._space.upper, now.x <= self._space.lower)
        # A change of a parameter by its own size must promise about the whole value.
        stiffness = (dampings * now.values)[:, None] / np.square(sizes * lengths)
        diagonal = np.where(
            is_held, 1 / _RIDGE, self.is_searched * np.minimum(stiffness, 1 / _RIDGE)
        )
        return _solution(columns, descent, np.nan_to_num(diagonal)) / lengths

    def _solved(self, columns: Array, wanted: Array) -> Array:
        """Least squares within bounds: one that passes a bound is held there, and so on."""
        lower, upper = self._space.lower[self.is_linear], self._space.upper[self.is_linear]
        columns, lengths = _normalized(columns)
        x, is_held = np.zeros(lengths.shape), np.zeros(lengths.shape, bool)
        for _ in range(len(lower) + 1):
            rest = wanted - ((x * lengths)[:, None] @ columns)[:, 0]
            free = columns * ~is_held[..., None] if is_held.any() else columns
            x += _solution(free, (free @ np.nan_to_num(rest)[..., None])[..., 0], 0.0) / lengths
            is_out = (x < lower) | (x > upper)
            x, is_held = np.clip(x, lower, upper), is_held | is_out
            if not is_out.any():
                break
        return x

    def _named(self, x: Array) -> Values:
        return {**self._rows, **dict(zip(self._space.names, x.T[..., None], strict=True))}


def _stacked(parts: list[Array], shape: tuple[int, ...]) -> Array:
    """Shape (k, parts, m)."""
    table = np.empty((shape[0], len(parts), shape[1]))
    for index, part in enumerate(parts):
        table[:, index] = part
    return table


def _normalized(columns: Array) -> tuple[Array, Array]:
    """In place, to unit length. What is not finite becomes zero."""
    lengths = np.sqrt(np.einsum("kpm,kpm->kp", columns, columns))
    if not (is_sound := (lengths < np.inf) & (lengths > 1e-150)).all():
        odd = np.nan_to_num(columns[~is_sound], posinf=0.0, neginf=0.0)
        tops = np.abs(odd).max(axis=1, keepdims=True)
        tops[tops < 1e-290] = 1.0
        columns[~is_sound] = odd
        lengths[~is_sound] = tops[:, 0] * np.maximum(np.linalg.norm(odd / tops, axis=1), 1.0)
    columns /= lengths[..., None]
    return columns, lengths


def _solution(columns: Array, right: Array, diagonal: Array | float) -> Array:
    gram, each = columns @ columns.swapaxes(1, 2), np.arange(columns.shape[1])
    gram[:, each, each] += diagonal + _RIDGE * len(each)
    solution: Array = np.linalg.solve(gram, np.nan_to_num(right)[..., None])[..., 0]
    return solution
