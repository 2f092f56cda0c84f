"""Grid search, then grids of 3^n points and half the mesh around the best (Bures Ramirez 1968)."""

import itertools
import math

import numpy as np

from cenote.solvers.cache import Cache
from cenote.solvers.protocol import Array, Findings, Request, Search, Task

# Chosen, not tuned.
_POINTS, _MOST_PER_VARIABLE = 5000, 101  # by default: a second or so of a cheap function
_ZOOMS, _MOST_ZOOMED_VARIABLES = 24, 6  # which gain seven digits; a zoom costs 3^n evaluations
_CHUNK, _PATIENCE = 4096, 1_000_000  # points in a request; evaluations without a budget


def grid(task: Task, *, points: int | None = None, zooms: int | None = None) -> Search[Findings]:
    """Try every combination of `points` values of each variable, then halve the mesh."""
    count = points or max(2, min(_MOST_PER_VARIABLE, int(_POINTS ** (1 / task.dimension))))
    if zooms is None:
        zooms = _ZOOMS if points is None and task.dimension <= _MOST_ZOOMED_VARIABLES else 0
    best, lowest, asked = task.lower, math.inf, 0
    cache = Cache()

    def sweep(ticks: Array, remembered: bool) -> Search[None]:
        nonlocal best, lowest, asked
        nodes = itertools.product(*(np.unique(column).tolist() for column in ticks.T))
        while chunk := list(itertools.islice(nodes, _CHUNK)):
            enough = (
                "the grid is too large to finish without a budget" if asked >= _PATIENCE else None
            )
            request = Request(np.array(chunk), enough=enough)
            answer = (yield from cache.respond(request)) if remembered else (yield request)
            asked += len(chunk)
            if answer.values.min() < lowest:
                best, lowest = request.points[answer.values.argmin()], float(answer.values.min())

    yield from sweep(np.linspace(task.lower, task.upper, count), remembered=False)
    mesh = task.width / (count - 1)
    for _ in range(zooms if lowest < math.inf else 0):
        mesh = mesh / 2
        yield from sweep(task.clip(best + np.outer([-1, 0, 1], mesh)), remembered=True)
    zoomed = f", and {zooms} finer ones around its best," if zooms else ""
    return Findings(message=f"the grid of {count} values of each variable{zoomed} is searched")
