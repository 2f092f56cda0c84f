"""An optimization's runs: where each starts, and the solver that it gets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cenote.engine.run import answer_from
from cenote.engine.session import Plan
from cenote.engine.tally import Tally, sign_of
from cenote.errors import InputError
from cenote.jobs.methods import is_custom
from cenote.optimization.description import Description, require_constraints_honoured
from cenote.optimization.estimate import is_surely_below
from cenote.optimization.noisy import NoisySearch
from cenote.problems.constraints import Constraint, margins_of
from cenote.problems.problem import FormulaObjective
from cenote.problems.programs import Program
from cenote.solvers.cache import Cache
from cenote.solvers.compose import relay
from cenote.solvers.constrained.inside import Margins, feasible_near, staying_inside
from cenote.solvers.coordinates import in_coordinates, without_fixed
from cenote.solvers.gradient_check import checking_gradient
from cenote.solvers.protocol import Array, Findings, Search, Solver, Task
from cenote.solvers.sampling import latin_hypercube
from cenote.store.record import Block, joined


def plan_of(job: Description) -> Plan:
    space, given = job.problem.space, len(job.x0)
    random = np.random.default_rng([job.seed, 0, 0, 1])
    spread = space.at(latin_hypercube(job.starts - given, space.dimension, random))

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
    return Plan(job.starts, search, lambda _: (space.lower, space.upper), job.sense, confirms)


def _search(
    job: Description, run: int, start: Array | None, known: Sequence[Block]
) -> Search[Findings]:
    problem, sign = job.problem, sign_of(job.sense)
    integers = problem.space.discrete
    task = Task(
        problem.space.lower,
        problem.space.upper,
        start=start,
        seed=int(np.random.SeedSequence([job.seed, run]).generate_state(1)[0]),
        has_gradient=problem.has_gradient,
        constrained=bool(problem.constraints),
        integers=integers if integers.any() else None,
        enclose=problem.enclosure(sign),
        enclose_constraints=problem.constraint_enclosures(),
        noisy=job.noisy,
        batch=job.batch,
    )
    if job.method.start and (free := _margins(job, kept=False)):
        with np.errstate(all="ignore"):
            near = problem.space.at(np.full(task.dimension, 0.5)) if start is None else start
            near = np.where(integers, np.rint(near), near)
            if (moved := feasible_near(task, free, near)) is not None and moved is not near:
                task = replace(task, start=moved)
    cache = Cache()
    if known:
        whole = joined(known)
        task = replace(task, known=(whole.points, answer_from(whole.outputs, sign)))
    if job.noisy:  # nothing is answered from memory, since a repeat is of use
        return NoisySearch(job, partial(_solve, job), task).run()
    for block in known:
        cache.add(block.points, answer_from(block.outputs, sign))
    search = (
        _discovering(job, task, cache)
        if isinstance(problem.objective, Program)
        else _solve(job, task)
    )
    return relay(search, cache.recall) if known else search


def _kept(job: Description) -> list[Constraint]:
    return [each for each in job.problem.constraints if job.keep_feasible or each.keep_feasible]


def _margins(job: Description, *, kept: bool) -> Margins | None:
    """The constraints that must never be left; or those, and all that cost nothing to check."""
    chosen = [
        each
        for each in job.problem.constraints
        if each in _kept(job) or (each.is_free and not kept)
    ]
    return partial(margins_of, chosen) if chosen else None


def _solve(job: Description, task: Task) -> Search[Findings]:
    if task.constrained:
        require_constraints_honoured(job.method, task.noisy)
    solver: Solver = job.method.solver(job.options, task.constrained)
    if not is_custom(job.method):
        solver = partial(without_fixed, solver)
    space, is_formula = job.problem.space, isinstance(job.problem.objective, FormulaObjective)
    # A Lipschitz constant, and a line's intervals, are in the variables' own units.
    if space.discrete.any() or not (space.is_plain or job.method.proves):
        solver = partial(in_coordinates, solver, space, proves=job.method.is_proving(task))
    is_exact = is_formula and task.enclose_constraints is not None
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
