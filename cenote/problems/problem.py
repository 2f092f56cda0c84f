"""A problem: variables, an objective and constraints, evaluated together."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.problems import catalogue
from cenote.problems.constraints import (
    Constraint,
    FormulaConstraint,
    OutputConstraint,
    RangeConstraint,
    listed,
    parse_constraint,
)
from cenote.problems.formula import variables_in
from cenote.problems.functions import Function
from cenote.problems.output_formulas import VALUE, OutputFormula, Reduction, column_of, formula_of
from cenote.problems.programs import Command, Program
from cenote.problems.reachable_code import ReachableCode
from cenote.problems.references import Reference, is_reference
from cenote.problems.residuals import Residuals
from cenote.problems.return_values import EvaluationError
from cenote.problems.space import Space, parse_bounds
from cenote.solvers.protocol import Array, Enclose
from cenote.store.outputs import Outputs, failure


class FormulaObjective:
    vectorized = has_gradient = True

    def __init__(self, text: str, space: Space) -> None:
        self.formula = formula_of(text, space)

    def read(self, points: Array, gradients: bool) -> Outputs:
        values, slopes = self.formula.evaluate(points, gradients)
        return Outputs(values[:, 0], gradients=None if slopes is None else slopes[:, 0])

    def describe(self) -> dict[str, Any]:
        return {"kind": "formula", "formula": self.formula.text}


@dataclass(frozen=True)
class Manual:
    """An objective that somebody else evaluates."""

    has_gradient: bool = False
    vectorized = False

    def describe(self) -> dict[str, Any]:
        return {"kind": "manual", "jac": self.has_gradient}


class Prepared(ABC):
    """An objective that a kind of job makes for itself, from no code of the user's."""

    vectorized, has_gradient = False, True

    @abstractmethod
    def read(self, points: Array, gradients: bool) -> Outputs: ...

    @abstractmethod
    def describe(self) -> dict[str, Any]: ...


Objective = FormulaObjective | Function | Program | Manual | Prepared


@dataclass(eq=False)
class Problem:
    space: Space
    objective: Objective
    constraints: list[Constraint]
    name: str | None = None  # in the catalogue
    start: Array | None = None  # the catalogue's
    skips_errors: bool = False
    has_residuals: bool = False  # the value is the sum of their squares
    goal: OutputFormula | None = None  # the value, as a formula of the objective's outputs

    @property
    def has_gradient(self) -> bool:
        return all(part.has_gradient for part in (self.objective, *self.constraints))

    @property
    def is_async(self) -> bool:
        return isinstance(self.objective, Function) and self.objective.is_async

    def enclosure(self, sign: float) -> Enclose | None:
        if isinstance(self.objective, FormulaObjective):
            return partial(self.objective.formula.enclose, sign=sign)
        return None

    def constraint_enclosures(self) -> list[tuple[Enclose, bool]] | None:
        """None unless every constraint is a formula."""
        formulas = [each for each in self.constraints if isinstance(each, FormulaConstraint)]
        if len(formulas) < len(self.constraints):
            return None
        return [pair for each in formulas for pair in each.enclosures()]

    def plain(self) -> Callable[[Array], Any] | None:
        """A function from one point to all there is to know of it, where there is one."""
        if isinstance(self.objective, Function) and not (
            self.constraints or self.skips_errors or self.goal
        ):
            return self.objective.plain()
        return None

    def outputs_of(self, returned: Any, point: Array) -> Outputs:
        """From what `plain` has returned."""
        assert isinstance(self.objective, Function)
        return self.attempt(point, partial(self.objective.outputs, returned, point, False))

    def evaluate(self, points: Array, gradients: bool) -> Outputs:
        """At one point, or at many if the objective is vectorized."""
        assert isinstance(self.objective, FormulaObjective | Function | Prepared)
        return self.attempt(points, partial(self.objective.read, points, gradients))

    def attempt(self, points: Array, read: Callable[[], Outputs]) -> Outputs:
        try:
            return self.complete(points, read())
        except Exception as error:
            return self.excuse(error, len(points))

    def excuse(self, error: Exception, count: int = 1) -> Outputs:
        """Failed evaluations in place of an exception, if that is allowed."""
        if isinstance(error, EvaluationError):
            return failure(str(error), count)._replace(cause=error.cause)
        if self.skips_errors and not isinstance(error, InputError):
            return failure(traceback.format_exception_only(error)[0].strip()[:1000], count)
        raise error

    def complete(self, points: Array, own: Outputs) -> Outputs:
        """The objective's own outputs, with its value, and the constraints after any of its own.

        If one that is needed is missing, the evaluation fails and keeps the others.
        """
        if not (self.constraints or self.goal or own.lacks_value):
            return own
        try:
            own = self._with_reductions(points, own)
            valued = own._replace(values=self._values(points, own), lacks_value=False)
            return self._with_constraints(points, valued) if self.constraints else valued
        except EvaluationError as error:
            lost = failure(str(error), len(points))
            return lost._replace(named=own.named, names=own.names)

    @property
    def output_formulas(self) -> list[OutputFormula]:
        formulas = [each.formula for each in self.constraints if isinstance(each, OutputConstraint)]
        return [self.goal, *formulas] if self.goal else formulas

    @property
    def needed_outputs(self) -> list[str]:
        return [name for each in self.output_formulas for name in each.needs]

    @property
    def reductions(self) -> list[Reduction]:
        return [reduction for each in self.output_formulas for reduction in each.reductions]

    @property
    def _source(self) -> str:
        return self.objective.source if isinstance(self.objective, Program) else "its mapping"

    def _with_reductions(self, points: Array, own: Outputs) -> Outputs:
        if own.named is None or not (reductions := self.reductions):
            return own
        return own.with_named({e.name: e.column(points, own, self._source) for e in reductions})

    def _values(self, points: Array, own: Outputs) -> Array:
        is_function, needed = isinstance(self.objective, Function), self.needed_outputs
        is_one_number = own.named is None and not own.lacks_value
        if is_function and is_one_number and self.goal and needed == [self.goal.text.strip()]:
            return own.values  # so the name is that of a warm start's column
        if is_function and needed and own.named is None and np.isfinite(own.values).any():
            raise InputError(
                f"unknown variable {needed[0]!r}, which has no bounds. "
                f"{suggest(needed[0], self.space.names)} If it is an output, let the function "
                f"return a mapping such as {{{needed[0]!r}: 1.5, ...}} in place of one number."
            )
        if self.goal:
            return self.goal.evaluate(points, own, self._source)[:, 0]
        if not own.lacks_value:
            return own.values
        names = own.shown_names
        if is_function and VALUE not in names and len(names) > 1:
            raise InputError(
                f"the function returns {brief(', '.join(names))}. Say what to optimize: "
                f"objective={names[0]!r} in Python, or --objective on the command line."
            )
        return column_of(own, names[0] if is_function and len(names) == 1 else VALUE, self._source)

    def _with_constraints(self, points: Array, own: Outputs) -> Outputs:
        gradients = own.gradients is not None and all(c.has_gradient for c in self.constraints)
        parts = [
            (each.formula.evaluate(points, own, self._source), None, each.formula.kinds)
            if isinstance(each, OutputConstraint)
            else each.read(points, gradients)
            for each in self.constraints
        ]
        values, slopes, kinds = zip((own.constraints, None, own.kinds), *parts, strict=True)
        own = own if gradients else own._replace(gradients=None, factors=None)
        if not any(kinds):  # none of them has a finite limit
            return own
        return own._replace(
            constraints=np.concatenate([each for each in values if each is not None], axis=1),
            jacobians=np.concatenate(slopes[1:], axis=1) if gradients else None,
            kinds="".join(kinds),
        )

    def describe(self) -> dict[str, Any]:
        named = {"kind": "catalogue", "name": self.name}
        return {
            "objective": named if self.name else self.objective.describe(),
            "goal": self.goal and self.goal.text,
            **self.space.describe(),
            "constraints": [constraint.describe() for constraint in self.constraints],
        }

    def reachable(self) -> ReachableCode:
        """Of what the user's functions can reach now."""
        parts = [*self.constraints] if self.name else [self.objective, *self.constraints]
        found = [
            each.code_and_args for each in parts if isinstance(each, Function | RangeConstraint)
        ]
        functions = [function for code, _ in found for function in code]
        return ReachableCode(*functions, args=[args for _, args in found])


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
    """A problem from anything that `minimize` takes. Relative paths start at `folder`."""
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
    naming = given if objective is None else []  # or a constraint's names may be those of outputs
    space = bounds if isinstance(bounds, Space) else _space_for(fun, bounds, naming, x0)
    source = _objective(fun, space, args, jac, vectorized, folder, residuals)
    has_outputs = isinstance(source, Function | Program | Manual)
    rules = [parse_constraint(each, space, has_outputs=has_outputs) for each in given]
    problem = Problem(space, source, rules, has_residuals=residuals)
    if objective is not None:
        if not (isinstance(objective, str) and has_outputs and not source.has_gradient):
            raise InputError(
                f"objective is {brief(objective)}, but must be a formula of the outputs of a "
                "program, or of a function or a job by hand that has no jac."
            )
        problem.goal = OutputFormula(objective, space)
    if isinstance(source, Program):
        compounds = [name for each in problem.output_formulas for name in each.compounds]
        source.needed, source.has_residuals = [*problem.needed_outputs, *compounds], residuals
    if entry:
        problem.name = entry.name
        if entry.start is not None and space.holds(entry.start):
            problem.start = entry.start
    return problem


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
