"""For a search that runs a solver in several boxes: one such run, and the best of them all."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.solvers.cache import as_known
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, Solver, Task

EDGE = 0.02  # chosen: of a window's side, within which a point is held by the window
_REMEMBERED = 300  # chosen: requests, whose evaluations a new run may reuse


class Run:
    """A solver in one window, which can be left and taken up again."""

    def __init__(self, solver: Solver, task: Task) -> None:
        self.task, self._search = task, solver(task)
        self.request: Request | None = None
        self.outcome: Findings | None = None
        self._answer: Any = None
        self.evaluations = 0

    def until(
        self, stop: Callable[[Request], bool], respond: Callable[[Request], Search[Answer]]
    ) -> Search[None]:
        while not self.outcome:
            try:
                self.request = self.request or self._search.send(self._answer)
            except StopIteration as end:
                self.outcome = end.value or Findings()
                return
            if stop(self.request):
                return
            self._answer = yield from respond(self.request)
            self.evaluations += len(self.request.points)
            self.request = None

    def findings(self) -> Findings:
        report = self.request and self.request.findings
        return self.outcome or (report() if report else Findings())


class Incumbent:
    """The best point so far: feasible first, and then by value."""

    def __init__(self, task: Task, x: Array) -> None:
        self.x, self.rank = x, (math.inf, math.inf)  # its violation and its value
        self.idle = 0  # evaluations since it was found
        self._task, self._seen = task, deque([task.known] if task.known else [], _REMEMBERED)

    @property
    def value(self) -> float:
        return self.rank[1]

    @property
    def known(self) -> tuple[Array, Answer] | None:
        return as_known(self._seen) if self._seen else None

    def at_edge(self, window: Task) -> Array:
        """In which variables it is held by the window and not by a bound, or has left it."""
        task, margin = self._task, EDGE * window.width
        low = (self.x <= window.lower + margin) & (window.lower > task.lower)
        at_edge: Array = low | ((self.x >= window.upper - margin) & (window.upper < task.upper))
        return at_edge

    def respond(self, request: Request, enough: str | None = None) -> Search[Answer]:
        answer = yield replace(request, enough=enough)
        self._seen.append((request.points, answer))
        excesses = answer.excesses if self._task.constrained else Answer(answer.values).excesses
        row = np.lexsort((answer.values, excesses))[0]
        self.idle += len(excesses)
        if (rank := (float(excesses[row]), float(answer.values[row]))) < self.rank:
            self.rank, self.x, self.idle = rank, request.points[row].copy(), 0
        return answer
