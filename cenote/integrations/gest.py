"""A generator for the gest-api standard, which libEnsemble, Xopt and Optimas use."""

import keyword
import sys
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gest_api import Generator
from gest_api import vocs as standard

from cenote.api.stepper import Stepper
from cenote.checks import whole
from cenote.errors import InputError
from cenote.optimization.result import Result
from cenote.problems.bounds import Choice, Range
from cenote.problems.formula.graph import FUNCTIONS

__all__ = ["CenoteGenerator"]

_SENSES = {standard.MinimizeObjective: "min", standard.MaximizeObjective: "max"}
_RESERVED = ("fun", "value", "jac", "id", "e", "pi", "inf", "nan")  # in `ingest`, or in a formula


class CenoteGenerator(Generator):  # type: ignore[misc]
    """Suggest points for a `VOCS`. It takes a `Stepper`'s keywords, such as `checkpoint`.

    Examples:
        >>> from gest_api.vocs import VOCS
        >>> generator = CenoteGenerator(VOCS(variables={"x": [0, 4]}, objectives={"f": "MINIMIZE"}))
        >>> for _ in range(10):
        ...     generator.ingest([p | {"f": (p["x"] - 1) ** 2} for p in generator.suggest(2)])
        >>> round(generator.result.params["x"], 2)
        1.0
    """

    returns_id = True

    def __init__(self, vocs: standard.VOCS, **settings: Any) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        # The standard allows any text as a name, and a formula does not.
        self._outputs = {
            name: name if _is_usable(name, vocs) else f"output_{number}"
            for number, name in enumerate(vocs.output_names, 1)
        }
        self._job: dict[str, Any] = {
            "bounds": {name: _bounds(each) for name, each in vocs.variables.items()},
            "objective": {self._outputs[n]: _SENSES[type(e)] for n, e in vocs.objectives.items()},
            "constraints": [
                rule for n, e in vocs.constraints.items() for rule in _rules(self._outputs[n], e)
            ],
        }
        for name in self._job.keys() & settings.keys():
            raise InputError(f"the VOCS gives the {name}. Leave that keyword out.")
        self._job |= {"max_evals": sys.maxsize, **settings}  # its driver decides when to stop
        unsaved: dict[str, Any] = self._job | {"checkpoint": None}
        Stepper(**unsaved).close()  # which checks the keywords
        self._spare: list[dict[str, Any]] = []  # points that the stepper has handed out

    @cached_property
    def _stepper(self) -> Stepper:
        """Made at first use: libEnsemble moves a generator to another process, and no open file."""
        stepper, variables = Stepper(**self._job), self.vocs.variables.items()
        told, self._spare = stepper._recorded()
        defaults = {n: e.default_value for n, e in variables if e.default_value is not None}
        if defaults and not (told or self._spare):
            stepper.enqueue(defaults)
        return stepper

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        if not vocs.objectives or any(type(e) not in _SENSES for e in vocs.objectives.values()):
            raise InputError("cenote needs objectives that are each MINIMIZE or MAXIMIZE.")
        for name, each in vocs.variables.items():
            if isinstance(each, standard.ContextualVariable):
                raise InputError(f"{name} is contextual, but cenote must choose every variable.")
            if each.dtype is not None and np.dtype(each.dtype).shape:
                raise InputError(f"{name} is an array. Give a variable for each of its items.")

    @property
    def result(self) -> Result:
        """The result so far."""
        return self._stepper.result

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Exactly so many points. Those that a checkpoint still waits for come first."""
        stepper, spare = self._stepper, self._spare
        if num_points is None:
            spare += [] if spare else stepper.suggest()
        count = len(spare) if num_points is None else whole("num_points", num_points, 0)
        spare += stepper.suggest(count - len(spare)) if count > len(spare) else []
        if count > len(spare):
            raise InputError(
                f"{count} points were asked for, but the budget and the variables allow "
                f"{len(spare)} more. Ask for no more than that."
            )
        points, self._spare = spare[:count], spare[count:]
        return [each | {n: e.value for n, e in self.vocs.constants.items()} for each in points]

    def ingest(self, results: list[Mapping[str, Any]]) -> None:
        """NaN marks a failure. A result with no `"_id"` is a run from elsewhere."""
        names = {name: name for name in ("_id", *self.vocs.variables)}
        pairs = [*names.items(), *self._outputs.items()]
        self._stepper.ingest({ours: e[name] for name, ours in pairs if name in e} for e in results)
        ids = {each.get("_id") for each in results}
        self._spare = [each for each in self._spare if each["_id"] not in ids]

    def finalize(self) -> None:
        """Save any checkpoint, and release its file."""
        self._stepper.close()


def _is_usable(name: str, vocs: standard.VOCS) -> bool:
    taken = {*_RESERVED, *FUNCTIONS, *(each.casefold() for each in vocs.variables)}
    return name.isidentifier() and not (keyword.iskeyword(name) or name.casefold() in taken)


def _bounds(variable: Any) -> Choice | Range:
    if isinstance(variable, standard.DiscreteVariable):
        return Choice(sorted(variable.values, key=repr))  # a set's order differs between runs
    is_whole = variable.dtype is not None and np.dtype(variable.dtype).kind in "iu"
    low, high = variable.domain
    return Range(np.ceil(low), np.floor(high), step=1) if is_whole else Range(low, high)


def _rules(name: str, constraint: Any) -> list[str]:
    if isinstance(constraint, standard.BoundsConstraint):
        sides = list(zip((">=", "<="), constraint.range, strict=True))
    else:
        is_upper = isinstance(constraint, standard.LessThanConstraint)
        sides = [("<=" if is_upper else ">=", constraint.value)]
    return [f"{name} {sign} {limit!r}" for sign, limit in sides if np.isfinite(limit)]
