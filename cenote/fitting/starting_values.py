"""Starting values of the right size, drawn from the data with no knowledge of the model.

A parameter matters where it changes the model, and that is a matter of its neighbours in the
formula. The terms of a sum should be of like size, or cancel somewhere in the data. The argument of
exp, tanh and their kin should change by about 1 over the data, and that of a wave by up to a turn
every other row. So the formula is walked from the top, and each part is given a value to aim at, at
a row that is drawn at random. The composition is our own.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Literal

import numpy as np

from cenote.fitting.equation import Equation
from cenote.problems.formula.special import COMPARISONS
from cenote.problems.space import Space
from cenote.solvers.protocol import Array

# What is aimed at: a value, its change from row to row as well, or its change over all the rows.
_Aim = Literal["value", "change", "phase"]
_WAVES = ("sin", "cos", "tan")
_SATURATING = ("exp", "tanh", "atan", "sinh", "cosh", "asin", "acos", "erf", "erfc")
_LINEAR = ("+", "-", "*", "/", "negate")
# Chosen: the ratio to 1, either way, within which a size is drawn.
_ARGUMENT = 10.0  # of a function's argument
_TERM = 30.0  # of a term, over its neighbour
_EXPONENT = 4.0  # of an exponent
_POSITIVE = 0.85  # chosen: the share of roots that are taken positive, as people write models
_CLOSE = 0.1  # chosen: of the gaps between rows, those that set the shortest wave
_HERE, _THERE, _LOWEST, _HIGHEST = range(4)  # the rows at which each draw sees the data


def most_cycles(column: Array) -> float:
    """That a wave may have over the data. Uneven rows resolve more than one in every two."""
    if not len(gaps := np.diff(np.unique(column))):
        return 1.0
    return float(gaps.sum() / max(np.quantile(gaps, _CLOSE), _CLOSE * gaps.mean()) / 2)


class Guesser:
    def __init__(
        self, equation: Equation, space: Space, rows: Mapping[str, Array], observed: Array
    ) -> None:
        self._equation, self._nodes, self._rows = equation, equation.graph.nodes, rows
        self._observed, self._names_under = observed, cache(equation.names_under)
        self._variables = dict(zip(space.names, space.variables, strict=True))
        self.has_waves = any(
            self._nodes[node].operation in _WAVES and self._names_under(node) & set(space.names)
            for node in equation.graph.needed_for([equation.root])
        )

    def draw(self, count: int, held: Mapping[str, float], random: np.random.Generator) -> Array:
        """So many points, in which some parameters are `held`."""
        self._random, self._count = random, count
        column = self._rows[str(random.choice(self._equation.predictors or list(self._rows)))]
        ends = np.tile([column.argmin(), column.argmax()], (count, 1))
        seen = np.hstack([random.integers(len(column), size=(count, 2)), ends])
        self._most_phase = 2 * math.pi * most_cycles(column)
        self._values = {name: each[seen] for name, each in self._rows.items()}
        self._values |= {name: np.full((count, 1), at) for name, at in held.items()}
        self._aim(self._equation.root, self._observed[seen[:, _HERE]], "value")
        for name in self._equation.parameters:
            self._free(self._equation.graph.variable(name))
        return np.hstack([self._values[name] for name in self._equation.parameters])

    def _free(self, node: int) -> None:
        """Draw the parameters under a node whose own size does not matter."""
        if self._is_known(node):
            return
        operation, operands, _ = self._nodes[node]
        if operation in _WAVES:
            evenly = self._random.uniform(0, self._most_phase, self._count)
            by_ratio = self._most_phase ** self._random.random(self._count)
            self._aim(operands[0], self._either(evenly, by_ratio), "phase")
        elif operation in _SATURATING:
            self._aim(operands[0], self._signed(_ARGUMENT), "change")
        elif operation in ("+", "-", "min", "max"):
            first, second = self._in_order(*operands)
            self._free(first)
            self._aim(
                second, self._beside(first, second) * (-1 if operation == "+" else 1), "value"
            )
        elif operation in COMPARISONS:  # a threshold should lie within the data
            first, second = self._in_order(*operands)
            self._free(first)
            here, there = self._value(first)[:, :_LOWEST].T
            self._aim(second, there + (here - there) * self._random.random(self._count), "value")
        elif operation in ("where", "atan2"):
            for each in operands:
                self._free(each)
        elif operation == "faddeeva_real":
            self._aim(operands[0], self._signed(_ARGUMENT), "change")
            self._aim(operands[1], self._around_one(_ARGUMENT), "value")
        elif operation == "**":
            self._free_power(*operands)
        elif operation in ("variable", "*", "/"):
            self._aim(node, self._signed(_ARGUMENT, 0.5 if operands else _POSITIVE), "value")
        else:
            self._free(operands[0])

    def _free_power(self, base: int, exponent: int) -> None:
        if not self._has_data(exponent):
            self._free(base)
            self._aim(exponent, self._signed(_EXPONENT), "value")
        elif self._is_known(base) or not self._is_known(exponent):
            self._aim(base, self._around_one(_EXPONENT), "value")
            self._aim(exponent, self._signed(_ARGUMENT), "change")
        else:
            rate = self._signed(_ARGUMENT) / self._size(self._value(exponent), "change")
            self._aim(base, np.exp(rate), "value")

    def _aim(self, node: int, target: Array, aim: _Aim) -> None:
        """Draw the parameters under a node so that it is near a target, if that can be done."""
        if self._is_known(node):
            return
        operation, operands, label = self._nodes[node]
        has_data = self._has_data(node)
        if aim == "phase" and not has_data:
            target, aim = self._random.uniform(-math.pi, math.pi, self._count), "value"
        if operation == "variable":
            self._values[str(label)] = self._within_bounds(str(label), target)[:, None]
        elif operation == "where":
            self._free(operands[0])
            for branch in operands[1:]:
                self._aim(branch, target, aim)
        elif operation == "negate":
            self._aim(operands[0], -target, aim)
        elif operation in ("*", "/"):
            self._aim_product(operation, operands[0], operands[1], target, aim)
        elif operation in ("+", "-"):
            self._aim_sum(operation, operands[0], operands[1], target, aim)
        elif operation in ("square", "sqrt", "abs", "power", "**"):
            power = {"square": 2.0, "sqrt": 0.5, "abs": 1.0}.get(operation)
            if power is None and self._has_data(operands[1]):
                return self._free(node)
            if power is None:
                self._aim(operands[1], self._signed(_EXPONENT, _POSITIVE), "value")
            root = np.abs(target) ** (1 / (power or self._value(operands[1])[:, _HERE]))
            is_even = operation in ("square", "abs")
            self._aim(operands[0], root * (self._signed(1, _POSITIVE) if is_even else 1), aim)
        elif operation == "exp" and (not has_data or self._random.random() < 0.5):
            self._aim(operands[0], np.log(np.abs(target)), "change")
        elif operation == "log" and not has_data:
            self._aim(operands[0], np.exp(target), "value")
        else:
            self._free(node)

    def _aim_product(self, operation: str, left: int, right: int, target: Array, aim: _Aim) -> None:
        first, second = self._in_order(left, right)
        self._free(first)
        known = self._value(first)
        known = 1 / known if operation == "/" and first == right else known
        ratio = target / (self._size(known, aim) if self._has_data(first) else known[:, _HERE])
        is_divisor = operation == "/" and second == right
        aim = aim if self._has_data(second) and not is_divisor else "value"
        self._aim(second, 1 / ratio if is_divisor else ratio, aim)

    def _aim_sum(self, operation: str, left: int, right: int, target: Array, aim: _Aim) -> None:
        first, second = self._in_order(left, right)
        own = {"value": target * self._signed(_EXPONENT, _POSITIVE), "phase": target}
        self._aim(first, own.get(aim, self._signed(_ARGUMENT)), aim)
        if aim == "phase":
            return self._aim(second, target * self._random.uniform(-1, 1, self._count), aim)
        known = self._value(first)[:, _HERE]
        if operation == "+":
            return self._aim(second, target - known, aim)
        self._aim(second, known - target if second == right else target + known, aim)

    def _in_order(self, left: int, right: int) -> tuple[int, int]:
        """The second is the one that can best be made to meet a target."""

        def fitness(node: int) -> tuple[bool, bool, bool, float]:
            is_open = not self._is_known(node)
            return is_open, not self._has_data(node), self._can_scale(node), self._random.random()

        return (left, right) if fitness(left) < fitness(right) else (right, left)

    def _can_scale(self, node: int) -> bool:
        operation, operands, _ = self._nodes[node]
        if operation == "variable":
            return not self._is_known(node)
        return operation in _LINEAR and any(map(self._can_scale, operands))

    def _beside(self, first: int, second: int) -> Array:
        """For the second term of a difference: of like size, within the first, or beyond it."""
        known = self._value(first)
        alike = known[:, _HERE] * self._signed(_TERM, 0.4)
        if self._has_data(second) or not self._has_data(first):
            return alike
        low, high = self._either(known[:, _LOWEST:].T, known[:, : _LOWEST - 1 : -1].T)
        beyond = low + (low - high) * self._around_one(_TERM) / _EXPONENT
        between = (
            known[:, _THERE]
            + (known[:, _HERE] - known[:, _THERE]) * self._around_one(_TERM) / _TERM**2
        )
        return self._either(between, self._either(alike, beyond))

    def _size(self, values: Array, aim: _Aim) -> Array:
        if aim == "phase":
            return np.asarray(np.abs(values[:, _HIGHEST] - values[:, _LOWEST]))
        here = values[:, _HERE]
        return here if aim == "value" else self._either(here, here - values[:, _THERE])

    def _within_bounds(self, name: str, target: Array) -> Array:
        variable = self._variables[name]
        low, high = variable.low, variable.high
        target = np.where(np.isfinite(target), target, self._signed(_ARGUMENT))
        target = np.where((low <= target) & (target <= high), target, -target)
        if math.isfinite(high - low):
            evenly = self._random.uniform(low, high, self._count)
            by_ratio = (
                low * (high / low) ** self._random.random(self._count) if low * high > 0 else evenly
            )
            is_kept = (low <= target) & (target <= high) & (self._random.random(self._count) < 0.5)
            return np.where(is_kept, target, np.clip(self._either(evenly, by_ratio), low, high))
        return np.where(
            target < low, 2 * low - target, np.where(target > high, 2 * high - target, target)
        )

    def _value(self, node: int) -> Array:
        return np.broadcast_to(self._equation.compute([node], self._values)[0], (self._count, 4))

    def _is_known(self, node: int) -> bool:
        return self._names_under(node) <= self._values.keys()

    def _has_data(self, node: int) -> bool:
        return not self._names_under(node).isdisjoint(self._rows)

    def _around_one(self, ratio: float) -> Array:
        return ratio ** self._random.uniform(-1, 1, self._count)

    def _signed(self, ratio: float, positive: float = 0.5) -> Array:
        return np.where(self._random.random(self._count) < positive, 1, -1) * self._around_one(
            ratio
        )

    def _either(self, first: Array, second: Array) -> Array:
        return np.where(self._random.random(self._count) < 0.5, first, second)
