"""Values by hand as they are typed, or written into a table of the pending runs."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.optimization.history import distinct
from cenote.optimization.manual import Exchange, Trial
from cenote.optimization.result import assignments
from cenote.problems.space import Space
from cenote.report.data import as_text

_DIGITS = 1e-9  # of a setting: a spreadsheet that saves it within this has not changed it


class Entry(NamedTuple):
    id: str
    value: Any
    settings: Mapping[str, Any]  # any that may differ from those asked for


def run_sheet(space: Space, trials: Sequence[Trial]) -> Iterator[list[Any]]:
    """A header, and a row for each trial with an empty cell for its value."""
    id_column, value_column = _own_columns(space)
    yield [id_column, *map(as_text, space.names), value_column]
    for trial in trials:
        cells = space.params(trial.x).values()
        yield [trial.id, *(as_text(at) if isinstance(at, str) else str(at) for at in cells), ""]


def typed_entries(
    texts: Sequence[str], at: Mapping[str, str], pending: Sequence[Trial]
) -> list[Entry]:
    """ID=VALUE for any of the points, or one bare value for each that waits."""
    pairs = [text.strip().rpartition("=") for text in texts]
    if at and len(pairs) > 1:
        raise InputError("--at holds for one run. Tell that one alone, or use a CSV file.")
    if any(sign for _, sign, _ in pairs):
        return [Entry(name, value, at) for name, _, value in pairs]
    if len(pairs) != len(pending):
        raise InputError(
            f"tell got {len(pairs)} values, but expected {len(pending)} for the points that wait. "
            "Give each as ID=VALUE. Nothing was recorded."
        )
    return [Entry(str(each.id), pair[2], at) for each, pair in zip(pending, pairs, strict=True)]


def sheet_entries(path: Path, space: Space) -> list[Entry]:
    """The rows of a run sheet that have a value."""
    from cenote.tables.numbers import text_of
    from cenote.tables.plain import PlainTable

    table = PlainTable(path, [*space.names, *_own_columns(space)])
    id_column, value_column = (table.find(name, space.names) for name in _own_columns(space))
    settings: dict[str, Any] = {}
    for each in space.variables:
        name = table.find(each.name, space.names)
        settings[each.name] = table.cells(name) if each.unordered else table.numbers(name).tolist()
    ids, values = table.numbers(id_column).tolist(), table.numbers(value_column).tolist()
    entries = [
        Entry(text_of(ids[row]), values[row], {name: each[row] for name, each in settings.items()})
        for row, cell in enumerate(table.cells(value_column))
        if cell != ""
    ]
    if not entries:
        raise InputError(f"{path} has no values. Fill in its column {value_column!r}, and save it.")
    return entries


def enter(exchange: Exchange, entries: Sequence[Entry], *, corrects: bool) -> list[int]:
    """Record what is new, and return the ids of the runs that were corrected.

    What is already recorded may be said again, or corrected if so asked.
    """
    space, pending = exchange.problem.space, exchange.pending()
    trials = {str(each.id): each for each in (*exchange.told(), *pending)}
    if len({each.id for each in entries}) < len(entries):
        raise InputError("a point is told twice. Give one value for each.")
    fresh, mended = [], []
    for entry in entries:
        if not (trial := trials.get(entry.id)):
            ids = ", ".join(str(each.id) for each in pending)
            raise InputError(
                f"{brief(f'{entry.id}={entry.value}')} names no point that waits for a value. "
                + (f"The ids are {brief(ids)}." if ids else "This job has finished.")
                + " Nothing was recorded."
            )
        value, x = _value(entry), _settings(space, trial, entry)
        if trial.value is None:
            fresh.append((trial, value, x))
        elif not np.array_equal([value, *x], [trial.value, *trial.x], equal_nan=True):
            if not corrects:
                was, now = (assignments(space.params(at).items()) for at in (trial.x, x))
                raise InputError(
                    f"run {trial.id} no longer waits for a value: it has {trial.value:g}, at "
                    f"{was}, and is now given {value:g}{f', at {now}' * (now != was)}. "
                    "If the first is right, mend what you give; to replace it, add --correct. "
                    "Nothing was recorded."
                )
            mended.append((trial, value, x))
    if mended:
        told, values, points = zip(*mended, strict=True)
        exchange.correct(told, values, np.array(points))
    if fresh:
        told, values, points = zip(*fresh, strict=True)
        exchange.tell(told, values, at=np.array(points))
    return [trial.id for trial, _, _ in mended]


def require_no_values_lost(path: Path, exchange: Exchange) -> None:
    """A sheet is not written over one whose values the job does not have yet."""
    waiting, unsaved = {str(each.id) for each in exchange.pending()}, False
    with contextlib.suppress(InputError):
        unsaved = any(each.id in waiting for each in sheet_entries(path, exchange.problem.space))
    if unsaved:
        raise InputError(
            f"{path} has values that the job lacks, so it was not written over; all that you told "
            "is recorded. Tell the job that file, or name a new one."
        )


def _own_columns(space: Space) -> list[str]:
    return distinct([*space.names, "id", "value"])[-2:]


def _value(entry: Entry) -> float:
    try:
        return float(entry.value)
    except ValueError:
        raise InputError(
            f"values must be numbers, not {brief(entry.value)}; nan marks a failure. "
            "Nothing was recorded."
        ) from None


def _settings(space: Space, trial: Trial, entry: Entry) -> Any:
    asked = space.params(trial.x)
    for name in entry.settings.keys() - asked.keys():
        raise InputError(f"there is no variable {name!r}. {suggest(name, asked)}")
    given = {
        name: at
        for name, at in entry.settings.items()
        if not (isinstance(at, float) and _is_same(at, asked[name]))
    }
    return space.points_from(asked | given, f"run {trial.id}")[0]


def _is_same(given: float, asked: Any) -> bool:
    return isinstance(asked, float) and math.isclose(given, asked, rel_tol=_DIGITS)
