"""scikit-learn's parameter grids and distributions, as cenote's variables."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.problems.bounds import MAX_CHOICES, Choice, Range, variable_from
from cenote.problems.choice_labels import is_plain
from cenote.problems.variables import is_real

_TAIL = 1e-3  # chosen: of a distribution at each end, left out since it may reach to infinity
_QUANTILES = 999  # chosen: of a discrete distribution, whose values there are the choices
_GRID = "grid number"  # no parameter has a space in its name


class Grids:
    """Of a list of grids, each has its own variables, which apply only where it is chosen."""

    def __init__(self, given: Any) -> None:
        grids = [given] if isinstance(given, Mapping) else given
        is_sound = isinstance(grids, list | tuple) and all(isinstance(e, Mapping) for e in grids)
        if not (is_sound and any(grids)):
            raise InputError(
                f"bounds is {brief(given)}, but must map parameters to their ranges, lists or "
                "distributions, as in {'C': (1e-3, 1e3, 'log')}; or be a list of such mappings."
            )
        is_many = len(grids) > 1
        labels = [f"grid {number}" for number in range(len(grids))]
        self.bounds: dict[str, Any] = {_GRID: Choice(labels)} if is_many else {}
        self._readers: dict[str, tuple[str, Callable[[Any], Any] | None]] = {}
        for label, grid in zip(labels, grids, strict=True):
            for name, values in grid.items():
                side, reader = _side(name, values)
                variable = f"{name}{' (coded)' * bool(reader)}{f' in {label}' * is_many}"
                self.bounds[variable] = _within(variable, side, label) if is_many else side
                self._readers[variable] = name, reader

    def params(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: reader(point[variable]) if reader else point[variable]
            for variable, (name, reader) in self._readers.items()
            if variable in point
        }


def integer_hint(given: Any) -> str:
    """A hint for when every fit has failed."""
    grids = [given] if isinstance(given, Mapping) else given
    for name, side in (pair for grid in grids for pair in grid.items()):
        if _is_range(side) and all(isinstance(each, int) for each in side):
            return (
                f" {name} is {side}, a range of real numbers. For integers, write {(*side, 'int')}."
            )
    return ""


def _side(name: str, given: Any) -> tuple[Any, Callable[[Any], Any] | None]:
    """With what turns the variable into the parameter, if they differ."""
    if isinstance(given, Choice | Range) or _is_range(given):
        return given, None
    if isinstance(given, range) and len(given) > 1:
        return Range(min(given), max(given), step=abs(given.step)), None
    if isinstance(given, list | tuple | range | np.ndarray):
        return _choices(name, list(given))
    if not hasattr(given, "ppf"):
        raise InputError(
            f"the bounds of {name} are {brief(given)}, but must be a list, a range such as "
            "(1, 9, 'int'), or one of SciPy's distributions."
        )
    family = getattr(getattr(given, "dist", None), "name", None)
    if family in ("uniform", "loguniform", "reciprocal", "randint"):
        low, high = map(float, given.support())
        is_log = family in ("loguniform", "reciprocal")
        return Range(low, high, step=1 if family == "randint" else None, log=is_log), None
    if hasattr(given, "pmf"):
        values = np.unique(given.ppf(np.linspace(_TAIL, 1 - _TAIL, _QUANTILES)))
        return _choices(name, (values if (values % 1).any() else values.astype(int)).tolist())
    return Range(_TAIL, 1 - _TAIL), lambda share: float(given.ppf(share))


def _choices(name: str, given: list[Any]) -> tuple[Any, Callable[[Any], Any] | None]:
    """By their places, if a `Choice` cannot hold them: 1 beside 1.0, infinity, or very many."""
    values = [each.item() if isinstance(each, np.generic) else each for each in given]
    values = list({repr(e) if is_plain(e) else id(e): e for e in values}.values())
    if not values:
        raise InputError(f"the list for {name} is empty. Give it a value, or leave it out.")
    with contextlib.suppress(InputError):
        return Choice(values), None
    if all(is_real(each) and each == each for each in values) and len(set(values)) == len(values):
        return Range(0, len(values) - 1, step=1), sorted(values).__getitem__
    if len(values) > MAX_CHOICES:
        return Range(0, len(values) - 1, step=1), values.__getitem__
    labelled = {f"item {place}": each for place, each in enumerate(values)}
    return Choice(list(labelled)), labelled.__getitem__


def _is_range(given: Any) -> bool:
    """Any other tuple lists choices, as it does in scikit-learn."""
    if not (isinstance(given, tuple) and len(given) >= 2 and all(map(is_real, given[:2]))):
        return False
    return all(each in ("int", "log") for each in given[2:])


def _within(name: str, side: Any, label: str) -> Any:
    if getattr(side, "when", None):
        raise InputError(f"{name} has a condition, within a list of grids. Use only one of those.")
    return replace(variable_from(name, side), when={_GRID: label})
