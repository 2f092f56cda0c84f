"""An optimization job: what is searched and how, and the solver that each run gets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cenote.engine.run import answer_from
from cenote.engine.session import Plan
from cenote.engine.tally import Tally, sign_of
from cenote.errors import InputError, brief
from cenote.jobs import checks
from cenote.jobs.methods import (
    check_needs,
    checked_options,
    find_method,
    is_custom,
    refusal_of_constraints,
)
from cenote.problems.fingerprint import describe_code, digest
from cenote.problems.problem import Problem
from cenote.problems.programs import Program
from cenote.solvers.compose import relay
from cenote.solvers.coordinates import in_coordinates, without_fixed
from cenote.solvers.memory import Memory
from cenote.solvers.protocol import Array, Findings, Search, Solver, Task
from cenote.solvers.registry import METHODS, Method
from cenote.solvers.sampling import latin_hypercube
from cenote.store.record import Block

MAX_STARTS = 10_000
SENSES = {"minimize": "min", "maximize": "max", "roots": "roots"}


@dataclass(frozen=True, eq=False)
class Optimization:
    problem: Problem
    sense: str  # "min", "max" or "roots"
    method: Method
    options: dict[str, Any]
    given_starts: Array  # (k, n); the first k runs begin here
    runs: int
    seed: int

    def describe(self) -> dict[str, Any]:
        custom = is_custom(self.method)
        return {
            "kind": "optimization",
            "sense": self.sense,
            **self.problem.describe(),
            "method": self.method.name,
            "solver": describe_code(self.method.solve) if custom else None,
            "options": {"digest": digest(self.options)} if custom else self.options,
            "x0": self.given_starts.tolist(),
            "starts": self.runs,
            "seed": self.seed,
        }

    def plan(self) -> Plan:
        space = self.problem.space
        return Plan(self.runs, self._search, lambda _: (space.lower, space.upper), self.sense)

    @cached_property
    def _spread_starts(self) -> Array:
        space = self.problem.space
        random = np.random.default_rng([self.seed, 0, 0, 1])
        count = self.runs - len(self.given_starts)
        return space.at(latin_hypercube(count, space.dimension, random))

    def _start_of(self, run: int, known: Sequence[Block]) -> Array | None:
        given = len(self.given_starts)
        own = [block for block in known if block.run == run]
        # A run goes on from its own best point; a warm start's goes to the first free run.
        if best := Tally(self.sense, own or (known if run == given else ())).best:
            return best.x
        if run < given:
            return np.array(self.given_starts[run])
        return self._spread_starts[run - given] if self.runs > 1 else self.problem.start

    def _search(self, run: int, known: Sequence[Block]) -> Search[Findings]:
        problem, sign = self.problem, sign_of(self.sense)
        integers = problem.space.discrete
        task = Task(
            problem.space.lower,
            problem.space.upper,
            start=self._start_of(run, known),
            seed=int(np.random.SeedSequence([self.seed, run]).generate_state(1)[0]),
            has_gradient=problem.has_gradient,
            constrained=bool(problem.constraints),
            integers=integers if integers.any() else None,
            enclose=problem.enclosure(sign),
        )
        memory = Memory()
        for block in known:
            memory.add(block.points, answer_from(block.outputs, sign))
        search = (
            self._discovering(task, memory)
            if isinstance(problem.objective, Program)
            else self._solve(task)
        )
        return relay(search, memory.recall) if known else search

    def _solve(self, task: Task) -> Search[Findings]:
        if task.constrained and not self.method.constraints:
            raise InputError(refusal_of_constraints(self.method))
        solver: Solver = self.method.solver(self.options, task.constrained)
        if not is_custom(self.method):
            solver = partial(without_fixed, solver)
        if not (self.problem.space.is_plain or self.method.proves):
            solver = partial(in_coordinates, solver, self.problem.space)
        search = solver(task)
        if not hasattr(search, "send"):
            raise InputError(f"{self.method.name} must be a generator function: make it yield.")
        return search

    def _discovering(self, task: Task, memory: Memory) -> Search[Findings]:
        """Learn from a program's first values whether it gives constraints or a gradient."""
        search = self._solve(task)
        answer: Any = None
        while answer is None or not np.isfinite(answer.values).any():
            try:
                request = search.send(answer)
            except StopIteration as stop:
                findings: Findings = stop.value
                return findings
            answer = yield request
            memory.add(request.points, answer)
        informed = replace(
            task,
            constrained=answer.constraints is not None,
            has_gradient=answer.gradients is not None,
        )
        return (yield from relay(self._solve(informed), memory.recall))


def build_optimization(
    problem: Problem,
    sense: str,
    *,
    method: Any = None,
    options: Any = None,
    x0: Any = None,
    starts: Any = None,
    seed: Any = 0,
) -> Optimization:
    default_method = "roots" if sense == "roots" else "auto"
    chosen = find_method(default_method if method is None else method)
    if chosen.zeros != (sense == "roots"):
        raise InputError("roots is not a way to optimize: call roots itself, to find zeros.")
    checked = checked_options(chosen, options)
    check_needs(chosen, problem, checked)
    if starts is not None and np.ndim(np.array(starts, dtype=object)) > 0:
        raise InputError(f"starts is {brief(starts)}, but must be a count. Give points as x0.")
    space = problem.space
    given = np.empty((0, space.dimension)) if x0 is None else space.points_from(x0, "x0")
    default = len(given) or chosen.default_runs(space.dimension)
    runs = checks.whole("starts", default if starts is None else starts, 1, MAX_STARTS)
    if runs < len(given):
        raise InputError(f"starts is {runs}, but x0 has {len(given)} points. Leave starts out.")
    if not chosen.start and (runs > 1 or len(given)):
        able = ", ".join(name for name, each in METHODS.items() if each.start)
        raise InputError(
            f"{chosen.name} takes no starting point, so leave out x0 and starts. These do: {able}."
        )
    seed = checks.whole("seed", seed, 0)
    return Optimization(problem, sense, chosen, checked, given, runs, seed)
