"""An optimization's runs: where each starts, and the solver that it gets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cenote.engine.plan import Plan
from cenote.engine.run import answer_from
from cenote.engine.tally import Tally, sign_of
from cenote.errors import InputError
from cenote.jobs.methods import is_custom
from cenote.optimization.description import Description, require_constraints_honoured
from cenote.optimization.estimate import is_surely_below
from cenote.optimization.noisy import NoisySearch
from cenote.problems.constraints import Checkable, margins_of
from cenote.problems.problem import FormulaObjective, Prepared
from cenote.problems.programs import Program
from cenote.problems.space import Space
from cenote.problems.variables import MAX_MAGNITUDE
from cenote.solvers.cache import Cache
from cenote.solvers.compose import relay
from cenote.solvers.constrained.inside import Margins, feasible_near, staying_inside
from cenote.solvers.coordinates import in_coordinates, without_fixed
from cenote.solvers.gradient_check import checking_gradient
from cenote.solvers.protocol import Array, Findings, Search, Task
from cenote.solvers.sampling import latin_hypercube
from cenote.solvers.widening import first_window, widening
from cenote.store.record import WARM, Block, joined

_MOST_KNOWN = 8_000_000  # chosen: coordinates of earlier points that a solver is given


def plan_of(job: Description) -> Plan:
    space, given = job.problem.space, len(job.x0)
    random = np.random.default_rng([job.seed, 0, 0, 1])
    spread = _first_frame(job).at(latin_hypercube(job.starts - given, space.dimension, random))

    def search(run: int, known: Sequence[Block]) -> Search[Findings]:
        own = [block for block in known if block.run == run]
        start = spread[run - given] if job.starts > 1 and run >= given else job.problem.start
        # A run goes on from its own best point; a warm start's goes to the first free run.
        if best := Tally(job.sense, own or (known if run == given else ())).best:
            start = best.x
        elif run < given:
            start = job.x0[run]
        return _search(job, run, start, known)

    confirms = partial(is_surely_below, space, job.sense) if job.noisy else None
    is_exact = job.method.proves or (job.method.name == "auto" and job.problem.enclosure(1.0))
    inexact = None if is_exact or job.method.zeros else ~space.discrete
    box = space.lower, space.upper
    return Plan(job.starts, search, box, job.sense, confirms, inexact)


def _task(space: Space) -> Task:
    return Task(
        space.lower,
        space.upper,
        integers=space.discrete if space.discrete.any() else None,
        unordered=space.unordered if space.has_names else None,
        stepping=space.stepped if space.has_steps else None,
    )


def _first_frame(job: Description, start: Array | None = None) -> Space:
    """The space, with the bounds that it lacks taken from the start."""
    space, start = job.problem.space, job.x0[0] if start is None and len(job.x0) else start
    window = first_window(replace(_task(space), start=start))
    return space.within(window.lower, window.upper)


def _search(
    job: Description, run: int, start: Array | None, known: Sequence[Block]
) -> Search[Findings]:
    problem, sign = job.problem, sign_of(job.sense)
    frame = _first_frame(job, start)
    centre = frame.stepped(frame.at(np.full(frame.dimension, 0.5)))
    task = replace(
        _task(problem.space),
        start=start,
        has_residuals=problem.has_residuals,
        seed=int(np.random.SeedSequence([job.seed, run]).generate_state(1)[0]),
        has_gradient=problem.has_gradient,
        constrained=bool(problem.constraints),
        enclose=problem.enclosure(sign),
        enclose_constraints=problem.constraint_enclosures(),
        noisy=job.noisy,
        batch=job.batch,
    )
    if start is None and problem.space.is_open.any() and not job.method.uses_residuals(task):
        task = replace(task, start=centre)
    if job.method.start and (free := _margins(job, kept=False)):
        with np.errstate(all="ignore"):
            near = centre if start is None else task.stepped(start)
            lower, upper = np.clip([task.lower, task.upper], -MAX_MAGNITUDE, MAX_MAGNITUDE)
            box = replace(task, lower=lower, upper=upper)
            if (moved := feasible_near(box, free, near)) is not None and moved is not near:
                task = replace(task, start=moved)
    cache, known = Cache(), _within_memory(known, job.sense)
    if known:
        whole = joined(known)
        task = replace(task, known=(whole.points, answer_from(whole.outputs, sign)))
    if job.noisy:  # nothing is answered from memory, since a repeat is of use
        return NoisySearch(job, partial(_solve, job), task).run()
    for block in known:
        if not (problem.has_residuals and block.run == WARM):  # which holds only their sums
            cache.add(block.points, answer_from(block.outputs, sign))
    search = (
        _discovering(job, task, cache)
        if isinstance(problem.objective, Program)
        else _solve(job, task)
    )
    return relay(search, cache.recall) if known else search


def _within_memory(known: Sequence[Block], sense: str) -> list[Block]:
    """The latest of them, and the best."""
    kept, room = [], _MOST_KNOWN
    for block in reversed(known):
        count = min(len(block.points), room // block.points.shape[1])
        room -= count * block.points.shape[1]
        if count:
            kept.append(block.between(block.end - count, block.end).loaded())
        if count < len(block.points) and (best := Tally(sense, known).best):
            (own,) = (b for b in known if b.run == best.run and b.first <= best.place < b.end)
            kept.append(own.between(best.place, best.place + 1).loaded())
            break
    return kept[::-1]


def _checkable(job: Description) -> list[Checkable]:
    return [each for each in job.problem.constraints if isinstance(each, Checkable)]


def _kept(job: Description) -> list[Checkable]:
    return [each for each in _checkable(job) if job.keep_feasible or each.keep_feasible]


def _margins(job: Description, *, kept: bool) -> Margins | None:
    """The constraints that must never be left; or those, and all that cost nothing to check."""
    chosen = [each for each in _checkable(job) if each in _kept(job) or (each.is_free and not kept)]
    return partial(margins_of, chosen) if chosen else None


def _solve(job: Description, task: Task) -> Search[Findings]:
    in_box = partial(_solve_in_box, job)
    is_open = job.problem.space.is_open.any() and not job.method.uses_residuals(task)
    return widening(in_box, task) if is_open else in_box(task)


def _solve_in_box(job: Description, task: Task) -> Search[Findings]:
    if task.constrained:
        require_constraints_honoured(job.method, task.noisy)
    solver = job.solver(task)
    if not is_custom(job.method):
        solver = partial(without_fixed, solver)
    space = job.problem.space.within(task.lower, task.upper)
    is_formula = isinstance(job.problem.objective, FormulaObjective | Prepared)
    # A Lipschitz constant, and a line's intervals, are in the variables' own units.
    has_own_scales = job.method.proves or job.method.uses_residuals(task)
    if space.discrete.any() or not (space.is_plain or has_own_scales):
        solver = partial(in_coordinates, solver, space, proves=job.method.is_proving(task))
    is_exact = is_formula and job.problem.constraint_enclosures() is not None
    if task.has_gradient and not (is_exact or is_custom(job.method)):
        solver = partial(checking_gradient, solver)
    if (free := _margins(job, kept=False)) and (_kept(job) or not is_custom(job.method)):
        solver = partial(staying_inside, solver, _margins(job, kept=True), free)
    search = solver(task)
    if not hasattr(search, "send"):
        raise InputError(f"{job.method.name} must be a generator function: make it yield.")
    return search


def _discovering(job: Description, task: Task, cache: Cache) -> Search[Findings]:
    """Learn from a program's first values whether it gives constraints or a gradient."""
    search = _solve(job, task)
    answer: Any = None
    while answer is None or not np.isfinite(answer.values).any():
        try:
            request = search.send(answer)
        except StopIteration as stop:
            findings: Findings = stop.value
            return findings
        answer = yield request
        cache.add(request.points, answer)
    informed = replace(
        task,
        constrained=answer.constraints is not None,
        has_gradient=answer.gradients is not None,
    )
    return (yield from relay(_solve(job, informed), cache.recall))
