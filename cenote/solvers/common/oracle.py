"""The oracle: values and gradients at points, exact where the task has them, else by differences.

Forward differences are (f(x + h) - f(x)) / h, and central ones (f(x + h) - f(x - h)) / 2h (Nocedal
and Wright 2006, section 8.1). Gradients are per whole side of the box, so that no method depends on
the variables' units.
"""

import math
from dataclasses import dataclass

import numpy as np

from cenote.solvers.common.cache import Cache
from cenote.solvers.common.compose import in_parts, parts_of
from cenote.solvers.protocol import EPSILON, TINY, Answer, Array, Request, Search, Task, violations

# Steps are fractions of a side.
_FIRST_STEP = 1e-8  # derived: about the root of epsilon, which balances rounding and truncation
_CENTRAL_STEPS = (1e-14, 1e-6)  # derived: from just over epsilon to under its cube root
_HESSIAN_STEPS = (1e-4, 1e-7)  # derived: of values, epsilon's fourth root; of gradients, its root
_LEAST_SPACINGS = 64  # derived: a step of so many floats is taken to within 1%
_CLEAR_OF_ROUNDING = 1e3  # derived: a second difference of this many roundings has three digits
_WIDENING = 100  # chosen: of a step where values are flat, so two more digits at a time
_WIDEST_STEP = 1e-2  # chosen: of a side; a wider difference is no slope
_RETUNING = (0.1, 10.0)  # chosen: of a central step, from one gradient to the next
_NO_CONSTRAINTS = np.empty(0)


@dataclass(slots=True, eq=False)
class Point:
    x: Array
    value: float
    constraints: Array
    slopes: Array | None = None  # (1 + m, n): of the value, then of each constraint


class Oracle:
    """Differences are forward at first, and widen where the values are flat.

    Rough values need a `least_step`. In a batch, a point's differences are asked for with it.
    """

    def __init__(self, task: Task, least_step: float = 0.0) -> None:
        self.task = task
        self.equalities = np.empty(0, dtype=bool)
        self._central = self.has_failed = False
        self._steps = np.full(task.dimension, max(_FIRST_STEP, least_step))
        self._least_steps = np.full(task.dimension, least_step)
        self._point_cost = 1 if task.has_gradient else task.dimension + 1
        self._ahead = Cache() if task.batch > max(1, self._point_cost // 2) else None

    @property
    def breadth(self) -> int:
        """How many points, each with its gradient, one batch can hold."""
        return self.task.batch // self._point_cost

    def look_ahead(self, points: Array) -> Search[Array]:
        """The values at points that may be needed next. They and their differences are kept."""
        axes, self._ahead = np.arange(self.task.dimension * (not self.task.has_gradient)), Cache()
        beside = [self._beside(x, axes, self._inward_steps(x, axes)) for x in points]
        request = Request(np.vstack([points, *beside]), self.task.has_gradient)
        return (yield from self._ahead.respond(request)).values[: len(points)]

    def at(self, x: Array) -> Search[Point]:
        request = Request(x[None], self.task.has_gradient)
        if self._ahead is not None and x not in self._ahead:
            yield from self.look_ahead(x[None])
        answer = (
            (yield request) if self._ahead is None else (yield from self._ahead.recall(request))
        )
        point = Point(x, float(answer.values[0]), _NO_CONSTRAINTS)
        self.has_failed |= point.value == math.inf
        if self.task.constrained and answer.constraints is not None:
            assert answer.equalities is not None
            point.constraints, self.equalities = answer.constraints[0], answer.equalities
        if self.task.has_gradient and (slopes := self._exact_slopes(answer)) is not None:
            point.slopes = slopes
        return point

    def gradient(self, point: Point) -> Search[Array]:
        if point.slopes is None:
            point.slopes = yield from self._differences(point)
        gradient: Array = point.slopes[0]
        return gradient

    def violations(self, point: Point) -> Array:
        return violations(point.constraints, self.equalities)

    def violation(self, point: Point) -> float:
        return float(self.violations(point).max(initial=0.0))

    def use_central_differences(self, point: Point) -> bool:
        """Get better slopes from now on, and tell whether there are any to be had."""
        if self._central or self.task.has_gradient:
            return False
        self._central, point.slopes = True, None
        return True

    def _exact_slopes(self, answer: Answer) -> Array | None:
        slopes = answer.gradients
        if slopes is not None and self.task.constrained and answer.jacobians is not None:
            slopes = np.concatenate([slopes, answer.jacobians[0]])
        if slopes is None or not np.isfinite(slopes := slopes * self.task.width).all():
            return None  # as at the foot of a square root; differences still say which way
        return slopes

    def _differences(self, point: Point) -> Search[Array]:
        task, x = self.task, point.x
        slopes = np.zeros((task.dimension, 1 + len(point.constraints)))
        axes = np.arange(task.dimension)
        while len(axes):
            steps = self._inward_steps(x, axes)
            ahead, rises = yield from self._rises(point, axes, steps)
            slopes[axes] = rises / ahead[:, None]
            failed = ~np.isfinite(slopes[axes].sum(axis=1))
            both = (failed | self._central) & (x[axes] - steps >= task.lower[axes])
            both &= x[axes] - steps <= task.upper[axes]
            if both.any():
                behind, falls = yield from self._rises(point, axes[both], -steps[both])
                central = (rises[both] - falls) / (ahead[both] - behind)[:, None]
                one_sided = np.where(
                    failed[both, None], falls / behind[:, None], slopes[axes[both]]
                )
                slopes[axes[both]] = np.where(np.isfinite(central), central, one_sided)
                if self._central:
                    self._tune(axes[both], rises[both, 0] + falls[:, 0], point.value)
            # Values printed with few digits, or a plateau, hide the slope from a short step.
            axes = axes[~rises.any(axis=1) & (self._steps[axes] < _WIDEST_STEP)]
            self._steps[axes] = np.minimum(_WIDENING * self._steps[axes], _WIDEST_STEP)
            self._least_steps[axes] = self._steps[axes]
        return np.where(np.isfinite(slopes), slopes, 0.0).T

    def _inward_steps(self, x: Array, axes: Array) -> Array:
        steps = np.maximum(self._steps * self.task.width, _LEAST_SPACINGS * np.spacing(np.abs(x)))
        inward: Array = np.where(x + steps <= self.task.upper, steps, -steps)[axes]
        return inward

    def _beside(self, x: Array, axes: Array, steps: Array) -> Array:
        points = np.repeat(x[None], len(axes), axis=0)
        lower, upper = self.task.lower[axes], self.task.upper[axes]
        points[np.arange(len(axes)), axes] = np.minimum(np.maximum(x[axes] + steps, lower), upper)
        return points

    def _rises(self, point: Point, axes: Array, steps: Array) -> Search[tuple[Array, Array]]:
        """The steps as taken, in shares of their sides, and the change of each output."""
        if len(parts := parts_of(len(axes), self.task)) > 1:
            found = []
            for part in parts:
                found.append((yield from self._rises(point, axes[part], steps[part])))
            taken, changes = zip(*found, strict=True)
            return np.concatenate(taken), np.concatenate(changes)
        request = Request(points := self._beside(point.x, axes, steps))
        answer = (
            (yield request) if self._ahead is None else (yield from self._ahead.recall(request))
        )
        rises = (answer.values - point.value)[:, None]
        if len(point.constraints):
            moved = answer.constraints
            change = (
                np.nan * rises * point.constraints if moved is None else moved - point.constraints
            )
            rises = np.concatenate([rises, change], axis=1)
        return (points[np.arange(len(axes)), axes] - point.x[axes]) / self.task.width[axes], rises

    def _tune(self, axes: Array, second_differences: Array, value: float) -> None:
        """Aim for the shortest steps over which curvature stands well clear of rounding."""
        wanted = np.sqrt(
            _CLEAR_OF_ROUNDING
            * EPSILON
            * abs(value)
            / np.maximum(np.abs(second_differences), 1e-300)
        )
        steps = self._steps[axes] * np.clip(np.nan_to_num(wanted, nan=1.0), *_RETUNING)
        self._steps[axes] = np.maximum(np.clip(steps, *_CENTRAL_STEPS), self._least_steps[axes])


def hessian(oracle: Oracle, point: Point) -> Search[Array]:
    """Second derivatives by differences: of gradients, or else of values."""
    task, size = oracle.task, oracle.task.dimension
    share = _HESSIAN_STEPS[task.has_gradient]
    steps = np.where(task.fractions(point.x) < 1 - 2 * share, share, -share)
    moves = np.diag(steps * task.width)
    if task.has_gradient:
        gradient = yield from oracle.gradient(point)
        answer = yield Request(task.clip(point.x + moves), gradients=True)
        assert answer.gradients is not None
        second = (answer.gradients * task.width - gradient) / steps[:, None]
    else:
        rows, columns = np.triu_indices(size)

        def moved(part: slice) -> Array:
            numbers = np.arange(part.start, min(part.stop, size + len(rows))) - size
            pairs = numbers[numbers >= 0]
            both = moves[rows[pairs]] + moves[columns[pairs]]
            return task.clip(point.x + np.vstack([moves[numbers[numbers < 0]], both]))

        values = yield from in_parts(moved, size + len(rows), task)
        single, double = np.split(values - point.value, [size])
        second = np.empty((size, size))
        second[rows, columns] = second[columns, rows] = double - single[rows] - single[columns]
        second /= np.outer(steps, steps)
    second = np.where(np.abs(second) < math.inf, second, 0.0)
    return 0.5 * second + 0.5 * second.T


def positive_definite(matrix: Array, least_ratio: float = 1e-10) -> Array:
    """The matrix with its eigenvalues made positive, and at least `least_ratio` of the largest."""
    values, vectors = np.linalg.eigh(matrix)
    least = max(least_ratio * np.abs(values).max(), TINY) if values.any() else 1.0
    values = np.maximum(np.abs(values), least)
    definite: Array = (vectors * values) @ vectors.T
    return definite
