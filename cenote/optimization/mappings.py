"""Points and results as Python gives and takes them: mappings, or the rows of a DataFrame."""

from collections.abc import Iterable, Mapping
from typing import Any

from cenote.errors import InputError, brief
from cenote.optimization.entries import Entry, is_missing, required_results
from cenote.optimization.history import distinct
from cenote.optimization.manual import Trial
from cenote.problems.output_formulas import VALUE
from cenote.problems.points import is_empty
from cenote.problems.problem import Problem
from cenote.problems.space import Space
from cenote.problems.variables import is_real


def as_mapping(space: Space, trial: Trial) -> dict[str, Any]:
    return {_own_keys(space)[0]: trial.id, **space.params(trial.x)}


def rows_of(given: Any, action: str) -> list[Mapping[Any, Any]]:
    """From one mapping, several, or a DataFrame. A row of one, a Series, is a mapping too."""
    if hasattr(given, "columns") and hasattr(given, "to_dict"):
        is_indexed = getattr(getattr(given, "index", None), "name", None) == "_id"
        return list((given.reset_index() if is_indexed else given).to_dict("records"))
    is_many = isinstance(given, Iterable) and not (hasattr(given, "keys") or isinstance(given, str))
    rows = list(given) if is_many else [given]
    for row in rows:
        if not hasattr(row, "keys"):
            raise InputError(
                f"{action} got {brief(row)}, but takes mappings of names to values, or a DataFrame."
            )
    return [dict(row) for row in rows]


def entry_from(row: Mapping[Any, Any], problem: Problem) -> Entry:
    space, required = problem.space, required_results(problem)
    results = {str(key): given for key, given in row.items()}
    id_key, value_key, gradient_key = _own_keys(space)
    number = results.pop(id_key, None)
    gradient = results.pop(gradient_key, None) if problem.objective.has_gradient else None
    settings = {name: results.pop(name) for name in space.names if name in results}
    meant = {name.casefold(): name for name in space.names if name not in settings}
    meant |= {"id": id_key} if number is None else {}
    for key in (key for key in results if key.casefold() in meant and key not in required):
        raise InputError(
            f"a result has the key {key!r}. Did you mean {meant[key.casefold()]!r}? If not, give "
            "it another name. Nothing was recorded."
        )
    for each in space.variables:
        if each.name in settings and is_empty(each, settings[each.name]):
            del settings[each.name]
    if value_key in results and value_key not in required:
        value = results.pop(value_key)
        # Beside an objective, an empty cell of a DataFrame's column "fun" is no failure.
        is_spare = is_missing(value) and all(name in results for name in required)
        results |= {} if is_spare else {VALUE: value}
    numbers = [name for name, given in results.items() if is_real(given)]
    if required == [VALUE] and VALUE not in results and len(numbers) == 1:
        results[VALUE] = results[numbers[0]]  # as a function's only output is
    return Entry(None if is_missing(number) else number, results, settings, gradient=gradient)


def _own_keys(space: Space) -> list[str]:
    """Those of the id, the value and the gradient."""
    return distinct([*space.names, "_id", "fun", "jac"])[-3:]
