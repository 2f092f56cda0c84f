"""For a search that runs a solver in one window after another: its best point, and its minima."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.solvers.common.compose import reporting
from cenote.solvers.common.minima import MinimaSet
from cenote.solvers.handover import from_plain
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, Task

EDGE = 0.02  # chosen: of a window's side, within which a point is held by the window


class Incumbent:
    """The best point so far: feasible first, and then by value. It is `x` until one is known."""

    def __init__(self, task: Task, x: Array) -> None:
        self.x, self.rank = x, (math.inf, math.inf)  # its violation and its value
        self._task = task
        if task.known and (is_inside := task.holds(task.known[0])).any():
            self._take(task.known[0][is_inside], task.known[1][is_inside])

    @property
    def value(self) -> float:
        return self.rank[1]

    def at_edge(self, window: Task) -> Array:
        """In which variables it is held by the window and not by a bound, or has left it."""
        task, margin = self._task, EDGE * window.width
        low = (self.x <= window.lower + margin) & (window.lower > task.lower)
        at_edge: Array = low | ((self.x >= window.upper - margin) & (window.upper < task.upper))
        return at_edge

    def respond(self, request: Request) -> Search[Answer]:
        answer = yield request
        self._take(request.points, answer)
        return answer

    def _take(self, points: Array, answer: Answer) -> None:
        excesses = answer.excesses if self._task.constrained else Answer(answer.values).excesses
        row = np.lexsort((answer.values, excesses))[0]
        if (rank := (float(excesses[row]), float(answer.values[row]))) < self.rank:
            self.rank, self.x = rank, points[row].copy()


def findings_at(request: Request) -> Findings:
    return request.findings() if request.findings else Findings()


def with_earlier(findings: Findings, earlier: Mapping[str, Any] | None, box: Task) -> Findings:
    """With the minima of an earlier episode in the same box."""
    if not (earlier and earlier["minima"]):
        return findings
    before = from_plain(earlier)
    minima = MinimaSet(box.fractions, [*before.minima, *findings.minima]).members
    is_better = min(each.value + each.tolerance for each in minima) < min(
        each.value for each in before.minima
    )
    return replace(findings if is_better else before, minima=minima, handover=findings.handover)


def without_claims(search: Search[Findings]) -> Search[Findings]:
    """For a side episode in a window, whose edges may pass for minima."""
    yield from reporting(search, Findings)
    return Findings()
