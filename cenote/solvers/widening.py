"""Searching where a bound is missing, through windows that take their size from the start.

A solver runs in a window around the best point. When that point reaches an edge, the way out is
followed by growing steps, and the window moves there. When it stays inside, a global method goes
on to wider windows. Values that fall as far as they are followed are reported as unbounded. The
composition is our own.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cenote.solvers.cache import Cache
from cenote.solvers.compose import relay, until
from cenote.solvers.protocol import Answer, Array, Findings, Reason, Request, Search, Solver, Task
from cenote.solvers.runs import Incumbent, Run

# Chosen, not tuned.
_RADIUS = 2.5  # of the first window, in sizes
_OTHERS = ((4.0, 0.0), (0.25, 0.0), (16.0, 10.0))  # radii: times the first, and their least
_TRIAL, _TURN = 4, 200  # evaluations a variable: before an edge counts; idle ones, in each window
_RUGGED_ROUNDS = 2  # idle ones through the windows, where one minimum does not tell of the rest
_GROWTH = 4.0  # of each step outward; derived: exp(4 x) is finite until exp(x) passes `_DEEP`
_FAR, _DEEP = 1e30, 1e40  # times a size, and times the first value: beyond these a fall is endless
_MOST_MOVES, _DRIFT = 12, 1e9  # so many moves in a row, over so many sizes, are an endless fall too
_SLIGHT = 1e-12  # of a fall: a gain that does not count
_HALVINGS = 7  # of the way to the edge of a plateau
_ADVICE = "check the objective's sign, or give a bound"


def sizes_of(start: Array) -> Array:
    """A variable's size is its magnitude at the start. At zero it is 1, or the others' if less."""
    return np.where(start != 0, np.abs(start), min(1.0, float(np.abs(start).max()) or 1.0))


def first_window(task: Task) -> Task:
    """A finite box around the start, or near the origin."""
    if task.start is not None:
        return _window(task, task.start, _RADIUS * sizes_of(task.start))
    near = task.clip(np.zeros(task.dimension))
    return _window(task, near, _RADIUS * np.maximum(np.abs(near), 1.0))


def _window(task: Task, x: Array, radii: Array) -> Task:
    is_open = np.isinf(task.width)
    ends = task.clip(task.stepped(x + np.outer([-1, 1], radii), np.array([[-1.0], [1.0]])))
    lower, upper = np.where(is_open, ends, [task.lower, task.upper])
    return replace(
        task, lower=lower, upper=upper, is_window=True, enclose=None, enclose_constraints=None
    )


def widening(solver: Solver, task: Task) -> Search[Findings]:
    """`task` has a start, and infinite bounds."""
    search = _Widening(solver, task)
    findings = yield from relay(until(search.run(), lambda _: search.exhausted), search.remembered)
    return findings


class _Widening:
    def __init__(self, solver: Solver, task: Task) -> None:
        assert task.start is not None
        self._solver, self._task, self._start = solver, task, task.start
        self._is_open, self._sizes = np.isinf(task.width), sizes_of(task.start)
        self._best = Incumbent(task, task.start)
        self._first = self._top = math.inf  # the first feasible value; the one before this move
        self._level, self._idle = self._best.rank, 0  # as of the last gain that counted
        self._turn, self._enough = _TURN * (task.dimension + 1), ""
        self._cache, self._repeats = Cache(), 0

    @property
    def exhausted(self) -> str | None:
        return "no new point comes up" if self._repeats > 10 * self._turn else None

    def remembered(self, request: Request) -> Search[Answer]:
        """Each run begins at the best point, and those on a lattice meet the same points."""
        if self._task.noisy:
            return (yield request)
        is_known = all(x in self._cache for x in request.points)
        self._repeats = self._repeats + 1 if is_known else 0
        answer = yield from self._cache.respond(request, learn=self._task.integers is not None)
        row = np.lexsort((answer.values, answer.excesses))[:1]
        if (answer.excesses[row].item(), answer.values[row].item()) < self._best.rank:
            self._cache.add(request.points[row], answer[row])
        return answer

    def run(self) -> Search[Findings]:
        radii, moves = _RADIUS * self._sizes, 0
        while True:
            origin, self._top, self._enough = self._best.x, self._best.value, ""
            outcome = yield from self._through_windows(radii)
            if isinstance(outcome, Findings):
                return outcome
            moves += 1
            at_edge = self._best.at_edge(outcome)
            if endless := (yield from self._follow((self._best.x - origin) * at_edge)):
                return endless
            if endless := (yield from self._follow(self._best.x - origin)):
                return endless
            if moves >= _MOST_MOVES and self._travelled().max() > _DRIFT:
                return self._unbounded()
            reach = np.maximum(radii, _RADIUS * np.abs(self._best.x))
            radii = np.where(at_edge, np.maximum(reach, outcome.width), reach)
            if self._travelled().max() > _FAR:
                return self._unbounded()

    def _through_windows(self, radii: Array) -> Search[Findings | Task]:
        """The findings; or the window at whose edge, or beyond the first, the best point lies."""
        first = self._run(self._best.x, radii)
        yield from self._take_turn(first, first)
        if self._best.at_edge(first.task).any():
            return first.task
        x = self._best.x
        if endless := (yield from self._look_beyond()):
            return endless
        if self._best.x is not x:
            return first.task
        is_lattice = self._task.integers is not None and self._task.integers.all()
        is_lost = self._best.rank[0] > 0
        if first.outcome and not (is_lattice or is_lost):  # a local method has had its say
            return first.outcome
        runs = [first]
        runs += [self._run(x, np.maximum(times * radii, least)) for times, least in _OTHERS]
        for turn in itertools.count(1):
            run, level = runs[turn % len(runs)], self._level
            yield from self._take_turn(run, first)
            if self._level < level and run is not first:
                return run.task
            if self._best.at_edge(first.task).any() and self._level < level:
                return first.task
            if all(each.outcome for each in runs):
                break
            is_rugged = len(first.findings().minima) > 1
            if turn >= len(runs) * (_RUGGED_ROUNDS if is_rugged else 1):
                self._enough = "no better optimum in wider windows"
        return first.findings()

    def _run(self, x: Array, radii: Array) -> Run:
        return Run(
            self._solver, replace(_window(self._task, x, radii), start=x, known=self._best.known)
        )

    def _take_turn(self, run: Run, speaker: Run) -> Search[None]:
        trial, self._idle = run.evaluations + _TRIAL * (self._task.dimension + 1), 0
        level = self._level

        def is_over(request: Request) -> bool:
            has_gained = self._level < level
            if has_gained and run.evaluations >= trial and self._best.at_edge(run.task).any():
                return True
            return self._idle >= self._turn

        yield from run.until(is_over, partial(self._respond, findings=speaker.findings))

    def _respond(
        self, request: Request, findings: Callable[[], Findings] | None = None
    ) -> Search[Answer]:
        best = self._best
        answer = yield from best.respond(replace(request, findings=findings), self._enough or None)
        if self._first == math.inf and not best.rank[0]:
            self._first = best.value
        self._idle += len(request.points)
        self._top = best.value if self._top == math.inf or best.rank[0] else self._top
        slight = _SLIGHT * max(self._top - best.value, abs(best.value))
        if (best.rank[0] * (1 + _SLIGHT), best.value + slight) < self._level:
            self._level, self._idle = best.rank, 0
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
            is_deep = best.value < -_DEEP * max(1.0, abs(self._first)) and not rank[0]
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
