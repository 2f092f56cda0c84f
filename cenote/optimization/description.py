"""Every option of an optimization, each with its check and its stored form."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from cenote.checks import as_path, as_path_or_table, flag, one_of, whole
from cenote.engine.limits import Limits
from cenote.errors import InputError, brief
from cenote.jobs.job import Job
from cenote.jobs.method_options import checked_options, find_method
from cenote.jobs.seeds import checked_seed
from cenote.optimization.candidates import Candidates, read_candidates
from cenote.optimization.restrictions import Restrictions
from cenote.optimization.result import Result
from cenote.options import Options, group, option
from cenote.problems.allowed import Allowed, allowed_from
from cenote.problems.building import build_problem
from cenote.problems.constraints import OutputConstraint
from cenote.problems.functions import Function
from cenote.problems.goals import with_goals
from cenote.problems.points import points_from
from cenote.problems.problem import Manual, Problem
from cenote.problems.programs import Program
from cenote.problems.space import Space
from cenote.solvers.models.model_methods import MOST_VARIABLES
from cenote.solvers.protocol import Array, Solver
from cenote.solvers.registry import METHODS, Method
from cenote.store.reader import begins_as_job
from cenote.tables.hints import FileHints

MAX_STARTS, MAX_BATCH = 10_000, 1024
SENSES = {"minimize": "min", "maximize": "max", "roots": "roots"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Statement(Options):
    """The problem as it was given. `build_problem` checks these together."""

    fun: Any = option(None, in_toml=False)
    objective: Any = option(None)
    bounds: Any = option(None)
    x0: Any = option(None)  # it may name variables that have no bounds
    constraints: Any = option(())
    args: Any = option((), in_toml=False)
    jac: Any = option(None, in_toml=False)
    vectorized: bool = option(False, in_toml=False)
    folder: str | None = option(None, in_toml=False)  # where relative paths start


def _candidates(name: str, given: Any, *, warm_start: Any, hints: FileHints) -> Candidates | None:
    if given is None or isinstance(given, Candidates):
        return given
    is_rows = isinstance(given, list) and all(isinstance(each, Mapping) for each in given)
    if not (is_rows or hasattr(given, "keys") or isinstance(given, str | os.PathLike)):
        raise InputError(
            f"{name} is {brief(given)}, but must have named columns: a file, a DataFrame, or a "
            "mapping such as {'length': [...], 'width': [...]}."
        )
    table = given if is_rows or hasattr(given, "keys") else as_path(name, given)
    if hints.stated and isinstance(table, Path) and _takes_hints(warm_start):
        raise InputError(
            f"{hints.stated[0]} could be meant for the candidates or for the warm start. Save both "
            "as plain tables that need no such flag, or give the warm start as a job."
        )
    return read_candidates(table, hints)


def _takes_hints(warm_start: Any) -> bool:
    if not isinstance(warm_start, Path):
        return False
    return warm_start.suffix.lower() != ".json" and not begins_as_job(warm_start)


def checked_problem(
    _: str,
    __: None,
    *,
    statement: Statement,
    candidates: Candidates | None,
    limits: Limits,
    locally: bool,
    residuals: bool = False,
) -> Problem:
    if candidates:
        if not (statement.bounds is None or isinstance(statement.bounds, Space)):
            raise InputError(
                "the columns of the candidates are the variables, so leave out the bounds. To "
                "leave some rows out, use allowed."
            )
        statement = replace(statement, bounds=candidates.space)
    if isinstance(statement.fun, Manual) and limits.max_time:
        raise InputError("a manual job has no clock. Limit it with max_evals in place of max_time.")
    if isinstance(statement.fun, Manual) and limits.asynchronous:
        raise InputError("a manual job has no workers. For more points, use `cenote ask --more N`.")
    problem = build_problem(**vars(statement), residuals=residuals)
    if problem.goals:
        _require_usable_with_several(problem, limits)
    problem.skips_errors = limits.on_error == "skip"
    if locally and isinstance(problem.objective, Program):
        problem.objective.require_executable()
    return problem


def _require_usable_with_several(problem: Problem, limits: Limits) -> None:
    if limits.target is not None:
        raise InputError(
            f"target is {limits.target:g}, but there are several objectives, and no one number "
            "says when their front is good enough. Leave it out, and set max_evals or max_time. "
            "To ask for a level of an objective, make that a constraint."
        )
    if (space := problem.space).is_open.any():
        raise InputError(
            f"{space.names[int(space.is_open.argmax())]} lacks a bound, but with several "
            "objectives the front may then have no end. Give it finite bounds."
        )


def _method(_: str, given: Any, *, sense: str, problem: Problem, limits: Limits) -> Method:
    method = find_method(("roots" if sense == "roots" else "auto") if given is None else given)
    if method.zeros != (sense == "roots"):
        raise InputError("roots is not a way to optimize: call roots itself, to find zeros.")
    if method.needs_residuals and not problem.has_residuals:
        raise InputError(f"{method.name} needs the residuals, not their sum. Use least_squares.")
    if problem.goals and not method.fronts:
        raise InputError(
            f"{method.name} optimizes one number, but there are {len(problem.goals)} objectives. "
            f"These methods can serve several: {methods_with('fronts')}."
        )
    if method.needs_fronts and not problem.goals:
        raise InputError(f"{method.name} needs several objectives. For one, use auto or cma-es.")
    space = problem.space
    # A root is a bare number, so there not even fixed variables may come along.
    count = space.dimension if method.zeros else int(space.is_free.sum())
    if method.one_variable and count > 1:
        advice = "" if method.zeros else " Use auto or direct."
        raise InputError(f"{method.name} works on one variable, but there are {count}.{advice}")
    if count > method.most_variables:
        raise InputError(
            f"{method.name} takes up to {method.most_variables:,} variables, but there are "
            f"{count:,}. Use auto."
        )
    if space.is_open.any() and not method.start:
        name = space.names[int(space.is_open.argmax())]
        raise InputError(
            f"{method.name} needs a box, but {name} lacks a bound. Give it finite bounds"
            + ("." if method.zeros else f", or use one of: {methods_with('start')}.")
        )
    if problem.constraints:
        require_constraints_honoured(method)
    is_mixed = bool(problem.constraints) or space.discrete.any()
    is_enclosed = problem.enclosure(1.0) and problem.constraint_enclosures() is not None
    if method.constraints == "formulas" and is_mixed and not is_enclosed:
        raise InputError(
            f"{method.name} cannot honour constraints or integers unless the objective and every "
            "constraint are formulas. Use auto."
        )
    if space.discrete.any() and not method.integers:
        able = methods_with("integers")
        raise InputError(
            f"{method.name} cannot search integer variables, steps or choices. These can: {able}."
        )
    if limits.asynchronous and not method.side_rule:
        raise InputError(
            f"{method.name} cannot choose a point while others are pending, so it cannot be "
            f"asynchronous. These can: {methods_with('side_rule')}."
        )
    return method


def methods_with(ability: str) -> str:
    able = (each for each in METHODS.values() if ability == "fronts" or not each.needs_fronts)
    return ", ".join(each.name for each in able if getattr(each, ability))


def require_constraints_honoured(method: Method, noisy: bool = False) -> None:
    if noisy and method.constraints == "wrapped":
        raise InputError(f"{method.name} cannot honour constraints on noisy values. Use auto.")
    if not method.constraints:
        raise InputError(
            f"{method.name} cannot honour constraints. Use auto or augmented-lagrangian."
        )


def _options(_: str, given: Any, *, method: Method, problem: Problem) -> dict[str, Any]:
    options = checked_options(method, given)
    if method.needs_slopes and not (problem.enclosure(1.0) or "lipschitz" in options):
        raise InputError(
            f"{method.name} needs a formula (with no gamma, lgamma, atan2 or voigt), or a "
            "Lipschitz constant: give the option lipschitz, a bound on the length of the gradient."
        )
    if "lipschitz" in options and (problem.constraints or problem.space.discrete.any()):
        raise InputError(
            "with constraints or integers, a proof is by intervals. Leave out lipschitz."
        )
    return options


def _x0(name: str, given: Any, *, problem: Problem) -> Array:
    space = problem.space
    return np.empty((0, space.dimension)) if given is None else points_from(space, given, name)


def _starts(name: str, given: Any, *, method: Method, problem: Problem, x0: Array) -> int:
    if np.ndim(np.array(given, dtype=object)) > 0:
        raise InputError(f"starts is {brief(given)}, but must be a count. Give points as x0.")
    default = len(x0) or method.default_runs(problem.space.dimension)
    runs = whole(name, default if given is None else given, 1, MAX_STARTS)
    if runs < len(x0):
        raise InputError(f"starts is {runs}, but x0 has {len(x0)} points. Leave starts out.")
    if not method.start and (runs > 1 or len(x0)):
        able = methods_with("start")
        raise InputError(
            f"{method.name} takes no starting point, so leave out x0 and starts. These do: {able}."
        )
    return runs


def _noisy(name: str, given: Any, *, method: Method, problem: Problem) -> bool:
    if not flag(name, given):
        return False
    if not method.noise:
        able = methods_with("noise")
        raise InputError(f"{method.name} needs exact values. With noise, use one of: {able}.")
    if method.name == "auto" and (count := problem.space.dimension) > MOST_VARIABLES:
        raise InputError(
            f"with noise, auto takes up to {MOST_VARIABLES} variables, but there are {count:,}. "
            "Use cma-es."
        )
    if problem.constraints:
        require_constraints_honoured(method, noisy=True)
    return True


def _keep_feasible(name: str, given: Any, *, problem: Problem) -> bool:
    checkable = [each for each in problem.constraints if not isinstance(each, OutputConstraint)]
    if flag(name, given) and not checkable:
        raise InputError("keep_feasible needs constraints that can be checked first. Give some.")
    for each in checkable if given else ():
        if each.has_equality and (problem.has_residuals or not each.linear):
            rule = "in least squares" if problem.has_residuals else "that is not linear"
            raise InputError(
                f"keep_feasible cannot keep an equality {rule}, since rounding would break it. "
                "Solve it for one variable, or write it as a narrow range."
            )
    return bool(given)


def _allowed(_: str, given: Any, *, problem: Problem) -> Allowed | None:
    return None if given is None else allowed_from(given, problem.space)


def _restrictions(
    _: str,
    __: None,
    *,
    problem: Problem,
    method: Method,
    x0: Array,
    starts: int,
    keep_feasible: bool,
    allowed: Allowed | None,
    candidates: Candidates | None,
) -> Restrictions:
    start = x0[0] if len(x0) else None
    restrictions = Restrictions(problem, method, start, keep_feasible, allowed, candidates)
    restrictions.require_possible()
    if candidates and starts > 1:
        raise InputError(
            "several runs would take the same rows of the candidates. Leave out starts, and give "
            "one point as x0 at most."
        )
    for x in x0:
        restrictions.require_admitted(x, "x0")
    return restrictions


def _prune(name: str, given: Any, *, method: Method, problem: Problem) -> bool:
    if not flag(name, given):
        return False
    objective = problem.objective
    has_steps = isinstance(objective, Function | Program) and not (
        problem.name or problem.has_residuals
    )
    if not has_steps or objective.vectorized or objective.has_gradient:
        raise InputError(
            "prune needs a generator that yields its value after each step, or a program that "
            "prints it; with no jac, and not vectorized. Leave it out."
        )
    if problem.goals:
        raise InputError(
            "prune compares one number, but there are several objectives. Make the others "
            "constraints, or start a job without prune, which may take a pruned job as its warm "
            "start."
        )
    if not method.prunes:
        raise InputError(
            f"{method.name} needs every final value. These can prune: {methods_with('prunes')}."
        )
    if (count := problem.space.dimension) > MOST_VARIABLES:
        raise InputError(f"prune takes up to {MOST_VARIABLES} variables, but there are {count:,}.")
    return True


def _batch(name: str, given: Any, *, method: Method) -> int:
    if (batch := whole(name, given, 1, MAX_BATCH)) > 1 and not method.batches:
        raise InputError(
            f"{method.name} chooses how many points to ask for at once, so leave out batch. "
            f"These take it: {methods_with('batches')}."
        )
    return batch


def _callback(name: str, given: Any) -> Any:
    if not callable(given):
        raise InputError(f"{name} is {brief(given)}, but must be a function of a Result.")
    return given


@dataclass(frozen=True, eq=False, kw_only=True)
class Description(Job):
    limits: Limits = group(Limits, stored=False)  # each launch stores its own
    sense: str = option("min", partial(one_of, choices=SENSES.values()), in_toml=False)
    # The sense of an objective that states none, if the first objective has the other.
    default_sense: str | None = option(None, in_toml=False)
    locally: bool = option(True, stored=False, in_toml=False)  # its program runs on this machine
    warm_start: Any = option(
        None, as_path_or_table, stored=False, is_path=True
    )  # a path, a table or a Result
    hints: FileHints = group(FileHints, stored=False)  # on reading that file, or the candidates
    candidates: Candidates | None = option(
        None, _candidates, stored=lambda table: table and table.stored(), is_path=True
    )
    statement: Statement = group(Statement, stored=False)
    problem: Problem = option(None, checked_problem, stored=False, in_toml=False)  # see `describe`
    method: Method = option(None, _method, stored=lambda method: method.name)
    options: dict[str, Any] = option(None, _options)
    x0: Array = option(None, _x0, stored=np.ndarray.tolist)  # (k, n); the first k runs begin here
    starts: int = option(None, _starts)
    noisy: bool = option(False, _noisy)
    keep_feasible: bool = option(False, _keep_feasible)
    allowed: Allowed | None = option(None, _allowed, stored=lambda rule: rule and rule.describe())
    restrictions: Restrictions = option(None, _restrictions, stored=False, in_toml=False)
    prune: bool = option(False, _prune)
    batch: int = option(1, _batch)
    seed: int = option(0, checked_seed)
    accept_changes: bool = option(False, flag, stored=False)
    retry_failed: bool = option(False, flag, stored=False)
    # Set where a resume amends the job: the value that each new variable has had so far.
    was: Mapping[str, Any] | None = option(None, stored=False, in_toml=False)
    callback: Callable[[Result], Any] | None = option(None, _callback, stored=False, in_toml=False)

    @classmethod
    def checked(cls, **given: Any) -> Self:
        return super().checked(**with_goals(given))

    @property
    def is_by_hand(self) -> bool:
        return isinstance(self.problem.objective, Manual)

    def solver(self) -> Solver:
        return self.method.solver(self.options)
