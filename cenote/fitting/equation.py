"""A model as it is written, such as y = a*exp(-b*t): its sides, its columns and its parameters."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.problems.formula import variables_in
from cenote.problems.formula.graph import Graph, Routine
from cenote.problems.formula.parser import parse_expression
from cenote.problems.formula.special import SIGNATURES
from cenote.problems.formula.tokens import RAISED
from cenote.solvers.protocol import Array

Values = Mapping[str, Any]  # of columns and parameters, in shapes that broadcast


_TEST = re.compile(r"[<>=!]=|\bwhere\s*\([^,]*")  # in which an equals sign parts no sides


def sides(text: str) -> tuple[str, str]:
    left, sign, right = text.partition("=")
    if not (sign and left.strip() and right.strip()) or "=" in _TEST.sub("", right):
        raise InputError(
            f"the model is {brief(text)}, but must have the measured column on the left of one "
            'equals sign, as in "y = a*exp(-b*t) + c".'
        )
    # Padded, so that an error's column holds; and y(t) is y.
    if (named := re.fullmatch(r"\s*(\w+)\s*\(\s*\w+\s*\)\s*", left)) and (
        named[1] in SIGNATURES or not _is_call(left)
    ):
        left = named[1].ljust(len(left))
    return left, " " * (len(left) + 1) + right


def _is_call(text: str) -> bool:
    try:
        return bool(variables_in(text, ()))
    except InputError:
        return False


def names_in(text: str, known: Collection[str] = ()) -> tuple[list[str], list[str]]:
    """Those of each side. `e` is Euler's number only as the base of a power."""
    is_euler = re.search(rf"\be\s*(\^|\*\*|[{RAISED}])", text)
    if is_euler and len(re.findall(r"\be\b(?!\s*(\^|\*\*))", text)) and is_euler[1] in ("^", "**"):
        raise InputError("e stands both for Euler's number and for a parameter. Write exp(...).")
    known = [*known, *([] if is_euler else ["e"])]
    left, right = (variables_in(side, (), known) for side in sides(text))
    return left, right


class Equation:
    def __init__(self, text: str, columns: Sequence[str], parameters: Sequence[str]) -> None:
        self.text, self.columns, self.parameters = text, list(columns), list(parameters)
        self.graph, self.names = Graph(), [*columns, *parameters]
        self.left, self.root = (parse_expression(s, self.graph, self.names) for s in sides(text))
        self.label = sides(text)[0].strip()
        self.predictors = [name for name in columns if name in self.names_under(self.root)]
        self._routines: dict[tuple[int, ...], Routine] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Equation, (self.text, self.columns, self.parameters)

    def compute(self, nodes: Sequence[int], values: Values) -> list[Array]:
        if (key := tuple(nodes)) not in self._routines:
            self._routines[key] = Routine(self.graph, nodes, self.names)
        return self._routines[key]([values.get(name) for name in self.names])

    @cached_property
    def slopes(self) -> list[int]:
        """The nodes of the model's derivatives by its parameters."""
        return self.graph.gradient(self.root, self.parameters)

    def jacobian(self, values: Values, count: int) -> Array:
        """At one point and so many rows. Differences stand in for a slope such as 0 * log(0)."""
        table = np.empty((count, len(self.parameters)), order="F")
        for index, slope in enumerate(self.compute(self.slopes, values)):
            table[:, index] = slope
        for index in np.flatnonzero(~np.isfinite(table).all(axis=0)).tolist():
            at = values[name := self.parameters[index]]
            step, is_lost = 1e-8 * (abs(at) or 1.0), ~np.isfinite(table[:, index])
            ends = [self.compute([self.root], {**values, name: x})[0] for x in (at, at + step)]
            table[is_lost, index] = np.broadcast_to((ends[1] - ends[0]) / step, count)[is_lost]
        return table

    def names_under(self, node: int) -> set[str]:
        nodes = (self.graph.nodes[index] for index in self.graph.needed_for([node]))
        return {str(each.label) for each in nodes if each.operation == "variable"}

    def linear_among(self, names: Sequence[str]) -> list[str]:
        """As many of some parameters as can be found, in which the model is jointly linear."""
        singly = [name for name in names if self._is_linear({name})]
        choices = []
        for first in singly:
            chosen = {first}
            for name in singly:
                chosen |= {name} if self._is_linear(chosen | {name}) else set()
            choices.append([name for name in singly if name in chosen])
            if len(chosen) == len(singly):
                break
        return max(choices, key=len, default=[])

    def _is_linear(self, names: set[str]) -> bool:
        degrees: dict[int, int] = {}
        for index in self.graph.needed_for([self.root]):
            operation, operands, label = self.graph.nodes[index]
            inner = [degrees[each] for each in operands]
            if operation in ("+", "-", "negate") or (operation == "where" and not inner[0]):
                degrees[index] = max(inner)
            elif operation == "*" or (operation == "/" and not inner[1]):
                degrees[index] = min(sum(inner), 2)
            else:
                degrees[index] = 2 if any(inner) else int(label in names)
        return degrees[self.root] < 2
