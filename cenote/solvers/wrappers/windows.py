"""Searching a generous box through windows of the problem's own size.

Every solver steps in fractions of its box. Where the best point shows that a side is far too long
for that, the solver runs again in a window around it. The window grows while the best point lies
at its edge, and a last, small one looks for detail that is tiny beside the point's own size. A
global search then goes on in the whole box. Each window is an episode. The composition is our own.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cenote.solvers.common.compose import until_left
from cenote.solvers.common.incumbent import (
    EDGE,
    Incumbent,
    findings_at,
    with_earlier,
    without_claims,
)
from cenote.solvers.common.sizes import GENEROUS, REACH
from cenote.solvers.handover import as_plain, from_plain, handing_over, is_side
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

# Chosen, not tuned.
_BOUNDLESS = 1e6  # times the start's size: so long a side is not even tried at first
_COARSE, _CLOSER = 1e6, 1e-5  # a side of so many units may hide detail; the next window, of it
_LEAST_FLOATS = 1e7  # in a window's radius, so that differences within it keep some digits
_GROWTH, _MOST_WINDOWS = 100.0, 60  # of a window's side; a limit
_TRIAL, _CLOSE_LOOK = 10, 40  # evaluations a variable: before a window is judged; without a gain
_FLAT = 1e-12  # of a value: a rise that may be only rounding
_KEY = "windows"  # of the handover


def at_own_scale(solver: Solver, task: Task) -> Search[Findings]:
    if (task.width <= GENEROUS * _unit(task)).all():
        return solver(task)
    return _Windows(solver, task).episode()


def _unit(task: Task) -> float:
    """The least size of a variable: 1, unless the start shows that all are smaller."""
    return 1.0 if task.start is None else min(1.0, float(np.abs(task.start).max()) or 1.0)


@dataclass
class _State:
    """Plain data. A window is its lower corner, its upper corner and its start."""

    window: list[list[float]] | None = None  # None while the whole box is searched
    count: int = 0  # of windows since the whole box was left
    is_close_look: bool = False
    evaluations: int = 0  # in this box
    idle: int = 0  # of those, since the last gain
    has_gained: bool = False
    is_settled: bool = False  # no window is of use, so the whole box is searched to its end
    # The findings of the whole box, and of the window whose findings stand, if any does.
    whole: dict[str, Any] | None = None
    whole_has_ended: bool = False
    whole_enough: str | None = None
    chosen: dict[str, Any] | None = None
    chosen_window: list[list[float]] | None = None
    chosen_has_ended: bool = False


class _Windows:
    def __init__(self, solver: Solver, task: Task) -> None:
        self._solver, self._task, self._unit = solver, task, _unit(task)
        self._state = state = _State(**task.handover.get(_KEY, {}))
        self._best, self._box = Incumbent(task, start_of(task)), task
        self._trial = _TRIAL * (task.dimension + 1)
        if state.window:
            lower, upper, start = map(np.array, state.window)
            self._box = replace(task, lower=lower, upper=upper, start=start, enclose=None)

    def episode(self) -> Search[Findings]:
        task, state = self._task, self._state
        if is_side(task):
            return (yield from without_claims(self._solver(self._box)))
        is_skipped = _KEY not in task.handover and task.start is not None and self._is_boundless()
        if is_skipped and (moved := (yield from self._after_box(Findings(), has_ended=False))):
            return moved
        search = self._solver(self._box)
        findings, was_left = yield from until_left(search, self._respond, self._leave)
        if was_left:
            return findings
        if findings.handover is not None:
            return handing_over(findings, **{_KEY: vars(state)})
        if not state.window and (findings.bound is not None or state.is_settled):
            return findings  # a proof needs no closer look
        if not state.window and state.chosen:
            return self._findings(findings)
        return (yield from self._after_box(findings, has_ended=True)) or findings

    def _respond(self, request: Request) -> Search[Answer]:
        state, rank, asked = self._state, self._best.rank, request
        if not state.window and state.chosen:  # a budget is left, and a basin may lie anywhere
            enough = request.enough or state.whole_enough
            if self._is_boundless():
                enough = f"no better optimum in the last {state.idle:,} evaluations"
            asked = replace(
                request, findings=lambda: self._findings(findings_at(request)), enough=enough
            )
        elif not state.is_settled:
            asked = replace(request, enough=None)
        answer = yield from self._best.respond(asked)
        state.evaluations += len(request.points)
        state.idle = 0 if self._best.rank < rank else state.idle + len(request.points)
        state.has_gained |= self._best.rank < rank
        return answer

    def _leave(self, request: Request) -> Search[Findings | None]:
        state = self._state
        if not state.window and state.chosen_window and state.has_gained:
            lower, upper, _ = state.chosen_window
            if ((self._best.x < lower) | (self._best.x > upper)).any():  # a better basin
                state.chosen = state.chosen_window = state.whole_enough = None
        if state.is_settled or (state.chosen and not state.window) or not self._is_done(request):
            return None
        if not state.window:
            state.whole_enough = request.enough
        return (yield from self._after_box(findings_at(request), has_ended=False))

    def _after_box(self, findings: Findings, *, has_ended: bool) -> Search[Findings | None]:
        """The outcome of this episode. None if it is to go on in the whole box."""
        state = self._state
        if not state.window:
            state.whole = as_plain(with_earlier(findings, state.whole, self._task))
            state.whole_has_ended, state.count, state.has_gained = has_ended, 0, True
        else:
            # So close up, a smooth function may look flat or rough, and other optima are unseen.
            standing_has_ended = state.chosen_has_ended if state.chosen else state.whole_has_ended
            is_sure = standing_has_ended and findings.reason == Reason.CONVERGED
            if is_sure or not state.is_close_look:
                state.chosen, state.chosen_window = as_plain(findings), state.window
                state.chosen_has_ended = has_ended
        if state.count >= _MOST_WINDOWS:
            message = (
                "the search keeps moving on: give narrower bounds, or a start of the right size"
            )
            return Findings(reason=Reason.STALLED, message=message)
        if window := (yield from self._next_window()):
            return self._moving_to(window, findings)
        assert state.whole
        if state.chosen and (state.chosen_has_ended or state.whole_has_ended):
            whole = from_plain(state.whole)
            return from_plain(state.chosen) if state.chosen_has_ended else self._findings(whole)
        if not state.chosen and (state.whole_has_ended or not state.window):
            state.is_settled = True
            return from_plain(state.whole) if state.whole_has_ended else None
        if not state.chosen:  # only a close look was taken, and the whole box's findings stand
            state.chosen, state.chosen_window = state.whole, state.window
        return self._moving_to(None, findings)

    def _moving_to(self, window: list[list[float]] | None, findings: Findings) -> Findings:
        fresh = {"evaluations": 0, "idle": 0, "has_gained": False, "count": self._state.count + 1}
        return replace(findings, handover={_KEY: vars(self._state) | fresh | {"window": window}})

    def _findings(self, whole: Findings) -> Findings:
        """The whole box's, if it resolves the best point too: it may hold further optima."""
        assert self._state.chosen
        found = with_earlier(whole, self._state.whole, self._task)
        is_resolved = any(each.value - each.tolerance <= self._best.value for each in found.minima)
        return found if is_resolved and not self._is_boundless() else from_plain(self._state.chosen)

    def _is_boundless(self) -> bool:
        return bool((self._task.width > _BOUNDLESS * self._sizes()).any())

    def _next_window(self) -> Search[list[list[float]] | None]:
        state, box, sizes = self._state, self._box, self._sizes()
        was_close, state.is_close_look = state.is_close_look and bool(state.window), False
        if self._best.value == math.inf and state.evaluations:
            return None
        if (changed := self._best.at_edge(box) & state.has_gained).any():
            return self._window(changed, _GROWTH * box.width / 2)
        if (changed := box.width > GENEROUS * sizes).any():
            return self._window(changed, REACH * sizes)
        floor = np.maximum(REACH * self._unit, _LEAST_FLOATS * np.spacing(sizes))
        coarse = 0.0 if was_close else _COARSE * self._unit
        if (changed := box.width > np.maximum(coarse, _GROWTH * floor)).any():
            state.is_close_look = True
            return self._window(changed, np.maximum(_CLOSER * box.width, floor))
        if (changed := (yield from self._far_along_axes(box))).any():
            return self._window(changed, REACH * self._sizes())
        return None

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

    def _window(self, changed: Array, radii: Array) -> list[list[float]]:
        task, box, x = self._task, self._box, self._best.x
        if task.integers is not None:  # whose sides end halfway between two
            x = np.where(task.integers, np.rint(x), x)
            radii = np.where(task.integers, np.ceil(radii) + 0.5, radii)
        lower, upper = np.where(
            changed, task.clip(x + np.outer([-1, 1], radii)), [box.lower, box.upper]
        )
        return [each.tolist() for each in (lower, upper, np.clip(x, lower, upper))]

    def _sizes(self) -> Array:
        sizes: Array = np.maximum(np.abs(self._best.x), self._unit)
        return sizes if self._task.integers is None else np.maximum(sizes, self._task.integers)

    def _is_done(self, request: Request) -> bool:
        state, box, best = self._state, self._box, self._best
        if request.enough:
            return True
        is_idle = state.is_close_look and state.idle > _CLOSE_LOOK * (box.dimension + 1)
        if is_idle and (np.abs(best.x - start_of(box)) < EDGE * box.width).all():
            return True
        if state.evaluations < self._trial or best.value == math.inf:
            return False
        return bool((best.at_edge(box) | (box.width > GENEROUS * self._sizes())).any())
