"""A problem's variables together, and the forms in which users give bounds and points."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.problems.bounds import Choice, Range, variable_from
from cenote.problems.conditions import Conditions, with_labels
from cenote.problems.variables import Integer, Label, Named, Stepped, Variable, is_real
from cenote.solvers.protocol import Array

MAX_VARIABLES = 10_000
_EXAMPLE = "Write pairs such as [(0, 1), (-5, 5)], or a mapping such as {'x': (0, 1)}."
_UNBOUNDED = (None, None)


class Space:
    """Points are in the user's units, and places in the coordinates of the solver's box."""

    def __init__(self, names: Sequence[Any], sides: Sequence[Any], scalar: bool = False) -> None:
        if not 0 < len(names) <= MAX_VARIABLES:
            count = len(names)
            raise InputError(f"a problem takes 1 to {MAX_VARIABLES:,} variables, not {count:,}.")
        self.variables = with_labels([variable_from(*e) for e in zip(names, sides, strict=True)])
        self.has_conditions = any(each.when for each in self.variables)
        self._conditions = Conditions(self.variables) if self.has_conditions else None
        self.names, self.dimension = tuple(names), len(names)
        self.scalar = scalar and len(names) == 1  # the user's functions take a float
        self.lower = np.array([each.low for each in self.variables])
        self.upper = np.array([each.high for each in self.variables])
        self.discrete = np.array([each.discrete for each in self.variables])
        self.unordered = np.array([each.unordered for each in self.variables])
        self.is_label = np.array([isinstance(each, Label) for each in self.variables])
        self.is_open = np.isinf(self.upper - self.lower)  # which variables lack a bound
        self.is_free = self.upper > self.lower  # which are not fixed
        self.has_names = bool(self.unordered.any())
        # Some variable takes only certain values, which are not simply the whole numbers.
        self.has_steps = any(each.discrete and type(each) is not Integer for each in self.variables)
        self._families: dict[object, list[int]] = {}
        for column, variable in enumerate(self.variables):
            if type(variable) is not Variable:
                self._families.setdefault(variable.family, []).append(column)
        self.is_plain = not self._families  # every place is its point

    @property
    def count(self) -> float:
        """How many points there are."""
        return math.prod(float(each.count) for each in self.variables)

    @property
    def is_linear(self) -> Array:
        """Which variables have evenly spaced values."""
        return np.array([type(each) in (Variable, Integer, Stepped) for each in self.variables])

    @property
    def is_smooth(self) -> Array:
        """Which variables have a map with a rising slope, as a proof by slopes needs."""
        return np.array([each.smooth for each in self.variables])

    def to_box(self, points: Array) -> Array:
        return self._by_family("to_box", points)

    def from_box(self, places: Array) -> Array:
        return self._by_family("from_box", places)

    def slopes(self, points: Array) -> Array:
        return self._by_family("slope", points, plain=np.ones_like(points))

    def stepped(self, points: Array, steps: Array | float = 0.0) -> Array:
        """The points within the bounds that lie so many steps from the nearest allowed ones."""
        points, steps = np.broadcast_arrays(points, steps)
        moved: Array = np.clip(self._by_family("stepped", points, steps), self.lower, self.upper)
        return moved

    def nearest(self, x: Array) -> Array:
        """The point itself if the bounds hold it, or else the nearest one that they do."""
        return x if self.holds(x) else self.stepped(np.clip(x, self.lower, self.upper))

    def _by_family(self, method: str, *given: Array, plain: Array | None = None) -> Array:
        mapped = np.array(given[0], dtype=float) if plain is None else plain
        for columns in self._families.values():
            parts = (each[..., columns] for each in given)
            mapped[..., columns] = getattr(self.variables[columns[0]], method)(*parts)
        return mapped

    def within(self, lower: Array, upper: Array) -> "Space":
        """With these bounds for the variables that lack one."""
        if not self.is_open.any():
            return self
        ends = zip(self.stepped(lower).tolist(), self.stepped(upper).tolist(), strict=True)
        closed = [
            each.between(*pair) if is_open else each
            for each, pair, is_open in zip(self.variables, ends, self.is_open, strict=True)
        ]
        return Space(self.names, closed, self.scalar)

    def around(self, points: Array) -> "Space":
        """With every bound finite, and just wide enough for these points, shape (k, n)."""
        return self.within(points.min(axis=0), points.max(axis=0))

    def fractions(self, points: Array) -> Array:
        """How far along each side of a finite box a point lies."""
        low, high, at = map(self.to_box, (self.lower, self.upper, points))
        fractions: Array = (at - low) / np.where(high > low, high - low, 1.0)
        return fractions

    def at(self, fractions: Array) -> Array:
        """The inverse of `fractions`."""
        low, high = self.to_box(self.lower), self.to_box(self.upper)
        return np.clip(self.from_box(low + fractions * (high - low)), self.lower, self.upper)

    def holds(self, points: Array) -> Array:
        """Which points lie within the bounds, at values that their variables can take."""
        inside: Array = (np.isfinite(points) & (points == self.stepped(points))).all(axis=-1)
        return inside

    def applies(self, points: Array) -> Array:
        """For each coordinate, whether its variable's condition is met."""
        return self._conditions.applies(points) if self._conditions else np.ones(points.shape, bool)

    def canonical(self, points: Array) -> Array:
        """With the same number wherever a variable does not apply."""
        return self._conditions.canonical(points) if self._conditions else points

    def params(self, x: Array) -> dict[str, Any]:
        """A point by name, each value of its own type, without the variables that do not apply."""
        return {each.name: each.value(at) if at == at else at for each, at in self._settings(x)}

    def cells(self, x: Array, empty: Any = math.nan) -> list[Any]:
        """The same as a row, with `empty` for those."""
        params = self.params(x)
        return [params.get(name, empty) for name in self.names]

    def _settings(self, x: Array) -> Iterable[tuple[Variable, float]]:
        pairs = zip(self.variables, x.tolist(), strict=True)
        return compress(pairs, self._conditions.applies(x)) if self._conditions else pairs

    def labels(self, x: Array) -> dict[str, Any]:
        """As `params`, with the label of each choice that is an object."""
        return {each.name: each.label(at) if at == at else at for each, at in self._settings(x)}

    @property
    def objects(self) -> dict[str, Mapping[str, Any]]:
        """By variable, and then by label: the choices that are no names or numbers."""
        return {e.name: e.objects for e in self.variables if isinstance(e, Named) and e.objects}

    def with_objects(self, other: "Space") -> "Space":
        """With those that the other has for its labels."""
        objects = other.objects
        variables = [
            replace(each, objects={**each.objects, **objects[each.name]})
            if isinstance(each, Named) and each.name in objects
            else each
            for each in self.variables
        ]
        return Space(self.names, variables, self.scalar) if objects else self

    def as_given(self, points: Array) -> Array:
        """A copy for the user: an array of objects if there are names in it.

        A variable that does not apply is NaN.
        """
        if not self.has_names:
            return np.where(self.applies(points), points, np.nan)
        rows = points.reshape(-1, self.dimension)
        cells = (at for x in rows for at in self.cells(x))
        return np.fromiter(cells, object, rows.size).reshape(points.shape)

    def describe(self) -> dict[str, Any]:
        bounds = [variable.described() for variable in self.variables]
        return {"variables": list(self.names), "bounds": bounds, "scalar": self.scalar}

    @staticmethod
    def from_description(job: Mapping[str, Any]) -> "Space":
        variables = [
            variable_from(*pair) for pair in zip(job["variables"], job["bounds"], strict=True)
        ]
        former = job.get("former") or {}
        variables = [
            replace(each, former=tuple(former[each.name]))
            if isinstance(each, Named) and each.name in former
            else each
            for each in variables
        ]
        return Space(job["variables"], variables, bool(job["scalar"]))


def listed_points(given: Any) -> list[Any]:
    """One point or several, as a list of points."""

    def is_point(each: Any) -> bool:
        is_array = hasattr(each, "__array__") and not isinstance(each, type) and np.ndim(each) > 0
        is_text = isinstance(each, str | bytes)
        return is_array or (isinstance(each, Mapping | Sequence) and not is_text)

    if isinstance(given, Mapping):
        return [given]
    items = list(given) if is_point(given) else [given]
    return items if items and all(map(is_point, items)) else [items]


def parse_bounds(bounds: Any, formula_names: Sequence[str] = (), x0: Any = None) -> Space:
    """Any form of bounds. Unnamed ones go to the variables of the formulas, in order.

    A variable that only `x0` has is unbounded.
    """
    start = None if x0 is None else listed_points(x0)[0]
    if isinstance(start, Mapping) and (bounds is None or isinstance(bounds, Mapping)):
        return _by_name(bounds or {}, list({**start, **(bounds or {})}))
    if isinstance(bounds, Mapping):
        is_partial = start is not None and len(bounds) < len(start) == len(formula_names)
        if start is not None and len(bounds) < len(start) and not is_partial:
            raise InputError(
                f"x0 has {len(start)} numbers, but the bounds name only {brief(list(bounds))}. "
                "Name each variable in x0: {'a': 1, 'b': 2} in Python, or --x0 a=1,b=2."
            )
        return _by_name(bounds, formula_names if is_partial else ())
    if bounds is None and start is not None:
        bounds = _UNBOUNDED if np.ndim(np.array(x0, object)) == 0 else [_UNBOUNDED] * len(start)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        size = np.zeros(1 if start is None or np.size(bounds.lb) > 1 else len(start))
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, size)[:2])
    sides, scalar = _sides(bounds)
    numbered = [f"x{index}" for index in range(1, len(sides) + 1)]
    try:
        if len(formula_names) == len(sides):
            return Space(formula_names, sides, scalar)
        if not set(formula_names) <= set(numbered):
            raise InputError(
                f"the formula's variables are {', '.join(formula_names)}, but there are bounds for "
                f"{len(sides)}. Give one pair for each, by name: {{'x': (0, 1), ...}}."
            )
        return Space(["x"] if len(sides) == 1 else numbered, sides, scalar)
    except InputError as error:
        is_point = scalar and isinstance(sides[0], list) and all(map(is_real, sides[0]))
        raise (InputError(f"{error} {not_a_start(sides[0])}") if is_point else error) from None


def likely_slip(bounds: Any, space: Space, *, may_be_start: bool) -> str | None:
    """A warning on bounds that are valid, but were probably meant otherwise."""
    if not isinstance(bounds, list | tuple | np.ndarray) or space.has_names:
        return None
    is_point = space.dimension == len(bounds) == 2 and not space.is_free.any()
    if is_point and space.lower[0] < space.lower[1]:
        pair = tuple(space.lower.tolist())
        return (
            "these bounds fix both variables. If they are the lower and the upper corner, give a "
            f"pair for each variable in their place: {[pair, pair]}."
        )
    is_listed = space.scalar and not isinstance(bounds, tuple) and all(map(is_real, bounds))
    if may_be_start and is_listed:
        return f"one variable was searched; write a tuple to say so. {not_a_start(list(bounds))}"
    return None


def not_a_start(numbers: Sequence[float]) -> str:
    """For one who has the habit of SciPy's `minimize`."""
    point = brief([float(each) for each in numbers])
    return (
        "The second argument is the bounds. If that is a starting point, write "
        f"minimize(fun, x0={point})."
    )


def _by_name(bounds: Mapping[str, Any], others: Sequence[str]) -> Space:
    names = list(others) if set(bounds) < set(others) else list(bounds)
    return Space(names, [bounds.get(name, _UNBOUNDED) for name in names])


def _sides(bounds: Any) -> tuple[list[Any], bool]:
    """Each variable's bounds, and whether they were one bare pair."""
    if isinstance(bounds, Choice | Range):
        return [bounds], True
    try:
        sides = [] if isinstance(bounds, str) else list(bounds)
    except TypeError:
        sides = []
    if not sides:
        raise InputError(
            f"bounds are needed for every variable, not {brief(bounds)}. {_EXAMPLE} "
            "For no bounds, give a starting point as x0=[1.0, 2.0]."
        )
    is_bare = not isinstance(sides[0], list | tuple | Choice | Range) and np.ndim(sides[0]) == 0
    return ([sides] if is_bare else sides), is_bare
