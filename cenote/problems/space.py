"""The variables of a problem: names, bounds and scales."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.solvers.protocol import Array

MAX_VARIABLES = 10_000
MAX_MAGNITUDE = 1e150  # so that squares of distances stay finite
SCALES = ("int", "log")
_EXAMPLE = "Write pairs such as [(0, 1), (-5, 5)], or a mapping such as {'x': (0, 1)}."


@dataclass(frozen=True, eq=False)
class Space:
    names: tuple[str, ...]
    lower: Array
    upper: Array
    scales: tuple[str, ...]  # "", "int" or "log"
    scalar: bool = False  # the user's functions take a float, not an array

    @property
    def dimension(self) -> int:
        return len(self.names)

    def having(self, scale: str) -> Array:
        return np.array([each == scale for each in self.scales])

    def fractions(self, x: Array) -> Array:
        """How far along each side a point lies, on that variable's scale."""
        low, high, at = map(self._on_scale, (self.lower, self.upper, x))
        fractions: Array = (at - low) / np.where(high > low, high - low, 1.0)
        return fractions

    def at(self, fractions: Array) -> Array:
        """The inverse of `fractions`."""
        low, high = self._on_scale(self.lower), self._on_scale(self.upper)
        x = low + fractions * (high - low)
        x[..., self.having("log")] = np.exp(x[..., self.having("log")])
        inside: Array = np.clip(x, self.lower, self.upper)
        return inside

    def _on_scale(self, x: Array) -> Array:
        if "log" not in self.scales:
            return x
        return np.where(self.having("log"), np.log(np.where(self.having("log"), x, 1.0)), x)

    def holds(self, points: Array) -> Array:
        """Which points lie in the box and are whole where they must be."""
        whole = (points == np.rint(points)) | ~self.having("int")
        inside: Array = ((points >= self.lower) & (points <= self.upper) & whole).all(axis=-1)
        return inside

    def describe(self) -> dict[str, Any]:
        sides = zip(self.lower.tolist(), self.upper.tolist(), self.scales, strict=True)
        return {
            "variables": list(self.names),
            "bounds": [[low, high, scale] if scale else [low, high] for low, high, scale in sides],
            "scalar": self.scalar,
        }

    @staticmethod
    def from_description(job: Mapping[str, Any]) -> "Space":
        names = job["variables"]
        return _space(names, job["bounds"], bool(job["scalar"]) and len(names) == 1)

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
        return _space(list(bounds), list(bounds.values()), scalar=False)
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
        return _space(formula_names, sides, scalar)
    if not set(formula_names) <= set(numbered):
        raise InputError(
            f"the formula's variables are {', '.join(formula_names)}, but there are bounds for "
            f"{len(sides)}. Give one pair for each, by name: {{'x': (0, 1), ...}}."
        )
    return _space(["x"] if len(sides) == 1 else numbered, sides, scalar)


def _space(names: Sequence[Any], sides: Sequence[Any], scalar: bool) -> Space:
    if not 0 < len(names) <= MAX_VARIABLES:
        raise InputError(f"a problem takes 1 to {MAX_VARIABLES:,} variables, not {len(names):,}.")
    for name in names:
        if not (isinstance(name, str) and name.isprintable() and name.strip()):
            raise InputError(f"a variable's name must be printable text, not {brief(name)}.")
    lower, upper, scales = zip(*map(_side, names, sides), strict=True)
    return Space(tuple(names), np.array(lower), np.array(upper), scales, scalar)


def _side(name: str, side: Any) -> tuple[float, float, str]:
    try:
        first, second, *rest = [side] if isinstance(side, str) else side
        low = -math.inf if first is None else float(first)
        high = math.inf if second is None else float(second)
        (scale,) = ["int" if each is int else each for each in rest] or [""]
        if not isinstance(scale, str):
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"the bounds of {name} are {brief(side)}, but must be (low, high), "
            "(low, high, 'int') or (low, high, 'log')."
        ) from None
    stated = f"the bounds of {name} are {low:.15g} and {high:.15g}"
    if not (abs(low) <= MAX_MAGNITUDE and abs(high) <= MAX_MAGNITUDE):
        raise InputError(
            f"{stated}, but both must be finite (at most {MAX_MAGNITUDE:g} in size). "
            "Give the range in which the optimum could lie."
        )
    if low > high:
        raise InputError(f"{stated}: the lower bound is above the upper. Swap them.")
    if scale and scale not in SCALES:
        raise InputError(f"unknown scale {brief(scale)} for {name}. {suggest(scale, SCALES)}")
    if scale == "log" and low <= 0:
        raise InputError(f"{stated}, but a log scale needs positive bounds, such as 1e-6.")
    if scale == "int" and not (low.is_integer() and high.is_integer()):
        raise InputError(f"{stated}, but an integer variable needs whole numbers as bounds.")
    return low, high, scale
