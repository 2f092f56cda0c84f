"""The wrappers around a job's solver, in their order. Each is `wrapper(solver, task)`."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from cenote.errors import InputError
from cenote.jobs.method_options import is_custom
from cenote.optimization.description import Description, require_constraints_honoured
from cenote.optimization.rounding import rounding
from cenote.problems.constraints import Checkable, limits_in, margins_of
from cenote.problems.problem import FormulaObjective, Prepared
from cenote.problems.programs import Program
from cenote.problems.regions.listed import ListedRegion
from cenote.solvers.common.compose import in_requests_of
from cenote.solvers.constrained.lagrangian import under_constraints
from cenote.solvers.handover import is_side
from cenote.solvers.hybrid.side_episodes import side_episode
from cenote.solvers.protocol import Findings, Reason, Search, Solver, Task, is_listed
from cenote.solvers.wrappers.coordinates import as_written, in_coordinates, without_fixed
from cenote.solvers.wrappers.feasibility import NO_POINT_INSIDE, Margins, staying_inside
from cenote.solvers.wrappers.gradient_check import checking_gradient
from cenote.solvers.wrappers.interval_hull import within_hull
from cenote.solvers.wrappers.regions import among_rows, within_rules
from cenote.solvers.wrappers.units import Units, in_units
from cenote.solvers.wrappers.windows import in_windows

Wrapper = Callable[[Solver, Task], Search[Findings]]


def wrapped(job: Description, task: Task) -> Search[Findings]:
    """One episode of the job's method."""
    if task.constrained:
        require_constraints_honoured(job.method, task.noisy)
    if job.restrictions.is_empty:
        return _nothing()
    solver = job.solver()
    for wrapper in reversed(list(_wrappers(job, task))):
        solver = partial(wrapper, solver)
    return solver(task)


def _nothing() -> Search[Findings]:
    yield from ()
    return Findings(reason=Reason.STALLED, message=NO_POINT_INSIDE)


def _wrappers(job: Description, task: Task) -> Iterator[Wrapper]:
    """From the outermost, which sees the user's own variables, to the innermost."""
    method, problem, space = job.method, job.problem, job.problem.space
    is_ours, is_fit = not is_custom(method), method.uses_residuals(task)
    is_bounded = "lipschitz" in job.options  # in this box, and so in no other
    restrictions, is_strict = job.restrictions, job.restrictions.is_strict
    is_proving = method.is_proving(task) and not (space.is_open.any() or is_strict)
    scales_values = method.start and not task.has_residuals and task.objectives == 1
    limits = limits_in(job.description) if task.constrained else []
    units = Units(task, limits, values=scales_values) if is_ours else None
    if job.prune:  # a trial is compared only with those of earlier requests
        yield lambda solver, inner: in_requests_of(inner.batch, solver(inner))
    if units and (task.constrained or scales_values):
        yield partial(in_units, units=units)
    if isinstance(program := problem.objective, Program) and program.precision and not is_strict:
        yield partial(as_written, written=program.precision.written)
    if isinstance(restrictions.region, ListedRegion):
        yield partial(among_rows, rows=restrictions.region)
    elif task.noisy:
        yield partial(rounding, job=job)
    if is_strict and not is_listed(task):
        scaled = units.constraints if units else np.asarray
        yield partial(within_rules, restated=partial(restrictions.restated, scaled))
    if not is_fit and task.objectives == 1:  # a fit finds its own scales; a front has no centre
        may_shrink = not (method.keeps_box or is_bounded or is_proving or restrictions.stated)
        yield partial(in_windows, is_linear=space.is_linear & may_shrink)
    if (free := margins_for(job, kept=False)) and (is_ours or restrictions.kept) and not is_strict:
        yield partial(staying_inside, kept=margins_for(job, kept=True), free=free, units=units)
    is_formula = isinstance(problem.objective, FormulaObjective | Prepared)
    is_exact = is_formula and problem.constraint_enclosures() is not None
    if task.has_gradient and is_ours and not (is_exact or is_strict):
        yield checking_gradient
    # A Lipschitz constant, and a line's intervals, are in the variables' own units.
    if space.discrete.any() or not (space.is_plain or method.proves or is_fit):
        yield lambda solver, box: in_coordinates(
            solver, box, coordinates=space.within(box.lower, box.upper), proves=is_proving
        )
    if is_ours:
        yield without_fixed
    if is_proving and not is_bounded:
        yield partial(within_hull, needs_intervals=method.proves)
    if is_side(task):
        yield side_episode
    if task.constrained and method.constraints == "wrapped":
        yield under_constraints
    if not is_ours:
        yield partial(_require_generator, name=method.name)


def _require_generator(solver: Solver, task: Task, *, name: str) -> Search[Findings]:
    if not hasattr(search := solver(task), "send"):
        raise InputError(f"{name} must be a generator function: make it yield.")
    return search


def margins_for(job: Description, *, kept: bool) -> Margins | None:
    """The constraints that must never be left; or those, and all that cost nothing to check."""
    checkable = (each for each in job.problem.constraints if isinstance(each, Checkable))
    chosen = [e for e in checkable if e in job.restrictions.kept or (e.is_free and not kept)]
    return partial(margins_of, chosen) if chosen else None
