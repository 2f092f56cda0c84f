"""A formula as a list of operations, each shared wherever it recurs, and its derivatives."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cenote.problems.formula import special


def _power(base: Any, exponent: Any) -> Any:
    # numpy says nan**0 == 1, which would hide a failure that interval arithmetic counts on.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "ceil": np.ceil,
    "cos": np.cos,
    "cosh": np.cosh,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "max": np.maximum,
    "min": np.minimum,
    "sign": np.sign,
    "sin": np.sin,
    "sinh": np.sinh,
    "sqrt": np.sqrt,
    "tan": np.tan,
    "tanh": np.tanh,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    **special.OPERATIONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "negate": np.negative,
    "square": np.square,
    "power": np.power,  # to a constant
    "**": _power,
    "above": lambda a, b: np.heaviside(a - b, 0.5),  # the derivative of max(a, b) in a
}


class Node(NamedTuple):
    operation: str  # a key of OPERATIONS, "number" or "variable"
    operands: tuple[int, ...] = ()
    label: float | str = 0.0


class Graph:
    """Nodes in an order in which they can be computed. An expression is a node's index."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._indices: dict[Node, int] = {}

    @property
    def variables(self) -> list[str]:
        return [str(node.label) for node in self.nodes if node.operation == "variable"]

    def number(self, value: float) -> int:
        return self._intern(Node("number", label=float(value)))

    def variable(self, name: str) -> int:
        return self._intern(Node("variable", label=name))

    def constant_of(self, index: int) -> float | None:
        node = self.nodes[index]
        return float(node.label) if node.operation == "number" else None

    def apply(self, operation: str, *operands: int) -> int:
        constants = [self.constant_of(operand) for operand in operands]
        if None not in constants:
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[operation](*map(np.float64, constants)))
        if operation == "*" and 1.0 in constants:
            return operands[1 - constants.index(1.0)]
        if operation == "*" and operands[0] == operands[1]:
            return self.apply("square", operands[0])
        if operation == "**" and constants[1] is not None:
            if constants[1] in (0.0, 1.0):
                return operands[0] if constants[1] else self.number(1.0)
            if constants[1] == 2.0:
                return self.apply("square", operands[0])
            operation = "power"
        return self._intern(Node(operation, operands))

    def needed_for(self, outputs: Sequence[int]) -> list[int]:
        needed = set(outputs)
        for index in range(max(outputs), -1, -1):
            if index in needed:
                needed.update(self.nodes[index].operands)
        return sorted(needed)

    def gradient(self, output: int, names: Sequence[str]) -> list[int]:
        """Expressions for the partial derivatives, by one sweep from the output back."""
        sensitivity = {output: self.number(1.0)}
        for index in reversed(self.needed_for([output])):
            if index not in sensitivity:
                continue
            for operand, partial in self._partials(index, names):
                term = self.apply("*", sensitivity[index], partial)
                if operand in sensitivity:
                    term = self.apply("+", sensitivity[operand], term)
                sensitivity[operand] = term
        return [sensitivity.get(self.variable(name), self.number(0.0)) for name in names]

    def _partials(self, index: int, names: Sequence[str]) -> Iterator[tuple[int, int]]:
        """Some nodes that this one depends on, each with the derivative in it.

        `where` chooses between whole gradients, so that NaN in the other branch does no harm.
        """
        operation, operands, _ = self.nodes[index]
        if operation == "where":
            branches = (self.gradient(each, names) for each in operands[1:])
            for name, *slopes in zip(names, *branches, strict=True):
                if any(self.constant_of(each) != 0 for each in slopes):
                    yield self.variable(name), self.apply("where", operands[0], *slopes)
            return
        for place, operand in enumerate(operands):
            if self.constant_of(operand) is None:
                yield operand, self._partial(index, place)

    def _partial(self, index: int, place: int) -> int:
        """The derivative of a node in one of its operands."""
        operation, operands, _ = self.nodes[index]
        own, other = operands[place], operands[-1 - place]
        do, number = self.apply, self.number
        one = number(1.0)
        match operation, place:
            case ("+", _) | ("-", 0):
                return one
            case "-" | "negate", _:
                return number(-1.0)
            case "*", _:
                return other
            case "/", 0:
                return do("/", one, other)
            case "/", _:
                return do("negate", do("/", index, own))
            case "square", _:
                return do("*", number(2.0), own)
            case "power" | "**", 0:
                return do("*", other, do("**", own, do("-", other, one)))
            case "**", _:
                return do("*", index, do("log", other))
            case "max", _:
                return do("above", own, other)
            case "min", _:
                return do("above", other, own)
            case "abs", _:
                return do("-", do("*", number(2.0), do("above", own, number(0.0))), one)
            case "sqrt", _:
                return do("/", number(0.5), index)
            case "exp", _:
                return index
            case "log" | "log2" | "log10", _:
                base = {"log": math.e, "log2": 2, "log10": 10}[operation]
                return do("/", number(1 / math.log(base)), own)
            case "sin" | "sinh" | "cosh", _:
                return do({"sin": "cos", "sinh": "cosh", "cosh": "sinh"}[operation], own)
            case "cos", _:
                return do("negate", do("sin", own))
            case "tan" | "tanh", _:
                return do("+" if operation == "tan" else "-", one, do("square", index))
            case "asin" | "acos", _:
                root = do("sqrt", do("-", one, do("square", own)))
                return do("/", number(1.0 if operation == "asin" else -1.0), root)
            case "atan", _:
                return do("/", one, do("+", one, do("square", own)))
            case "erf" | "erfc", _:
                height = number((2 if operation == "erf" else -2) / math.sqrt(math.pi))
                return do("*", height, do("exp", do("negate", do("square", own))))
            case "gamma", _:
                return do("*", index, do("digamma", own))
            case "lgamma", _:
                return do("digamma", own)
            case "atan2", _:
                slope = do("/", other, do("+", do("square", own), do("square", other)))
                return do("negate", slope) if place else slope
            case "faddeeva_real", _:  # w' = 2 i / root pi - 2 z w, for z = u + i v
                (u, v), imaginary = operands, do("faddeeva_imaginary", *operands)
                if place:
                    part = do("+", do("*", u, imaginary), do("*", v, index))
                    return do("*", number(2.0), do("-", part, number(1 / math.sqrt(math.pi))))
                return do("*", number(2.0), do("-", do("*", v, imaginary), do("*", u, index)))
            case _:  # floor, ceil, sign and comparisons are flat between their jumps
                return number(0.0)

    def _intern(self, node: Node) -> int:
        if node not in self._indices:
            self._indices[node] = len(self.nodes)
            self.nodes.append(node)
        return self._indices[node]


class Routine:
    """The steps that compute some expressions of a graph, in any arithmetic."""

    def __init__(
        self,
        graph: Graph,
        outputs: Sequence[int],
        names: Sequence[str],
        operations: Mapping[str, Callable[..., Any]] = OPERATIONS,
        number: Callable[[float], Any] = np.array,
    ) -> None:
        self._outputs = list(outputs)
        self._slots: list[Any] = [None] * len(graph.nodes)
        self._inputs: list[tuple[int, int]] = []
        self._steps: list[tuple[int, Callable[..., Any], int, tuple[int, ...]]] = []
        columns = {name: column for column, name in enumerate(names)}
        for index in graph.needed_for(outputs):
            operation, operands, label = graph.nodes[index]
            if operation == "number":
                self._slots[index] = number(float(label))
            elif operation == "variable":
                self._inputs.append((index, columns[str(label)]))
            else:
                self._steps.append((index, operations[operation], operands[0], operands[1:]))
        # Every intermediate result is kept, so long formulas take fewer rows at a time.
        self.rows_at_once = max(16, 2_000_000 // (len(self._steps) + 1))

    def __call__(self, columns: Sequence[Any]) -> list[Any]:
        slots = self._slots.copy()
        for index, column in self._inputs:
            slots[index] = columns[column]
        with np.errstate(all="ignore"):
            for index, function, first, others in self._steps:
                if not others:
                    slots[index] = function(slots[first])
                elif len(others) == 1:
                    slots[index] = function(slots[first], slots[others[0]])
                else:
                    slots[index] = function(slots[first], *(slots[each] for each in others))
        return [slots[index] for index in self._outputs]
