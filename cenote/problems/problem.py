"""A problem: variables, an objective and constraints, evaluated together."""

import math
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.problems.constraints import (
    Constraint,
    FormulaConstraint,
    OutputConstraint,
    RangeConstraint,
)
from cenote.problems.functions import Function
from cenote.problems.goals import Goal
from cenote.problems.learning_curves import Cutoffs, LearningCurve
from cenote.problems.output_formulas import VALUE, OutputFormula, Reduction, column_of, formula_of
from cenote.problems.programs import Program
from cenote.problems.reachable_code import ReachableCode
from cenote.problems.return_values import EvaluationError
from cenote.problems.space import Space
from cenote.solvers.protocol import Array, Enclose
from cenote.store.outputs import Outputs, concatenated, failure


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


class Comparison(Protocol):
    """Measurements, with which an objective's series give residuals."""

    @property
    def needs(self) -> list[str]: ...
    def compared(self, point: Array, own: Outputs, source: str) -> Outputs: ...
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
    # The value as a formula of the objective's outputs; or a formula for each of several `goals`.
    formulas: list[OutputFormula] = field(default_factory=list)
    goals: list[Goal] = field(default_factory=list)  # only if there are several
    comparison: Comparison | None = None

    @property
    def items(self) -> list[str]:
        """The outputs that a sequence stands for. None, if a formula leaves their order open."""
        names: list[str] = []
        for each in self.formulas if self.goals else ():
            if len(new := [name for name in each.needs if name not in names]) > 1:
                return []
            names += new
        return names

    @property
    def has_gradient(self) -> bool:
        parts = (self.objective, *self.constraints)
        return all(part.has_gradient for part in parts) and not self.goals

    @property
    def is_async(self) -> bool:
        return isinstance(self.objective, Function) and self.objective.is_async

    def enclosure(self, sign: float) -> Enclose | None:
        if not isinstance(self.objective, FormulaObjective) or self.goals:
            return None
        formula = self.objective.formula
        return partial(formula.enclose, sign=sign) if formula.has_enclosure else None

    def constraint_enclosures(self) -> list[tuple[Enclose, bool]] | None:
        """None unless every constraint is a formula that interval arithmetic covers."""
        formulas = [each for each in self.constraints if isinstance(each, FormulaConstraint)]
        if sum(each.has_enclosure for each in formulas) < len(self.constraints):
            return None
        return [pair for each in formulas for pair in each.enclosures()]

    def plain(self) -> Callable[[Array], Any] | None:
        """A function from one point to all there is to know of it, where there is one."""
        if isinstance(self.objective, Function) and not (
            self.constraints or self.skips_errors or (self.formulas and not self.goals)
        ):
            return self.objective.plain()
        return None

    def outputs_of(self, returned: Any, point: Array) -> Outputs:
        """From what `plain` has returned."""
        assert isinstance(self.objective, Function)
        read = partial(self.objective.followed, returned, point, False, self.curve_at(point, None))
        return self.attempt(point, read)

    def curve_at(self, point: Array, cutoffs: Cutoffs | None) -> LearningCurve:
        return LearningCurve(partial(self._value_of_step, point), cutoffs)

    def _value_of_step(self, point: Array, own: Outputs) -> float:
        try:
            return float(self._valued(point, self._with_reductions(point, own)).values[0])
        except EvaluationError:
            return math.nan

    def evaluate(self, points: Array, gradients: bool, cutoffs: Cutoffs | None = None) -> Outputs:
        """At one point, or at many if the objective is vectorized."""
        assert isinstance(self.objective, FormulaObjective | Function | Prepared)
        is_square = isinstance(self.objective, Function) and len(points) == len(
            self.objective.items
        )
        if is_square and len(points) > 1:  # rows could not be told from columns
            return concatenated([self.evaluate(each, gradients) for each in np.split(points, [1])])
        if not isinstance(self.objective, Function):
            return self.attempt(points, partial(self.objective.read, points, gradients))
        curve = self.curve_at(points, cutoffs)
        return self.attempt(points, partial(self.objective.read, points, gradients, curve))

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
        if own.pruned is not None and own.is_pruned.all():
            return self._as_pruned(points, own)
        if not (self.constraints or self.formulas or own.lacks_value):
            return own
        try:
            if self.comparison and own.lacks_value and own.residuals is None:
                own = self.comparison.compared(points, own, self._source)
            valued = self._valued(points, self._with_reductions(points, own))
            return self._with_constraints(points, valued) if self.constraints else valued
        except EvaluationError as error:
            lost = failure(str(error), len(points))
            return lost._replace(named=own.named, names=own.names)

    def _as_pruned(self, points: Array, own: Outputs) -> Outputs:
        """Its outputs are not final, so it keeps only its curve, and its constraints so far."""
        whole = self.complete(points, own._replace(pruned=None))
        values = np.full(len(points), np.nan)
        return Outputs(
            values, whole.constraints, kinds=whole.kinds, curves=own.curves, pruned=own.pruned
        )

    @property
    def output_formulas(self) -> list[OutputFormula]:
        formulas = [each.formula for each in self.constraints if isinstance(each, OutputConstraint)]
        return [*self.formulas, *formulas]

    @cached_property
    def needed_outputs(self) -> list[str]:
        compared = self.comparison.needs if self.comparison else []
        return [*compared, *(name for each in self.output_formulas for name in each.needs)]

    @cached_property
    def reductions(self) -> list[Reduction]:
        return [reduction for each in self.output_formulas for reduction in each.reductions]

    @cached_property
    def _signs(self) -> Array:
        return np.array([each.sign for each in self.goals])

    @property
    def _source(self) -> str:
        if isinstance(self.objective, Program):
            return self.objective.source
        return "its result" if self.goals else "its mapping"

    def _with_reductions(self, points: Array, own: Outputs) -> Outputs:
        if own.named is None or not (reductions := self.reductions):
            return own
        return own.with_named({e.name: e.column(points, own, self._source) for e in reductions})

    def _valued(self, points: Array, own: Outputs) -> Outputs:
        if not self.goals:
            return own._replace(values=self._values(points, own), scores=None, lacks_value=False)
        if not (own.lacks_value or VALUE in own.names) and VALUE in self.needed_outputs:
            own = own.with_named({VALUE: own.values})
        if own.named is None and self.needed_outputs and np.isnan(own.values).all():
            return own
        self._require_mapping(own)
        source = self._source
        table = np.concatenate([each.evaluate(points, own, source) for each in self.formulas], 1)
        values, scores = table[:, 0], table * self._signs
        if not all(map(math.isfinite, table.flat)):
            values = np.where(np.isfinite(table).all(axis=1), values, np.nan)
        return own._replace(values=values, scores=scores, gradients=None, lacks_value=False)

    def _values(self, points: Array, own: Outputs) -> Array:
        is_function = isinstance(self.objective, Function)
        is_one_number = own.named is None and not own.lacks_value
        texts = [each.text.strip() for each in self.formulas]
        if is_function and is_one_number and texts and self.needed_outputs == texts:
            return own.values  # so the name is that of a warm start's column
        self._require_mapping(own)
        if self.formulas:
            return self.formulas[0].evaluate(points, own, self._source)[:, 0]
        if not own.lacks_value:
            return own.values
        names = own.shown_names
        if is_function and VALUE not in names and len(names) > 1:
            raise InputError(
                f"the function returns {brief(', '.join(names))}. Say what to optimize: "
                f"objective={names[0]!r} in Python, or --objective on the command line."
            )
        return column_of(own, names[0] if is_function and len(names) == 1 else VALUE, self._source)

    def _require_mapping(self, own: Outputs) -> None:
        is_function, needed = isinstance(self.objective, Function), self.needed_outputs
        if is_function and needed and own.named is None and np.isfinite(own.values).any():
            raise InputError(
                f"unknown variable {needed[0]!r}, which has no bounds. "
                f"{suggest(needed[0], self.space.names)} If it is an output, let the function "
                f"return a mapping such as {{{needed[0]!r}: 1.5, ...}} in place of one number."
            )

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
        text = self.formulas[0].text if self.formulas else None
        compared = self.comparison.describe() if self.comparison else {}
        return {
            "objective": named if self.name else self.objective.describe() | compared,
            "goal": [list(each) for each in self.goals] or text,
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
        args = [args for _, args in found]
        if found and (objects := self.space.objects):  # they decide the values as much as args do
            args.append([list(each.values()) for each in objects.values()])
        return ReachableCode(*functions, args=args)
