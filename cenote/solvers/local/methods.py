"""The gradient methods: one descent, steered in different ways."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from cenote.solvers.compose import values_at
from cenote.solvers.local.coordinate import coordinate
from cenote.solvers.local.descent import FINE, descend
from cenote.solvers.local.steering import (
    ConjugateGradients,
    LimitedMemory,
    Newton,
    Steering,
    VariableMetric,
    dfp_update,
    quasi_newton,
)
from cenote.solvers.oracle import Surface
from cenote.solvers.protocol import Array, Findings, Minimum, Search, Task
from cenote.solvers.sampling import first_point

Local = Literal["bfgs", "dfp", "fletcher-reeves", "newton", "coordinate"]
_NUDGE = 1e-3  # of a side
_MOST_NUDGES = 20
_CROSSINGS = (1 / 3, 2 / 3, 1.0)


def dfp(task: Task, *, xtol: float = FINE) -> Search[Findings]:
    """Fletcher and Powell's variable metric, whose update needs an accurate line search."""
    return _local_search(task, lambda: VariableMetric(dfp_update, slack=0.1), xtol)


def bfgs(task: Task, *, xtol: float = FINE, memory: int | None = None) -> Search[Findings]:
    """The BFGS variable metric, with limited memory beyond 50 variables."""
    return _local_search(
        task, lambda: LimitedMemory(memory) if memory else quasi_newton(task.dimension), xtol
    )


def fletcher_reeves(task: Task, *, xtol: float = FINE) -> Search[Findings]:
    """Conjugate gradients."""
    return _local_search(task, ConjugateGradients, xtol)


def newton(task: Task, *, xtol: float = FINE) -> Search[Findings]:
    """Damped Newton steps, with the Hessian from finite differences."""
    return _local_search(task, Newton, xtol)


LOCAL_METHODS: dict[str, Callable[[Task], Search[Findings]]] = {
    "bfgs": bfgs,
    "dfp": dfp,
    "fletcher-reeves": fletcher_reeves,
    "newton": newton,
    "coordinate": coordinate,
}


def multistart(task: Task, *, local: Local = "bfgs") -> Search[Findings]:
    """One of the descents of a multistart; the engine runs one from each start."""
    return LOCAL_METHODS[local](task)


def lower_neighbour(task: Task, minimum: Minimum) -> Search[Array | None]:
    """A lower point close by, or across the box from a wall that holds the minimum.

    A descent can stop on a saddle or start on a summit, and a wall makes minima of its own.
    """
    count = min(task.dimension, 10)
    directions = np.random.default_rng(task.seed).standard_normal((2, task.dimension))
    moves = _NUDGE * task.width * np.vstack([np.eye(count, task.dimension), directions])
    inward = task.width * ((minimum.x <= task.lower) * 1.0 - (minimum.x >= task.upper))
    crossings = [
        np.where(np.arange(task.dimension) == axis, share * inward, 0.0)
        for axis in np.flatnonzero(inward)[:count]
        for share in _CROSSINGS
    ]
    points = task.clip(minimum.x + np.vstack([moves, -moves, *crossings]))
    points = points[(points != minimum.x).any(axis=1)]
    if not len(points):
        return None
    values = yield from values_at(points)
    lower: Array = points[values.argmin()]
    return lower if values.min() < minimum.value - minimum.tolerance else None


def _local_search(task: Task, steering: Callable[[], Steering], xtol: float) -> Search[Findings]:
    task = replace(task, constrained=False)
    point = yield from first_point(Surface(task))
    if point.value == math.inf:
        return Findings()
    for _ in range(_MOST_NUDGES):
        minimum, settled = yield from descend(Surface(task), point, steering(), xtol=xtol)
        if not settled or (x := (yield from lower_neighbour(task, minimum))) is None:
            break
        point = yield from Surface(task).at(x)
        if point.value == math.inf:
            return Findings(message="no local optimum: a better point failed when tried again")
    else:
        cause = "is the gradient right?" if task.has_gradient else "is the function smooth?"
        return Findings(
            message=f"no local optimum: descents keep ending beside better points; {cause}"
        )
    ending = "converged to a local optimum" if settled else "stopped, as progress is very slow"
    return Findings(message=ending, minima=[minimum])
