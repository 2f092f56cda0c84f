"""Results by hand as they are typed, or written into a table of the pending runs."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cenote.errors import InputError, brief
from cenote.optimization.entries import (
    Entry,
    has_other_settings,
    observed,
    own_runs,
    recognized,
    required_results,
)
from cenote.optimization.history import distinct
from cenote.optimization.manual import ManualJob, Trial
from cenote.problems.output_formulas import VALUE
from cenote.problems.space import Space
from cenote.problems.variables import is_real
from cenote.report.json_csv import as_text
from cenote.tables.hints import FileHints

if TYPE_CHECKING:
    from cenote.tables.plain import PlainTable

NEW = "new"  # typed in place of an id, for the user's own run
_LACKING = "yet, so it is not recorded."


def run_sheet(manual: ManualJob, trials: Sequence[Trial]) -> Iterator[list[Any]]:
    """A header, and a row for each trial with an empty cell for each result."""
    space, (id_column, results) = manual.space, _own_columns(manual)
    blocks = manual.record.in_order() if manual.record.has_names else []
    taken = {*results, *(each.name for each in manual.problem.reductions)}
    told = (name for block in blocks for name in block.outputs.shown_names if name not in taken)
    columns = [*results.values(), *dict.fromkeys(told)]
    yield [id_column, *map(as_text, [*space.names, *columns])]
    for trial in trials:
        cells = (
            as_text(at) if isinstance(at, str) else at if is_real(at) else str(at)
            for at in space.cells(trial.x, "")
        )
        yield [trial.id, *cells, *[""] * len(columns)]


def typed_entries(texts: Sequence[str], at: Mapping[str, str], manual: ManualJob) -> list[Entry]:
    """One bare value for each point that waits; or ID=VALUE; or ID, and then NAME=VALUE."""
    words = [text.strip() for text in texts]
    if not (is_named := any("=" in word for word in words)):
        manual.require_shown()
    if is_named:
        entries = _named_entries(words, manual.space)
    elif len(words) == len(pending := manual.waiting()):
        entries = [
            Entry(each.id, {VALUE: word}, {}) for each, word in zip(pending, words, strict=True)
        ]
    else:
        raise InputError(
            f"tell got {len(words)} values, but expected {len(pending)} for the points that wait. "
            "Give each as ID=VALUE. Nothing was recorded."
        )
    if at and len(entries) > 1:
        raise InputError("--at holds for one run. Tell that one alone, or use a CSV file.")
    return [each._replace(settings={**each.settings, **at}) for each in entries]


def sheet_entries(path: Path, manual: ManualJob, hints: FileHints) -> tuple[list[Entry], list[str]]:
    """The rows that have their results; and remarks, as on a row that has only some."""
    from cenote.tables.numbers import text_of
    from cenote.tables.plain import PlainTable
    from cenote.tables.selection import is_position

    space, (id_column, results) = manual.space, _own_columns(manual)
    choices = [each.name for each in space.variables if each.unordered]
    table = PlainTable.of_file(path, [*space.names, id_column, *results.values()], hints, choices)
    variables = {each.name: table.find(each.name, space.names) for each in space.variables}
    required = {name: table.find(column, space.names) for name, column in results.items()}
    settings = {
        each.name: _column(table, variables[each.name], is_text=each.unordered)
        for each in space.variables
    }
    ids: dict[int, Any] = {}
    taken = {*variables.values(), *required.values()}
    if any(name.casefold().partition(" ")[0] == id_column for name in table.names):
        taken.add(column := table.find(id_column, space.names))
        ids = {row: text_of(at) for row, at in _column(table, column).items() if at == at}
    needed = {name: _column(table, column) for name, column in required.items()}
    others = {
        name: _other_column(table, name)
        for name in table.names
        if name not in taken and not is_position(name)
    }
    entries, remarks = [], []
    for row, line in enumerate(table.rows.tolist()):
        label = f"run {ids[row]}" if row in ids else f"row {line} of {path}"
        found, chosen = _cells_in(needed, row), _cells_in(settings, row)
        if len(found) == len(needed) or any(map(math.isnan, found.values())):
            entries.append(Entry(ids.get(row), _cells_in(others, row) | found, chosen, label))
        elif found or (chosen and row not in ids):
            lacking = ", ".join(required[name] for name in needed if name not in found)
            remarks.append(f"{label} has no {lacking} {_LACKING}")
    if not entries:
        columns = ", ".join(map(repr, required.values()))
        raise InputError(
            f"{path} has no values{' that complete a row' * bool(remarks)}. Fill in its "
            f"column{'s' * (len(required) > 1)} {columns}, and save it."
        )
    if has_other_settings(manual, entries):
        remarks.append(
            f"warning: the settings in every row of {path} differ from those that were asked for. "
            "If it is another job's sheet, tell the right one with --correct."
        )
    return entries, [*(f"in {path}, {note}." for note in dict.fromkeys(table.notes)), *remarks]


def require_no_values_lost(path: Path, manual: ManualJob) -> None:
    """A sheet is not written over one whose values the job does not have yet."""
    if path.is_file() and _has_unsaved(path, manual):
        raise InputError(
            f"{path} has values that the job lacks, so it was not written over; all that you told "
            "is recorded. Tell the job that file, or name a new one."
        )


def _has_unsaved(path: Path, manual: ManualJob) -> bool:
    try:
        entries, remarks = sheet_entries(path, manual, FileHints())
        remarks = [each for each in remarks if each.endswith(_LACKING)]
    except InputError as error:
        return "that complete a row" in str(error)
    waiting = {str(each.id) for each in manual.waiting()}
    if remarks or any(each.id in waiting for each in entries):
        return True
    with contextlib.suppress(InputError):
        earlier = own_runs(manual)
        own = [observed(manual, each, None, earlier) for each in entries if each.id is None]
        return not all(each.trial and each.trial.outputs for each in recognized(manual, own))
    return True


def _own_columns(manual: ManualJob) -> tuple[str, dict[str, str]]:
    """The id's column, and that of each result that a run needs."""
    names, results = manual.space.names, required_results(manual.problem)
    *columns, id_column = distinct([*names, *results, "id"])[len(names) :]
    return id_column, dict(zip(results, columns, strict=True))


def _column(table: "PlainTable", name: str, *, is_text: bool = False) -> dict[int, Any]:
    """By row, where it is not empty."""
    cells = table.cells(name)
    read = cells if is_text else table.numbers(name).tolist()
    return {row: read[row] for row, cell in enumerate(cells) if cell != ""}


def _other_column(table: "PlainTable", name: str) -> dict[int, Any]:
    """A further output; or notes, if it holds any text."""
    try:
        return _column(table, name)
    except InputError:
        return {row: str(cell) for row, cell in _column(table, name, is_text=True).items()}


def _cells_in(columns: Mapping[str, Mapping[int, Any]], row: int) -> dict[str, Any]:
    return {name: column[row] for name, column in columns.items() if row in column}


def _named_entries(words: Sequence[str], space: Space) -> list[Entry]:
    groups: list[tuple[str | None, dict[str, Any], dict[str, Any]]] = []
    for word in words:
        name, sign, text = word.partition("=")
        if name.isdecimal() or (name == NEW and name not in space.names) or word == NEW:
            groups.append((None if name == NEW else name, {VALUE: text} if sign else {}, {}))
        elif not (groups and sign):
            raise InputError(
                f"{brief(word)} names no point. Write ID=VALUE; or an id, or {NEW} for a run of "
                "your own, and then NAME=VALUE for each result. Nothing was recorded."
            )
        elif name in space.names:
            groups[-1][2][name] = text
        else:
            groups[-1][1][VALUE if name == "fun" else name] = _number_or_text(text)
    return [Entry(*each) for each in groups]


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
