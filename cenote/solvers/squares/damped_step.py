"""Levenberg and Marquardt's step: the least of g's + s'(H + damping)s, within bounds.

The damping is the least that keeps the step inside a radius (More 1978). Constraints are met as
linearized, or as nearly as most of that radius allows (Omojokun 1989).
"""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.constrained.quadratic_program import elastic_step, solve_quadratic
from cenote.solvers.protocol import TINY, Array
from cenote.solvers.squares.linear_model import Slopes

_LEAST_DAMPING = 1e-24  # derived: of the greatest curvature; singular values resolve 1e-12 of it
_LEAST_WITH_ROWS = 1e-14  # derived: the same where a quadratic program mixes the axes
_SLACK = 0.1  # cited: of the radius, by which a step's length may miss it
_HALVINGS = 40  # derived: enough for any range of dampings
_NORMAL_SHARE = 0.8  # cited: of the radius, for the way to the constraints


class Step(NamedTuple):
    move: Array
    damping: float
    multipliers: Array
    is_cut: bool  # by the radius


class Subproblem:
    """All is in sizes. H is R'R, plus an `extra` for the curvature of residuals and constraints."""

    def __init__(
        self, slopes: Slopes, extra: Array | None, equalities: Array, room: tuple[Array, Array]
    ) -> None:
        self.slopes, factor, normals = slopes, slopes.factor, slopes.normals
        size = factor.shape[1]
        if extra is None:  # the product would lose half of the digits
            _, roots, turn = np.linalg.svd(factor)
            self._values, self._axes = np.pad(roots**2, (0, size - len(roots))), turn.T
        else:
            values, self._axes = np.linalg.eigh(factor.T @ factor + extra)
            self._values = np.abs(values)
        self._normals, self._equalities, self._room = normals, equalities, room

    def rise(self, move: Array) -> float:
        return float(self.slopes.gradient @ move + self._values @ (move @ self._axes) ** 2)

    def solve(self, constraints: Array, radius: float) -> Step:
        gradient = self.slopes.gradient
        limits, is_relaxed = self._limits(constraints, radius)
        top = max(float(self._values.max()), float(np.linalg.norm(gradient)) / radius, TINY)
        low, high = top * (_LEAST_WITH_ROWS if len(limits) else _LEAST_DAMPING), 10 * top
        step = self._damped(gradient, limits, low)
        if np.linalg.norm(step.move) <= (1 + _SLACK) * radius:
            return step._replace(is_cut=is_relaxed)
        for _ in range(_HALVINGS):
            step = self._damped(gradient, limits, damping := math.sqrt(low) * math.sqrt(high))
            length = float(np.linalg.norm(step.move))
            if abs(length - radius) <= _SLACK * radius or high < (1 + _SLACK) * low:
                break
            low, high = (low, damping) if length < radius else (damping, high)
        return step

    def again(self, gradient: Array, constraints: Array, radius: float, step: Step) -> Step:
        """With the same damping, for outputs that have been corrected."""
        return self._damped(gradient, self._limits(constraints, radius)[0], step.damping)

    def _limits(self, constraints: Array, radius: float) -> tuple[Array, bool]:
        """Those on A s, and whether they fall short of meeting the constraints."""
        missed = np.where(self._equalities, constraints != 0, constraints > 0)
        if not missed.any():
            return -constraints, False
        size = len(self._values)
        slopes, room = np.vstack([np.zeros(size), self._normals]), np.clip(self._room, -1e9, 1e9)
        found = elastic_step(np.eye(size), slopes, constraints, self._equalities, *room)
        way = found.direction if found else np.zeros(size)
        part = min(1.0, _NORMAL_SHARE * radius / max(float(np.linalg.norm(way)), TINY))
        reached = self._normals @ (part * way)
        return np.where(self._equalities, reached, np.maximum(reached, -constraints)), part < 1

    def _damped(self, gradient: Array, limits: Array, damping: float) -> Step:
        whitening = self._axes / np.sqrt(2 * (self._values + damping))
        (lower, upper), slope = self._room, gradient @ whitening
        move, count = -whitening @ slope, len(limits)
        if not count and ((lower <= move) & (move <= upper)).all():
            return Step(move, damping, limits, True)
        rows = np.vstack([self._normals @ whitening, whitening, -whitening])
        ends = np.concatenate([limits, upper, -lower])
        kept = np.isfinite(ends)
        equalities = np.pad(self._equalities, (0, 2 * len(move)))[kept]
        solved = None
        if np.isfinite(rows * rows).all() and np.isfinite(slope @ slope):
            solved = solve_quadratic(np.eye(len(move)), slope, rows[kept], ends[kept], equalities)
        if solved is None:
            return Step(np.clip(np.nan_to_num(move), lower, upper), damping, 0 * limits, True)
        multipliers = np.zeros(len(ends))
        multipliers[kept] = solved[1]
        at_upper, at_lower = np.split(multipliers[count:] > 0, 2)
        move = np.where(at_upper, upper, np.where(at_lower, lower, whitening @ solved[0]))
        return Step(np.clip(move, lower, upper), damping, multipliers[:count], True)
