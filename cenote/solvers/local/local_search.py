"""The local search of a global method: a quasi-Newton descent with early termination.

It ends where f - k (the decrease expected of a step) stays above the archive's cutoff, or within
the tabu radius of a known minimum. Only the best minima are polished to full precision.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cenote.solvers.common.archive import Archive
from cenote.solvers.common.local_convergence import lower_neighbour
from cenote.solvers.common.minima import ties
from cenote.solvers.common.oracle import Oracle, Point
from cenote.solvers.common.sampling import find_valid_point
from cenote.solvers.local.line_search_descent import COARSE, FINE, FIRST_STEP, descend
from cenote.solvers.local.recorded_curvature import RecordedCurvature
from cenote.solvers.local.search_directions import SearchDirection, quasi_newton
from cenote.solvers.protocol import Array, Minimum, Search, start_of

# Tuned by hand on Barron's 13 problems and on BBOB instances 3 to 7.
_NEAR_MISS = 300  # tolerances from the best, within which a minimum is polished to compare it
_GAIN_FACTOR = 4  # k: times the expected decrease, a descent may yet gain
_GAIN_FACTOR_PER_VARIABLE = 2  # since that forecast is poorer with more variables
_POLISH_AFTER = 20  # evaluations for each variable, for which a best minimum must stand


class LocalResult(NamedTuple):
    end: Minimum | None  # where the descent got to; None if its start had no value
    reward: float = 0.0


class LocalSearch:
    """Takes points down to minima, and those to the archive."""

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self._unpolished: list[tuple[Minimum, SearchDirection]] = []
        self.curvature: RecordedCurvature | None = None  # which the next descent takes up
        self.least_step = 0.0  # of a finite difference, where values are rough

    def first_minimum(self) -> Search[bool]:
        """Descend from the start, or from any point with a value. False if none is found."""
        task = self.archive.task
        if (yield from self.from_start(start_of(task))).end:
            return True
        valid = yield from find_valid_point(task)
        return valid is not None and (yield from self.from_start(valid[0])).end is not None

    def from_start(self, start: Array) -> Search[LocalResult]:
        """Descend from a given start, which may be a maximum."""
        result = yield from self.minimize(start)
        if result.end and np.array_equal(result.end.x, start):
            lower = yield from lower_neighbour(self.archive.task, result.end)
            if lower is not None:
                self.archive.clear()
                return (yield from self.minimize(lower))
        return result

    def minimize(
        self,
        x: Array,
        tabu_radius: float = 0.0,
        step: float = FIRST_STEP,
        hessian: Array | None = None,
    ) -> Search[LocalResult]:
        """Descend from `x`. Coming within `tabu_radius` of a known minimum ends that early."""
        archive, task = self.archive, self.archive.task
        oracle, rule = Oracle(task, self.least_step), quasi_newton(task.dimension, hessian)
        if self.curvature:
            self.curvature.apply_to(rule)
        start = yield from oracle.at(x)
        if start.value == math.inf:
            return LocalResult(None)
        futile = 0

        def terminate_early(point: Point, expected: float) -> bool:
            nonlocal futile
            if point.value <= archive.cutoff or self._nearly_ties(point.value):
                return False
            out_of_reach = (
                point.value - (_GAIN_FACTOR + _GAIN_FACTOR_PER_VARIABLE * task.dimension) * expected
                > archive.cutoff
            )
            futile = futile + 1 if out_of_reach else 0
            is_tabu = tabu_radius > 0 and archive.distance(point.x) < tabu_radius
            return futile > (task.dimension > 2) or is_tabu

        xtol, step = max(COARSE, self.least_step), max(step, self.least_step)
        end, converged = yield from descend(
            oracle, start, rule, xtol=xtol, first_step=step, terminate_early=terminate_early
        )
        if not converged and end.value > archive.cutoff:
            return LocalResult(end)
        end = yield from self._compared(end, rule)
        reward = archive.add(end)
        if reward == 1:
            self._unpolished.clear()
        if reward:
            self._unpolished.append((end, rule))
        return LocalResult(end, reward)

    def polish(self, *, now: bool = False) -> Search[float]:
        """Take a best minimum to full precision once it has stood a while; `now`, all of them."""
        archive = self.archive
        due = (
            now
            or archive.evaluations - archive.improved_at >= _POLISH_AFTER * archive.task.dimension
        )
        while self._unpolished and due:
            rough, rule = self._unpolished.pop(0)
            if fine := (yield from self._refined(rough.x, rule)):
                archive.refine(rough, fine)
            due = now
        return 0.0

    def _compared(self, end: Minimum, rule: SearchDirection) -> Search[Minimum]:
        """Polish a minimum if only that can tell whether it is as low as the best."""
        if not (best := self.archive.best):
            return end
        # A descent from far off has a wide tolerance, and may have stopped early in a valley.
        is_loose = best.tolerance < end.value - best.value <= end.tolerance
        if is_loose or (self._nearly_ties(end.value) and not ties(end, best)):
            yield from self.polish(now=True)
            closer = yield from self._refined(end.x, rule)
            end = replace(end, x=closer.x, value=closer.value) if closer else end
        if not ties(end, best):
            return end
        # The best minimum would take over that wide tolerance, and then tie with anything.
        needed = max(best.tolerance, end.tolerance * (FINE / COARSE) ** 2)
        return replace(end, tolerance=min(end.tolerance, needed))

    def _nearly_ties(self, value: float) -> bool:
        """Whether only a closer look can tell if a minimum is as low as the best."""
        best = self.archive.best
        return best is not None and abs(value - best.value) < _NEAR_MISS * best.tolerance

    def _refined(self, x: Array, rule: SearchDirection) -> Search[Minimum | None]:
        oracle, least = Oracle(self.archive.task, self.least_step), self.least_step
        start = yield from oracle.at(x)
        if start.value == math.inf:
            return None
        oracle.use_central_differences(start)
        xtol, step = max(FINE, least * least), max(COARSE, least)
        return (yield from descend(oracle, start, rule, xtol=xtol, first_step=step)).minimum
