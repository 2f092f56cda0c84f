"""Making a problem from anything that `minimize` takes."""

from typing import Any

from cenote.errors import InputError, brief, suggest
from cenote.problems import catalogue
from cenote.problems.constraints import (
    listed,
    parse_constraint,
)
from cenote.problems.formula import variables_in
from cenote.problems.functions import Function
from cenote.problems.goals import Goal
from cenote.problems.output_formulas import OutputFormula, formula_of
from cenote.problems.problem import FormulaObjective, Manual, Objective, Prepared, Problem
from cenote.problems.programs import Command, Program
from cenote.problems.references import Reference, is_reference
from cenote.problems.residuals import Residuals
from cenote.problems.space import Space, parse_bounds


def build_problem(
    fun: Any,
    bounds: Any,
    *,
    constraints: Any,
    args: Any,
    jac: Any,
    vectorized: bool,
    folder: str | None,
    objective: Any,
    x0: Any,
    residuals: bool = False,
) -> Problem:
    """`objective` is as `with_goals` leaves it. Relative paths start at `folder`."""
    given = listed(constraints)
    entry = None
    if residuals and (objective is not None or (isinstance(fun, str) and not is_reference(fun))):
        raise InputError(
            "least squares takes a function or a program that gives residuals, and no formula. "
            'To fit a formula to data, use curve_fit("y = a*x + b", table) or `cenote fit`.'
        )
    if isinstance(fun, str) and not (isinstance(bounds, dict) and fun in bounds):
        entry = catalogue.find(fun)
    if entry:
        fun, jac, bounds = entry.objective, callable(entry.objective), entry.with_bounds(bounds)
        given = [*entry.constraints, *(each for each in given if each not in entry.constraints)]
    elif isinstance(fun, str) and is_reference(fun):
        fun = Reference(fun, folder)
    elif isinstance(fun, str) and bounds is None and x0 is None:
        raise InputError(_missing_bounds(fun))
    # Beside a formula of outputs, a constraint's names may be those of outputs too.
    naming = given if objective is None or isinstance(fun, str) else []
    whole = _sum_of(objective, bounds) if isinstance(fun, str) and objective and not entry else fun
    space = bounds if isinstance(bounds, Space) else _space_for(whole, bounds, naming, x0)
    source = _objective(fun, space, args, jac, vectorized, folder, residuals)
    has_outputs = isinstance(source, Function | Program | Manual)
    rules = [parse_constraint(each, space, has_outputs=has_outputs) for each in given]
    problem = Problem(space, source, rules, entry.name if entry else None, has_residuals=residuals)
    if objective is not None:
        _add_goals(problem, objective, has_outputs=has_outputs)
    if isinstance(source, Function):
        source.items = problem.items
    if isinstance(source, Program):
        compounds = [name for each in problem.output_formulas for name in each.compounds]
        source.needed, source.has_residuals = [*problem.needed_outputs, *compounds], residuals
    if entry and entry.start is not None and space.holds(entry.start):
        problem.start = entry.start
    return problem


def _sum_of(goals: list[Goal], bounds: Any) -> str:
    """A formula with the variables of all. Each is parsed first, so that an error quotes it."""
    known = [name for name in bounds if isinstance(name, str)] if isinstance(bounds, dict) else []
    for each in goals:
        variables_in(each.text, (), bounds.names if isinstance(bounds, Space) else known)
    return " + ".join(f"({each.text})" for each in goals)


def _add_goals(problem: Problem, objective: str | list[Goal], *, has_outputs: bool) -> None:
    problem.goals = [] if isinstance(objective, str) else objective
    texts = [objective] if isinstance(objective, str) else [each.text for each in objective]
    if problem.goals and has_outputs and problem.objective.has_gradient and not problem.name:
        raise InputError(
            "jac is the gradient of one number, but there are several objectives. Leave it out."
        )
    if problem.name or (has_outputs and problem.objective.has_gradient):
        raise InputError(
            f"objective is {brief(', '.join(texts))}, but must be a formula of the outputs of a "
            "program, or of a function or a job by hand that has no jac."
        )
    for text in () if has_outputs else texts:
        formula_of(text, problem.space)  # which refuses a name that has no bounds
    problem.formulas = [OutputFormula(text, problem.space) for text in texts]


def _objective(
    fun: Any,
    space: Space,
    args: Any,
    jac: Any,
    vectorized: bool,
    folder: str | None,
    residuals: bool,
) -> Objective:
    if isinstance(fun, Manual | Prepared | Function):
        return fun
    if callable(fun) or isinstance(fun, Reference):
        kind = Residuals if residuals else Function
        return kind(fun, space, args=args, jac=jac, vectorized=vectorized)
    if not isinstance(fun, str | Command):
        raise InputError(f"the objective is {brief(fun)}, but must be a function or a formula.")
    if callable(jac) or not (isinstance(args, tuple) and not args):
        raise InputError("args and jac go with a Python function, not a formula or a program.")
    return Program(fun, space, folder) if isinstance(fun, Command) else FormulaObjective(fun, space)


def _space_for(fun: Any, bounds: Any, constraints: list[Any], x0: Any) -> Space:
    formula = fun if isinstance(fun, str) else None
    texts = [each for each in constraints if isinstance(each, str)]
    if hasattr(bounds, "keys"):
        known = [name for name in bounds.keys() if isinstance(name, str)]  # noqa: SIM118
        names = variables_in(formula, texts, known) if formula and x0 is not None else ()
        return parse_bounds(bounds, names, x0)
    return parse_bounds(bounds, variables_in(formula, texts), x0)


def _missing_bounds(text: str) -> str:
    if text.endswith(".py"):
        return f"name the function in {brief(text)} after a colon, as in model.py:loss."
    if len(text) > 2 and text.replace("-", "").isalnum():
        names = [entry.name for entry in catalogue.entries()]
        return f"{brief(text)} has no bounds and is not in the catalogue. {suggest(text, names)}"
    name = [*variables_in(text, ()), "x"][0]
    return (
        f"the formula needs bounds for each variable: -b {name}=0:1 on the command line, "
        f"or {{'{name}': (0, 1)}} in Python. For no bounds, give a start: --x0 or x0=."
    )
