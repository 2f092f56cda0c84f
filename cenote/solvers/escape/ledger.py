"""The minima that a global search has met, and its judgement of when to stop."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cenote.solvers.compose import relay
from cenote.solvers.minima import MinimaSet, ties
from cenote.solvers.protocol import Answer, Array, Findings, Minimum, Request, Search, T, Task

_MOST_OPTIMA = 100  # a plateau or a valley floor has any number
_MOST_MINIMA = 500


class Ledger:
    def __init__(self, task: Task, patience: int, *, strict: bool = False) -> None:
        self.task, self._patience, self.strict = task, patience, strict
        self._minima = MinimaSet(task.fractions)
        self.chain: list[Minimum] = []  # each lower than the one before
        self.level: list[Minimum] = []  # those that tie for best
        self.spent = self.found_at = 0

    @property
    def best(self) -> Minimum | None:
        return self.chain[-1] if self.chain else None

    @property
    def ceiling(self) -> float:
        """Only a minimum below this is of interest."""
        if not self.chain:
            return math.inf
        wants_ties = not self.strict and len(self.level) < _MOST_OPTIMA
        return self.chain[-1].value + self.chain[-1].tolerance * (1 if wants_ties else -1)

    def distance(self, x: Array) -> float:
        """To the nearest known minimum, as the largest share of a side."""
        return float(self._minima.distances(x).min(initial=math.inf))

    def enter(self, minimum: Minimum) -> float:
        """Take in a minimum, and return what finding it was worth."""
        best = self.best
        if best is None or (minimum.value < best.value and not ties(minimum, best)):
            self._minima.add(minimum)
            self.chain[len(self.chain) - self._is_at_level(minimum) :] = [minimum]
            self.level, self.found_at = [minimum], self.spent
            return 1.0
        if not ties(minimum, best):
            if len(self._minima.members) < _MOST_MINIMA:
                self._minima.add(minimum)
            return 0.0
        minimum = replace(minimum, tolerance=max(minimum.tolerance, best.tolerance))
        if minimum.value < best.value:
            self.chain[-1] = minimum
        if self.strict or len(self.level) >= _MOST_OPTIMA or not self._minima.add(minimum):
            return 0.0
        self.level.append(minimum)
        self.found_at = self.spent
        return 0.5 / len(self.level)  # a continuum of ties must not take all the attention

    def refine(self, rough: Minimum, fine: Minimum) -> None:
        """Take in a closer look at a minimum. Its short path says little of the basin."""
        if fine.value < rough.value:
            finer = replace(rough, x=fine.x, value=fine.value, count=0)
            self._minima.replace(rough.x, finer)
            self.level = [finer if each.x is rough.x else each for each in self.level]
            self.enter(finer)

    def forget(self) -> None:
        self._minima, self.chain, self.level = MinimaSet(self.task.fractions), [], []

    def findings(self, message: str = "") -> Findings:
        chain = [{"x": minimum.x.tolist(), "fun": minimum.value} for minimum in self.chain]
        return Findings(
            message=message, minima=list(self._minima.members), details={"chain": chain}
        )

    def watch(self, search: Search[T], findings: Callable[[], Findings] | None = None) -> Search[T]:
        """Run a search, counting its evaluations and speaking for it."""

        def respond(request: Request) -> Search[Answer]:
            idle = self.spent - self.found_at
            request.findings, request.enough = findings or self.findings, None
            if idle >= max(self._patience, self.found_at // 2):
                request.enough = f"no better or further optimum in the last {idle:,} evaluations"
            answer = yield request
            self.spent += len(request.points)
            return answer

        return relay(search, respond)

    def _is_at_level(self, minimum: Minimum) -> bool:
        """Whether this is a better fix on a minimum at the best level, and not a new link."""
        offsets = [np.abs((each.x - minimum.x) / self.task.width).max() for each in self.level]
        return bool(offsets) and bool(min(offsets) < 1e-3)
