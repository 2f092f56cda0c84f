"""Cyclic coordinate descent (Friedman and Savage 1947), with a pattern move after each cycle.

Each step is a line search: x becomes the lowest point of f(x + t d), for each axis d in turn, and
then for d the way just travelled.
"""

import math

import numpy as np

from cenote.solvers.common.compose import relay
from cenote.solvers.common.local_convergence import ended_at, tracking_failures
from cenote.solvers.common.minima import minimum_from_path
from cenote.solvers.common.oracle import Oracle
from cenote.solvers.common.sampling import first_point
from cenote.solvers.line.bracket import Bracket
from cenote.solvers.line.line_steps import narrow
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, Task

# Chosen, not tuned.
_LONGEST_STEP = 0.1  # of a side, so as to stay in the basin
_MOST_SHRINKING = 0.01  # of the step, from one cycle to the next
_LINE_TOLERANCE = 0.01  # of the step: the next cycle corrects what is left
_MOST_CYCLES = 2000  # a limit
_MOST_EXPANSIONS = 200  # of a bracket; a limit


@tracking_failures
def coordinate(task: Task, *, xtol: float = 1e-9) -> Search[Findings]:
    """Minimize along each axis in turn. It needs no gradient."""
    start = yield from first_point(Oracle(task))
    x, value = start.x, start.value
    if value == math.inf:
        return Findings()
    path, values, step = [x], [value], _LONGEST_STEP
    while step > xtol and len(path) < _MOST_CYCLES:
        for axis in range(task.dimension):
            move = np.where(np.arange(task.dimension) == axis, step * task.width, 0.0)
            x, value = yield from _along(task, x, value, move)
        travelled = float(np.abs((x - path[-1]) / task.width).max())
        if travelled and task.dimension > 1:
            x, value = yield from _along(task, x, value, x - path[-1])
        step = min(_LONGEST_STEP, max(travelled, _MOST_SHRINKING * step))
        path.append(x)
        values.append(value)
    minimum = minimum_from_path(np.array(path), np.array(values), task.width)
    return ended_at(minimum, step <= xtol, "no variable can gain on its own")


def _along(task: Task, x: Array, value: float, move: Array) -> Search[tuple[Array, float]]:
    """The nearest minimum on a line, to within a small share of `move`."""
    moving = move != 0
    bounds = (np.array([task.lower, task.upper]) - x)[:, moving] / move[moving]
    # A hair beyond the bounds, so that clipping lands exactly on them.
    left, right = (1 + 1e-12) * bounds.min(axis=0).max(), (1 + 1e-12) * bounds.max(axis=0).min()
    bracket = Bracket(float(left), float(right), [(0.0, value)])

    def respond(request: Request) -> Search[Answer]:
        return (yield Request(task.clip(x + request.points * move)))

    def search() -> Search[None]:
        while (end := bracket.untried_end()) is not None:
            distance = max(1.0, 2 * abs(bracket.x))
            yield from bracket.probe(min(max(end, bracket.x - distance), bracket.x + distance))
            if len(bracket.samples) > _MOST_EXPANSIONS:  # the steps have fallen below rounding
                return
        if len(set(bracket.samples.values())) > 1:
            yield from narrow(bracket, _LINE_TOLERANCE, _LINE_TOLERANCE)

    yield from relay(search(), respond)
    return task.clip(x + bracket.x * move), bracket.value
