"""Formulas of a problem's variables, and of the outputs that its objective names."""

import numpy as np

from cenote.errors import InputError, suggest
from cenote.problems.formula import Formula, variables_in
from cenote.problems.return_values import EvaluationError
from cenote.problems.space import Space
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs

VALUE = "value"  # the output that is optimized, unless the job names another


def outputs_in(text: str, space: Space, *, constraint: bool = False) -> list[str]:
    """The names in a formula that are no variables."""
    used = variables_in(None if constraint else text, [text] * constraint, space.names)
    return [name for name in used if name not in space.names]


def formula_of(
    text: str, space: Space, outputs: list[str] | None = None, *, constraint: bool = False
) -> Formula:
    formula = Formula(text, [*space.names, *(outputs or [])], constraint=constraint)
    for variable in space.variables if space.has_names else ():
        if variable.unordered and variable.name in formula.used:
            raise InputError(
                f"{variable.name} is a choice with no order, so a formula cannot use it. "
                "Give it numbers to choose from, or write a Python function."
            )
    return formula


class OutputFormula:
    def __init__(self, text: str, space: Space, *, constraint: bool = False) -> None:
        self.needs = outputs_in(text, space, constraint=constraint)
        self._formula = formula_of(text, space, self.needs, constraint=constraint)
        self.text, self.kinds = text, self._formula.kinds

    def evaluate(self, points: Array, outputs: Outputs, source: str) -> Array:
        """Shape (k, m). `source` is where the outputs were sought."""
        columns = [column_of(outputs, name, source) for name in self.needs]
        return self._formula.evaluate(np.column_stack([points, *columns]), False)[0]


def column_of(outputs: Outputs, name: str, source: str) -> Array:
    if outputs.named is None or name not in outputs.names:
        advice = suggest(name, outputs.names).replace("Choose from", "It has")
        raise EvaluationError(f"{source} has no number for {name!r}. {advice.rstrip('.')}")
    column: Array = outputs.named[:, outputs.names.index(name)]
    if len(column) == 1 and not np.isfinite(column[0]):
        raise EvaluationError(f"{source} has no finite number for {name!r}")
    return column
