"""The order of points: feasible ones first, by their value, and then the others by violation."""

import math

import numpy as np

from cenote.solvers.protocol import Answer, Array, Task

Rank = tuple[float, float]  # the violation beyond tolerance, and the value; lower is better
WORST: Rank = (math.inf, math.inf)


def ranking(values: Array, excesses: Array) -> Array:
    """The rows from best to worst. Those that tie keep their order."""
    return np.lexsort((values, excesses))


class Incumbent:
    """The best point so far. It is `x` until one has been evaluated."""

    def __init__(self, x: Array, rank: Rank = WORST) -> None:
        self.x, self.rank = x, rank

    @property
    def excess(self) -> float:
        return self.rank[0]

    @property
    def value(self) -> float:
        return self.rank[1]

    def take(self, task: Task, points: Array, answer: Answer) -> None:
        # A program may give constraints before the task knows of them.
        excesses = (answer if task.constrained else Answer(answer.values)).excesses
        row = ranking(answer.values, excesses)[0]
        self.offer(points[row], (float(excesses[row]), float(answer.values[row])))

    def offer(self, x: Array, rank: Rank) -> None:
        if rank < self.rank and rank[1] < math.inf:
            self.x, self.rank = x.copy(), rank
