"""A problem's variables together, and the forms in which users give bounds and points."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.problems.variables import Variable, variable_from
from cenote.solvers.protocol import Array

MAX_VARIABLES = 10_000
_EXAMPLE = "Write pairs such as [(0, 1), (-5, 5)], or a mapping such as {'x': (0, 1)}."


class Space:
    """Points are in the user's units, and places in the coordinates of the solver's box."""

    def __init__(self, names: Sequence[Any], sides: Sequence[Any], scalar: bool = False) -> None:
        if not 0 < len(names) <= MAX_VARIABLES:
            count = len(names)
            raise InputError(f"a problem takes 1 to {MAX_VARIABLES:,} variables, not {count:,}.")
        self.variables = [variable_from(*pair) for pair in zip(names, sides, strict=True)]
        self.names, self.dimension = tuple(names), len(names)
        self.scalar = scalar and len(names) == 1  # the user's functions take a float
        self.lower = np.array([each.low for each in self.variables])
        self.upper = np.array([each.high for each in self.variables])
        self.discrete = np.array([each.discrete for each in self.variables])
        self._families: dict[object, list[int]] = {}
        for column, variable in enumerate(self.variables):
            if type(variable) is not Variable:
                self._families.setdefault(variable.family, []).append(column)
        self.is_plain = not self._families  # every place is its point

    def to_box(self, points: Array) -> Array:
        return self._by_family("to_box", points)

    def from_box(self, places: Array) -> Array:
        return self._by_family("from_box", places)

    def slopes(self, points: Array) -> Array:
        return self._by_family("slope", points, plain=np.ones_like(points))

    def _by_family(self, method: str, given: Array, plain: Array | None = None) -> Array:
        mapped = np.array(given, dtype=float) if plain is None else plain
        for columns in self._families.values():
            mapped[..., columns] = getattr(self.variables[columns[0]], method)(given[..., columns])
        return mapped

    def fractions(self, points: Array) -> Array:
        """How far along each side of the box a point lies."""
        low, high, at = map(self.to_box, (self.lower, self.upper, points))
        fractions: Array = (at - low) / np.where(high > low, high - low, 1.0)
        return fractions

    def at(self, fractions: Array) -> Array:
        """The inverse of `fractions`."""
        low, high = self.to_box(self.lower), self.to_box(self.upper)
        return np.clip(self.from_box(low + fractions * (high - low)), self.lower, self.upper)

    def holds(self, points: Array) -> Array:
        """Which points lie within the bounds, at values that their variables can take."""
        places = self.to_box(np.clip(points, self.lower, self.upper))
        allowed = ~self.discrete | (points == self.from_box(np.rint(places * self.discrete)))
        inside: Array = ((points >= self.lower) & (points <= self.upper) & allowed).all(axis=-1)
        return inside

    def describe(self) -> dict[str, Any]:
        bounds = [variable.stored() for variable in self.variables]
        return {"variables": list(self.names), "bounds": bounds, "scalar": self.scalar}

    @staticmethod
    def from_description(job: Mapping[str, Any]) -> "Space":
        return Space(job["variables"], job["bounds"], bool(job["scalar"]))

    def points_from(self, given: Any, what: str) -> Array:
        """One point or several, as the user wrote them, in shape (k, n)."""

        def in_order(point: Any) -> Any:
            if isinstance(point, Mapping) and set(point) != set(self.names):
                raise InputError(f"{what} must name exactly {', '.join(self.names)}.")
            return [point[name] for name in self.names] if isinstance(point, Mapping) else point

        given = list(map(in_order, given)) if isinstance(given, list) else in_order(given)
        try:
            points = np.array(given, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            raise InputError(f"{what} must be numbers, not {brief(given)}.") from None
        if points.ndim != 2 or points.shape[1] != self.dimension or not len(points):
            raise InputError(
                f"{what} is {brief(given)}, but a point has {self.dimension} "
                f"number{'s' * (self.dimension > 1)}, one for each variable."
            )
        if len(outside := points[~self.holds(points)]):
            raise InputError(
                f"{what} {brief(outside[0].tolist())} must lie within the bounds, "
                "and be whole in integer variables."
            )
        return points


def parse_bounds(bounds: Any, formula_names: Sequence[str] = ()) -> Space:
    """Any form of bounds. Unnamed ones go to the variables of the formulas, in order."""
    if isinstance(bounds, Mapping):
        return Space(list(bounds), list(bounds.values()))
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub))
    try:
        sides = [] if isinstance(bounds, str) else list(bounds)
    except TypeError:
        sides = []
    if not sides:
        raise InputError(f"bounds are needed for every variable, not {brief(bounds)}. {_EXAMPLE}")
    scalar = not isinstance(sides[0], list | tuple) and np.ndim(sides[0]) == 0
    if scalar:
        sides = [sides]
    numbered = [f"x{index}" for index in range(1, len(sides) + 1)]
    if len(formula_names) == len(sides):
        return Space(formula_names, sides, scalar)
    if not set(formula_names) <= set(numbered):
        raise InputError(
            f"the formula's variables are {', '.join(formula_names)}, but there are bounds for "
            f"{len(sides)}. Give one pair for each, by name: {{'x': (0, 1), ...}}."
        )
    return Space(["x"] if len(sides) == 1 else numbered, sides, scalar)
