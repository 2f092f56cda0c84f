"""Search directions: how a descent turns gradients into steps, and what it learns from each.

For a step s over which the gradient changes by y, a quasi-Newton update makes its inverse Hessian H
meet the secant equation H y = s. Equation numbers are those of Nocedal and Wright (2006).
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from cenote.solvers.common.oracle import Oracle, Point, hessian, positive_definite
from cenote.solvers.local.wolfe import LOOSE, TIGHT
from cenote.solvers.protocol import Array, Search

_DENSE_LIMIT = 50  # chosen: with more variables, a matrix costs more time than the steps it saves
_MEMORY = 12  # cited: within the 3 to 20 steps of section 7.2
_RESTART = 0.2  # cited: Powell's (1977) bound on successive gradients' overlap
_MOST_SCALING = 10.0  # tuned by hand on BBOB instances 3 to 7: of H, at one update
_LEAST_CURVATURE = 1e-4  # tuned on BBOB instances 3 to 14: of a model's greatest, in a first H


class SearchDirection:
    """Steepest descent. `direction` gives None while it knows nothing better."""

    curvature_constant = LOOSE  # c2 of the Wolfe line search

    def prepare(self, oracle: Oracle, point: Point) -> Search[None]:
        yield from ()

    def direction(self, gradient: Array, free: Array) -> Array | None:
        return None

    def update(self, step: Array, change: Array) -> None:
        """Take in a step and the change of the gradient over it."""

    def reset(self) -> None:
        """Start afresh."""


def bfgs_update(inverse: Array, step: Array, change: Array) -> Array:
    """BFGS (1970): (I - sy'/s'y) H (I - ys'/s'y) + ss'/s'y, (6.17)."""
    image, curvature = inverse @ change, step @ change
    # The update is slow to enlarge a matrix that is too small, so that is done at once
    # (Al-Baali 1998).
    scaling = min(max(curvature / (change @ image), 1.0), _MOST_SCALING)
    image = scaling * image
    half = ((0.5 + 0.5 * (change @ image) / curvature) * step - image) / curvature
    correction = step[:, None] * half
    updated: Array = scaling * inverse + correction + correction.T
    return updated


def dfp_update(inverse: Array, step: Array, change: Array) -> Array:
    """Davidon (1959), Fletcher and Powell (1963): H + ss'/s'y - Hyy'H/y'Hy, (6.15)."""
    image = inverse @ change
    added, removed = (
        np.outer(step, step / (step @ change)),
        np.outer(image, image / (change @ image)),
    )
    updated: Array = inverse + added - removed
    return updated


class VariableMetric(SearchDirection):
    """An estimate of the inverse Hessian, improved by the update `formula`."""

    def __init__(self, formula: Callable[[Array, Array, Array], Array], c2: float = LOOSE) -> None:
        self._formula, self.curvature_constant = formula, c2
        self.inverse: Array | None = None

    def direction(self, gradient: Array, free: Array) -> Array | None:
        if self.inverse is None:
            return None
        direction: Array = -(self.inverse @ gradient)
        if not free.all():  # the model's lowest point with the other variables held still
            held = ~free
            block = self.inverse[np.ix_(held, held)]
            direction -= self.inverse[:, held] @ np.linalg.lstsq(block, direction[held], 1e-14)[0]
            direction[held] = 0.0
        return direction

    def update(self, step: Array, change: Array) -> None:
        if self.inverse is None:
            self.inverse = np.eye(len(step)) * (step @ change) / (change @ change)  # (6.20)
        updated = self._formula(self.inverse, step, change)
        self.inverse = updated if np.isfinite(updated).all() else None

    def reset(self) -> None:
        self.inverse = None


class LimitedMemory(SearchDirection):
    """BFGS from the latest steps alone (Nocedal 1980), by the two loops of algorithm 7.4."""

    def __init__(self, memory: int = _MEMORY) -> None:
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memory)

    def direction(self, gradient: Array, free: Array) -> Array | None:
        if not self._pairs:
            return None
        direction, weights = -gradient * free, []
        for step, change, curvature in reversed(self._pairs):
            weights.append(step @ direction / curvature)
            direction -= weights[-1] * change
        _, change, curvature = self._pairs[-1]
        direction *= curvature / (change @ change)
        for (step, change, curvature), weight in zip(self._pairs, reversed(weights), strict=True):
            direction += (weight - change @ direction / curvature) * step
        return np.where(free, direction, 0.0)

    def update(self, step: Array, change: Array) -> None:
        self._pairs.append((step, change, float(step @ change)))

    def reset(self) -> None:
        self._pairs.clear()


class ConjugateGradients(SearchDirection):
    """Fletcher and Reeves (1964), restarted when gradients stop being orthogonal (Powell 1977)."""

    curvature_constant = TIGHT

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None  # a gradient, and the direction from there
        self._inverse_curvature = 0.0

    def direction(self, gradient: Array, free: Array) -> Array | None:
        gradient = gradient * free
        conjugate = -gradient
        if self._last and abs(gradient @ self._last[0]) < _RESTART * (gradient @ gradient):
            previous, old_conjugate = self._last
            conjugate += (gradient @ gradient) / (previous @ previous) * old_conjugate * free
        self._last = gradient, conjugate
        if not self._inverse_curvature:
            return None
        direction: Array = conjugate * self._inverse_curvature * -(gradient @ conjugate)
        return direction / float(conjugate @ conjugate)

    def update(self, step: Array, change: Array) -> None:
        self._inverse_curvature = float((step @ step) / (step @ change))

    def reset(self) -> None:
        self._last, self._inverse_curvature = None, 0.0


class Newton(SearchDirection):
    """Newton's step, with the Hessian made positive definite; the line search damps it."""

    def __init__(self) -> None:
        self._hessian: Array | None = None
        self._skips_next = False

    def prepare(self, oracle: Oracle, point: Point) -> Search[None]:
        self._hessian = None if self._skips_next else (yield from hessian(oracle, point))
        self._skips_next = False

    def direction(self, gradient: Array, free: Array) -> Array | None:
        if self._hessian is None or not (reduced := self._hessian[np.ix_(free, free)]).any():
            return None
        direction = np.zeros(len(gradient))
        direction[free] = -np.linalg.solve(positive_definite(reduced), gradient[free])
        return direction

    def reset(self) -> None:
        self._skips_next = True


def quasi_newton(dimension: int, hessian: Array | None = None) -> SearchDirection:
    """BFGS, which starts from a model's `hessian` if there is one."""
    if dimension > _DENSE_LIMIT:
        return LimitedMemory()
    rule = VariableMetric(bfgs_update)
    if hessian is not None and np.isfinite(hessian).all() and hessian.any():
        rule.inverse = np.linalg.inv(positive_definite(hessian, _LEAST_CURVATURE))
    return rule
