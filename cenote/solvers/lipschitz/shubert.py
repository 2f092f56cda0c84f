"""Shubert's method (1972): sample where the saw-tooth envelope of the samples is lowest.

The envelope is the greatest of the cones f(x_i) - L |x - x_i|. Its peaks wait in heaps, as in Vega
Saenz (1980), until the lowest is within the tolerance of the best value.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import replace
from heapq import heappop, heappush
from itertools import pairwise
from typing import Any

import numpy as np

from cenote.solvers.common.compose import reporting, together, values_on_line
from cenote.solvers.common.tolerances import gap_tolerance, rounding_error
from cenote.solvers.line.bracket import Bracket
from cenote.solvers.line.line_steps import narrow
from cenote.solvers.lipschitz.subintervals import (
    Ends,
    Subinterval,
    closing_place,
    cone_bound,
    excess_slope,
    interval_bounds,
    local_constants,
    refutation,
)
from cenote.solvers.protocol import Findings, Minimum, Reason, Search, Task

# Chosen, and checked on Vega's examples.
_PATIENCE = 50_000  # samples that end a search with no budget
_BLIND_PATIENCE = 5000  # the same for a black box; a plateau keeps the gap open for ever
_ATOL = 1e-7  # of the values' spread
_XTOL = 1e-8  # of the line, in polishing
_MOST_OPTIMA = 100  # a plateau has any number
_POLISHED = 1e4  # times its bracket: a longer line does not loosen the polishing
_TWIN = 1e-9  # of the gap: the two peaks beside a sample are level but for rounding
_BLIND_SAMPLES = 17  # before slopes seen are trusted to say anything
# Of the line, the narrowest subinterval: between failures, with estimated slopes, and otherwise.
_FINEST_FAILED = 1 / 64  # between failures
_FINEST_ESTIMATED = 1e-9  # with estimated slopes
_FINEST = 1e-15  # otherwise


class Envelope:
    """The samples, and for each segment of the line a heap of the peaks between them."""

    def __init__(
        self, task: Task, constant: float | None, rtol: float, atol: float | None, segments: int
    ) -> None:
        self._task, self._constant, self._rtol, self._atol = task, constant, rtol, atol
        self.estimated = constant is None and task.enclose is None
        self.edges: list[float] = np.linspace(task.lower[0], task.upper[0], segments + 1).tolist()
        self.samples: dict[float, float] = {}
        self.best, self._worst = math.inf, -math.inf
        self._error: float | None = None  # of rounding, at the best sample
        self.heaps: list[list[Subinterval]] = [[] for _ in range(segments)]
        self.selected: list[Subinterval] = []  # being split
        self._indivisible: list[Subinterval] = []
        self.refuted: str | None = None
        self.statistics = {"pushed": 0, "pruned": 0, "largest": 0}

    @property
    def tolerance(self) -> float:
        if self.best == math.inf:
            return 0.0
        spread = self._worst - self.best
        return gap_tolerance(self.best, spread, self._rtol, self._atol, _ATOL, self._error)

    def parts(self) -> list[Subinterval]:
        """Every subinterval that may still hold a minimizer."""
        everywhere = (self.selected, self._indivisible, *self.heaps)
        return [part for parts in everywhere for part in parts if part.lower_bound <= self.best]

    def lower_bound(self) -> float:
        tops = [heap[0] for heap in self.heaps if heap]
        return min(
            [self.best, *(part.lower_bound for part in tops + self.selected + self._indivisible)]
        )

    def select(self) -> list[Subinterval]:
        """From each segment, the lowest peak and its twin, if they leave the gap open."""
        goal = self.best - self.tolerance
        for heap in self.heaps:
            if heap and heap[0].lower_bound < goal:
                self.selected.append(peak := heappop(heap))
                twin = peak.lower_bound + _TWIN * (goal - peak.lower_bound)
                if heap and heap[0].lower_bound < min(goal, twin):
                    self.selected.append(heappop(heap))
            elif heap and heap[0].lower_bound > self.best:
                self.statistics["pruned"] += len(heap)
                heap.clear()
        if constant := self._constant:
            self.selected = [
                part._replace(lowest_at=closing_place(part, constant, goal))
                for part in self.selected
            ]
        return self.selected

    def record(self, places: list[float], values: list[float]) -> None:
        self.samples.update(zip(places, values, strict=True))
        if min(values) < self.best and self._constant is None and not self.estimated:
            x = np.array([places[values.index(min(values))]])
            self._error = rounding_error(self._task, x)
        self.best = min(self.best, *values)
        self._worst = max([self._worst, *(value for value in values if value < math.inf)])

    def replace_selected(self, spans: list[Ends]) -> None:
        self.selected = []
        for part in self._bounded(spans):
            if part.lower_bound > self.best or part.lower_bound == math.inf:
                self.statistics["pruned"] += 1
            elif self._divisible(part):
                segment = min(bisect_right(self.edges, part.left), len(self.heaps)) - 1
                heappush(self.heaps[segment], part)
                self.statistics["pushed"] += 1
            else:
                self._indivisible.append(part)
        waiting = sum(map(len, self.heaps))
        self.statistics["largest"] = max(self.statistics["largest"], waiting)

    def spans(self, places: list[float]) -> list[Ends]:
        return [(a, b, self.samples[a], self.samples[b]) for a, b in pairwise(places)]

    def _bounded(self, spans: list[Ends]) -> list[Subinterval]:
        if self._constant is not None:
            for span in spans:
                if slope := excess_slope(span, self._constant):
                    self.refuted = refutation(slope, self._constant, span)
            return [cone_bound(span, self._constant) for span in spans]
        if not self.estimated:
            return interval_bounds(self._task, spans)
        # A new sample can change every estimate, so all subintervals are made anew.
        self.heaps, self._indivisible = [[] for _ in self.heaps], []
        places, values = np.array(sorted(self.samples.items())).T
        constants = local_constants(places, values)
        with np.errstate(invalid="ignore"):
            is_excluded = (
                np.minimum(values[:-1], values[1:]) - constants * np.diff(places) > self.best
            )
        is_excluded &= np.minimum(values[:-1], values[1:]) < math.inf
        table = np.column_stack([places[:-1], places[1:], values[:-1], values[1:], constants])
        return [
            cone_bound((a, b, f, g), slope) for a, b, f, g, slope in table[~is_excluded].tolist()
        ]

    def _divisible(self, part: Subinterval) -> bool:
        unknowable = min(part.left_value, part.right_value) == math.inf and (
            self._constant is not None or self.estimated or part.lower_bound == -math.inf
        )
        finest = _FINEST_FAILED if unknowable else _FINEST_ESTIMATED if self.estimated else _FINEST
        return part.left < part.lowest_at < part.right and part.width > finest * self._task.width[0]

    def basins(self) -> list[tuple[float, float, float]]:
        """Uncertainty intervals, merged unless a hump parts them, each with its best sample."""
        places = sorted(self.samples)
        values = [self.samples[place] for place in places]
        basins: list[tuple[float, float, int]] = []
        for part in sorted(self.parts(), key=lambda part: part.left):
            first, last = bisect_left(places, part.left), bisect_left(places, part.right)
            lowest = min(range(first, last + 1), key=values.__getitem__)
            left, right = self._uncertain_part(part)
            if basins:
                start, _, previous = basins[-1]
                rim = max(values[previous], values[lowest]) + self.tolerance
                if max(values[previous : lowest + 1]) <= rim:
                    basins.pop()
                    left, lowest = start, min(previous, lowest, key=values.__getitem__)
            basins.append((left, right, lowest))
        return [(left, right, places[lowest]) for left, right, lowest in basins]

    def _uncertain_part(self, part: Subinterval) -> tuple[float, float]:
        """Where the subinterval's cones reach down to a value that ties with the best."""
        if self._constant is None or max(part.left_value, part.right_value) == math.inf:
            return part.left, part.right
        level = self.best + self.tolerance
        left = part.left + max(0.0, part.left_value - level) / self._constant
        right = part.right - max(0.0, part.right_value - level) / self._constant
        return min(left, right), max(left, right)


def shubert(
    task: Task,
    *,
    lipschitz: float | None = None,
    rtol: float = 1e-6,
    atol: float | None = None,
    intervals: int = 1,
    trace: bool = False,
) -> Search[Findings]:
    """Find every global minimum on a line, with a proven bound where one can be had."""
    envelope = Envelope(task, lipschitz, rtol, atol, intervals)
    polished: dict[float, Bracket] = {}
    steps: list[dict[str, Any]] = []

    def search() -> Search[None]:
        count = max(intervals + 1, _BLIND_SAMPLES if envelope.estimated else 0)
        count += -(count - 1) % intervals  # so that each edge is a sample
        places = sorted(set(task.at(np.linspace(0, 1, count)[:, None])[:, 0].tolist()))
        places[-1] = float(task.upper[0])
        envelope.record(places, (yield from values_on_line(places)))
        envelope.replace_selected(envelope.spans(places))
        while not envelope.refuted and (parts := envelope.select()):
            places = [part.lowest_at for part in parts]
            values = yield from values_on_line(places)
            envelope.record(places, values)
            envelope.replace_selected(
                [s for c in parts for s in envelope.spans([c.left, c.lowest_at, c.right])]
            )
            if trace:
                samples = [{"x": [x], "fun": f} for x, f in zip(places, values, strict=True)]
                state = {"fun": envelope.best, "bound": envelope.lower_bound()}
                steps.append({"samples": samples, **state, "peaks": sum(map(len, envelope.heaps))})
        if not envelope.refuted:
            yield from _polish(envelope, polished, float(task.width[0]))

    def findings(ended: bool = False) -> Findings:
        details: dict[str, Any] = {"heap": dict(envelope.statistics), "trace": steps}
        return _findings(envelope, polished, ended, details if trace else {})

    def enough() -> str | None:
        if len(envelope.samples) < (_BLIND_PATIENCE if envelope.estimated else _PATIENCE):
            return None
        return "the gap to the bound is still open; set a budget or a wider rtol or atol"

    yield from reporting(search(), findings, enough)
    return findings(ended=True)


def _polish(envelope: Envelope, polished: dict[float, Bracket], width: float) -> Search[None]:
    """Pin down each basin's minimizer, which the gap alone places only roughly."""
    places = sorted(envelope.samples)
    candidates = sorted(
        (lowest for *_, lowest in envelope.basins()), key=envelope.samples.__getitem__
    )
    for lowest in candidates[:_MOST_OPTIMA]:
        index = bisect_left(places, lowest)
        around = [(x, envelope.samples[x]) for x in places[max(index - 1, 0) : index + 2]]
        if len(around) == 3 and around[1][1] < min(around[0][1], around[2][1]):
            polished[lowest] = Bracket(around[0][0], around[2][0], around)
    yield from together(
        narrow(bracket, 0.0, _XTOL * min(width, _POLISHED * bracket.length))
        for bracket in polished.values()
    )


def _findings(
    envelope: Envelope, polished: dict[float, Bracket], ended: bool, details: dict[str, Any]
) -> Findings:
    if envelope.refuted:
        return Findings(message=envelope.refuted, refuted=True, details=details)
    if envelope.best == math.inf:
        return Findings(details=details)
    minima, intervals = [], []
    for left, right, lowest in envelope.basins():
        x, value = lowest, envelope.samples[lowest]
        if lowest in polished:
            x, value = polished[lowest].x, polished[lowest].value
        if value < math.inf:
            minima.append(Minimum(np.array([x]), value, envelope.tolerance, radius=1e-9))
            left, right = min(left, x), max(right, x)
        intervals.append((left, right))
    bound = min([envelope.lower_bound(), *(minimum.value for minimum in minima)])
    minima = sorted(minima, key=lambda minimum: minimum.value)[:_MOST_OPTIMA]
    reason = Reason.CONVERGED if ended else Reason.STALLED
    found = Findings(reason=reason, minima=minima, details=details)
    if envelope.estimated:
        message = "the slopes were estimated from the samples, so nothing is proven"
    elif bound == -math.inf:
        found = replace(found, reason=Reason.STALLED)
        message = "nothing is proven: there is no finite bound near a pole or failed evaluations"
    else:
        gap = f"proven to within {envelope.best - bound:.2g}" if ended else ""
        return replace(found, message=gap, bound=bound, intervals=intervals)
    return replace(found, message=message)
