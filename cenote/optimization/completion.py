"""Filling in the variables that the user has left open in a point that is to be run."""

from dataclasses import replace
from functools import partial

import numpy as np

from cenote.engine.plan import Knowledge
from cenote.errors import InputError
from cenote.optimization.description import Description
from cenote.optimization.rounding import Rounding, can_round
from cenote.optimization.run_plan import task_of
from cenote.optimization.wrapping import margins_for
from cenote.problems.regions.listed import ListedRegion
from cenote.report.text import assignments
from cenote.solvers.common.sizes import first_window
from cenote.solvers.hybrid.side_episodes import completion
from cenote.solvers.protocol import FEASIBLE, Array, Task, is_listed, violations
from cenote.solvers.wrappers.coordinates import in_coordinates, without_fixed
from cenote.solvers.wrappers.feasibility import Margins, feasible_near
from cenote.solvers.wrappers.regions import unused

_DRAWS = 256  # chosen: points of a region among which one with the given values is sought
_ROUNDING = 1e-12  # chosen: of a setting, as in 0.1 + 0.2 <= 0.3


def completed(job: Description, knowledge: Knowledge, points: Array, seed: int) -> Array:
    """With a value in place of each NaN. Each point keeps away from those before it."""
    task, whole = task_of(job, knowledge, seed, 1), []
    for given in points:
        if isinstance(rows := job.restrictions.region, ListedRegion):
            task = replace(task, region=unused(rows, task))
        x = _proposed(job, task, given)
        is_strict = job.restrictions.is_strict
        x = _within_region(job, task, given, x) if is_strict else _within_constraints(job, given, x)
        if job.noisy and can_round(job, task) and not is_listed(task):
            rounded = Rounding(job.problem, task, job.restrictions.region, is_given=False)
            x = rounded.shortened(x, is_held=~np.isnan(given))
        whole.append(x)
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
    request = next(solver(task), None)
    assert task.start is not None
    return np.where(is_given, given, request.points[0]) if request else task.start


def _within_region(job: Description, task: Task, given: Array, x: Array) -> Array:
    """A variable that is given must apply."""
    space, is_given, frame = job.problem.space, ~np.isnan(given), job.restrictions.frame
    assert task.region is not None
    box = np.where(is_given, given, [np.minimum(frame.lower, x), np.maximum(frame.upper, x)])
    nearest, is_found = task.region.nearest(x[None], *box)
    drawn = task.region.draw(_DRAWS, np.random.default_rng(task.seed), *box)
    points = np.vstack([nearest[is_found], drawn])
    for point in points[(space.applies(points) | ~is_given).all(axis=1)]:
        return np.asarray(point)
    is_used_up = is_listed(task) and not job.noisy
    raise InputError(
        f"no point that this job may run{', and has not run yet,' * is_used_up} has "
        f"{_stated(job, given)}. Choose other values."
    )


def _stated(job: Description, given: Array) -> str:
    pairs = zip(job.problem.space.variables, given.tolist(), strict=True)
    return assignments((each.name, each.label(at)) for each, at in pairs if at == at)


def _is_outside(kept: Margins, x: Array) -> bool:
    """By more than a rounding of the settings would explain."""
    values, equalities = kept(np.array([x, x * (1 + _ROUNDING), x * (1 - _ROUNDING)]))
    return bool((violations(values, equalities).min(axis=0) > FEASIBLE * equalities).any())


def _within_constraints(job: Description, given: Array, x: Array) -> Array:
    """The open variables meet the constraints that can be checked first, if they can."""
    is_given = ~np.isnan(given)
    if free := margins_for(job, kept=False):
        task = first_window(replace(task_of(job, Knowledge([], [], None, {}), 0, 1), start=x))
        box = replace(task, region=None, lower=np.where(is_given, x, task.lower))
        with np.errstate(all="ignore"):
            moved = feasible_near(replace(box, upper=np.where(is_given, x, task.upper)), free, x)
        x = x if moved is None else moved
    if (kept := margins_for(job, kept=True)) and _is_outside(kept, x):
        raise InputError(
            f"{_stated(job, given)} breaks the constraints, which this job never does. Choose "
            "other values, or amend the constraints."
        )
    return x
