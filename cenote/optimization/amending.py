"""From the changes that a resume is given to the keywords of the amended job."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.jobs.method_options import find_method
from cenote.problems.bounds import Choice, Range, variable_from
from cenote.problems.constraints import listed
from cenote.problems.goals import earlier_goals, goals_from, goals_in
from cenote.problems.output_formulas import VALUE
from cenote.problems.programs import Command
from cenote.problems.space import Space, parse_bounds
from cenote.problems.variables import Listed, Named, Variable, is_real
from cenote.solvers.protocol import Array
from cenote.solvers.registry import METHODS
from cenote.store.record import Record


@dataclass(frozen=True, kw_only=True)
class Changes:
    """None leaves a part of the job as it is."""

    bounds: Any = None  # of some variables; one value holds a variable fixed
    was: Any = None
    constraints: Any = None
    allowed: Any = None  # "" for no rule
    objective: Any = None
    method: Any = None
    options: Any = None
    batch: Any = None
    command: str | None = None

    def __bool__(self) -> bool:
        return any(getattr(self, each.name) is not None for each in fields(self))


def amended_keywords(keywords: dict[str, Any], record: Record, changes: Changes) -> dict[str, Any]:
    """`keywords` are those of the stored job."""
    job, old = record.header["job"], keywords["bounds"]
    if changes.bounds is not None and keywords["candidates"]:
        raise InputError(
            "this job's variables are the columns of its candidates. To leave rows out, amend "
            "allowed. For another table, start a new job with this one as its warm start."
        )
    new = old if changes.bounds is None else _space(old, changes.bounds)
    was = _was(old, new, changes.was, record)
    starts = moved(np.reshape(job["x0"], (-1, old.dimension)), old, new, was)
    amended = keywords | {
        "bounds": new,
        "was": was,
        "x0": [new.params(new.nearest(x)) for x in starts] or None,
    }
    amended |= _objective(keywords, job, changes)
    if changes.constraints is not None:
        amended["constraints"] = listed(changes.constraints)
        amended["keep_feasible"] = keywords["keep_feasible"] and bool(amended["constraints"])
    if changes.allowed is not None:
        amended |= {"allowed": changes.allowed or None, "x0": None}
    method = _method_for_one(job, changes) if changes.method is None else changes.method
    if method is not None:
        amended |= _method(amended, job["method"], method)
    given = {"options": changes.options, "batch": changes.batch}
    return amended | {name: value for name, value in given.items() if value is not None}


def moved(points: Array, old: Space, new: Space, was: Mapping[str, Any]) -> Array:
    """The same settings, as points of the amended job."""
    whole = np.empty((len(points), new.dimension))
    whole[:, : old.dimension] = points
    for column, each in enumerate(new.variables):
        if column >= old.dimension:
            whole[:, column] = _number(each, was[each.name]) if each.name in was else each.low
        elif each.unordered or old.variables[column].unordered:
            distinct, rows = np.unique(points[:, column], return_inverse=True)
            values = map(old.variables[column].label, distinct.tolist())
            whole[:, column] = np.array([_number(each, value) for value in values])[rows]
    return new.canonical(whole)


def with_former(new: Space, old: Space, was: Mapping[str, Any], points: Array) -> Space:
    """With the names that these earlier points have, and that are no choice any more."""
    variables = list(new.variables)
    for column, each in enumerate(variables):
        if isinstance(each, Named):
            before = [was[each.name]] if each.name in was else []
            before += _values(old, column, points) if column < old.dimension else []
            gone = {str(value): value for value in before if _index(each.values, value) is None}
            variables[column] = replace(each, former=tuple(gone.values()))
    return Space(new.names, variables, new.scalar)


def _values(space: Space, column: int, points: Array) -> list[Any]:
    numbers = np.unique(points[space.applies(points)[:, column], column])
    return list(map(space.variables[column].label, numbers.tolist()))


def _index(choices: tuple[Any, ...], value: Any) -> int | None:
    def is_same(each: Any) -> bool:
        return bool(each == value if is_real(each) and is_real(value) else str(each) == str(value))

    return next((index for index, each in enumerate(choices) if is_same(each)), None)


def _number(variable: Variable, value: Any) -> float:
    if isinstance(variable, Named):
        index = _index(choices := (*variable.values, *variable.former), value)
        return float(len(choices) if index is None else index)
    if not is_real(value):
        raise InputError(
            f"{variable.name} has had the value {brief(value)}, which {variable.text()} cannot "
            "stand beside. Give it choices that include a name."
        )
    return float(value)


def _space(old: Space, bounds: Any) -> Space:
    sides: dict[Any, Any] = dict(zip(old.names, old.variables, strict=True))
    if not isinstance(bounds, Mapping):
        given = parse_bounds(bounds).variables
        if len(given) < old.dimension:
            raise InputError(
                f"the job has {old.dimension} variables, but bounds has {len(given)}. To change "
                f"only some, name them: {{{old.names[0]!r}: (0, 1)}}."
            )
        added = (f"x{number}" for number in range(old.dimension + 1, len(given) + 1))
        bounds = dict(zip([*old.names, *added], (each.stored() for each in given), strict=True))
    for name, side in bounds.items():
        variable = _variable(name, side, before := sides.get(name))
        is_kept = before is not None and variable.when == ()  # new bounds keep a condition
        sides[name] = replace(variable, when=before.when) if before and is_kept else variable
    return Space(list(sides), list(sides.values()), old.scalar)


def _variable(name: Any, side: Any, before: Variable | None) -> Variable:
    """A variable that is held fixed keeps its type."""
    is_one_word = isinstance(side, str) and not {":", ","} & set(side)
    if is_one_word or (
        not isinstance(side, str | Choice | Range | Mapping)
        and np.ndim(np.array(side, object)) == 0
    ):
        if before is None:
            return variable_from(name, f"{side}," if is_one_word else Choice(side))
        number = before.number(side)
    else:
        variable = variable_from(name, side)
        if (
            before is None
            or before.unordered
            or type(variable) is not Variable
            or variable.count > 1
        ):
            return variable
        number = variable.low
    if isinstance(before, Named):
        return replace(before, high=0.0, values=(before.label(number),), former=())
    if isinstance(before, Listed):
        return variable_from(name, Choice(before.value(number)))
    return before.between(number, number)


def _was(old: Space, new: Space, given: Any, record: Record) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"was is {brief(given)}, but must map each new variable to its value.")
    variables, given = dict(zip(new.names, new.variables, strict=True)), given or {}
    for name in given.keys() - variables.keys():
        raise InputError(
            f"was names {brief(name)}, which has no bounds. {suggest(str(name), new.names)}"
        )
    was = {name: _value(variables[name], value) for name, value in given.items()}
    earlier = {name: value for each in record.amendments for name, value in each.was.items()}
    for name in new.names:
        if name in old.names and name in was and was.pop(name) != earlier.get(name, ()):
            raise InputError(f"was names {name}, but that is no new variable. Leave it out.")
        if name not in old.names and name not in was and _may_have_applied(variables[name], old):
            slip = suggest(name, old.names)
            raise InputError(
                f"{name} is a new variable, so say what value it has had so far: --was "
                f"{name}=VALUE (in Python, was={{{name!r}: VALUE}})."
                + f" {slip}"
                * slip.startswith("Did")
            )
    return was


def _may_have_applied(variable: Variable, old: Space) -> bool:
    """Not if it needs a choice that is new as well."""
    parents = {each.name: each for each in old.variables if isinstance(each, Named)}
    return not any(
        all(_index((*parents[name].values, *parents[name].former), e) is None for e in labels)
        for name, labels in variable.when
        if name in parents
    )


def _value(variable: Variable, given: Any) -> Any:
    """It may lie outside the bounds, or be no choice of the new job."""
    if isinstance(variable, Named):
        index = _index(variable.values, label := variable.label_for(given))
        return Choice([label]).values[0] if index is None else variable.values[index]
    if not math.isfinite(number := variable.number(given)):
        raise InputError(f"was has {variable.name} = {brief(given)}, which must be finite.")
    return variable.value(number)


def _objective(keywords: dict[str, Any], job: dict[str, Any], changes: Changes) -> dict[str, Any]:
    amended: dict[str, Any] = {}
    if changes.command is not None:
        if not isinstance(keywords["fun"], Command):
            raise InputError("--command changes a program's command line, but this job has none.")
        amended["fun"] = replace(keywords["fun"], line=changes.command)
    if changes.objective is None:
        return amended
    earlier, default = goals_in(job), job.get("default_sense") or job["sense"]
    goals = goals_from(changes.objective, default, earlier_goals(job))
    if [(each.name, each.sense) for each in goals] != [(e.name, e.sense) for e in earlier]:
        amended["target"] = None  # it was a value of the former objective
    stated = [f"{each.sense}:{each.text}" if each.sense != "roots" else each.text for each in goals]
    if default != "roots":
        other = None if default == goals[0].sense else default
        amended |= {"sense": goals[0].sense, "default_sense": other}
    if job["objective"]["kind"] == "formula":
        return amended | {"fun": stated, "objective": None}
    is_plain = [each.name for each in goals] == [VALUE]
    return amended | {"objective": None if is_plain else stated}


def _method_for_one(job: dict[str, Any], changes: Changes) -> str | None:
    """The default, where the job's method needs several objectives and only one is left."""
    is_one = changes.objective is not None and len(goals_from(changes.objective, "min")) == 1
    needs_fronts = job["method"] in METHODS and METHODS[job["method"]].needs_fronts
    return "auto" if is_one and needs_fronts else None


def _method(keywords: dict[str, Any], before: str, given: Any) -> dict[str, Any]:
    """What only the former method could use goes with it."""
    method = find_method(given)
    if method.name == before:
        return {"method": given}
    size, amended = keywords["bounds"].dimension, {"method": given, "options": None}
    had_own_count = before in METHODS and METHODS[before].default_runs(size) > 1
    if not method.start:
        amended["x0"] = None
    if not method.start or had_own_count or method.default_runs(size) > keywords["starts"]:
        amended["starts"] = None
    return amended | ({} if method.batches else {"batch": 1})
