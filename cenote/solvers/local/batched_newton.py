"""Batched Newton descents, x - H^-1 g, on many small and very cheap problems at once.

There a request costs as much as hundreds of points, so each one carries a whole
finite-difference stencil, at several step lengths, for every start of every problem.
The task's first variable is the problem's number, and requests are sorted by it. No problem's
search depends on the others, not even by rounding.
"""

import itertools
from functools import cache

import numpy as np

from cenote.solvers.protocol import Array, Request, Search, Task

# All tuned by hand on the smoothing weights of the M3 and M1 series.
# Fractions of each side. They crowd towards the lower bound, where smoothing weights matter most,
# and stay off the bounds, where one weight can switch another off.
_SCREEN = (0.005, 0.05, 0.13, 0.28, 0.5, 0.75, 0.98)
_FINE_SCREEN = tuple(np.linspace(0, 1, 21).tolist())
_COARSE_SCREEN = (0.0, 0.6, 1.0)  # for each variable after the third
_STARTS = 5  # from one screen; more local minima than these make it rugged
_LENGTHS = np.array([0.25, 1.0, 2.5])[:, None]
_DIFFERENCE = 2e-5  # of a side; wide enough for second differences
_ITERATIONS = 30  # at most
_BACKTRACK = 0.05  # the part of a failed step that is tried next
_FTOL = 1e-10  # a descent ends at so small a relative gain
_XTOL = 1e-5  # or at so short a step
_GAIN_FACTOR = 30  # or if so many times its expected gain would not reach the best


def batched_newton(task: Task, *, thorough: bool = False) -> Search[None]:
    """Screen a lattice, and descend from its lowest local minima.

    If the screen is rugged, or with `thorough`, the outcome must also beat a finer one.
    """
    problems = np.arange(int(task.upper[0]) + 1)
    best = np.full(len(problems), np.inf)
    for ticks in (_SCREEN, _FINE_SCREEN):
        nodes, shape = _lattice(ticks, task.dimension - 1)
        values = yield from _ask(
            task, problems, np.broadcast_to(nodes, (len(problems), *nodes.shape))
        )
        minima = _local_minima(values, shape)
        starts = [
            (problem, node)
            for problem, row, found in zip(problems, values, minima, strict=True)
            if row.min() < best[problem]
            for node in found[:_STARTS]
        ]
        if starts:
            owners, picks = np.array(starts).T
            yield from _descend(task, owners, nodes[picks], best)
        problems = problems[[thorough or len(found) > _STARTS for found in minima]]
        if not len(problems):
            return


def _ask(task: Task, owners: Array, fractions: Array) -> Search[Array]:
    """The values at fractions of shape (owners, ..., variables)."""
    points = np.empty((task.dimension, len(owners), fractions[0].size // (task.dimension - 1)))
    points[0] = owners[:, None]
    for axis in range(1, task.dimension):
        places = task.lower[axis] + task.width[axis] * fractions[..., axis - 1]
        points[axis] = np.minimum(places, task.upper[axis]).reshape(len(owners), -1)
    answer = yield Request(points.reshape(task.dimension, -1).T)
    return answer.values.reshape(fractions.shape[:-1])


@cache
def _lattice(ticks: tuple[float, ...], size: int) -> tuple[Array, tuple[int, ...]]:
    axes = [ticks if axis < 3 else _COARSE_SCREEN for axis in range(size)]
    return np.array(list(itertools.product(*axes))), tuple(map(len, axes))


def _local_minima(values: Array, shape: tuple[int, ...]) -> list[Array]:
    """For each problem, the nodes that no neighbour undercuts: lowest first, one for each value."""
    table = values.reshape(-1, *shape)
    lowest = table < np.inf
    for axis in range(1, table.ndim):
        before, after = (*[slice(None)] * axis, slice(-1)), (*[slice(None)] * axis, slice(1, None))
        lowest[before] &= table[before] <= table[after]
        lowest[after] &= table[after] <= table[before]
    return [
        nodes[np.unique(row[nodes], return_index=True)[1]]
        for row, nodes in zip(values, map(np.flatnonzero, lowest), strict=True)
    ]


@cache
def _stencil(size: int) -> tuple[Array, Array]:
    """Offsets that determine a quadratic, and the map from their values to its derivatives."""
    rows, columns = np.triu_indices(size)
    axes = np.eye(size)
    offsets = np.vstack([np.zeros(size), axes, axes[rows] + axes[columns]])
    basis = np.eye(len(offsets))
    single, double = basis[1 : 1 + size] - basis[0], basis[1 + size :] - basis[0]
    second = np.empty((size, size, len(offsets)))
    second[rows, columns] = second[columns, rows] = double - single[rows] - single[columns]
    first = single - 0.5 * second[range(size), range(size)]
    weights = np.vstack([first / _DIFFERENCE, second.reshape(size * size, -1) / _DIFFERENCE**2])
    return _DIFFERENCE * offsets, weights


def _descend(task: Task, owners: Array, places: Array, best: Array) -> Search[None]:
    """Lower `best`, each problem's least value, by descents from its places."""
    size = task.dimension - 1
    offsets, weights = _stencil(size)
    trials, values, steps = places[:, None], np.full(len(places), np.inf), 0 * places
    for _ in range(_ITERATIONS):
        sides = np.where(trials < 0.5, 1.0, -1.0)
        table = yield from _ask(task, owners, trials[:, :, None] + sides[:, :, None] * offsets)
        pick = np.arange(len(table)), table[:, :, 0].argmin(axis=1)
        table, sides = table[pick], sides[pick]
        gained = table[:, 0] < values
        places = np.where(gained[:, None], trials[pick], places)
        values = np.minimum(table[:, 0], values)
        np.minimum.at(best, owners, values)

        # Not a matrix product, whose rounding could depend on the number of rows.
        derivatives = ((table - table[:, :1])[:, None] * weights).sum(axis=2)
        derivatives[~np.isfinite(derivatives)] = 0.0
        gradients = derivatives[:, :size] * sides
        free = np.where(gradients > 0, places > 0, places < 1)
        gradients, sides = gradients * free, sides * free
        hessians = derivatives[:, size:].reshape(-1, size, size) * sides[:, None] * sides[..., None]
        curvatures, axes = np.linalg.eigh(hessians)
        along = (gradients[..., None] * axes).sum(axis=1)
        # No step along an axis of the Hessian is longer than a third of the box.
        along /= np.maximum(np.abs(curvatures), 3 * np.abs(along) + 1e-9 * values[:, None]) + 1e-300
        steps = np.where(
            gained[:, None], -(axes * along[:, None]).sum(axis=2) * free, _BACKTRACK * steps
        )

        expected = np.where(gained, -(gradients * steps).sum(axis=1), np.inf)
        going = (expected > _FTOL * values) & (values - _GAIN_FACTOR * expected <= best[owners])
        going &= np.abs(steps).max(axis=1) > _XTOL
        if not going.any():
            return
        owners, places, values, steps = (each[going] for each in (owners, places, values, steps))
        trials = np.clip(places[:, None] + _LENGTHS * steps[:, None], 0.0, 1.0)
