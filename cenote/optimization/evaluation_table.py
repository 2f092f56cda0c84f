"""A job's evaluations as the columns of a page's table."""

import numpy as np

from cenote.engine.counters import scores_of
from cenote.optimization.gains import gains_of
from cenote.optimization.history import History, distinct
from cenote.optimization.result import Result
from cenote.report.report import Section, SortableTable
from cenote.solvers.common.ranking import ranking
from cenote.solvers.protocol import Array

_MOST_OF_KIND = 50  # variables; and so many outputs
_MOST_CELLS = 4_000_000  # which make a page of about 40 MB
_HINT = (
    "Click a heading to sort, and type under it to filter. For numbers: < 3, 2:5 or 4. For text: "
    "ste (contains), =steel or !=steel."
)


def table_section(result: Result) -> Section:
    history, pairs = result.history, _columns(result)
    rows = _kept(result, _MOST_CELLS // len(pairs))
    names = distinct([name for name, _ in pairs])
    cells = {name: column[rows] for name, (_, column) in zip(names, pairs, strict=True)}
    text = _HINT
    if len(rows) < len(history):
        text += f" These are the best and the latest {len(rows):,} of {len(history):,} evaluations."
    if max(len(result.variables), len(history.outputs)) > _MOST_OF_KIND:
        text += f" Only the first {_MOST_OF_KIND} variables and outputs are here."
    text += " The export has all." * (text != _HINT)
    return Section("All evaluations", text, sortable=SortableTable(rows, cells))


def value_name(history: History) -> str:
    others = other_outputs(history)
    return next((name for name in history._other_outputs if name not in others), "value")


def other_outputs(history: History) -> dict[str, Array]:
    """Without any that is the objective."""
    outputs = history._other_outputs.items()
    return {n: each for n, each in outputs if not np.array_equal(each, history.fun, equal_nan=True)}


def _columns(result: Result) -> list[tuple[str, Array]]:
    """Those that no evaluation fills are left out."""
    history, numbers = result.history, np.arange(1, len(result.history) + 1)
    if history.front is None:
        values = [(value_name(history), history.fun)]
    else:
        values = list(zip(result.objectives or (), history.fun.T, strict=True))
    states = {
        "failed": history._has_failed,
        "pruned": history.pruned,
        "outside": ~history._is_inside,
        "infeasible": ~history._is_feasible,
        "front": numbers < 0 if history.front is None else history.front,
    }
    is_mixed = any(each.any() for each in states.values())
    notes = np.full(len(history), "", object)
    notes[list(history.notes)] = list(history.notes.values())
    optional = [
        ("violation", np.where(len(history.equalities) > 0, history.violation, np.nan)),
        *list(other_outputs(history).items())[:_MOST_OF_KIND],
        ("state", np.select(list(states.values()), list(states), "ok" * is_mixed)),
        ("proposer", history.proposer),
        *([("gain", gains_of(history, result.sense))] if history.front is None else []),
        ("seconds", history.seconds.round(3)),
        ("id", np.where((history.id != numbers).any(), history.id, np.nan)),
        ("note", notes),
    ]
    filled = [
        (name, column)
        for name, column in optional
        if (np.isfinite(column) if column.dtype.kind == "f" else column != "").any()
    ]
    return [("evaluation", numbers), *values, *_settings(result), *filled]


def _settings(result: Result) -> list[tuple[str, Array]]:
    points, found = result.history._points, []
    applies = result._space.applies(points)
    for axis, each in enumerate(result._space.variables[:_MOST_OF_KIND]):
        column = points[:, axis]
        if each.unordered:
            numbers, inverse = np.unique(column, return_inverse=True)
            column = np.array([str(each.label(at)) for at in numbers], object)[inverse]
        found.append(
            (each.name, np.where(applies[:, axis], column, "" if each.unordered else np.nan))
        )
    return found


def _kept(result: Result, most: int) -> Array:
    history = result.history
    if len(history) <= most:
        return np.arange(len(history))
    if history.front is None:
        scores = np.where(history._is_eligible, scores_of(history.fun, result.sense), np.inf)
        best = ranking(scores, history._excesses)[: most // 2]
    else:
        best = np.flatnonzero(history.front)[: most // 2]
    others = np.setdiff1d(np.arange(len(history)), best)
    return np.union1d(best, others[len(best) - most :])
