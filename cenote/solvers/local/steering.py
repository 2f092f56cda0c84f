"""How a descent turns gradients into directions, and what it learns from each step."""

from collections import deque
from collections.abc import Callable

import numpy as np

from cenote.solvers.oracle import Point, Surface, hessian, positive_definite
from cenote.solvers.protocol import Array, Search

_DENSE_LIMIT = 50  # variables; beyond this BFGS keeps recent steps in place of a matrix


class Steering:
    """Steepest descent. `direction` gives None while it knows nothing better."""

    # The line search may stop where this share of the slope is left.
    slack = 0.9

    def study(self, surface: Surface, point: Point) -> Search[None]:
        yield from ()

    def direction(self, gradient: Array, free: Array) -> Array | None:
        return None

    def learn(self, step: Array, change: Array) -> None:
        """Take in a step and the change of the gradient over it."""

    def forget(self) -> None:
        """Start afresh."""


def bfgs_update(inverse: Array, step: Array, change: Array) -> Array:
    """Broyden, Fletcher, Goldfarb and Shanno (1970)."""
    image, curvature = inverse @ change, step @ change
    # The update is slow to enlarge a matrix that is too small, so that is done at once
    # (Al-Baali 1998).
    growth = min(max(curvature / (change @ image), 1.0), 10.0)
    image = growth * image
    lever = ((0.5 + 0.5 * (change @ image) / curvature) * step - image) / curvature
    correction = step[:, None] * lever
    updated: Array = growth * inverse + correction + correction.T
    return updated


def dfp_update(inverse: Array, step: Array, change: Array) -> Array:
    """Davidon (1959), Fletcher and Powell (1963)."""
    image = inverse @ change
    added, removed = (
        np.outer(step, step / (step @ change)),
        np.outer(image, image / (change @ image)),
    )
    updated: Array = inverse + added - removed
    return updated


class VariableMetric(Steering):
    """An estimate of the inverse Hessian, improved by `update`."""

    def __init__(self, update: Callable[[Array, Array, Array], Array], slack: float = 0.9) -> None:
        self._update, self.slack = update, slack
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

    def learn(self, step: Array, change: Array) -> None:
        if self.inverse is None:
            self.inverse = np.eye(len(step)) * (step @ change) / (change @ change)
        updated = self._update(self.inverse, step, change)
        self.inverse = updated if np.isfinite(updated).all() else None

    def forget(self) -> None:
        self.inverse = None


class LimitedMemory(Steering):
    """BFGS from the latest steps alone (Nocedal 1980)."""

    def __init__(self, memory: int = 12) -> None:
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

    def learn(self, step: Array, change: Array) -> None:
        self._pairs.append((step, change, float(step @ change)))

    def forget(self) -> None:
        self._pairs.clear()


class ConjugateGradients(Steering):
    """Fletcher and Reeves (1964), restarted when gradients stop being orthogonal (Powell 1977)."""

    slack = 0.1

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None  # a gradient, and the heading from there
        self._inverse_curvature = 0.0

    def direction(self, gradient: Array, free: Array) -> Array | None:
        gradient = gradient * free
        heading = -gradient
        if self._last and abs(gradient @ self._last[0]) < 0.2 * (gradient @ gradient):
            previous, old_heading = self._last
            heading += (gradient @ gradient) / (previous @ previous) * old_heading * free
        self._last = gradient, heading
        if not self._inverse_curvature:
            return None
        direction: Array = heading * self._inverse_curvature * -(gradient @ heading)
        return direction / float(heading @ heading)

    def learn(self, step: Array, change: Array) -> None:
        self._inverse_curvature = float((step @ step) / (step @ change))

    def forget(self) -> None:
        self._last, self._inverse_curvature = None, 0.0


class Newton(Steering):
    """Newton's step, with the Hessian made positive definite; the line search damps it."""

    def __init__(self) -> None:
        self._hessian: Array | None = None
        self._resting = False

    def study(self, surface: Surface, point: Point) -> Search[None]:
        self._hessian = None if self._resting else (yield from hessian(surface, point))
        self._resting = False

    def direction(self, gradient: Array, free: Array) -> Array | None:
        if self._hessian is None or not (reduced := self._hessian[np.ix_(free, free)]).any():
            return None
        direction = np.zeros(len(gradient))
        direction[free] = -np.linalg.solve(positive_definite(reduced), gradient[free])
        return direction

    def forget(self) -> None:
        self._resting = True


def quasi_newton(dimension: int) -> Steering:
    return VariableMetric(bfgs_update) if dimension <= _DENSE_LIMIT else LimitedMemory()
