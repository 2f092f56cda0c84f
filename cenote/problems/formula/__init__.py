"""Formulas: evaluated on whole batches, differentiated exactly, and enclosed on boxes."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cenote.problems.formula import intervals
from cenote.problems.formula.graph import Graph, Routine
from cenote.problems.formula.parser import parse_constraint, parse_expression
from cenote.solvers.protocol import Array, Enclosure


class Formula:
    """An objective, or with `constraint` the one or more comparisons of a constraint."""

    def __init__(self, text: str, names: Sequence[str], *, constraint: bool = False) -> None:
        self.text, self._names, self._constraint = text, tuple(names), constraint
        self._graph = Graph()
        known = dict.fromkeys(names)
        if constraint:
            parts = parse_constraint(text, self._graph, known)
        else:
            parts = [(parse_expression(text, self._graph, known), "")]
        self.used = self._graph.variables
        self._outputs = [node for node, _ in parts]
        self.kinds = "".join(kind for _, kind in parts)
        self.limits = [self._constant_side(node) for node in self._outputs]
        used = {node.operation for node in self._graph.nodes} - {"number", "variable"}
        self.has_enclosure = used <= intervals.RULES.keys()
        self._values = Routine(self._graph, self._outputs, names)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.text, self._names, self._constraint)

    def evaluate(self, points: Array, gradients: bool) -> tuple[Array, Array | None]:
        """Values, shape (k, m), and on request their gradients, shape (k, m, n)."""
        count = len(self._outputs)
        routine = self._with_gradients if gradients else self._values
        table = np.empty((len(points), count * (1 + gradients * len(self._names))))
        for first in range(0, len(points), routine.rows_at_once):
            rows = slice(first, first + routine.rows_at_once)
            # numpy may round differently on strided data, and a batch can be cut anywhere.
            for column, result in enumerate(routine(list(points[rows].T.copy()))):
                table[rows, column] = result
        slopes = table[:, count:].reshape(len(points), count, -1) if gradients else None
        return table[:, :count], slopes

    def enclose(self, lower: Array, upper: Array, sign: float = 1.0, output: int = 0) -> Enclosure:
        """The ranges of `sign` times one output, and of its gradient, on each box."""
        columns = [intervals.Range(*ends) for ends in zip(lower.T, upper.T, strict=True)]
        value, *slopes = self._ranges[output](columns)
        low, high = np.empty((2, len(lower), 1 + len(slopes)))
        low[:, 0] = np.where(value.empty, np.inf, value.low)
        high[:, 0] = np.where(value.empty, -np.inf, value.high)
        for column, slope in enumerate(slopes, 1):
            unknown = value.broken | slope.empty
            low[:, column] = np.where(unknown, -np.inf, slope.low)
            high[:, column] = np.where(unknown, np.inf, slope.high)
        if sign < 0:
            low, high = -high, -low
        return Enclosure(low[:, 0], high[:, 0], low[:, 1:], high[:, 1:])

    @cached_property
    def is_linear(self) -> bool:
        """Whether each output is a constant plus multiples of the variables."""
        graph, nodes = self._graph, self._graph.nodes
        for operation, operands, _ in (nodes[each] for each in graph.needed_for(self._outputs)):
            is_constant = [graph.constant_of(each) is not None for each in operands]
            is_scaled = (operation == "*" and any(is_constant)) or (
                operation == "/" and is_constant[1]
            )
            if not (is_scaled or operation in ("+", "-", "negate", "number", "variable")):
                return False
        return True

    def _constant_side(self, difference: int) -> float:
        """The size of a comparison's limit; zero if neither side is a number."""
        operation, operands, _ = self._graph.nodes[difference]
        sides = list(map(self._graph.constant_of, operands)) if operation in ("+", "-") else []
        if 0.0 in sides:  # as in delay - 2e-9 <= 0
            return self._constant_side(operands[1 - sides.index(0.0)])
        return max((abs(side) for side in sides if side), default=0.0)

    @cached_property
    def _all_outputs(self) -> list[int]:
        slopes = [self._graph.gradient(output, self._names) for output in self._outputs]
        return self._outputs + [node for gradient in slopes for node in gradient]

    @cached_property
    def _with_gradients(self) -> Routine:
        return Routine(self._graph, self._all_outputs, self._names)

    @cached_property
    def _ranges(self) -> list[Routine]:
        graph, names = self._graph, self._names
        return [
            Routine(
                graph,
                [each, *graph.gradient(each, names)],
                names,
                intervals.RULES,
                intervals.exactly,
            )
            for each in self._outputs
        ]


def variables_in(
    objective: str | None, constraints: Iterable[str], known: Sequence[str] = ()
) -> list[str]:
    """The variables of some formulas in natural order: x2 before x10, x before y."""
    graph = Graph()
    if objective is not None:
        parse_expression(objective, graph, known, closed=False)
    for constraint in constraints:
        parse_constraint(constraint, graph, known, closed=False)
    return sorted(graph.variables, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(9), name))


def _rebuild(text: str, names: Sequence[str], constraint: bool) -> Formula:
    return Formula(text, names, constraint=constraint)
