"""Filling in the variables that the user has left open in a point that is to be run."""

from dataclasses import replace
from functools import partial

import numpy as np

from cenote.engine.plan import Knowledge
from cenote.errors import InputError
from cenote.optimization.description import Description
from cenote.optimization.rounding import rounding
from cenote.optimization.run_plan import task_of
from cenote.optimization.wrapping import margins_for
from cenote.report.text import assignments
from cenote.solvers.common.sizes import first_window
from cenote.solvers.hybrid.side_episodes import completion
from cenote.solvers.protocol import FEASIBLE, Array, Task, violations
from cenote.solvers.wrappers.coordinates import in_coordinates, without_fixed
from cenote.solvers.wrappers.feasibility import Margins, feasible_near

_ROUNDING = 1e-12  # chosen: of a setting, as in 0.1 + 0.2 <= 0.3


def completed(job: Description, knowledge: Knowledge, points: Array, seed: int) -> Array:
    """With a value in place of each NaN. Each point keeps away from those before it."""
    task, whole = task_of(job, knowledge, seed, 1), []
    for given in points:
        whole.append(x := _within_constraints(job, given, _proposed(job, task, given)))
        pending = x[None] if task.pending is None else np.vstack([task.pending, x])
        task = replace(task, pending=pending, seed=task.seed + 1)
    return np.array(whole)


def _proposed(job: Description, task: Task, given: Array) -> Array:
    space, is_given = job.problem.space, ~np.isnan(given)
    if (is_given | ~space.is_free).all():
        return np.where(is_given, given, space.lower)
    best = task.known and space.nearest(task.known[0][task.known[1].values.argmin()])
    first = first_window(replace(task, start=best)).centre if best is None else best
    task = first_window(replace(task, start=np.where(is_given, given, task.stepped(first))))
    solver = partial(without_fixed, partial(completion, is_given[task.width > 0]))
    solver = partial(in_coordinates, solver, coordinates=space.within(task.lower, task.upper))
    request = next(rounding(solver, task, job=job) if job.noisy else solver(task), None)
    assert task.start is not None
    return np.where(is_given, given, request.points[0]) if request else task.start


def _is_outside(kept: Margins, x: Array) -> bool:
    """By more than a rounding of the settings would explain."""
    values, equalities = kept(np.array([x, x * (1 + _ROUNDING), x * (1 - _ROUNDING)]))
    return bool((violations(values, equalities).min(axis=0) > FEASIBLE * equalities).any())


def _within_constraints(job: Description, given: Array, x: Array) -> Array:
    """The open variables meet the constraints that can be checked first, if they can."""
    space, is_given = job.problem.space, ~np.isnan(given)
    if free := margins_for(job, kept=False):
        task = first_window(replace(task_of(job, Knowledge([], [], None, {}), 0, 1), start=x))
        box = replace(task, lower=np.where(is_given, x, task.lower))
        with np.errstate(all="ignore"):
            moved = feasible_near(replace(box, upper=np.where(is_given, x, task.upper)), free, x)
        x = x if moved is None else moved
    if (kept := margins_for(job, kept=True)) and _is_outside(kept, x):
        named = [pair for pair, own in zip(space.params(x).items(), is_given, strict=True) if own]
        raise InputError(
            f"{assignments(named)} breaks the constraints, which this job never does, as it has "
            "keep_feasible. Choose other values, or amend the constraints."
        )
    return x
