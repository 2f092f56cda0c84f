"""Shrinking a generous box to the part that can hold a formula's minimum, before its proof.

Boxes are cut evenly in asinh(x), so that each order of magnitude costs a step or two, and those
that are proven too high are dropped. This needs no evaluation.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cenote.solvers.branching.boxes import Boxes, split, whole_box
from cenote.solvers.branching.contraction import contracted
from cenote.solvers.common.archive import Archive
from cenote.solvers.common.compose import chained
from cenote.solvers.common.sizes import GENEROUS, REACH
from cenote.solvers.constrained.mixed_local_search import MixedLocalSearch
from cenote.solvers.handover import handing_over, is_side
from cenote.solvers.protocol import Array, Findings, Search, Solver, Task, integers_of
from cenote.solvers.wrappers.windows import in_windows

_MOST_STEPS = 400  # chosen: a limit of about a second
_AT_ONCE = 64  # chosen: boxes that are cut in one step
_MOST_BOXES = 3000  # chosen: a limit
_LEAST_FLOATS = 1e7  # chosen: in the margin around what is left, so that a descent has room
_KEY = "hull"  # of the handover


def within_hull(solver: Solver, task: Task, *, needs_intervals: bool) -> Search[Findings]:
    if (task.width <= GENEROUS).all():
        return (yield from solver(task))
    if _KEY in task.handover:
        hull = task.handover[_KEY]
    else:
        hull = {} if is_side(task) else (yield from _shrunk(task))
    task = replace(task, **hull)
    findings = yield from (solver(task) if needs_intervals else _in_windows(solver, task))
    return findings if findings.handover is None else handing_over(findings, **{_KEY: hull})


def _in_windows(solver: Solver, task: Task) -> Search[Findings]:
    """In the solver's box an integer's side ends between two values, which a window's would not."""
    return in_windows(solver, task, is_linear=~integers_of(task))


def _shrunk(task: Task) -> Search[dict[str, Any]]:
    """The task's new bounds and start, as plain data."""
    cutoff, start = math.inf, task.start
    if task.constrained:  # no centre is likely to meet an equality, so a descent sets the cutoff
        for guess in (task.start, task.clip(np.ones(task.dimension))):
            search = chained(partial(_in_windows, _descent), replace(task, start=guess, known=None))
            for minimum in (yield from search).minima:
                if minimum.value + minimum.tolerance < cutoff:
                    cutoff, start = minimum.value + minimum.tolerance, minimum.x
    lower, upper = _hull(task, cutoff)
    margin = np.ceil(np.maximum(1.0, _LEAST_FLOATS * np.spacing(np.maximum(-lower, upper))))
    margin += 0.0 if task.integers is None else 0.5 * task.integers
    is_wide = task.width > GENEROUS
    lower, upper = np.where(
        is_wide, task.clip(np.array([lower - margin, upper + margin])), [task.lower, task.upper]
    )
    inside = None if start is None else np.clip(start, lower, upper).tolist()
    return {"lower": lower.tolist(), "upper": upper.tolist(), "start": inside}


def _descent(task: Task) -> Search[Findings]:
    local = MixedLocalSearch(Archive(task, patience=0))
    yield from local.first_minimum()
    return local.archive.findings()


def _hull(task: Task, cutoff: float) -> tuple[Array, Array]:
    """The corners of a box that holds every global minimum."""
    lower, upper = whole_box(task)
    boxes = contracted(
        task, lower, upper, np.zeros((1, len(task.enclose_constraints or ()))), None, cutoff
    )
    for _ in range(_MOST_STEPS):
        cutoff = min(cutoff, boxes.middle.min())
        boxes = boxes.where((boxes.lower_bound <= cutoff) & (boxes.lower_bound < math.inf))
        if not len(boxes.lower):
            break
        lower, upper = boxes.lower.min(axis=0)[None], boxes.upper.max(axis=0)[None]
        sizes = np.maximum(-boxes.lower, boxes.upper)
        # A side is cut until it is short beside its own place, and beside all that is left.
        sides = boxes.upper - boxes.lower
        least = np.maximum(1.0, _LEAST_FLOATS * np.spacing(sizes))
        coarseness = np.where(
            sides > least, sides / np.minimum(np.maximum(sizes, 1), upper - lower), 0.0
        )
        rows = np.argsort(-coarseness.max(axis=1), kind="stable")[:_AT_ONCE]
        rows = rows[coarseness[rows].any(axis=1)]
        if (upper - lower <= 2 * REACH).all() or not len(rows) or len(sides) > _MOST_BOXES:
            break
        cut = boxes._replace(axis=coarseness.argmax(axis=1)).where(rows)
        inherited = np.tile(cut.multipliers, (3, 1))
        parts = contracted(task, *split(task, cut, *_thirds(cut)), inherited, None, cutoff)
        boxes = boxes.replacing(rows, parts)
    return lower[0], upper[0]


def _thirds(boxes: Boxes) -> list[Array]:
    low, high = np.arcsinh(boxes.lower), np.arcsinh(boxes.upper)
    return [
        np.clip(
            np.where(
                high - low > 1,
                np.sinh(low + share * (high - low)),
                boxes.lower + share * (boxes.upper - boxes.lower),
            ),
            boxes.lower,
            boxes.upper,
        )
        for share in (1 / 3, 2 / 3)
    ]
