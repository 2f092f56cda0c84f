"""A problem: variables, an objective and constraints, evaluated together."""

import traceback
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
    RangeConstraint,
    listed,
    parse_constraint,
)
from cenote.problems.fingerprint import describe_data
from cenote.problems.formula import Formula, variables_in
from cenote.problems.functions import Function
from cenote.problems.programs import Command, Program
from cenote.problems.readings import EvaluationError
from cenote.problems.references import Reference, is_reference
from cenote.problems.space import Space, parse_bounds
from cenote.solvers.protocol import Array, Enclose
from cenote.store.outputs import Outputs, failure


class FormulaObjective:
    vectorized = has_gradient = True

    def __init__(self, text: str, space: Space) -> None:
        self.formula = Formula(text, space.names)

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


Objective = FormulaObjective | Function | Program | Manual


@dataclass(eq=False)
class Problem:
    space: Space
    objective: Objective
    constraints: list[Constraint]
    name: str | None = None  # in the catalogue
    start: Array | None = None  # the catalogue's
    skips_errors: bool = False

    @property
    def has_gradient(self) -> bool:
        return all(part.has_gradient for part in (self.objective, *self.constraints))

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
        if isinstance(self.objective, Function) and not (self.constraints or self.skips_errors):
            return self.objective.plain()
        return None

    def evaluate(self, points: Array, gradients: bool) -> Outputs:
        """At one point, or at many if the objective is vectorized."""
        assert isinstance(self.objective, FormulaObjective | Function)
        return self.attempt(points, partial(self.objective.read, points, gradients))

    def attempt(self, points: Array, read: Callable[[], Outputs]) -> Outputs:
        try:
            return self.complete(points, read())
        except Exception as error:
            return self.excuse(error, len(points))

    def excuse(self, error: Exception, count: int = 1) -> Outputs:
        """Failed evaluations in place of an exception, if that is allowed."""
        if isinstance(error, EvaluationError):
            return failure(str(error), count)
        if self.skips_errors and not isinstance(error, InputError):
            return failure(traceback.format_exception_only(error)[0].strip()[:1000], count)
        raise error

    def complete(self, points: Array, own: Outputs) -> Outputs:
        """The objective's own outputs, with the constraints after any that it gave itself."""
        if not self.constraints:
            return own
        gradients = own.gradients is not None and all(c.has_gradient for c in self.constraints)
        parts = [constraint.read(points, gradients) for constraint in self.constraints]
        values, slopes, kinds = zip((own.constraints, None, own.kinds), *parts, strict=True)
        if not any(kinds):  # none of them has a finite limit
            return Outputs(own.values, gradients=own.gradients if gradients else None)
        return Outputs(
            own.values,
            np.concatenate([each for each in values if each is not None], axis=1),
            own.gradients if gradients else None,
            np.concatenate(slopes[1:], axis=1) if gradients else None,
            "".join(kinds),
        )

    def describe(self) -> dict[str, Any]:
        named = {"kind": "catalogue", "name": self.name}
        return {
            "objective": named if self.name else self.objective.describe(),
            **self.space.describe(),
            "constraints": [constraint.describe() for constraint in self.constraints],
            "data": self.data(),
        }

    def data(self) -> dict[str, list[str]]:
        """Digests of the variables that the user's functions read."""
        parts = [*self.constraints] if self.name else [self.objective, *self.constraints]
        found = [
            each.code_and_args for each in parts if isinstance(each, Function | RangeConstraint)
        ]
        functions = [function for code, _ in found for function in code]
        return describe_data(*functions, args=[args for _, args in found])


def build_problem(
    fun: Any,
    bounds: Any,
    *,
    constraints: Any,
    args: Any,
    jac: Any,
    vectorized: bool,
    folder: str | None,
) -> Problem:
    """A problem from anything that `minimize` takes. Relative paths start at `folder`."""
    given = listed(constraints)
    entry = None
    if isinstance(fun, str) and not (isinstance(bounds, dict) and fun in bounds):
        entry = catalogue.find(fun)
    if entry:
        fun, jac, bounds = entry.objective, callable(entry.objective), entry.with_bounds(bounds)
        given = [*entry.constraints, *(each for each in given if each not in entry.constraints)]
    elif isinstance(fun, str) and is_reference(fun):
        fun = Reference(fun, folder)
    elif isinstance(fun, str) and bounds is None:
        raise InputError(_missing_bounds(fun))
    space = bounds if isinstance(bounds, Space) else _space_for(fun, bounds, given)

    objective: Objective
    if isinstance(fun, Manual):
        objective = fun
    elif callable(fun) or isinstance(fun, Reference):
        objective = Function(fun, args=args, jac=jac, scalar=space.scalar, vectorized=vectorized)
    elif not isinstance(fun, str | Command):
        raise InputError(f"the objective is {brief(fun)}, but must be a function or a formula.")
    elif callable(jac) or not (isinstance(args, tuple) and not args):
        raise InputError("args and jac go with a Python function, not a formula or a program.")
    elif isinstance(fun, Command):
        objective = Program(fun, space, folder)
    else:
        objective = FormulaObjective(fun, space)
    problem = Problem(space, objective, [parse_constraint(each, space) for each in given])
    if entry:
        problem.name = entry.name
        if entry.start is not None and space.holds(entry.start):
            problem.start = entry.start
    return problem


def _space_for(fun: Any, bounds: Any, constraints: list[Any]) -> Space:
    if hasattr(bounds, "keys"):
        return parse_bounds(bounds)
    texts = [each for each in constraints if isinstance(each, str)]
    return parse_bounds(bounds, variables_in(fun if isinstance(fun, str) else None, texts))


def _missing_bounds(text: str) -> str:
    if text.endswith(".py"):
        return f"name the function in {brief(text)} after a colon, as in model.py:loss."
    if len(text) > 2 and text.replace("-", "").isalnum():
        names = [entry.name for entry in catalogue.entries()]
        return f"{brief(text)} has no bounds and is not in the catalogue. {suggest(text, names)}"
    name = [*variables_in(text, ()), "x"][0]
    return (
        f"the formula needs bounds for each variable: -b {name}=0:1 on the command line, "
        f"or {{'{name}': (0, 1)}} in Python."
    )
