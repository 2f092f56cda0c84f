"""Sizes that come from the problem, where the box or an added constant would mislead.

A side of the box is the unit of most steps. But a side that is far longer than the variable's own
size, as in bounds of +-1e20, is only a way of saying "anywhere". A variable's size is taken to be
its magnitude, or else 1.
"""

from dataclasses import replace

import numpy as np

from cenote.solvers.protocol import Array, Task

GENEROUS = 1e4  # chosen: times a variable's size; differences over 1e-8 of such a side lose digits
REACH = 10.0  # chosen: times that size, each way, is searched in place of such a side
FIRST_RADIUS = 2.5  # chosen: of the first window where a bound is missing, in sizes


def sides_at(width: Array, x: Array) -> Array:
    """The lengths by which points near `x` are told apart."""
    size = np.maximum(np.abs(x), 1.0)
    return np.where(width > GENEROUS * size, 2 * REACH * size, width)


def sizes_of(start: Array) -> Array:
    """A variable's size is its magnitude at the start. At zero it is 1, or the others' if less."""
    return np.where(start != 0, np.abs(start), min(1.0, float(np.abs(start).max()) or 1.0))


def first_window(task: Task) -> Task:
    """A finite box around the start, or near the origin."""
    if task.start is not None:
        return window_at(task, task.start, FIRST_RADIUS * sizes_of(task.start))
    near = task.clip(np.zeros(task.dimension))
    return window_at(task, near, FIRST_RADIUS * np.maximum(np.abs(near), 1.0))


def window_at(task: Task, x: Array, radii: Array) -> Task:
    is_open = np.isinf(task.width)
    ends = task.clip(task.stepped(x + np.outer([-1, 1], radii), np.array([[-1.0], [1.0]])))
    lower, upper = np.where(is_open, ends, [task.lower, task.upper])
    return replace(
        task, lower=lower, upper=upper, is_window=True, enclose=None, enclose_constraints=None
    )
