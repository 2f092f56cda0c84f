"""A table as a warm start: ours, another tuner's or a user's own."""

import contextlib
import json
import logging
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cenote.errors import CenoteWarning, InputError, brief
from cenote.optimization.description import Description
from cenote.problems.choice_labels import label_of
from cenote.problems.points import is_empty
from cenote.problems.problem import FormulaObjective, Problem
from cenote.problems.programs import Program
from cenote.problems.return_values import as_named
from cenote.problems.space import Space
from cenote.problems.variables import Named, Variable
from cenote.report.json_csv import as_json
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs
from cenote.tables.plain import PlainTable, named_rows

_VALUE_COLUMNS = ("fun", "value", "f", "objective", "loss", "cost", "y")
_MINIMIZED = ("loss", "cost")  # so that another column is more likely to be maximized
# These columns are no outputs.
_EXPORTED = r"(fun|violation|run|note|front|pruned|id|proposer|started|seconds|[gh]\d+)_*"
_BOOKKEEPING = re.compile(
    r"(?i)col\d+|unnamed: \d+|index|number|trial|duration|(?:trial|arm|run|experiment)[_ ]\w+|"
    r"(?:tags\.|params[._]|system_attrs_|generation_).*"
)
_PREFIXES = ("params_", "params.", "metrics.", "user_attrs_", "values_")  # Optuna's and MLflow's
_STATES = ("state", "status", "trial_status")
_UNFINISHED = (
    r"(?i)(?:\w+\.)?(?:pruned|running|waiting|fail(?:ed)?|killed|scheduled|abandoned|candidate|"
    r"staged|early_stopped)"
)


def table_evaluations(job: Description, origin: str) -> tuple[Array, Outputs, bool]:
    """The points, the objective's own outputs at each, and whether `export` wrote them."""
    problem, table = job.problem, _opened(job, origin)
    space = problem.space
    taken = [_find(table, name, space.names) for name in space.names]
    is_done = _finished(table, taken)
    columns = [
        _settings(table, each, name) for each, name in zip(space.variables, taken, strict=True)
    ]
    points = _on_steps(space, space.canonical(np.array(columns).T), origin)
    others = [name for name in table.names if name not in taken]
    outputs = _outputs(job, table, points, others)
    for note in dict.fromkeys(table.notes):
        # No warning, which a program that ran before might have turned into an error.
        logging.getLogger("cenote").warning(f"In {origin}, {note}.")
    return (
        points[is_done],
        outputs.rows(is_done),
        {"run", "note"} <= (own := {n.rstrip("_") for n in others})
        and bool(own & {"fun", "front"}),
    )


def _opened(job: Description, origin: str) -> PlainTable:
    given, problem = job.warm_start, job.problem
    if not isinstance(given, Path):
        columns = {key: list(given[key]) for key in list(given)}
        return PlainTable.of_columns(origin, _with_labels(problem.space, columns))
    if given.suffix.lower() == ".json":
        return PlainTable.of_columns(origin, _with_labels(problem.space, _exported_columns(given)))
    names = [*problem.space.names, *problem.needed_outputs]
    wanted = [*names, *(each.replace(".", "_") + name for each in _PREFIXES for name in names)]
    return PlainTable.of_file(
        given, wanted, job.hints, [each.name for each in problem.space.variables if each.unordered]
    )


def _with_labels(space: Space, columns: dict[Any, list[Any]]) -> dict[Any, list[Any]]:
    """In place of choices that are objects, as they are or as JSON holds them."""
    for name, objects in space.objects.items():
        labels = {_as_written(each): label for label, each in objects.items()}
        exact = {id(each): label for label, each in objects.items()}
        for key in columns.keys() & {name, *(prefix + name for prefix in _PREFIXES)}:
            columns[key] = [
                exact.get(id(each)) or labels.get(_as_written(each), each) for each in columns[key]
            ]
    return columns


def _as_written(value: Any) -> str:
    return label_of(as_json(value))  # without a function's address


def _exported_columns(path: Path) -> dict[str, list[Any]]:
    try:
        content = json.loads(path.read_bytes())
        history, names = content["history"], content["variables"]
        columns = dict(zip(names, zip(*history["x"], strict=True), strict=True))
        limits = zip(history["equalities"], zip(*history["constraints"], strict=True), strict=False)
        own = {f"{'gh'[equal]}{n}": column for n, (equal, column) in enumerate(limits, 1)}
        values = {} if content.get("objectives") else {"fun": history["fun"]}
        own = {**values, **own, **history.get("outputs", {})}
        columns |= {name + "_" * (name in names): column for name, column in own.items()}
        return {name: list(column) for name, column in columns.items()}
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"cannot read {path} as a job that `cenote export` wrote.") from None


def _match(table: PlainTable, name: str, reserved: tuple[str, ...] = ()) -> str | None:
    prefixed = (each + name for each in _PREFIXES if each + name in table.names)
    return name if name in table.names else next(prefixed, None) or table.match(name, reserved)


def _find(table: PlainTable, name: str, reserved: Any = ()) -> str:
    table.match(name, reserved)  # which refuses two of that name
    return _match(table, name, reserved) or table.find(name, reserved)


def _finished(table: PlainTable, taken: list[str]) -> Array:
    """A trial that was pruned, or still runs, has no final value."""
    is_done = np.ones(len(table.rows), bool)
    for name in table.names:
        if name.casefold() in _STATES and name not in taken:
            is_done &= [not re.fullmatch(_UNFINISHED, str(cell)) for cell in table.cells(name)]
            if not is_done.all():
                rows = named_rows(table.rows[~is_done].tolist())
                warn(f"in {table.path}, {rows} left out, as unfinished by the column {name!r}.")
    if {"steps", "pruned"} <= {*table.names} - {*taken}:  # as `export` writes them
        is_whole = [str(cell).casefold() != "true" for cell in table.cells("pruned")]
        if count := len(is_whole) - sum(is_whole):
            warn(f"in {table.path}, {count:,} pruned trials are left out. The job's file has them.")
        is_done &= is_whole
    return is_done


def _settings(table: PlainTable, variable: Variable, column: str) -> list[float]:
    """NaN for a choice that this job lacks."""
    cells = table.cells(column) if variable.unordered else table.numbers(column).tolist()
    numbers, unknown = [], dict[str, list[int]]()
    if isinstance(variable, Named) and None in variable.values:  # pandas leaves its cell empty
        cells = ["None" if is_empty(variable, each) else each for each in cells]
    for row, cell in zip(table.rows.tolist(), cells, strict=True):
        try:
            numbers.append(np.nan if variable.when and cell == "" else variable.number(cell))
        except InputError as error:
            numbers.append(np.nan)
            unknown.setdefault(str(error), []).append(row)
    for why, rows in list(unknown.items())[:5]:
        warn(f"in {table.path}, {named_rows(rows)} left out: {why}")
    return numbers


def _on_steps(space: Space, points: Array, origin: str) -> Array:
    is_within = np.asarray(((points >= space.lower) & (points <= space.upper)).all(axis=1))
    rounded = np.where(is_within[:, None], space.stepped(np.nan_to_num(points)), points)
    if count := np.count_nonzero(is_within & (rounded != points).any(axis=1)):
        warn(f"{count:,} points in {origin} were rounded to the nearest step, with their values.")
    return rounded


def _outputs(job: Description, table: PlainTable, points: Array, others: list[str]) -> Outputs:
    problem = job.problem
    stated = np.full(len(points), np.nan)
    if not problem.formulas:
        stated = table.numbers(_value_column(table, others, job.sense))
    if isinstance(problem.objective, FormulaObjective):  # a proof must not rest on hearsay
        values = problem.objective.read(points, False).values
        reach = 1e-3 * np.nanmax(np.abs(values), initial=0)
        if not problem.goals and not np.allclose(values, stated, 1e-3, reach, equal_nan=True):
            warn(
                f"the values in {table.path} are not the formula's, which are used in their place."
            )
        stated = values
    elif not (problem.formulas or np.isfinite(stated).any()):
        warn(f"{table.path} holds no values, so each of its points counts as one that failed.")
    # `export` writes the constraints as g1, g2, ... (<= 0) and h1, ... (== 0).
    limits = [name for name in others if re.fullmatch(r"[gh]\d+_*", name)]
    if (
        limits
        and not problem.constraints
        and isinstance(problem.objective, Program)
        and not problem.formulas
    ):
        kinds = "".join("<" if name[0] == "g" else "=" for name in limits)
        return Outputs(stated, np.column_stack([table.numbers(n) for n in limits]), kinds=kinds)
    named = _named_outputs(problem, table, others)
    return as_named(named, len(points))._replace(values=stated) if named else Outputs(stated)


def _named_outputs(problem: Problem, table: PlainTable, others: list[str]) -> Mapping[str, Array]:
    # A column p holds a series' last value, which tells nothing of max(p).
    reduced = [each.name for each in problem.reductions if not each.name.startswith("last(")]
    for name in (name for name in reduced if name not in table.names):
        raise InputError(f"{table.path} has no column {name!r}. Add one of just that name.")
    needed = [name for name in problem.needed_outputs if not reduced or name in table.names]
    numbered = _numbered_values(problem, table)
    named = {
        name: table.numbers(numbered.get(name) or _find(table, name))
        for name in [*needed, *reduced]
    }
    for name in others if named else ():  # an amendment may come to need them
        if name.isidentifier() and not (
            re.fullmatch(_EXPORTED, name) or _BOOKKEEPING.fullmatch(name)
        ):
            with contextlib.suppress(InputError):
                named.setdefault(name, table.numbers(name))
    return named


def _numbered_values(problem: Problem, table: PlainTable) -> dict[str, str]:
    """Optuna calls its objectives values_0, values_1 and so on. They are taken in their order."""
    names = [each.name for each in problem.goals]
    columns = [name for name in table.names if re.fullmatch(r"values_\d+", name)]
    if len(columns) != len(names) or names != problem.items or any(_match(table, n) for n in names):
        return {}
    pairs = dict(zip(names, sorted(columns), strict=True))
    table.notes.extend(f"the column {column!r} is {name}" for name, column in pairs.items())
    return pairs


def _value_column(table: PlainTable, others: list[str], sense: str) -> str:
    usual = [n for wanted in _VALUE_COLUMNS for n in others if n.lower().rstrip("_") == wanted]
    rivals = [name for name in others if _may_hold_values(table, name)]
    if sense == "max" and len(rivals) > 1:
        usual = [name for name in usual if name.lower() not in _MINIMIZED]
    found = usual or (others if len(others) == 1 else rivals)
    if not usual and len(found) != 1:
        raise InputError(
            f"{table.path} has the columns {brief(rivals or table.names)}. Call the objective's "
            "column 'fun', or name it with --objective (in Python, objective=)."
        )
    if found[0].rstrip("_") != "fun":
        table.notes.append(f"the column {found[0]!r} is the value; --objective names another")
    return found[0]


def _may_hold_values(table: PlainTable, name: str) -> bool:
    if re.fullmatch(_EXPORTED, name) or _BOOKKEEPING.fullmatch(name):
        return False
    with contextlib.suppress(InputError):
        return bool(np.isfinite(table.numbers(name)).any())
    return False


def warn(message: str) -> None:
    warnings.warn(message, CenoteWarning, stacklevel=2)
