"""Searching a box with open or generous sides, through windows of the problem's own size.

Every solver steps in fractions of its box, so it is run in a main window around the best point.
That window moves when the point reaches its edge, and shrinks when it is generous itself. Once it
stays, closer windows look for detail that is tiny beside the point's size. A global method then
takes turns in wider windows, or goes on in the whole box if that is finite.
The composition is our own.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cenote.solvers.common import sizes
from cenote.solvers.common.cache import Cache, rows_of
from cenote.solvers.common.compose import findings_at, relay, reporting, until
from cenote.solvers.common.minima import MinimaSet
from cenote.solvers.common.ranking import WORST, Incumbent
from cenote.solvers.common.sizes import FIRST_RADIUS, GENEROUS, REACH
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
from cenote.solvers.wrappers.outward_steps import SLIGHT, OutwardSteps

_BOUNDLESS = 1e6  # chosen: times the start's size; so long a side is not even tried at first
_EDGE = 0.02  # chosen: of a window's side; a point so near to its end is held by the window
_TRIAL = 4  # chosen: evaluations for each variable and one more, before an edge counts
_WHOLE_TRIAL = 10  # chosen: the same, before a side counts as generous
_TURN = 200  # chosen: the same, without a gain, that end a turn where a side is open
_CLOSE_TURN = 40  # chosen: the same, in a close window
_COARSE = 1e6  # chosen: units; a longer side may hide detail
_CLOSER = 1e-5  # chosen: of such a side, for the radius of the next window
_LEAST_FLOATS = 1e7  # derived: in a radius, so that differences within it keep some digits
_OTHER_RADII = ((4.0, 0.0), (0.25, 0.0), (16.0, 10.0))  # chosen: times the main one; at least
_RUGGED_ROUNDS = 2  # chosen: through those windows, where one minimum does not tell of the rest
_MOST_MOVES = 60  # chosen: a limit
_KEY = "window"  # of the handover
_Corners = list[list[float]]


def in_windows(solver: Solver, task: Task, *, is_linear: Array | bool = True) -> Search[Findings]:
    """Only a variable that `is_linear` can be generous. A task with an open side has a start."""
    is_long = is_linear & (task.width > GENEROUS * sizes.unit_of(task.start))
    if not (is_long | np.isinf(task.width)).any():
        return solver(task)
    search, cache = _Windows(solver, task, is_long).episode(), Cache()
    if task.integers is None or task.noisy:
        return search
    if task.known:  # the steps outward meet the same points of a lattice again
        cache.add(*task.known)
    return relay(search, cache.respond)


@dataclass
class _WindowState:
    """Plain data. All but `moves` and `first_value` begin anew when the main window moves."""

    main: _Corners
    centre: list[float] | None  # where searches start; None for the task's own start
    moves: int = 0
    first_value: float = math.inf  # the first feasible one
    found: dict[str, Any] | None = None  # in the main window; they are those of the search
    has_ended: bool = False  # the solver has ended there
    close: _Corners | None = None  # the close window whose turn it is
    turns: list[_Corners] = field(default_factory=list)  # the first is the present one, if any
    turns_left: int = 0  # before the search has had enough
    enough: str = ""
    top: float = math.inf  # the first value since the move
    level: list[float] = field(default_factory=lambda: list(WORST))  # of the last gain that counted
    evaluations: int = 0  # in this turn
    idle: int = 0  # of those, since that gain
    has_gained: bool = False


class _Windows:
    def __init__(self, solver: Solver, task: Task, is_long: Array) -> None:
        self._solver, self._task, self._is_long = solver, task, is_long
        self._is_open, self._unit = np.isinf(task.width), sizes.unit_of(task.start)
        self._best = Incumbent(start_of(task))
        if known := task.known and rows_of(task.known, task.holds(task.known[0])):
            self._best.take(task, *known)
        self._outward = OutwardSteps(task, self._best, self._evaluate)
        self._state = state = _WindowState(**task.handover.get(_KEY) or self._first_state())
        self._box = self._window(state.close or next(iter(state.turns), state.main))
        self._left: Findings | None = None  # the solver's findings, if its turn was cut short

    def episode(self) -> Search[Findings]:
        state, search = self._state, self._solver(self._box)
        if is_side(self._task):  # it claims nothing, since a window's edges may pass for minima
            yield from reporting(search, Findings)
            return Findings()
        findings = yield from relay(until(search, self._ends_turn), self._respond)
        findings, has_ended = self._left or findings or Findings(), not self._left
        if findings.handover is not None:
            return handing_over(findings, **{_KEY: vars(state)})
        if findings.bound is not None and self._box is self._task:  # a proof needs no closer look
            return findings
        found = self._merged_findings(findings)
        if not (state.close or state.turns):
            state.has_ended = has_ended
        elif state.close and state.has_ended and findings.reason == Reason.CONVERGED:
            found = findings  # otherwise a smooth function may look flat or rough so close up
        state.found = as_plain(found)
        if self._must_move():
            return (yield from self._move())
        return (
            self._next_turn(has_ended) if state.turns else (yield from self._choose_next_window())
        )

    def _first_state(self) -> dict[str, Any]:
        task, window = self._task, sizes.first_window(self._task)
        is_boundless = self._is_boundless() & ~self._is_open & (task.start is not None)
        corners = sizes.corners_around(window, self._best.x, REACH * self._sizes(), is_boundless)
        return {"main": corners.tolist(), "centre": None}

    def _window(self, corners: _Corners) -> Task:
        task, centre = self._task, self._state.centre
        if np.array_equal(corners, [task.lower, task.upper]):
            return task
        window = replace(sizes.within(task, np.array(corners)), is_window=bool(self._is_open.any()))
        return replace(window, start=window.clip(np.array(centre or start_of(task))))

    def _respond(self, request: Request) -> Search[Answer]:
        own = None if self._is_open.any() else request.enough
        return self._evaluate(
            replace(
                request,
                findings=lambda: self._merged_findings(findings_at(request)),
                enough=self._state.enough or own,
            )
        )

    def _evaluate(self, request: Request) -> Search[Answer]:
        state, best = self._state, self._best
        answer = yield request
        best.take(self._task, request.points, answer)
        if state.first_value == math.inf and not best.excess:
            state.first_value = best.value
        state.evaluations += len(request.points)
        state.idle += len(request.points)
        state.top = best.value if state.top == math.inf or best.excess else state.top
        slight = SLIGHT * max(state.top - best.value, abs(best.value))
        if [best.excess * (1 + SLIGHT), best.value + slight] < state.level:
            state.level, state.idle, state.has_gained = list(best.rank), 0, True
        return answer

    def _ends_turn(self, request: Request) -> str | None:
        state, task = self._state, self._task
        size, is_whole = task.dimension + 1, self._box is task
        if state.close:
            is_over = bool(request.enough) or state.idle >= _CLOSE_TURN * size
        elif self._is_open.any():  # each episode reads all that is known, so turns grow with that
            known = len(task.known[0]) if task.known and state.enough else 0
            is_over = state.idle >= max(_TURN * size, known // (1 + len(_OTHER_RADII)))
        else:
            is_last = is_whole and (state.turns or not self._closer_window())
            is_over = bool(request.enough) and not is_last
        is_judged = state.evaluations >= (_WHOLE_TRIAL if is_whole else _TRIAL) * size
        # A wider window is left only at its own edge, as its search is going well.
        may_stay = state.turns and not is_whole and not self._at_edge(self._box).any()
        if is_over or (is_judged and not may_stay and self._must_move()):
            self._left = findings_at(request)
        return "left" if self._left else None

    def _must_move(self) -> bool:
        state = self._state
        if not state.turns:
            is_held = state.has_gained and self._at_edge(self._box).any()
            return self._best.value < math.inf and bool(is_held or self._generous(self._box).any())
        main = self._window(state.main)
        is_elsewhere = self._is_open.any() and state.turns[0] != state.main
        return state.has_gained and bool(is_elsewhere or self._at_edge(main).any())

    def _move(self) -> Search[Findings]:
        """Follow the way that the best point has gone, and set the main window around its end."""
        state, best, main = self._state, self._best, self._window(self._state.main)
        at_edge = self._at_edge(self._box) | (self._at_edge(main) & ~self._is_open)
        is_narrowed = main.width < self._task.width
        way = (best.x - start_of(main)) * is_narrowed
        for each in (way * at_edge, way) if not state.close else ():
            if endless := (yield from self._outward.follow(each, state.first_value)):
                return endless
        if endless := self._outward.after_moves(state.moves + 1):
            return endless
        if state.moves >= _MOST_MOVES:
            advice = "give narrower bounds, or a start of the right size"
            return Findings(reason=Reason.STALLED, message=f"the search keeps moving on: {advice}")
        radii = np.maximum(main.width / 2, FIRST_RADIUS * np.abs(best.x))
        radii = np.where(
            at_edge & (self._box is not self._task), np.maximum(radii, self._box.width), radii
        )
        radii = np.where(2 * radii > GENEROUS * self._sizes(), REACH * self._sizes(), radii)
        is_narrowed = self._is_open | self._generous(self._task)
        corners = sizes.corners_around(self._task, best.x, radii, is_narrowed).tolist()
        moved = _WindowState(corners, best.x.tolist(), state.moves + 1, state.first_value)
        self._state = replace(moved, top=best.value, level=list(best.rank))
        return self._handed_over()

    def _choose_next_window(self) -> Search[Findings]:
        """The main window stays. Look closer, then beyond, and then give others their turns."""
        state, task, best = self._state, self._task, self._best
        main, x = self._window(state.main), self._best.x
        state.centre, state.close = x.tolist(), self._closer_window()
        if state.close:
            return self._handed_over()
        if endless := (yield from self._outward.look_further(state.first_value)):
            return endless
        # A start that is nearly zero in one variable gives that a far too narrow window.
        reach = np.where(self._is_open, self._unit, task.width)
        axes = np.flatnonzero(reach > GENEROUS * main.width)
        yield from self._outward.along_axes(axes, main.width / 2, reach)
        if (np.abs(best.x - x) > main.width / 4 * ~self._is_open).any():
            return (yield from self._move())
        is_lattice = task.integers is not None and task.integers.all()
        # A local method is done. A lattice may only have been exhausted within the window.
        if state.has_ended and (main is task or not (is_lattice or best.excess)):
            return self._handed_over(goes_on=False)
        if not self._is_open.any():
            state.turns = [[task.lower.tolist(), task.upper.tolist()]]
            if main is task or self._is_boundless().any():
                state.enough = "no better optimum in other windows"
            return self._handed_over()
        for times, least in _OTHER_RADII:
            radii, is_narrowed = np.maximum(times * main.width / 2, least), main.width < task.width
            state.turns.append(sizes.corners_around(task, x, radii, is_narrowed).tolist())
        state.turns += [state.main] * (not state.has_ended)
        is_rugged = state.found and len(state.found["minima"]) > 1
        state.turns_left = len(state.turns) * (_RUGGED_ROUNDS if is_rugged else 1)
        return self._handed_over()

    def _next_turn(self, has_ended: bool) -> Findings:
        state = self._state
        state.turns = state.turns[1:] + state.turns[:1] * (not has_ended)
        state.turns_left -= 1
        if state.turns_left <= 0:
            state.enough = "no better optimum in wider windows"
        return self._handed_over(goes_on=bool(state.turns))

    def _handed_over(self, *, goes_on: bool = True) -> Findings:
        state = replace(self._state, evaluations=0, idle=0, has_gained=False)
        found = from_plain(state.found) if state.found else Findings()
        return replace(found, handover={_KEY: vars(state)}) if goes_on else found

    def _merged_findings(self, findings: Findings) -> Findings:
        """The findings of the main window, with what the present turn adds to them."""
        state = self._state
        if not state.found:
            return findings
        found, main = from_plain(state.found), self._window(state.main)
        if state.close or (state.turns[0] != state.main and self._is_boundless().any()):
            return found
        if not found.minima:
            return findings
        earlier, others = found.minima, findings.minima
        best = min(earlier, key=lambda each: each.value)
        if state.turns[0] != state.main:  # the whole box gives wide tolerances, which would tie
            outside = (each for each in others if not main.holds(each.x))
            others = [replace(each, tolerance=best.tolerance) for each in outside]
        elif any(each.value + each.tolerance < best.value for each in others):
            found = findings
        minima = MinimaSet(main.fractions, [*earlier, *others])
        return replace(found, minima=minima.members)

    def _closer_window(self) -> _Corners | None:
        box, x = self._box, self._best.x
        least = np.maximum(REACH * self._unit, _LEAST_FLOATS * np.spacing(np.abs(x)))
        coarse = np.maximum(REACH**2 * least, 0.0 if self._state.close else _COARSE * self._unit)
        if (
            not (is_coarse := self._is_long & (box.width > coarse)).any()
            or self._best.rank == WORST
        ):
            return None
        radii = np.maximum(_CLOSER * box.width, least)
        corners: _Corners = sizes.corners_around(box, x, radii, is_coarse).tolist()
        return corners

    def _at_edge(self, window: Task) -> Array:
        """In which variables the best point is at or past a window's end, and not at a bound."""
        task, x, margin = self._task, self._best.x, _EDGE * window.width
        low = (x <= window.lower + margin) & (window.lower > task.lower)
        return np.asarray(low | ((x >= window.upper - margin) & (window.upper < task.upper)))

    def _generous(self, box: Task) -> Array:
        return np.asarray(self._is_long & (box.width > GENEROUS * self._sizes()))

    def _is_boundless(self) -> Array:
        is_vast = self._is_long & (self._task.width > _BOUNDLESS * self._sizes())
        return np.asarray(is_vast | self._is_open)

    def _sizes(self) -> Array:
        integers = self._task.integers
        return sizes.sizes_at(
            self._best.x, self._unit if integers is None else np.maximum(self._unit, integers)
        )
