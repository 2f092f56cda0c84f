"""Using constraints that cost nothing to check: a feasible start, and never leaving them.

A solver may still ask for a point x outside. It gets the straight line through two points inside,
on the way from x to an interior point: P on the boundary, and Q as far beyond P as x lies before
it. So it sees f(x) = 2 f(P) - f(Q), and the same of each constraint, which is right to first order.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.solvers.common.cache import Cache, gather
from cenote.solvers.common.compose import relay, unchanged, until
from cenote.solvers.common.constraint_scales import ConstraintScales
from cenote.solvers.common.oracle import Oracle
from cenote.solvers.common.sizes import GENEROUS, sides_at
from cenote.solvers.common.subspace import Subspace
from cenote.solvers.constrained.sqp import sqp
from cenote.solvers.protocol import (
    FEASIBLE,
    Answer,
    Array,
    Findings,
    Reason,
    Request,
    Search,
    Solver,
    Task,
    integers_of,
    start_of,
    violations,
)
from cenote.solvers.wrappers.units import Units

# Points (k, n) to their constraints (k, m), and which of those are equalities.
Margins = Callable[[Array], tuple[Array, Array]]

NO_POINT_INSIDE = "no point inside the constraints was found, so none was evaluated: give one as x0"

# Chosen, not tuned.
_DEPTHS = (0.12, 0.03, 1e-3, 1e-5, 0.0)  # of a side: how far inside to look for a point
_WIDENINGS = (1.0, 1e3, 1e6, math.inf)  # of the window that is searched in a generous box
_RESTARTS = 6  # from random points
_MOST_VARIABLES = 200  # with more, SQP's dense steps are no longer free
_NARROWINGS = 13  # by 16 each, of the way to the boundary
_LEAST_BASE = 1e-9  # of a side, from the boundary to Q
_MOST_SKIPPED = 2000  # requests in a row with no point inside


def feasible_near(task: Task, margins: Margins, x: Array, *, deep: bool = False) -> Array | None:
    """`x` if it is feasible, or else a point near it that is; a little inside, if there is room."""
    equalities = margins(x[None])[1]

    def is_met(point: Array) -> bool:
        missed = violations(margins(point[None])[0][0], equalities)
        return bool((missed <= FEASIBLE * equalities).all())

    if is_met(x) and not deep:
        return x
    free, random = task.width > 0, np.random.default_rng(task.seed)
    if not 0 < np.count_nonzero(free) <= _MOST_VARIABLES:
        return x if is_met(x) else None
    integers = integers_of(task)
    sides = {
        np.minimum(each * sides_at(task.width, x), task.width).tobytes() for each in _WIDENINGS
    }
    windows = sorted((np.nan_to_num(np.frombuffer(each)) for each in sides), key=np.sum)
    for attempt in range(_RESTARTS):
        for side in windows:
            box = Task(*task.clip(x + np.outer([-1, 1], side)), constrained=True)
            start = box.at(random.random(task.dimension)) if attempt else x
            if _projected(box, margins, start, free, 0.0) is None:
                continue
            for depth in _DEPTHS[not deep :]:
                found = _projected(box, margins, start, free, depth)
                if found is not None and integers.any():
                    found = task.stepped(found)
                    if (free & ~integers).any() and not is_met(found):
                        found = _projected(box, margins, found, free & ~integers, depth)
                if found is not None and is_met(found):
                    return found
    # From far out in a generous box, a region near the origin is too small to hit.
    small = np.where(task.width > GENEROUS, task.clip(np.ones(task.dimension)), x)
    if (small != x).any() and not is_met(x):
        return feasible_near(task, margins, small, deep=deep)
    return x if is_met(x) else None


def _projected(box: Task, margins: Margins, x: Array, free: Array, depth: float) -> Array | None:
    """The nearest point that lies so deep inside each inequality, by SQP."""
    subspace = Subspace(box, x, free)
    task, origin = subspace.task, x[free]
    oracle, shifts, seen = Oracle(task), np.zeros(1), ConstraintScales()
    seen.add(margins(np.array([x, box.lower, box.upper]))[0])

    def search() -> Search[Array | None]:
        nonlocal shifts
        point = yield from oracle.at(origin)
        if point.value == math.inf:
            return None
        yield from oracle.gradient(point)
        assert point.slopes is not None
        shifts = depth * np.linalg.norm(point.slopes[1:], axis=1) * ~oracle.equalities
        solution = yield from sqp(oracle, replace(point, constraints=point.constraints + shifts))
        return subspace.lift(solution.minimum.x) if solution.feasible else None

    running, answer = search(), None
    while True:
        try:
            points = running.send(answer).points  # type: ignore[arg-type]
        except StopIteration as stop:
            found: Array | None = stop.value
            return found
        values, equalities = margins(subspace.lift(points))
        distances = np.square((points - origin) / task.width).sum(axis=1)
        distances[~np.isfinite(values).all(axis=1)] = math.inf
        answer = Answer(distances, constraints=values / seen.scales + shifts, equalities=equalities)


def staying_inside(
    solver: Solver, task: Task, *, kept: Margins | None, free: Margins, units: Units | None
) -> Search[Findings]:
    """Never evaluate outside the inequalities of `kept`; nor of `free`, once that has failed."""
    guard = _Guard(task, kept, free, units)
    task = replace(task, is_extrapolated=kept is not None)
    search = until(solver(task), lambda _: NO_POINT_INSIDE * (guard.skipped > _MOST_SKIPPED))
    findings = yield from relay(search, guard.respond)
    return replace(findings, reason=Reason.STALLED) if guard.skipped > _MOST_SKIPPED else findings


class _Guard:
    def __init__(
        self, task: Task, kept: Margins | None, free: Margins, units: Units | None
    ) -> None:
        self._task, self._kept, self._free, self._units = task, kept, free, units
        self._integers = integers_of(task)
        self._centres: dict[bytes, Array | None] = {}  # an interior point for each set of integers
        self._cache = Cache()  # of those
        self.skipped, self._is_optional = 0, kept is None
        if task.known:
            self._note_failures(*task.known)

    def respond(self, request: Request) -> Search[Answer]:
        answer = yield from (self._from_inside(request) if self._kept else unchanged(request))
        self._note_failures(request.points, answer)
        return answer

    def _note_failures(self, points: Array, answer: Answer) -> None:
        failed = points[answer.values == math.inf]
        if (
            self._kept is not self._free
            and len(failed)
            and not _is_inside(self._free, failed).all()
        ):
            self._kept, self._centres = self._free, {}

    def _from_inside(self, request: Request) -> Search[Answer]:
        assert self._kept
        points = request.points
        is_inside = _is_inside(self._kept, points)
        if is_inside.all():
            self.skipped = 0
            return (yield request)
        lines = {row: self._line(points[row]) for row in np.flatnonzero(~is_inside).tolist()}
        wanted = [points[is_inside], *(line[0] for line in lines.values() if line)]
        if not len(asked := np.vstack(wanted)):
            self.skipped += 1
            if self._is_optional and self._task.enclose:
                return (yield request)  # a formula costs nothing, and the driver may now stop
            return Answer(np.full(len(points), math.inf), np.full(points.shape, math.nan))
        self.skipped = 0
        found = yield from self._cache.recall(replace(request, points=asked))
        rows: dict[int, Any] = {
            row: (found, index) for index, row in enumerate(np.flatnonzero(is_inside).tolist())
        }
        first = len(rows)
        for row, line in lines.items():
            rows[row] = Answer(np.array([math.inf])), 0
            if line:
                pair, first = found[first : first + 2], first + 2
                known = self._free(points[row : row + 1])[0]
                known = self._units.constraints(known) if self._units else known
                rows[row] = _extrapolated(pair, line[1], known), 0
                if (
                    line[0][1].tobytes() in map(_key, self._centres.values())
                    and not self._task.noisy
                ):
                    self._cache.add(line[0][1:], pair[1:])
        return gather([rows[row] for row in range(len(points))])

    def _line(self, x: Array) -> tuple[Array, float] | None:
        """The points P and Q for a point outside, and |x - P| / |P - Q|."""
        assert self._kept
        if (centre := self._centre_for(x)) is None:
            return None
        outside, inside = 0.0, 1.0  # parts of the way to the centre
        for _ in range(_NARROWINGS):
            parts = np.linspace(outside, inside, 17)
            is_inside = _is_inside(
                self._kept, self._task.clip(x + parts[1:-1, None] * (centre - x))
            )
            first = int(np.append(is_inside, True).argmax())
            outside, inside = parts[first], parts[first + 1]
        beyond = max(2 * inside, inside + _LEAST_BASE)
        pair = self._task.clip(x + np.outer([inside, beyond], centre - x))
        if not _is_inside(self._kept, pair)[0]:
            return None
        if beyond >= 1 or not _is_inside(self._kept, pair)[1]:
            pair[1], beyond = centre, 1.0
        return (pair, inside / (beyond - inside)) if beyond > inside else None

    def _centre_for(self, x: Array) -> Array | None:
        task, kept, integers = self._task, self._kept, self._integers
        assert kept

        def inequalities(points: Array) -> tuple[Array, Array]:
            values, equalities = kept(points)
            return values[:, ~equalities], equalities[~equalities]

        if (key := x[integers].tobytes()) not in self._centres and not integers.all():
            lower, upper = np.where(integers, x, [task.lower, task.upper])
            near = np.where(integers, x, start_of(task))
            box = Task(lower, upper, seed=task.seed)
            self._centres[key] = feasible_near(box, inequalities, near, deep=True)
        return self._centres.get(key)


def _key(x: Array | None) -> bytes:
    return b"" if x is None else x.tobytes()


def _is_inside(margins: Margins, points: Array) -> Array:
    values, equalities = margins(points)
    return np.asarray((values[:, ~equalities] <= 0).all(axis=1))


def _extrapolated(pair: Answer, ratio: float, known: Array) -> Answer:
    """With the `known` constraints, if those are all. Its slopes are left to differences."""
    if pair.values.max() == math.inf:
        return Answer(np.array([math.inf]))
    answer = replace(pair[:1], values=pair.values[:1] + ratio * (pair.values[0] - pair.values[1]))
    if answer.gradients is not None:
        answer.gradients = np.full(answer.gradients.shape, math.nan)
    if answer.jacobians is not None:
        answer.jacobians = np.full(answer.jacobians.shape, math.nan)
    if pair.residuals is not None:
        answer.residuals = pair.residuals[:1] - ratio * np.diff(pair.residuals, axis=0)
    if pair.scores is not None:
        answer.scores = pair.scores[:1] - ratio * np.diff(pair.scores, axis=0)
    if pair.constraints is not None:
        answer.constraints = pair.constraints[:1] - ratio * np.diff(pair.constraints, axis=0)
        if known.shape == answer.constraints.shape and np.isfinite(known).all():
            answer.constraints = known
    return answer
