"""Descents on behalf of a global search, given up as soon as they look futile."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cenote.solvers.escape.ledger import Ledger
from cenote.solvers.local.descent import FINE, FIRST_STEP, ROUGH, descend
from cenote.solvers.local.methods import lower_neighbour
from cenote.solvers.local.steering import Steering, quasi_newton
from cenote.solvers.minima import ties
from cenote.solvers.oracle import Point, Surface
from cenote.solvers.protocol import Array, Minimum, Search

_NEAR_MISS = 300  # tolerances


class Landing(NamedTuple):
    end: Minimum | None  # where the descent got to; None if its start had no value
    reward: float = 0.0


class Settler:
    """Takes points down to minima, and those to the ledger."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._unpolished: list[tuple[Minimum, Steering]] = []

    def begin(self, start: Array) -> Search[Landing]:
        """Settle from a given start, which may be a summit."""
        landing = yield from self.settle(start)
        if landing.end and np.array_equal(landing.end.x, start):
            lower = yield from lower_neighbour(self.ledger.task, landing.end)
            if lower is not None:
                self.ledger.forget()
                return (yield from self.settle(lower))
        return landing

    def settle(self, x: Array, shelter: float = 0.0, step: float = FIRST_STEP) -> Search[Landing]:
        """Descend from `x`. Coming within `shelter` of a known minimum ends that early."""
        ledger, task = self.ledger, self.ledger.task
        surface, steering = Surface(task), quasi_newton(task.dimension)
        start = yield from surface.at(x)
        if start.value == math.inf:
            return Landing(None)
        futile = 0

        def doubt(point: Point, expected: float) -> bool:
            nonlocal futile
            if point.value <= ledger.ceiling or self._nearly_ties(point.value):
                return False
            # The model's forecast is only for the next step, and is poorer with more variables.
            out_of_reach = point.value - (4 + 2 * task.dimension) * expected > ledger.ceiling
            futile = futile + 1 if out_of_reach else 0
            return futile > (task.dimension > 2) or (
                shelter > 0 and ledger.distance(point.x) < shelter
            )

        end, settled = yield from descend(
            surface, start, steering, xtol=ROUGH, first_step=step, doubt=doubt
        )
        if not settled and end.value > ledger.ceiling:
            return Landing(end)
        if ledger.best and self._nearly_ties(end.value) and not ties(end, ledger.best):
            yield from self.polish(now=True)
            closer = yield from self._closer_look(end.x, steering)
            end = replace(end, x=closer.x, value=closer.value) if closer else end
        reward = ledger.enter(end)
        if reward == 1:
            self._unpolished.clear()
        if reward:
            self._unpolished.append((end, steering))
        return Landing(end, reward)

    def polish(self, *, now: bool = False) -> Search[float]:
        """Take a best minimum to full precision once it has stood a while; `now`, all of them."""
        ledger = self.ledger
        due = now or ledger.spent - ledger.found_at >= 20 * ledger.task.dimension
        while self._unpolished and due:
            rough, steering = self._unpolished.pop(0)
            if fine := (yield from self._closer_look(rough.x, steering)):
                ledger.refine(rough, fine)
            due = now
        return 0.0

    def _nearly_ties(self, value: float) -> bool:
        """Whether only a closer look can tell if a minimum is as low as the best."""
        best = self.ledger.best
        return best is not None and abs(value - best.value) < _NEAR_MISS * best.tolerance

    def _closer_look(self, x: Array, steering: Steering) -> Search[Minimum | None]:
        surface = Surface(self.ledger.task)
        start = yield from surface.at(x)
        if start.value == math.inf:
            return None
        surface.sharpen(start)
        return (yield from descend(surface, start, steering, xtol=FINE, first_step=ROUGH)).minimum
