"""Descents on behalf of a global search, given up as soon as they look futile."""

import math
from typing import NamedTuple

import numpy as np

from cenote.solvers.escape.ledger import Ledger
from cenote.solvers.local.descent import FINE, ROUGH, descend
from cenote.solvers.local.methods import lower_neighbour
from cenote.solvers.local.steering import Steering, quasi_newton
from cenote.solvers.local.surface import Point, Surface
from cenote.solvers.protocol import Array, Minimum, Search


class Landing(NamedTuple):
    end: Minimum | None  # where the descent got to; None if its start had no value
    reward: float = 0.0


class Settler:
    """Takes points down to minima, and those to the ledger."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._unpolished: tuple[Array, Steering] | None = None

    def begin(self, start: Array) -> Search[Landing]:
        """Settle from a given start, which may be a summit."""
        landing = yield from self.settle(start)
        if landing.end and np.array_equal(landing.end.x, start):
            lower = yield from lower_neighbour(self.ledger.task, landing.end)
            if lower is not None:
                self.ledger.forget()
                return (yield from self.settle(lower))
        return landing

    def settle(self, x: Array, shelter: float = 0.0) -> Search[Landing]:
        """Descend from `x`. Coming within `shelter` of a known minimum ends that early."""
        ledger, task = self.ledger, self.ledger.task
        surface, steering = Surface(task), quasi_newton(task.dimension)
        start = yield from surface.at(x)
        if start.value == math.inf:
            return Landing(None)
        futile = 0

        def doubt(point: Point, expected: float) -> bool:
            nonlocal futile
            if point.value <= ledger.ceiling:
                return False
            # The model's forecast is only for the next step, and is poorer with more variables.
            out_of_reach = point.value - (4 + 2 * task.dimension) * expected > ledger.ceiling
            futile = futile + 1 if out_of_reach else 0
            return futile > (task.dimension > 2) or (
                shelter > 0 and ledger.distance(point.x) < shelter
            )

        end, settled = yield from descend(surface, start, steering, xtol=ROUGH, doubt=doubt)
        if not settled and end.value > ledger.ceiling:
            return Landing(end)
        reward = ledger.enter(end)
        if reward == 1:
            self._unpolished = end.x, steering
        return Landing(end, reward)

    def polish(self, *, now: bool = False) -> Search[float]:
        """Take the best minimum to full precision, once it has stood for a while."""
        ledger = self.ledger
        due = now or ledger.spent - ledger.found_at >= 20 * ledger.task.dimension
        if not (self._unpolished and due):
            return 0.0
        (x, steering), self._unpolished = self._unpolished, None
        surface = Surface(ledger.task)
        start = yield from surface.at(x)
        if start.value == math.inf:
            return 0.0
        surface.sharpen(start)
        end, _ = yield from descend(surface, start, steering, xtol=FINE, first_step=ROUGH)
        ledger.refine(end)
        return 0.0
