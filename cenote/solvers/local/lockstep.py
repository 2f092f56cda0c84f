"""Newton descents from several starts in lockstep, for a few variables and a very cheap objective.

There a request costs as much as hundreds of points, so each one carries a whole
finite-difference stencil at several step lengths for every start.
"""

import itertools
from functools import cache

import numpy as np

from cenote.solvers.protocol import Array, Findings, Request, Search, Task

# Fractions of each side. They crowd towards the lower bound, where smoothing weights matter most,
# and stay off the bounds, where one weight can switch another off.
_SCREEN = (0.005, 0.05, 0.13, 0.28, 0.5, 0.75, 0.98)
_FINE_SCREEN = tuple(np.linspace(0, 1, 21).tolist())
_COARSE_SCREEN = (0.0, 0.6, 1.0)  # for each variable after the third
_STARTS = 5
_LENGTHS = np.array([0.25, 1.0, 2.5])[:, None]
_DIFFERENCE = 2e-5
_ITERATIONS = 30


def lockstep(task: Task, *, thorough: bool = False) -> Search[Findings]:
    """Screen a lattice, and descend from its lowest dips.

    If the screen is rugged, or with `thorough`, the outcome must also beat a finer one.
    """
    best = np.inf
    for ticks in (_SCREEN, _FINE_SCREEN):
        nodes, shape = _lattice(ticks, task.dimension)
        values = (yield Request(task.at(nodes))).values
        dips = _dips(values, shape)
        if values.min() < best:
            best = yield from _descend(task, nodes[dips[:_STARTS]])
        if len(dips) <= _STARTS and not thorough:
            break
    return Findings()


@cache
def _lattice(ticks: tuple[float, ...], size: int) -> tuple[Array, tuple[int, ...]]:
    axes = [ticks if axis < 3 else _COARSE_SCREEN for axis in range(size)]
    return np.array(list(itertools.product(*axes))), tuple(map(len, axes))


def _dips(values: Array, shape: tuple[int, ...]) -> Array:
    """The nodes that no neighbour along an axis undercuts, lowest first, one for each value."""
    table = values.reshape(shape)
    lowest = table < np.inf
    for axis in range(len(shape)):
        before, after = (*[slice(None)] * axis, slice(-1)), (*[slice(None)] * axis, slice(1, None))
        lowest[before] &= table[before] <= table[after]
        lowest[after] &= table[after] <= table[before]
    nodes = np.flatnonzero(lowest)
    distinct: Array = nodes[np.unique(values[nodes], return_index=True)[1]]
    return distinct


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
    return _DIFFERENCE * offsets, weights.T


def _descend(task: Task, places: Array) -> Search[float]:
    size = task.dimension
    offsets, weights = _stencil(size)
    trials, values = places[:, None], np.full(len(places), np.inf)
    steps, best = 0 * places, np.inf
    for _ in range(_ITERATIONS):
        sides = np.where(trials < 0.5, 1.0, -1.0)
        points = trials[:, :, None] + sides[:, :, None] * offsets
        answer = yield Request(task.at(points.reshape(-1, size)))
        table = answer.values.reshape(points.shape[:3])
        pick = np.arange(len(table)), table[:, :, 0].argmin(axis=1)
        table, sides = table[pick], sides[pick]
        gained = table[:, 0] < values
        places = np.where(gained[:, None], trials[pick], places)
        values = np.minimum(table[:, 0], values)
        best = min(best, float(values.min()))

        derivatives = (table - table[:, :1]) @ weights
        derivatives[~np.isfinite(derivatives)] = 0.0
        gradients = derivatives[:, :size] * sides
        sides *= np.where(gradients > 0, places > 0, places < 1)  # zero where held by a bound
        hessians = derivatives[:, size:].reshape(-1, size, size) * sides[:, None] * sides[..., None]
        gradients *= sides * sides
        curvatures, axes = np.linalg.eigh(hessians)
        along = (gradients[:, None] @ axes)[:, 0]
        # No step along an axis of the Hessian is longer than a third of the box.
        along /= np.maximum(np.abs(curvatures), 3 * np.abs(along) + 1e-9 * values[:, None]) + 1e-300
        newton = -(axes @ along[..., None])[..., 0] * (sides * sides)
        steps = np.where(gained[:, None], newton, 0.05 * steps)

        expected = np.where(gained, -(gradients * steps).sum(axis=1), np.inf)
        going = (expected > 1e-9 * values) & (values - 30 * expected <= best)
        going &= np.abs(steps).max(axis=1) > 1e-5
        if not going.any():
            break
        places, values, steps = places[going], values[going], steps[going]
        trials = np.minimum(np.maximum(places[:, None] + _LENGTHS * steps[:, None], 0.0), 1.0)
    return best
