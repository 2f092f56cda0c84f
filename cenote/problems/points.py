"""Points as users write them: by name or in order, whole or in part."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.problems.space import Space, listed_points
from cenote.problems.variables import Integer, Named, Variable
from cenote.solvers.protocol import Array


def points_from(space: Space, given: Any, what: str) -> Array:
    """One point or several, in shape (k, n). A variable that does not apply may be left out."""
    points = []
    for point in listed_points(given):
        if isinstance(point, Mapping):
            _require_names(space, point, what)
            point = [point.get(name, math.nan) for name in space.names]
        if len(point) != space.dimension:
            raise InputError(
                f"{what} is {brief(given)}, but a point has {space.dimension} "
                f"number{'s' * (space.dimension > 1)}, one for each variable."
            )
        pairs = zip(space.variables, point, strict=True)
        x = space.canonical(np.array([_number(each, at, what) for each, at in pairs]))
        for index in np.flatnonzero(~np.isfinite(x) | (x != space.stepped(np.nan_to_num(x))))[:1]:
            raise _outside(space.variables[index], x[index], what)
        points.append(x)
    return np.array(points)


def _require_names(space: Space, point: Mapping[Any, Any], what: str) -> None:
    faults = [f"has {brief(name)}" for name in point if name not in space.names]
    faults += [f"lacks {e.name}" for e in space.variables if not (e.when or e.name in point)]
    if faults:
        raise InputError(f"{what} {faults[0]}, but must name exactly {', '.join(space.names)}.")


def partial_point(space: Space, given: Mapping[Any, Any], what: str) -> Array:
    """With NaN for each variable that is left out."""
    x = np.full(space.dimension, np.nan)
    for name, at in given.items():
        if name not in space.names:
            raise InputError(
                f"there is no variable {brief(name)}. {suggest(str(name), space.names)}"
            )
        if not (isinstance(at, float) and math.isnan(at)):
            index = space.names.index(name)
            x[index] = number = _number(space.variables[index], at, what)
            if not math.isfinite(number) or number != space.stepped(np.nan_to_num(x))[index]:
                raise _outside(space.variables[index], number, what)
    return x


def is_empty(variable: Variable, given: Any) -> bool:
    """Whether a cell holds no value. None may be a choice."""
    if given is None:
        return not (isinstance(variable, Named) and None in variable.values)
    is_nan = isinstance(given, float | np.floating) and math.isnan(given)
    return is_nan or type(given).__name__ == "NAType" or (isinstance(given, str) and not given)


def _number(variable: Variable, given: Any, what: str) -> float:
    try:
        return math.nan if variable.when and is_empty(variable, given) else variable.number(given)
    except InputError as error:
        raise InputError(f"{what} must be numbers, or choices: {error}") from None


def _outside(variable: Variable, number: float, what: str) -> InputError:
    if variable.when and math.isnan(number):
        return InputError(f"{what} lacks {variable.name}, which applies there. Give its value.")
    rule = ", and be whole" if type(variable) is Integer else ", and on a step" * variable.discrete
    return InputError(
        f"{what} has {variable.name} = {number:.15g}, which must lie within the bounds, "
        f"{variable.low:.15g} and {variable.high:.15g}{rule}."
    )
