"""Searching where a bound is missing, through windows that take their size from the start.

A solver runs in a window around the best point. When that point reaches an edge, the way out is
followed by growing steps, and the window moves there. When it stays inside, a global method goes
on to wider windows. Values that fall as far as they are followed are reported as unbounded. Each
turn in a window is an episode. The composition is our own.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cenote.solvers.common.cache import Cache
from cenote.solvers.common.compose import relay, until_left
from cenote.solvers.common.incumbent import Incumbent, findings_at, with_earlier, without_claims
from cenote.solvers.common.sizes import FIRST_RADIUS, sizes_of, window_at
from cenote.solvers.handover import as_plain, from_plain, handing_over, is_side
from cenote.solvers.protocol import Answer, Array, Findings, Reason, Request, Search, Solver, Task

# Chosen, not tuned.
_OTHERS = ((4.0, 0.0), (0.25, 0.0), (16.0, 10.0))  # radii: times the first, and their least
_TRIAL, _TURN = 4, 200  # evaluations a variable: before an edge counts; idle ones, in each window
_RUGGED_ROUNDS = 2  # idle ones through the windows, where one minimum does not tell of the rest
_GROWTH = 4.0  # of each step outward; derived: exp(4 x) is finite until exp(x) passes `_DEEP`
_FAR, _DEEP = 1e30, 1e40  # times a size, and times the first value: beyond these a fall is endless
_MOST_MOVES, _DRIFT = 12, 1e9  # so many moves in a row, over so many sizes, are an endless fall too
_SLIGHT = 1e-12  # of a fall: a gain that does not count
_HALVINGS = 7  # of the way to the edge of a plateau
_ADVICE = "check the objective's sign, or give a bound"
_KEY = "widening"  # of the handover


def widening(solver: Solver, task: Task) -> Search[Findings]:
    """`task` has a start, and infinite bounds."""
    search, cache = _Widening(solver, task).episode(), Cache()
    if task.integers is None or task.noisy:
        return search
    if task.known:  # the steps outward meet the same points of a lattice again
        cache.add(*task.known)
    return relay(search, cache.respond)


@dataclass
class _State:
    """Plain data. Several windows take turns, and the first has this `centre` and these `radii`."""

    centre: list[float]
    radii: list[float]
    moves: int = 0  # of the centre
    first: float = math.inf  # the first feasible value
    top: float = math.inf  # the value before this move
    # The best point's rank, as of the last gain that counted.
    level: list[float] = field(default_factory=lambda: [math.inf, math.inf])
    turn: int = 0
    inner: list[float] | None = None  # the first window's best point, where the others are centred
    ended: list[int] = field(default_factory=list)  # the windows in which the solver has ended
    found: dict[str, Any] | None = None  # in the first window
    enough: str = ""
    evaluations: int = 0  # in this turn
    idle: int = 0  # of those, since the last gain that counted
    has_gained: bool = False  # in this turn


class _Widening:
    def __init__(self, solver: Solver, task: Task) -> None:
        assert task.start is not None
        self._solver, self._task, self._start = solver, task, task.start
        self._is_open, self._sizes = np.isinf(task.width), sizes_of(task.start)
        self._best = Incumbent(task, task.start)
        fresh = {"centre": task.start.tolist(), "radii": (FIRST_RADIUS * self._sizes).tolist()}
        self._state = state = _State(**task.handover.get(_KEY, fresh))
        centre, radii = np.array(state.centre), np.array(state.radii)
        inner = np.array(state.inner or state.centre)
        others = ((inner, np.maximum(times * radii, least)) for times, least in _OTHERS)
        every = [(centre, radii), *others]
        self._windows = [replace(window_at(task, x, each), start=inner) for x, each in every]
        self._index = state.turn % len(every)
        # Each episode reads all that is known, so the turns grow with that.
        known = len(task.known[0]) if task.known and state.enough else 0
        self._patience = max(_TURN * (task.dimension + 1), known // len(every))

    def episode(self) -> Search[Findings]:
        state, search = self._state, self._solver(self._windows[self._index])
        if is_side(self._task):
            return (yield from without_claims(search))
        findings, was_left = yield from until_left(search, self._respond, self._leave)
        if findings.handover is not None:
            return handing_over(findings, **{_KEY: vars(state)})
        if not was_left:
            state.ended = [*state.ended, self._index]
        if not self._index:
            state.found = as_plain(self._found_with(findings))
        return (yield from self._after_turn())

    def _leave(self, request: Request) -> Search[Findings | None]:
        state = self._state
        is_judged = state.has_gained and state.evaluations >= _TRIAL * (self._task.dimension + 1)
        is_held = is_judged and self._best.at_edge(self._windows[self._index]).any()
        yield from ()
        return findings_at(request) if is_held or state.idle >= self._patience else None

    def _after_turn(self) -> Search[Findings]:
        state, best, first = self._state, self._best, self._windows[0]
        assert state.found
        found = from_plain(state.found)
        if state.has_gained and self._index:
            return (yield from self._move(self._windows[self._index]))
        if best.at_edge(first).any() and (state.has_gained or not state.turn):
            return (yield from self._move(first))
        if not state.turn:
            x = best.x
            if endless := (yield from self._look_beyond()):
                return endless
            if best.x is not x:
                return (yield from self._move(first))
            is_lattice = self._task.integers is not None and self._task.integers.all()
            if state.ended and not (is_lattice or best.rank[0] > 0):  # a local method is done
                return found
            state.inner = x.tolist()
        if len(state.ended) == len(self._windows):
            return found
        rounds = _RUGGED_ROUNDS if len(found.minima) > 1 else 1
        state.turn += 1
        while state.turn % len(self._windows) in state.ended:
            state.turn += 1
        if state.turn > rounds * len(self._windows):
            state.enough = "no better optimum in wider windows"
        return self._next_turn(found)

    def _move(self, window: Task) -> Search[Findings]:
        """Follow the way that the best point has gone, and set the windows around its end."""
        state, best = self._state, self._best
        origin, radii, at_edge = np.array(state.centre), np.array(state.radii), best.at_edge(window)
        for mask in (at_edge, True):
            if endless := (yield from self._follow((best.x - origin) * mask)):
                return endless
        most = _DRIFT if state.moves + 1 >= _MOST_MOVES else _FAR
        if self._travelled().max() > most:
            return self._unbounded()
        reach = np.maximum(radii, FIRST_RADIUS * np.abs(best.x))
        radii = np.where(at_edge, np.maximum(reach, window.width), reach)
        self._state = _State(
            best.x.tolist(), radii.tolist(), state.moves + 1, state.first, best.value, state.level
        )
        return self._next_turn(Findings())

    def _next_turn(self, findings: Findings) -> Findings:
        fresh = {"evaluations": 0, "idle": 0, "has_gained": False}
        return replace(findings, handover={_KEY: vars(self._state) | fresh})

    def _found_with(self, findings: Findings) -> Findings:
        """The first window speaks for the search."""
        if self._index and self._state.found:
            return from_plain(self._state.found)
        return with_earlier(findings, self._state.found, self._windows[0])

    def _respond(self, request: Request) -> Search[Answer]:
        state, best = self._state, self._best
        answer = yield from best.respond(
            replace(
                request,
                findings=lambda: self._found_with(findings_at(request)),
                enough=state.enough or None,
            )
        )
        if state.first == math.inf and not best.rank[0]:
            state.first = best.value
        state.evaluations += len(request.points)
        state.idle += len(request.points)
        state.top = best.value if state.top == math.inf or best.rank[0] else state.top
        slight = _SLIGHT * max(state.top - best.value, abs(best.value))
        if [best.rank[0] * (1 + _SLIGHT), best.value + slight] < state.level:
            state.level, state.idle, state.has_gained = list(best.rank), 0, True
        return answer

    def _travelled(self) -> Array:
        travelled: Array = np.abs(self._best.x - self._start) / self._sizes * self._is_open
        return travelled

    def _rank_at(self, x: Array) -> Search[tuple[float, float]]:
        answer = yield from self._respond(Request(self._task.clip(self._task.stepped(x))[None]))
        return float(answer.excesses[0]), float(answer.values[0])

    def _follow(self, way: Array) -> Search[Findings | None]:
        """Step outward for as long as that gains."""
        best, way = self._best, way * self._is_open
        while way.any() and (rank := best.rank) > (yield from self._rank_at(best.x + way)):
            is_deep = best.value < -_DEEP * max(1.0, abs(self._state.first)) and not rank[0]
            if is_deep or self._travelled().max() > _FAR:
                return self._unbounded()
            way = _GROWTH * way
        return None

    def _look_beyond(self) -> Search[Findings | None]:
        """Go as far again, where a fall may be too gentle for a solver, or for floats, to show."""
        best, task = self._best, self._task
        if best.rank[0] or task.noisy:
            return None
        x, value = best.x, best.value
        way = (x - self._start) * self._is_open
        axes = np.argsort(-self._travelled())[: _TRIAL * int(np.count_nonzero(way) > 1)]
        for each in (way, *(way * (np.arange(len(x)) == axis) for axis in axes)):
            if (task.clip(x + each) != x + each).any() or not each.any():
                continue
            excess, further = yield from self._rank_at(x + each)
            if best.value < value:
                return (yield from self._follow(each))
            # So far out, an equality is missed by rounding alone.
            is_rounding = excess < np.abs(each).max() / _DRIFT and self._travelled().max() > _DRIFT
            if further < value and is_rounding:
                return self._unbounded()
            if (excess, further) == (0.0, value) and (yield from self._fades(x, each, value)):
                return self._unbounded("it levels off, and has no optimum at a finite point")
        return None

    def _fades(self, x: Array, way: Array, level: float) -> Search[bool]:
        """Whether a plateau begins ever more gently. One that begins abruptly holds true optima."""
        inner, outer, before = -1.0, 0.0, math.inf
        if not 0 < (fall := (yield from self._rank_at(x - way))[1] - level) < math.inf:
            return False
        for _ in range(_HALVINGS):
            rank = yield from self._rank_at(x + (middle := (inner + outer) / 2) * way)
            if rank > (0.0, level):
                inner, before = middle, math.inf if rank[0] else rank[1]
            else:
                outer = middle
        return before - level < _SLIGHT * fall

    def _unbounded(self, how: str = "") -> Findings:
        how = how or f"it was followed to {self._travelled().max():.0e} times the start's size"
        message = f"the objective improves without end ({how}): {_ADVICE}"
        return Findings(reason=Reason.UNBOUNDED, message=message)
