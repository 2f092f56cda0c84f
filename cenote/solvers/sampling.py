"""Points spread over a box, by Latin hypercube sampling (McKay, Beckman and Conover 1979)."""

import math

import numpy as np

from cenote.solvers.compose import values_at
from cenote.solvers.oracle import Oracle, Point
from cenote.solvers.protocol import Array, Search, Task

_TRIES = (4, 4, 8, 16, 32, 64, 128, 256)  # derived: 512 find a valid 1% of the box 99 times in 100


def latin_hypercube(count: int, dimension: int, random: np.random.Generator) -> Array:
    """Fractions such that each of `count` equal slices of each side holds one point."""
    slices = random.random((count, dimension)).argsort(axis=0)
    fractions: Array = (slices + random.random((count, dimension))) / count
    return fractions


def find_valid_point(task: Task) -> Search[tuple[Array, float] | None]:
    """A point with a value, for a search whose start has none."""
    random = np.random.default_rng(task.seed)
    for count in _TRIES:
        points = task.at(latin_hypercube(count, task.dimension, random))
        values = yield from values_at(points)
        best = int(values.argmin())
        if values[best] < math.inf:
            return points[best], float(values[best])
    return None


def first_point(oracle: Oracle) -> Search[Point]:
    """The task's start or the box's centre; if that fails, any point that does not."""
    task = oracle.task
    point = yield from oracle.at(task.centre if task.start is None else task.start)
    if point.value == math.inf and (valid := (yield from find_valid_point(task))):
        point = yield from oracle.at(valid[0])
    return point
