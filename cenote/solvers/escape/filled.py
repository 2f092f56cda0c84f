"""Ge's filled function (1990): P = exp(-|x - x*|^2 / radius^2) / (offset + f - f*).

P has a peak at the minimum x*, and no stationary point that is higher than x*. So a walk down
P leaves the basin, and goes on until it meets a lower one or the edge of the box.
"""

import math

import numpy as np

from cenote.solvers.escape.ledger import Ledger
from cenote.solvers.escape.restarts import departures, first_minimum
from cenote.solvers.escape.settling import Settler
from cenote.solvers.oracle import Surface
from cenote.solvers.protocol import Array, Findings, Minimum, Search, Task


def filled_function(
    task: Task, *, radius: float = 0.1, step: float = 0.02, patience: int | None = None
) -> Search[Findings]:
    """Walk down the filled function from each best minimum, and descend from the dips passed."""
    random = np.random.default_rng(task.seed)
    ledger = Ledger(task, patience or 1000 * (task.dimension + 1))
    settler = Settler(ledger)

    def search() -> Search[None]:
        if not (yield from first_minimum(settler)):
            return
        for minimum, direction in departures(ledger, random):
            pace = step * random.uniform(0.5, 1.5)  # so that no walk repeats another
            # Ge shrinks the radius after a failure: with a wide one, a walk keeps to the ridges.
            narrowed = radius * 10 ** random.uniform(-2, 0)
            dip = yield from _walk(ledger, minimum, direction, narrowed, pace)
            yield from settler.settle(
                task.at(random.random(task.dimension)) if dip is None else dip
            )
            yield from settler.polish()

    yield from ledger.watch(search())
    return ledger.findings()


def _walk(
    ledger: Ledger, minimum: Minimum, direction: Array, radius: float, pace: float
) -> Search[Array | None]:
    """The first point below the minimum, or else the lowest new place at which f was falling."""
    task, surface, x = ledger.task, Surface(ledger.task), minimum.x
    dip, lowest, last, offset = None, math.inf, minimum.value, 0.0
    for _ in range(int(2 * math.sqrt(task.dimension) / pace)):
        previous, x = x, task.clip(x + pace * direction * task.width)
        if np.linalg.norm((x - previous) / task.width) < 0.2 * pace:
            break
        point = yield from surface.at(x)
        if point.value < minimum.value:
            return x
        if point.value < min(last, lowest) and ledger.distance(x) > 2 * pace:
            dip, lowest = x, point.value
        last = point.value
        if point.value == math.inf:
            continue
        # Ge leaves the offset to the user. The highest rise so far has the right scale.
        offset = max(offset, point.value - minimum.value)
        slope = (yield from surface.gradient(point)) / (offset + point.value - minimum.value or 1.0)
        # Minus the gradient of log P.
        downhill = 2 * (x - minimum.x) / task.width / radius**2 + slope
        if 0 < (length := float(np.linalg.norm(downhill))) < math.inf:
            direction = downhill / length
    return dip
