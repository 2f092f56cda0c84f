"""Points spread over a box."""

import math

import numpy as np

from cenote.solvers.common.compose import values_at
from cenote.solvers.common.oracle import Oracle, Point
from cenote.solvers.protocol import Array, Search, Task, start_of

VALID_POINT_TRIES = (4, 4, 8, 16, 32, 64, 128, 256)  # derived: they rarely miss 1% of the box


def latin_hypercube(count: int, dimension: int, random: np.random.Generator) -> Array:
    """Fractions such that each of `count` equal slices of each side holds one point.

    This is the sampling of McKay, Beckman and Conover (1979).
    """
    slices = random.random((count, dimension)).argsort(axis=0)
    fractions: Array = (slices + random.random((count, dimension))) / count
    return fractions


def first_occurrences(points: Array) -> Array:
    """The rows, in order, at which a point stands for the first time."""
    return np.sort(np.unique(points, axis=0, return_index=True)[1])


def kronecker(first: int, end: int, shift: Array) -> Array:
    """Part of a sequence that fills the unit cube evenly at any length: shift + k a, modulo 1.

    The increments a are the inverse powers of the root of x^(n + 1) = x + 1 (Roberts 2018).
    """
    size, root = len(shift), 2.0
    for _ in range(60):  # the iteration gains a bit or more each time
        root = (1 + root) ** (1 / (size + 1))
    fractions: Array = (
        shift + np.outer(np.arange(first, end), root ** -np.arange(1, size + 1))
    ) % 1
    return fractions


def find_valid_point(task: Task) -> Search[tuple[Array, float] | None]:
    """A point with a value, for a search whose start has none."""
    random = np.random.default_rng(task.seed)
    for count in VALID_POINT_TRIES:
        points = task.at(latin_hypercube(count, task.dimension, random))
        values = yield from values_at(points)
        best = int(values.argmin())
        if values[best] < math.inf:
            return points[best], float(values[best])
    return None


def first_point(oracle: Oracle) -> Search[Point]:
    """The task's start or the box's centre; if that fails, any point that does not."""
    task = oracle.task
    point = yield from oracle.at(start_of(task))
    if point.value == math.inf and (valid := (yield from find_valid_point(task))):
        point = yield from oracle.at(valid[0])
    return point
