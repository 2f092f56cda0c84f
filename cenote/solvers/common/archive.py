"""The archive of the minima that a global search has met, and its judgement of when to stop."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.solvers.common.compose import relay
from cenote.solvers.common.minima import MinimaSet, ties
from cenote.solvers.handover import minima_from, plain_minima
from cenote.solvers.protocol import (
    Answer,
    Array,
    Findings,
    Minimum,
    Reason,
    Request,
    Search,
    T,
    Task,
)

_MOST_OPTIMA = 100  # chosen: a plateau or a valley floor has any number
_MOST_MINIMA = 500  # chosen: so that a new one is compared quickly
# Tuned by hand on Barron's 13 problems and on BBOB instances 3 to 7.
_TIE_REWARD = 0.5  # shared among the ties, as a continuum of them must not take all the attention
_SAME_PLACE = 1e-3  # of a side
_NUMBERS = ("patience", "strict", "evaluations", "improved_at", "least_tolerance", "least_radius")


class Archive:
    def __init__(self, task: Task, patience: int, *, strict: bool = False) -> None:
        self.task, self.patience, self.strict = task, patience, strict
        self._minima = MinimaSet(task.fractions)
        self.chain: list[Minimum] = []  # each lower than the one before
        self.incumbents: list[Minimum] = []  # those that tie for best
        self.evaluations = self.improved_at = 0
        self.least_tolerance = self.least_radius = 0.0  # of any minimum, where values are rough

    @property
    def best(self) -> Minimum | None:
        return self.chain[-1] if self.chain else None

    @property
    def cutoff(self) -> float:
        """Only a minimum below this is of interest."""
        if not self.chain:
            return math.inf
        wants_ties = not self.strict and len(self.incumbents) < _MOST_OPTIMA
        return self.chain[-1].value + self.chain[-1].tolerance * (1 if wants_ties else -1)

    def distance(self, x: Array) -> float:
        """To the nearest known minimum, as the largest fraction of a side."""
        return float(self._minima.distances(x).min(initial=math.inf))

    def add(self, minimum: Minimum) -> float:
        """Take in a minimum, and return what finding it was worth."""
        best = self.best
        if self.least_tolerance:
            tolerance = max(minimum.tolerance, self.least_tolerance)
            radius = max(minimum.radius, self.least_radius)
            minimum = replace(minimum, tolerance=tolerance, radius=radius)
        if best is None or (minimum.value < best.value and not ties(minimum, best)):
            self._minima.add(minimum)
            is_better_fix = self.incumbent_distance(minimum.x) < _SAME_PLACE  # and no new link
            self.chain[len(self.chain) - is_better_fix :] = [minimum]
            self.incumbents, self.improved_at = [minimum], self.evaluations
            return 1.0
        if not ties(minimum, best):
            if len(self._minima.members) < _MOST_MINIMA:
                self._minima.add(minimum)
            return 0.0
        minimum = replace(minimum, tolerance=max(minimum.tolerance, best.tolerance))
        if minimum.value < best.value:
            self.chain[-1] = minimum
        if self.strict or len(self.incumbents) >= _MOST_OPTIMA or not self._minima.add(minimum):
            return 0.0
        self.incumbents.append(minimum)
        self.improved_at = self.evaluations
        return _TIE_REWARD / len(self.incumbents)

    def refine(self, rough: Minimum, fine: Minimum) -> None:
        """Take in a closer look at a minimum. Its short path says little of the basin."""
        if fine.value < rough.value:
            finer = replace(rough, x=fine.x, value=fine.value, count=0)
            self._minima.replace(rough.x, finer)
            self.incumbents = [finer if each.x is rough.x else each for each in self.incumbents]
            self.add(finer)

    def state(self) -> dict[str, Any]:
        """As plain data, for the next episode."""
        lists = {"minima": self._minima.members, "chain": self.chain, "best": self.incumbents}
        numbers = {name: getattr(self, name) for name in _NUMBERS}
        return {name: plain_minima(minima) for name, minima in lists.items()} | numbers

    def restore(self, state: Mapping[str, Any]) -> None:
        self._minima = MinimaSet(self.task.fractions, minima_from(state["minima"]))
        self.chain, self.incumbents = minima_from(state["chain"]), minima_from(state["best"])
        vars(self).update({name: state[name] for name in _NUMBERS})

    def clear(self) -> None:
        self._minima, self.chain, self.incumbents = MinimaSet(self.task.fractions), [], []

    def findings(self, message: str = "") -> Findings:
        chain = [{"x": minimum.x.tolist(), "fun": minimum.value} for minimum in self.chain]
        minima, details = list(self._minima.members), {"chain": chain}
        return Findings(reason=Reason.CONVERGED, message=message, minima=minima, details=details)

    def monitor(
        self, search: Search[T], findings: Callable[[], Findings] | None = None
    ) -> Search[T]:
        """Run a search, counting its evaluations and speaking for it."""

        def respond(request: Request) -> Search[Answer]:
            idle = self.evaluations - self.improved_at
            request.findings, request.enough = findings or self.findings, None
            if idle >= max(self.patience, self.improved_at // 2):
                request.enough = f"no better or further optimum in the last {idle:,} evaluations"
            answer = yield request
            self.evaluations += len(request.points)
            return answer

        return relay(search, respond)

    def incumbent_distance(self, x: Array) -> float:
        offsets = (np.abs((each.x - x) / self.task.width).max() for each in self.incumbents)
        return float(min(offsets, default=math.inf))


def escape_directions(
    archive: Archive, random: np.random.Generator
) -> Iterator[tuple[Minimum, Array]]:
    """Best minima, each with a unit direction: both ways along each axis, then at random."""
    size = archive.task.dimension
    tried: dict[bytes, int] = {}
    for turn in itertools.count():
        minimum = archive.incumbents[turn % len(archive.incumbents)]
        count = tried[minimum.x.tobytes()] = tried.get(minimum.x.tobytes(), -1) + 1
        if count < 2 * size:
            direction = np.where(np.arange(size) == count // 2, (-1.0) ** count, 0.0)
        else:
            direction = random.standard_normal(size)
        yield minimum, direction / math.sqrt(direction @ direction)
