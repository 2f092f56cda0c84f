"""Ge's filled function (1990): P = exp(-|x - x*|^2 / radius^2) / (offset + f - f*).

P has a peak at the minimum x*, and no stationary point that is higher than x*. So a walk down
P leaves the basin, and goes on until it meets a lower one or the edge of the box.
"""

import math

import numpy as np

from cenote.solvers.common.archive import Archive, escape_directions
from cenote.solvers.common.oracle import Oracle
from cenote.solvers.local.local_search import LocalSearch
from cenote.solvers.protocol import Array, Findings, Minimum, Search, Task

# Chosen, and checked on Barron's problems.
_PATIENCE = 1000  # evaluations without a gain, for each variable and one more
_PACES = (0.5, 1.5)  # of `step`, drawn at random so that no walk repeats another
_RADIUS_DECADES = 2  # Ge shrinks the radius after a failure: a wide one keeps a walk to the ridges
_JAMMED = 0.2  # of a pace: a walk that the bounds leave less has ended


def filled_function(
    task: Task, *, radius: float = 0.1, step: float = 0.02, patience: int | None = None
) -> Search[Findings]:
    """Walk down the filled function from each best minimum, and descend from the lows passed."""
    random = np.random.default_rng(task.seed)
    archive = Archive(task, patience or _PATIENCE * (task.dimension + 1))
    local = LocalSearch(archive)

    def search() -> Search[None]:
        if not (yield from local.first_minimum()):
            return
        for minimum, direction in escape_directions(archive, random):
            pace = step * random.uniform(*_PACES)
            narrowed = radius * 10 ** random.uniform(-_RADIUS_DECADES, 0)
            low = yield from _walk(archive, minimum, direction, narrowed, pace)
            yield from local.minimize(
                task.at(random.random(task.dimension)) if low is None else low
            )
            yield from local.polish()

    yield from archive.monitor(search())
    return archive.findings()


def _walk(
    archive: Archive, minimum: Minimum, direction: Array, radius: float, pace: float
) -> Search[Array | None]:
    """The first point below the minimum, or else the lowest new place at which f was falling."""
    task, oracle, x = archive.task, Oracle(archive.task), minimum.x
    low, lowest, last, offset = None, math.inf, minimum.value, 0.0
    for _ in range(int(2 * math.sqrt(task.dimension) / pace)):
        previous, x = x, task.clip(x + pace * direction * task.width)
        if np.linalg.norm((x - previous) / task.width) < _JAMMED * pace:
            break
        point = yield from oracle.at(x)
        if point.value < minimum.value:
            return x
        if point.value < min(last, lowest) and archive.distance(x) > 2 * pace:
            low, lowest = x, point.value
        last = point.value
        if point.value == math.inf:
            continue
        # Ge leaves the offset to the user. The highest rise so far has the right scale.
        offset = max(offset, point.value - minimum.value)
        slope = (yield from oracle.gradient(point)) / (offset + point.value - minimum.value or 1.0)
        # Minus the gradient of log P.
        downhill = 2 * (x - minimum.x) / task.width / radius**2 + slope
        if 0 < (length := float(np.linalg.norm(downhill))) < math.inf:
            direction = downhill / length
    return low
