"""What J'J lacks of the Hessian: the curvature of large residuals, and of constraints.

It is learnt from the change of the gradient between fresh models, by the update of NL2SOL (Dennis,
Gay and Welsch 1981), and is used only while it predicts that change better than nothing does.
"""

import numpy as np

from cenote.solvers.protocol import Array
from cenote.solvers.squares.linear_model import Slopes


class SecondOrderTerm:
    def __init__(self, size: int) -> None:
        self._matrix, self._is_useful = np.zeros((size, size)), False

    def in_sizes(self, sizes: Array) -> Array | None:
        scaled = self._matrix * np.outer(sizes, sizes)
        return scaled if self._is_useful and np.isfinite(scaled * scaled).all() else None

    def forget(self) -> None:
        self._matrix[:], self._is_useful = 0.0, False

    def learn(self, move: Array, before: Slopes, now: Slopes, multipliers: Array) -> None:
        change = now.gradient - before.gradient + multipliers @ (now.normals - before.normals)
        lacking = (change - sum(each.factor.T @ (each.factor @ move) for each in (before, now))) / 2
        error = lacking - self._matrix @ move
        self._is_useful = bool(abs(error @ move) < abs(lacking @ move))
        if (weight := change @ move) > 0:
            across = np.outer(error, change / weight)
            self._matrix += across + across.T
            self._matrix -= np.outer(change / weight, change / weight) * (error @ move)
        if not np.isfinite(self._matrix).all():
            self.forget()
