"""Shubert's method (1972): sample where the saw-tooth envelope of the samples is lowest."""

import math
from bisect import bisect_left, bisect_right
from heapq import heappop, heappush
from itertools import pairwise
from typing import Any

import numpy as np

from cenote.solvers.compose import reporting, together, values_on_line
from cenote.solvers.line.bracket import Bracket
from cenote.solvers.line.steps import narrow
from cenote.solvers.lipschitz.cells import (
    Cell,
    Ends,
    closing_place,
    cone_cell,
    enclosed_cells,
    excess_slope,
    local_constants,
    refutation,
)
from cenote.solvers.protocol import Findings, Minimum, Search, Task

_PATIENCE = 50_000  # evaluations without a budget; a plateau keeps the gap open for ever
_MOST_OPTIMA = 100
_BLIND_SAMPLES = 17  # before slopes seen are trusted to say anything
_FAILED_RESOLUTION = 1 / 64  # of the line, down to which a gap between failures is searched


class Envelope:
    """The samples, and for each part of the line a heap of the peaks between them."""

    def __init__(
        self, task: Task, constant: float | None, rtol: float, atol: float | None, parts: int
    ) -> None:
        self._task, self._constant, self._rtol, self._atol = task, constant, rtol, atol
        self.estimated = constant is None and task.enclose is None
        self.edges: list[float] = np.linspace(task.lower[0], task.upper[0], parts + 1).tolist()
        self.samples: dict[float, float] = {}
        self.best, self._worst = math.inf, -math.inf
        self.heaps: list[list[Cell]] = [[] for _ in range(parts)]
        self.in_hand: list[Cell] = []  # being split
        self._indivisible: list[Cell] = []
        self.refuted: str | None = None
        self.statistics = {"pushed": 0, "pruned": 0, "largest": 0}

    @property
    def tolerance(self) -> float:
        if self.best == math.inf:
            return 0.0
        atol = 1e-7 * (self._worst - self.best) if self._atol is None else self._atol
        return max(atol, max(self._rtol, 1e-13) * abs(self.best))

    def cells(self) -> list[Cell]:
        """Every cell that may still hold a minimizer."""
        everywhere = (self.in_hand, self._indivisible, *self.heaps)
        return [cell for cells in everywhere for cell in cells if cell.floor <= self.best]

    def floor(self) -> float:
        tops = [heap[0] for heap in self.heaps if heap]
        return min([self.best, *(cell.floor for cell in tops + self.in_hand + self._indivisible)])

    def take_open_cells(self) -> list[Cell]:
        """From each part, the lowest peak and its twin, if they leave the gap open."""
        goal = self.best - self.tolerance
        for heap in self.heaps:
            if heap and heap[0].floor < goal:
                self.in_hand.append(peak := heappop(heap))
                if heap and heap[0].floor < min(goal, peak.floor + 1e-9 * (goal - peak.floor)):
                    self.in_hand.append(heappop(heap))
            elif heap and heap[0].floor > self.best:
                self.statistics["pruned"] += len(heap)
                heap.clear()
        if constant := self._constant:
            self.in_hand = [
                cell._replace(lowest_at=closing_place(cell, constant, goal))
                for cell in self.in_hand
            ]
        return self.in_hand

    def record(self, places: list[float], values: list[float]) -> None:
        self.samples.update(zip(places, values, strict=True))
        self.best = min(self.best, *values)
        self._worst = max([self._worst, *(value for value in values if value < math.inf)])

    def replace_cells_in_hand(self, spans: list[Ends]) -> None:
        self.in_hand = []
        for cell in self._cells_on(spans):
            if cell.floor > self.best or cell.floor == math.inf:
                self.statistics["pruned"] += 1
            elif self._divisible(cell):
                part = min(bisect_right(self.edges, cell.left), len(self.heaps)) - 1
                heappush(self.heaps[part], cell)
                self.statistics["pushed"] += 1
            else:
                self._indivisible.append(cell)
        waiting = sum(map(len, self.heaps))
        self.statistics["largest"] = max(self.statistics["largest"], waiting)

    def spans(self, places: list[float]) -> list[Ends]:
        return [(a, b, self.samples[a], self.samples[b]) for a, b in pairwise(places)]

    def _cells_on(self, spans: list[Ends]) -> list[Cell]:
        if self._constant is not None:
            for span in spans:
                if slope := excess_slope(span, self._constant):
                    self.refuted = refutation(slope, self._constant, span)
            return [cone_cell(span, self._constant) for span in spans]
        if not self.estimated:
            return enclosed_cells(self._task, spans)
        # A new sample can change every estimate, so all cells are made anew.
        self.heaps, self._indivisible = [[] for _ in self.heaps], []
        places, values = np.array(sorted(self.samples.items())).T
        constants = local_constants(places, values)
        with np.errstate(invalid="ignore"):
            hopeless = np.minimum(values[:-1], values[1:]) - constants * np.diff(places) > self.best
        hopeless &= np.minimum(values[:-1], values[1:]) < math.inf
        table = np.column_stack([places[:-1], places[1:], values[:-1], values[1:], constants])
        return [cone_cell((a, b, f, g), slope) for a, b, f, g, slope in table[~hopeless].tolist()]

    def _divisible(self, cell: Cell) -> bool:
        unknowable = min(cell.left_value, cell.right_value) == math.inf and (
            self._constant is not None or self.estimated or cell.floor == -math.inf
        )
        finest = _FAILED_RESOLUTION if unknowable else 1e-9 if self.estimated else 1e-15
        return cell.left < cell.lowest_at < cell.right and cell.width > finest * self._task.width[0]

    def basins(self) -> list[tuple[float, float, float]]:
        """Uncertainty intervals, merged unless a hump parts them, each with its best sample."""
        places = sorted(self.samples)
        values = [self.samples[place] for place in places]
        basins: list[tuple[float, float, int]] = []
        for cell in sorted(self.cells(), key=lambda cell: cell.left):
            first, last = bisect_left(places, cell.left), bisect_left(places, cell.right)
            lowest = min(range(first, last + 1), key=values.__getitem__)
            left, right = self._uncertain_part(cell)
            if basins:
                start, _, previous = basins[-1]
                rim = max(values[previous], values[lowest]) + self.tolerance
                if max(values[previous : lowest + 1]) <= rim:
                    basins.pop()
                    left, lowest = start, min(previous, lowest, key=values.__getitem__)
            basins.append((left, right, lowest))
        return [(left, right, places[lowest]) for left, right, lowest in basins]

    def _uncertain_part(self, cell: Cell) -> tuple[float, float]:
        """Where the cell's cones reach down to a value that ties with the best."""
        if self._constant is None or max(cell.left_value, cell.right_value) == math.inf:
            return cell.left, cell.right
        level = self.best + self.tolerance
        left = cell.left + max(0.0, cell.left_value - level) / self._constant
        right = cell.right - max(0.0, cell.right_value - level) / self._constant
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
        envelope.replace_cells_in_hand(envelope.spans(places))
        while not envelope.refuted and (cells := envelope.take_open_cells()):
            places = [cell.lowest_at for cell in cells]
            values = yield from values_on_line(places)
            envelope.record(places, values)
            envelope.replace_cells_in_hand(
                [s for c in cells for s in envelope.spans([c.left, c.lowest_at, c.right])]
            )
            if trace:
                samples = [{"x": [x], "fun": f} for x, f in zip(places, values, strict=True)]
                state = {"fun": envelope.best, "bound": envelope.floor()}
                steps.append({"samples": samples, **state, "peaks": sum(map(len, envelope.heaps))})
        if not envelope.refuted:
            yield from _polish(envelope, polished, float(task.width[0]))

    def findings(ended: bool = False) -> Findings:
        details: dict[str, Any] = {"heap": dict(envelope.statistics), "trace": steps}
        return _findings(envelope, polished, ended, details if trace else {})

    def enough() -> str | None:
        if len(envelope.samples) < (_PATIENCE // 10 if envelope.estimated else _PATIENCE):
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
    yield from together(narrow(bracket, 0.0, 1e-8 * width) for bracket in polished.values())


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
    bound = min([envelope.floor(), *(minimum.value for minimum in minima)])
    minima = sorted(minima, key=lambda minimum: minimum.value)[:_MOST_OPTIMA]
    if envelope.estimated:
        message = "the slopes were estimated from the samples, so nothing is proven"
    elif bound == -math.inf:
        message = "nothing is proven: there is no finite bound near a pole or failed evaluations"
    else:
        gap = f"proven to within {envelope.best - bound:.2g}" if ended else ""
        return Findings(
            message=gap, minima=minima, bound=bound, intervals=intervals, details=details
        )
    return Findings(message=message, minima=minima, details=details)
