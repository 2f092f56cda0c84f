"""A variable's typical size, for where the box does not give one.

A side of the box is the unit of most steps. But a side may be open, or generous: so much longer
than the variable's size, as with bounds of +-1e20, that it only means "anywhere".
"""

from dataclasses import replace

import numpy as np

from cenote.solvers.protocol import Array, Task

GENEROUS = 1e4  # chosen: times a variable's size; differences over 1e-8 of such a side lose digits
REACH = 10.0  # chosen: times that size, each way, is searched in place of such a side
FIRST_RADIUS = 2.5  # chosen: of the first window where a bound is missing, in sizes


def sizes_at(x: Array | float, least: Array | float = 1.0) -> Array:
    """The typical sizes near a point: its magnitudes, but no less than `least`."""
    return np.asarray(np.maximum(np.abs(x), least))


def least_sizes(start: Array, at_zero: float = 1.0) -> Array:
    """Those that a start shows. A variable that starts at zero shows none."""
    return np.where(start != 0, np.abs(start), at_zero)


def unit_of(start: Array | None) -> float:
    """1, unless the start shows that all variables are smaller."""
    return 1.0 if start is None else min(1.0, float(np.abs(start).max()) or 1.0)


def sides_at(width: Array, x: Array) -> Array:
    """The lengths by which points near `x` are told apart."""
    return np.where(width > GENEROUS * (sizes := sizes_at(x)), 2 * REACH * sizes, width)


def first_window(task: Task) -> Task:
    """The task with its open sides closed around the start, or near the origin."""
    x = task.clip(np.zeros(task.dimension)) if task.start is None else task.start
    sizes = sizes_at(x) if task.start is None else least_sizes(x, unit_of(x))
    return within(task, corners_around(task, x, FIRST_RADIUS * sizes, np.isinf(task.width)))


def corners_around(task: Task, x: Array, radii: Array, is_narrowed: Array) -> Array:
    """The lower and upper corner of a window. The other variables keep their bounds."""
    ends = task.clip(task.stepped(x + np.outer([-1, 1], radii), np.array([[-1.0], [1.0]])))
    return np.where(is_narrowed, ends, [task.lower, task.upper])


def within(task: Task, corners: Array) -> Task:
    """A window proves nothing, so it has no interval arithmetic."""
    lower, upper = corners
    return replace(
        task, lower=lower, upper=upper, is_window=True, enclose=None, enclose_constraints=None
    )
