"""Points spread over a box."""

import math

import numpy as np

from cenote.solvers.compose import values_at
from cenote.solvers.oracle import Point, Surface
from cenote.solvers.protocol import Array, Search, Task


def latin_hypercube(count: int, dimension: int, random: np.random.Generator) -> Array:
    """Fractions such that each of `count` equal slices of each side holds one point."""
    slices = random.random((count, dimension)).argsort(axis=0)
    fractions: Array = (slices + random.random((count, dimension))) / count
    return fractions


def find_footing(task: Task) -> Search[tuple[Array, float] | None]:
    """A point with a value, for a search whose start has none."""
    random = np.random.default_rng(task.seed)
    for count in (4, 4, 8, 16, 32, 64, 128, 256):
        points = task.at(latin_hypercube(count, task.dimension, random))
        values = yield from values_at(points)
        best = int(values.argmin())
        if values[best] < math.inf:
            return points[best], float(values[best])
    return None


def first_point(surface: Surface) -> Search[Point]:
    """The task's start or the box's centre; if that fails, any point that does not."""
    task = surface.task
    point = yield from surface.at(task.centre if task.start is None else task.start)
    if point.value == math.inf and (footing := (yield from find_footing(task))):
        point = yield from surface.at(footing[0])
    return point
