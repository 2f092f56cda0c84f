"""The local search under constraints, or with integer variables.

A pattern search in the integers alternates with SQP, or a descent, in the other variables. Where
it ends, integers are exchanged against each other. An unordered choice tries each of its names.
"""

import math
from dataclasses import replace

import numpy as np

from cenote.solvers.common.archive import Archive
from cenote.solvers.common.compose import relay, values_at
from cenote.solvers.common.oracle import Oracle
from cenote.solvers.common.roughness import outputs_at
from cenote.solvers.common.subspace import Subspace
from cenote.solvers.constrained.integer_exchanges import exchange
from cenote.solvers.constrained.lagrangian import Lagrangian
from cenote.solvers.constrained.sqp import Solution, sqp
from cenote.solvers.local.line_search_descent import FIRST_STEP, descend
from cenote.solvers.local.local_search import LocalResult, LocalSearch
from cenote.solvers.protocol import Array, Minimum, Search, T, integers_of, unordered_of

_PENALTY = 100.0  # tuned by hand on the eight constrained problems: of the samplers' Lagrangian
_MOST_ALTERNATIONS = 10  # chosen: between the real and the integer variables
_MOST_STEPS = 100  # chosen: a limit, for each integer variable
_MOST_SOLVED = 4  # chosen: neighbours for which the other variables are solved again
_LONG_STEPS = (1, 0.5, 0.25)  # chosen: shares of the way to the parabolas' vertices that are tried
_SHRINKING = 4  # chosen: of a step that did not gain


def local_search_for(archive: Archive) -> LocalSearch:
    task = archive.task
    is_mixed = task.constrained or task.integers is not None
    return MixedLocalSearch(archive) if is_mixed else LocalSearch(archive)


class MixedLocalSearch(LocalSearch):
    def __init__(self, archive: Archive) -> None:
        super().__init__(archive)
        task = self._task = archive.task
        self._integers = integers_of(task)
        self._unordered = self._integers & unordered_of(task)
        self._equalities = np.empty(0, dtype=bool)
        self._random = np.random.default_rng(task.seed)
        self._exchanged: set[bytes] = set()
        self._lagrangian: Lagrangian | None = None
        self.multipliers: Array | None = None  # at the best feasible minimum

    def from_start(self, start: Array) -> Search[LocalResult]:
        return self.minimize(start)

    def minimize(
        self,
        x: Array,
        tabu_radius: float = 0.0,
        step: float = FIRST_STEP,
        hessian: Array | None = None,
    ) -> Search[LocalResult]:
        x, solutions = self._task.stepped(x), []
        for _ in range(_MOST_ALTERNATIONS):
            if (solution := (yield from self._solve_continuous(x))) is None:
                break
            solutions.append(solution)
            if not self._integers.any():
                break
            x = solution.minimum.x
            if len(solutions) == 1 or not solution.feasible or not self._integers.all():
                x = yield from self.by_merit(self._step_integers(x))
            if any((x == each.minimum.x).all() for each in solutions):
                x = solution.minimum.x
            if (x == solution.minimum.x).all() and self._is_promising(solution):
                x = yield from exchange(self._task, x, self._random)
                if (x == solution.minimum.x).all():
                    x = yield from self._step_and_solve(solution)
            if (x == solution.minimum.x).all():
                break
        if not solutions:
            return LocalResult(None)
        best = min(solutions, key=lambda each: (not each.feasible, each.minimum.value))
        return LocalResult(best.minimum, self._add(best))

    def by_merit(self, search: Search[T]) -> Search[T]:
        """Run a search that knows no constraints on the augmented Lagrangian."""
        if not len(self._equalities):
            return (yield from search)
        if self._lagrangian is None:
            self._lagrangian = Lagrangian(self._equalities, _PENALTY)
            yield from self._lagrangian.calibrate(self._task)
        if self.multipliers is not None:
            self._lagrangian.multipliers = self.multipliers / self._lagrangian.units
        return (yield from relay(search, self._lagrangian.respond))

    def _is_promising(self, solution: Solution) -> bool:
        """Exchanges cost many evaluations, so the same place is not exchanged from twice."""
        key = solution.minimum.x[self._integers].tobytes()
        is_new = key not in self._exchanged
        self._exchanged.add(key)
        return is_new and solution.minimum.value <= self.archive.cutoff

    def _add(self, solution: Solution) -> float:
        if not solution.feasible:
            return 0.0
        reward = self.archive.add(solution.minimum)
        if reward == 1 and self._task.constrained:
            self.multipliers = solution.multipliers
        return reward

    def _solve_continuous(self, x: Array) -> Search[Solution | None]:
        subspace = Subspace(self._task, x, ~self._integers)

        def search() -> Search[Solution | None]:
            oracle = Oracle(subspace.task, self.least_step)
            point = yield from oracle.at(x[~self._integers])
            if point.value == math.inf:
                return None
            self._equalities = oracle.equalities
            if self._integers.all():
                violation = oracle.violation(point)
                minimum = Minimum(point.x, point.value, 1e-12 * abs(point.value), radius=0.0)
                return Solution(minimum, violation, 0 * point.constraints)
            if self._task.constrained:
                return (yield from sqp(oracle, point))
            return Solution((yield from descend(oracle, point)).minimum, 0.0, point.constraints)

        solution = yield from relay(search(), subspace.respond)
        if solution is None:
            return None
        return solution._replace(
            minimum=replace(solution.minimum, x=subspace.lift(solution.minimum.x))
        )

    def _step_and_solve(self, solution: Solution) -> Search[Array]:
        """A step of an integer may gain only once the other variables have followed it.

        The neighbours are tried in the order of their Lagrangians, which predict that gain.
        """
        task, x, value = self._task, solution.minimum.x, solution.minimum.value
        if self._integers.all() or not (task.constrained and solution.feasible):
            return x
        moves = np.diag(1.0 * self._integers)[self._integers]
        points = task.stepped(x, np.vstack([moves, -moves]))
        points = points[(task.clip(points) == points).all(axis=1) & (points != x).any(axis=1)]
        outputs = yield from outputs_at(task, np.vstack([x, points]))
        if outputs.shape[1] != 1 + len(solution.multipliers):
            return x
        for row in np.argsort(outputs[1:] @ [1, *solution.multipliers])[:_MOST_SOLVED]:
            found = yield from self._solve_continuous(points[row])
            if found and found.feasible and found.minimum.value < value:
                return found.minimum.x
        return x

    def _change_choices(self, x: Array) -> Search[Array]:
        """The best name for each unordered variable in turn, until none changes."""
        axes, settled = np.flatnonzero(self._unordered).tolist(), 0
        for axis in axes * _MOST_ALTERNATIONS:
            points = np.repeat(x[None], 1 + int(self._task.width[axis]), axis=0)
            points[1:, axis] = np.arange(len(points) - 1)
            best = int((yield from values_at(points)).argmin())
            x, settled = points[best], 1 if best else settled + 1
            if settled >= len(axes):
                break
        return x

    def _step_integers(self, x: Array) -> Search[Array]:
        """Try a step each way along each axis, and then all that gain at once."""
        task = self._task
        x = yield from self._change_choices(x)
        axes = np.flatnonzero(self._integers & ~self._unordered)
        moves = np.zeros((2 * len(axes) + 1, task.dimension))  # the first row stays put
        moves[np.arange(1, len(moves)), np.repeat(axes, 2)] = np.tile([1.0, -1.0], len(axes))
        margin, step = 0.5 * self._integers, 1.0
        lower, upper = task.lower + margin, task.upper - margin
        for _ in range(_MOST_STEPS * len(axes)):
            points = np.clip(task.stepped(x, step * moves), lower, upper)
            values = yield from values_at(points)
            if values.argmin():
                long_steps = np.zeros((3, task.dimension))
                long_steps[:, axes] = np.rint(np.outer(_LONG_STEPS, step * _to_vertices(values)))
                points = np.vstack([points, np.clip(task.stepped(x, long_steps), lower, upper)])
                values = np.concatenate([values, (yield from values_at(points[-3:]))])
            if not (best := int(values.argmin())) and step == 1:
                break
            single = 0 < best < len(moves)
            x, step = points[best], 2 * step if single else max(1.0, step // _SHRINKING)
        return x


def _to_vertices(values: Array) -> Array:
    """In steps, the way to the lowest point of each axis's parabola, where a step gains."""
    centre, up, down = values[0], values[1::2], values[2::2]
    bend = up + down - 2 * centre
    way = np.where(
        (bend > 0) & (bend < math.inf), (down - up) / (2 * bend), np.where(up < down, 2, -2)
    )
    return np.where(np.minimum(up, down) < centre, np.nan_to_num(way), 0.0)
