"""The points of a box that meet linear constraints: projecting onto them, and drawing from them.

The step d to the nearest one is clip(-A'm), for the multipliers m at which the constraints are met.
Newton's method finds those for many points at once (Hager and Zhang 2016 treat the same dual).
"""

from collections.abc import Callable, Sequence

import numpy as np

from cenote.solvers.constrained.quadratic_program import solve_quadratic
from cenote.solvers.protocol import EPSILON, Array

# Lengths are in sides of the box.
_INSIDE = 1e-12  # derived: of an inequality, so that a few roundings do not lead outside
_ROUNDING = 4 * EPSILON  # derived: of the sum of a constraint's terms
_SOLVED = 1e-15  # derived: a residual at which only rounding is left
_NEARLY = 1e-10  # chosen: a residual that counts as met while some variables are still rounded
_DAMPING = 0.1  # chosen: times the residual, which keeps a step finite where all is clipped
_ITERATIONS = 25  # chosen: few points need more, and those get the active-set method
_MOST_DENSE = 200  # chosen: variables for that method, whose cost grows as the cube
_MOST_ENTRIES = 4_000_000  # chosen: of the Newton matrices at one time, which bounds the memory
_WALK = 12  # chosen: steps of hit-and-run; a design needs spread, and no exact distribution


class Polytope:
    """rows @ x + offsets <= 0, or == 0 for `equalities`. Each variable has its side in `sides`."""

    def __init__(self, rows: Array, offsets: Array, equalities: Array, sides: Array) -> None:
        self.columns = np.flatnonzero(rows.any(axis=0))  # the variables that it constrains
        self._sides, self._equalities = sides[self.columns], equalities
        norms = np.linalg.norm(rows * sides, axis=1)
        norms[norms == 0] = 1.0
        self._rows, self._offsets = rows[:, self.columns] / norms[:, None], offsets / norms
        self._normals = self._rows * self._sides

    def nearest(self, points: Array, lower: Array, upper: Array, *, surely: bool = True) -> Array:
        """Within bounds, which may differ by point. If there is none, the result is not inside."""
        lower, upper = (np.broadcast_to(e, points.shape)[:, self.columns] for e in (lower, upper))
        x, nearest = points[:, self.columns], points.copy()
        residuals = self._residuals(x) + (_INSIDE + self._rounding(x)) * ~self._equalities
        box, steps = np.array([lower - x, upper - x]) / self._sides, np.empty(x.shape)
        count = max(_MOST_ENTRIES // (len(self._rows) * max(self._rows.shape)), 1)
        for part in (slice(first, first + count) for first in range(0, len(x), count)):
            steps[part], is_solved = self._newton(residuals[part], *box[:, part])
            is_due = ~is_solved & surely & (len(self.columns) <= _MOST_DENSE)
            for row in part.start + np.flatnonzero(is_due):
                steps[row] = self._active_set(residuals[row], box[0, row], box[1, row], steps[row])
        moved = np.where(steps <= box[0], lower, x + steps * self._sides)
        nearest[:, self.columns] = np.where(steps >= box[1], upper, moved).clip(lower, upper)
        return nearest

    def on_grid(
        self,
        points: Array,
        box: tuple[Array, Array],
        rounded: Callable[[Array], Array],
        columns: Sequence[int],
    ) -> Array:
        """Round these variables in turn, each time moving the later ones to make up for it.

        A variable stays as it is if the others cannot make up for it.
        """
        lower, upper = (np.broadcast_to(each, points.shape).copy() for each in box)
        for column in (each for each in columns if each in self.columns):
            trial, box = points.copy(), (lower.copy(), upper.copy())
            trial[:, column] = box[0][:, column] = box[1][:, column] = rounded(points)[:, column]
            trial = self.nearest(trial, *box, surely=False)
            is_met = self._is_nearly_met(trial[:, self.columns])
            points = np.where(is_met[:, None], trial, points)
            lower[is_met], upper[is_met] = box[0][is_met], box[1][is_met]
        return points

    def spread(
        self, points: Array, lower: Array, upper: Array, random: np.random.Generator
    ) -> Array:
        """Move points that lie inside to places all over it, by hit-and-run (Smith 1984).

        Each direction is the difference of two of the points, so it keeps to the equalities.
        """
        spread = points[self._is_nearly_met(points[:, self.columns])]
        if not len(ends := spread[:, self.columns]):
            return spread
        x, identity = 0.5 * (ends + ends.mean(axis=0)), np.eye(len(self.columns))
        rows = np.vstack([self._rows[~self._equalities], identity, -identity])
        limits = [-self._offsets[~self._equalities], upper[self.columns], -lower[self.columns]]
        for _ in range(_WALK):
            first, second = ends[random.integers(len(x), size=(2, len(x)))]
            rates, room = (first - second) @ rows.T, np.concatenate(limits) - x @ rows.T
            is_moved = np.abs(rates) > _NEARLY * np.abs(rows) @ self._sides
            reach = np.maximum(room, 0) / np.where(is_moved, rates, np.nan)
            ahead = np.where(is_moved & (rates > 0), reach, np.inf).min(axis=1)
            behind = np.where(is_moved & (rates < 0), reach, -np.inf).max(axis=1)
            chord = np.nan_to_num([behind, ahead], posinf=0.0, neginf=0.0)
            x = x + random.uniform(*chord)[:, None] * (first - second)
        spread[:, self.columns] = x
        return spread

    def _residuals(self, x: Array) -> Array:
        return np.asarray(x @ self._rows.T + self._offsets)

    def _rounding(self, x: Array) -> Array:
        return np.asarray(_ROUNDING * (np.abs(x) @ np.abs(self._rows.T) + np.abs(self._offsets)))

    def _is_nearly_met(self, x: Array) -> Array:
        missed = np.where(self._equalities, np.abs(residuals := self._residuals(x)), residuals)
        return np.asarray((missed <= _NEARLY + 2 * self._rounding(x)).all(axis=1))

    def _newton(self, residuals: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The steps, and which of them are right."""
        normals, multipliers = self._normals, np.zeros(residuals.shape)
        for _ in range(_ITERATIONS):
            steps = np.clip(unclipped := -multipliers @ normals, lower, upper)
            missed = residuals + steps @ normals.T
            is_active = self._equalities | (multipliers > 0) | (missed > 0)
            sizes = np.abs(missed := missed * is_active).max(axis=1)
            if (is_solved := sizes <= _SOLVED * (1 + np.abs(multipliers).max(axis=1))).all():
                break
            is_free = (steps == unclipped) & (lower < upper)
            free = normals * is_free[:, None] * is_active[..., None]
            damping = (_DAMPING * sizes + _INSIDE)[:, None, None] * np.eye(len(normals))
            change = np.linalg.solve(free @ free.swapaxes(1, 2) + damping, missed[..., None])
            multipliers = multipliers + change[..., 0] * ~is_solved[:, None]
            multipliers = np.where(self._equalities, multipliers, np.maximum(multipliers, 0.0))
        return steps, is_solved

    def _active_set(self, residuals: Array, lower: Array, upper: Array, fallback: Array) -> Array:
        identity, limits = np.eye(len(lower)), np.concatenate([-residuals, upper, -lower])
        rows, is_finite = np.vstack([self._normals, identity, -identity]), np.isfinite(limits)
        equalities = np.pad(self._equalities, (0, 2 * len(lower)))
        program = (each[is_finite] for each in (rows, limits, equalities))
        solved = solve_quadratic(identity, np.zeros(len(lower)), *program)
        return fallback if solved is None else solved[0]
