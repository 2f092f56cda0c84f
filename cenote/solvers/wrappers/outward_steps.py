"""Growing steps out of a window, and the tests that call an objective unbounded."""

import math
from collections.abc import Callable

import numpy as np

from cenote.solvers.common.ranking import Incumbent, Rank
from cenote.solvers.common.sizes import REACH, least_sizes, unit_of
from cenote.solvers.protocol import Answer, Array, Findings, Reason, Request, Search, Task, start_of

_GROWTH = 4.0  # derived: of each step; exp(4 x) is finite until exp(x) passes `_VALUE_LIMIT`
_DISTANCE_LIMIT = 1e30  # chosen: times the start's size; a fall that goes on so far is endless
_VALUE_LIMIT = 1e40  # chosen: times the first value; so is one that goes so deep
_MOST_MOVES = 12  # chosen: of the window; so is one that takes so many moves over `_DRIFT`
_DRIFT = 1e9  # chosen: times the start's size
_MOST_AXES = 4  # chosen: along which a gentle fall is looked for
_NEAR_ZERO = 1e-6  # chosen: of the start's size; and the factor of each step from there
_HALVINGS = 7  # chosen: of the way to the edge of a plateau
SLIGHT = 1e-12  # chosen: of a value or a fall; a change that may be only rounding
_ADVICE = "check the objective's sign, or give a bound"


class OutwardSteps:
    """`evaluate` keeps `best` up to date. A result of `Findings` says that there is no optimum."""

    def __init__(
        self, task: Task, best: Incumbent, evaluate: Callable[[Request], Search[Answer]]
    ) -> None:
        self._task, self._best, self._evaluate = task, best, evaluate
        self._start, self._is_open = start_of(task), np.isinf(task.width)

    def follow(self, way: Array, first_value: float) -> Search[Findings | None]:
        """Step outward for as long as that gains."""
        best = self._best
        while way.any() and (rank := best.rank) > (yield from self._rank_at(best.x + way)):
            is_past_limit = best.value < -_VALUE_LIMIT * max(1.0, abs(first_value)) and not rank[0]
            if (
                is_past_limit and (way * self._is_free_toward(way)).any()
            ) or self._travelled().max() > _DISTANCE_LIMIT:
                return self._unbounded()
            way = _GROWTH * way
        return None

    def after_moves(self, count: int) -> Findings | None:
        is_endless = self._travelled().max() > (_DRIFT if count >= _MOST_MOVES else _DISTANCE_LIMIT)
        return self._unbounded() if is_endless else None

    def look_further(self, first_value: float) -> Search[Findings | None]:
        """Go as far again, where a fall may be too gentle for a solver, or for floats, to show."""
        best, task = self._best, self._task
        if best.excess or task.noisy:
            return None
        yield from self._toward_zero()
        x, value = best.x, best.value
        way = (x - self._start) * self._is_open
        axes = np.argsort(-self._travelled())[: _MOST_AXES * int(np.count_nonzero(way) > 1)]
        for each in (way, *(way * (np.arange(len(x)) == axis) for axis in axes)):
            if not (each.any() and task.holds(x + each)):
                continue
            excess, further = yield from self._rank_at(x + each)
            if best.value < value:
                return (yield from self.follow(each, first_value))
            # So far out, an equality is missed by rounding alone.
            is_rounding = excess < np.abs(each).max() / _DRIFT and self._travelled().max() > _DRIFT
            if further < value and is_rounding:
                return self._unbounded()
            if (excess, further) == (0.0, value) and (
                yield from self._is_asymptotic(x, each, value)
            ):
                return self._unbounded("it levels off, and has no optimum at a finite point")
        return None

    def along_axes(self, axes: Array, sizes: Array, reach: Array) -> Search[None]:
        """Both ways, as far as `reach`, where slopes may have been too slight to see."""
        best, task = self._best, self._task
        for axis in axes:
            for step in np.array([1, -1]) * REACH * sizes[axis]:
                origin, is_level = best.x, best.value < math.inf
                x = origin.copy()
                while is_level and task.lower[axis] < x[axis] < task.upper[axis]:
                    x[axis], step = origin[axis] + step, REACH * step
                    excess, value = yield from self._rank_at(x)
                    is_level = value <= best.value + SLIGHT * abs(best.value) and not excess
                    is_level &= abs(step) <= REACH * reach[axis]

    def _toward_zero(self) -> Search[None]:
        """A fall towards a bound of zero, like that of log(x), can be endless too."""
        best, task = self._best, self._task
        is_near = np.abs(best.x) < _NEAR_ZERO * least_sizes(self._start)
        factors = np.where(
            is_near & self._is_open & ((task.lower == 0) | (task.upper == 0)), _NEAR_ZERO, 1
        )
        while (factors * best.x != best.x).any():
            if best.rank <= (yield from self._rank_at(factors * best.x)):
                return

    def _is_asymptotic(self, x: Array, way: Array, level: float) -> Search[bool]:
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
        return before - level < SLIGHT * fall

    def _rank_at(self, x: Array) -> Search[Rank]:
        answer = yield from self._evaluate(Request(self._task.clip(self._task.stepped(x))[None]))
        return float(answer.excesses[0]), float(answer.values[0])

    def _travelled(self) -> Array:
        """In the directions that lack a bound, in the start's sizes."""
        sizes = least_sizes(self._start, unit_of(self._start))
        way = self._best.x - self._start
        return np.asarray(np.abs(way) / sizes * self._is_free_toward(way))

    def _is_free_toward(self, way: Array) -> Array:
        return np.isinf(np.where(way > 0, self._task.upper, self._task.lower))

    def _unbounded(self, how: str = "") -> Findings:
        how = how or f"it was followed to {self._travelled().max():.0e} times the start's size"
        return unbounded(how)


def unbounded(how: str) -> Findings:
    message = f"the objective improves without end ({how}): {_ADVICE}"
    return Findings(reason=Reason.UNBOUNDED, message=message)
