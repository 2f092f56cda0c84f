"""Searching a generous box through windows of the problem's own size.

Every solver steps in fractions of its box. Where the best point shows that a side is far too long
for that, the solver runs again in a window around it. The window grows while the best point lies
at its edge, and a last, small one looks for detail that is tiny beside the point's own size. A
global search then goes on in the whole box. The composition is our own.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from cenote.solvers.compose import unchanged
from cenote.solvers.protocol import (
    Answer,
    Array,
    Findings,
    Reason,
    Request,
    Search,
    Solver,
    Task,
    start_of,
)
from cenote.solvers.runs import EDGE, Incumbent, Run
from cenote.solvers.scale import GENEROUS, REACH

# Chosen, not tuned.
_BOUNDLESS = 1e6  # times the start's size: so long a side is not even tried at first
_COARSE, _CLOSER = 1e6, 1e-5  # a side of so many units may hide detail; the next window, of it
_LEAST_FLOATS = 1e7  # in a window's radius, so that differences within it keep some digits
_GROWTH, _MOST_WINDOWS = 100.0, 60  # of a window's side; a limit
_TRIAL, _CLOSE_LOOK = 10, 40  # evaluations a variable: before a window is judged; without a gain
_FLAT = 1e-12  # of a value: a rise that may be only rounding


def at_own_scale(solver: Solver, task: Task) -> Search[Findings]:
    if (task.width <= GENEROUS * _unit(task)).all():
        return solver(task)
    return _Windows(solver, task).search()


def _unit(task: Task) -> float:
    """The least size of a variable: 1, unless the start shows that all are smaller."""
    return 1.0 if task.start is None else min(1.0, float(np.abs(task.start).max()) or 1.0)


class _Windows:
    def __init__(self, solver: Solver, task: Task) -> None:
        self._solver, self._task, self._unit = solver, task, _unit(task)
        self._best = Incumbent(task, start_of(task))
        self._trial = _TRIAL * (task.dimension + 1)

    def search(self) -> Search[Findings]:
        task = self._task
        whole = Run(self._solver, task)
        if task.start is None or not self._is_boundless():
            yield from whole.until(partial(self._is_done, whole), self._best.respond)
        while True:
            if whole.outcome and whole.outcome.bound is not None:  # a proof needs no closer look
                return whole.outcome
            chosen = yield from self._through_windows(whole)
            if chosen is whole and not whole.outcome:  # no window was of use
                yield from whole.until(lambda _: False, unchanged)
            if chosen.outcome:
                return chosen.findings()
            # A budget may be left, and a better basin may lie anywhere.
            if not (yield from self._until_a_gain(whole, chosen)):
                return self._findings(whole, chosen)
            yield from whole.until(partial(self._is_done, whole), self._best.respond)

    def _until_a_gain(self, whole: Run, chosen: Run) -> Search[bool]:
        def respond(request: Request) -> Search[Answer]:
            moved = replace(request, findings=lambda: self._findings(whole, chosen))
            enough = f"no better optimum in the last {self._best.idle:,} evaluations"
            return self._best.respond(moved, enough if self._is_boundless() else request.enough)

        rank = self._best.rank
        yield from whole.until(lambda _: self._best.rank < rank and self._is_far(chosen), respond)
        return whole.outcome is None

    def _findings(self, whole: Run, chosen: Run) -> Findings:
        """The whole box's, if it resolves the best point too: it may hold further optima."""
        found = whole.findings()
        is_resolved = any(each.value - each.tolerance <= self._best.value for each in found.minima)
        return found if is_resolved and not self._is_boundless() else chosen.findings()

    def _is_far(self, run: Run) -> bool:
        """Whether the best point has left a run's window."""
        return bool((run.task.clip(self._best.x) != self._best.x).any())

    def _is_boundless(self) -> bool:
        return bool((self._task.width > _BOUNDLESS * self._sizes()).any())

    def _through_windows(self, whole: Run) -> Search[Run]:
        """Returns the run whose findings stand."""
        run, chosen, has_gained, is_close_look = whole, whole, True, False
        for _ in range(_MOST_WINDOWS):
            box, sizes = run.task, self._sizes()
            was_close, is_close_look = is_close_look, False
            if (changed := self._best.at_edge(box) & has_gained).any():
                radii = _GROWTH * box.width / 2
            elif (changed := box.width > GENEROUS * sizes).any():
                radii = REACH * sizes
            else:
                floor = np.maximum(REACH * self._unit, _LEAST_FLOATS * np.spacing(sizes))
                radii, is_close_look = np.maximum(_CLOSER * box.width, floor), True
                coarse = 0.0 if was_close else _COARSE * self._unit
                changed = box.width > np.maximum(coarse, _GROWTH * floor)
            if self._best.value == math.inf and run.evaluations:
                return chosen
            if not changed.any():
                if not (changed := (yield from self._far_along_axes(box))).any():
                    return chosen
                radii, is_close_look = REACH * self._sizes(), False
            rank, self._best.idle = self._best.rank, 0
            run = Run(self._solver, self._window(box, changed, radii))
            yield from run.until(
                partial(self._is_done, run, close=is_close_look), self._best.respond
            )
            has_gained = self._best.rank < rank
            # So close up, a smooth function may look flat or rough, and other optima are unseen.
            is_sure = chosen.outcome and run.findings().reason == Reason.CONVERGED
            chosen = run if is_sure or not is_close_look else chosen
        message = "the search keeps moving on: give narrower bounds, or a start of the right size"
        run.outcome = Findings(reason=Reason.STALLED, message=message)
        return run

    def _far_along_axes(self, box: Task) -> Search[Array]:
        """Which variables gain beyond a window, in which their slope was too slight to see."""
        task, before = self._task, self._best.x
        for axis in np.flatnonzero(task.width > GENEROUS * box.width):
            for step in np.array([1, -1]) * REACH * self._sizes()[axis]:
                origin, level = self._best.x, self._best.value
                x = origin
                while level < math.inf and task.lower[axis] < x[axis] < task.upper[axis]:
                    x = task.clip(origin + step * (np.arange(task.dimension) == axis))
                    answer = yield from self._best.respond(Request(x[None]))
                    level, step = self._best.value, REACH * step
                    if answer.values[0] > level + _FLAT * abs(level) or (
                        task.constrained and self._best.x[axis] != x[axis]
                    ):
                        break
        moved: Array = np.abs(self._best.x - before) > box.width / 4
        return moved

    def _window(self, box: Task, changed: Array, radii: Array) -> Task:
        task, x = self._task, self._best.x
        if task.integers is not None:  # whose sides end halfway between two
            x = np.where(task.integers, np.rint(x), x)
            radii = np.where(task.integers, np.ceil(radii) + 0.5, radii)
        lower, upper = np.where(
            changed, task.clip(x + np.outer([-1, 1], radii)), [box.lower, box.upper]
        )
        known = self._best.known
        start = np.clip(x, lower, upper)
        return replace(task, lower=lower, upper=upper, start=start, known=known, enclose=None)

    def _sizes(self) -> Array:
        sizes: Array = np.maximum(np.abs(self._best.x), self._unit)
        return sizes if self._task.integers is None else np.maximum(sizes, self._task.integers)

    def _is_done(self, run: Run, request: Request, close: bool = False) -> bool:
        if request.enough:
            return True
        if close and self._best.idle > _CLOSE_LOOK * (self._task.dimension + 1):
            assert run.task.start is not None
            if (np.abs(self._best.x - run.task.start) < EDGE * run.task.width).all():
                return True
        if run.evaluations < self._trial or self._best.value == math.inf:
            return False
        return bool(
            (self._best.at_edge(run.task) | (run.task.width > GENEROUS * self._sizes())).any()
        )
