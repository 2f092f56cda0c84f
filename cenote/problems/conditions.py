"""Variables that apply only when a choice has certain values.

In a point, one that does not apply holds the middle of its range. So it makes no two points differ.
"""

import graphlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.problems.variables import Listed, Named, Variable
from cenote.solvers.protocol import Array


class Conditions:
    def __init__(self, variables: Sequence[Variable]) -> None:
        """Their conditions are as `with_labels` leaves them."""
        columns = {each.name: column for column, each in enumerate(variables)}
        self._tests = [
            (columns[each.name], columns[parent], _numbers(variables[columns[parent]], labels))
            for each in (variables[columns[name]] for name in _parents_first(variables))
            for parent, labels in each.when
        ]
        self._idle = np.array([_middle(each) if each.when else 0.0 for each in variables])

    def applies(self, points: Array) -> Array:
        """For each coordinate. A variable whose choice does not apply does not apply either."""
        applies = np.ones(points.shape, bool)
        for column, parent, numbers in self._tests:
            is_chosen = (points[..., parent, None] == numbers).any(axis=-1)
            applies[..., column] &= applies[..., parent] & is_chosen
        return applies

    def canonical(self, points: Array) -> Array:
        return np.where(self.applies(points), points, self._idle)


def with_labels(variables: Sequence[Variable]) -> list[Variable]:
    """With each condition checked, and in its stored form."""
    by_name = {each.name: each for each in variables}

    def checked(variable: Variable) -> Variable:
        if isinstance(variable.when, tuple):
            return variable
        if not (isinstance(variable.when, Mapping) and variable.when):
            raise InputError(
                f"when is {brief(variable.when)} for {variable.name}, but must map a choice to its "
                "values, as in when={'kernel': ['poly', 'rbf']}."
            )
        if np.isinf(variable.high - variable.low):
            raise InputError(f"{variable.name} has a condition, so it needs finite bounds.")
        pairs = variable.when.items()
        when = [(name, _labels(_parent(variable, name, by_name), given)) for name, given in pairs]
        return replace(variable, when=tuple(when))

    return list(map(checked, variables))


def _parent(variable: Variable, name: Any, by_name: Mapping[str, Variable]) -> Listed:
    if not isinstance(parent := by_name.get(name), Listed):
        choices = [key for key, each in by_name.items() if isinstance(each, Listed)]
        advice = "List its values, as in Choice(1, 2, 3) or -b n=1,2,3."
        raise InputError(
            f"the condition of {variable.name} names {brief(name)}, which is not a choice. "
            + (advice if parent else suggest(str(name), choices))
        )
    return parent


def _labels(parent: Listed, given: Any) -> tuple[Any, ...]:
    """A tuple is one value if the parent has it as a choice, and else several."""
    is_choice = isinstance(parent, Named) and parent.label_for(given) in parent.labels
    is_many = isinstance(given, list | tuple | set | frozenset | range) and not is_choice
    numbers = sorted({parent.number(each) for each in (given if is_many else [given])})
    labels = tuple(map(parent.label, numbers))
    for label in [each for each in labels if each not in parent.values] if labels else [given]:
        choices = [str(each) for each in parent.values]
        raise InputError(
            f"{parent.name} has no choice {brief(label)}. {suggest(str(label), choices)}"
        )
    return labels


def _parents_first(variables: Sequence[Variable]) -> list[str]:
    parents = {each.name: [name for name, _ in each.when] for each in variables}
    try:
        return list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        circle = " depends on ".join(reversed(error.args[1]))
        raise InputError(f"the conditions form a circle: {circle}. Drop one of them.") from None


def _numbers(parent: Variable, labels: Sequence[Any]) -> Array:
    """An amendment may have taken some of these choices away."""
    if not isinstance(parent, Named):
        return np.array([each for each in labels if not isinstance(each, str | None)], float)
    texts, choices = set(map(str, labels)), (*parent.values, *parent.former)
    return np.array([index for index, each in enumerate(choices) if str(each) in texts], float)


def _middle(variable: Variable) -> float:
    ends = variable.to_box(np.array([variable.low, variable.high]))
    middle = variable.stepped(variable.from_box(ends.mean(keepdims=True)), np.zeros(1))
    return float(middle.clip(variable.low, variable.high)[0])
