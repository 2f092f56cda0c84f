"""What a page says of a result, beyond its summary."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from cenote.engine.counters import scores_of
from cenote.optimization.evaluation_table import other_outputs, value_name
from cenote.optimization.front import Front
from cenote.optimization.front_text import front_table, spread_points
from cenote.optimization.gains import gains_of, proposers_of
from cenote.optimization.history import History, moment
from cenote.optimization.result import Result, summary_of
from cenote.optimization.sensitivity import Sensitivity
from cenote.optimization.views import views_of_proposers, views_of_search
from cenote.optimization.views.plot_parts import frame_of
from cenote.problems.variables import Variable
from cenote.report.report import Section
from cenote.report.text import assignments, listed, shown
from cenote.solvers.common.ranking import ranking
from cenote.solvers.protocol import Array

_BEST, _MOST_CAUSES, _MOST_COLUMNS = 10, 20, 12
_MOST_DESIGNS = 60
_RELIABLE = 0.8  # chosen: of the variance; a model that explains less gets a warning
_APART = 0.1  # chosen: of a range, by which two designs must differ in some variable
_TITLES = {
    "progress": "Progress",
    "line": "Along the line",
    "plane": "Where it looked",
    "cluster": "The cluster",
    "curves": "Learning curves",
}


def title_of(result: Result) -> str:
    job = result._record.header["job"]
    if result.objectives:
        verbs = (f"{sense}imize {name[:60]}" for name, sense in result.objectives.items())
        return f"Trade-off: {', '.join(verbs)}"
    stated = job["objective"]
    names = (job.get("goal"), *map(stated.get, ("formula", "command", "name")))
    what = next((each for each in names if isinstance(each, str)), "values by hand")
    verb = {"min": "Minimize", "max": "Maximize", "roots": "Roots of"}[result.sense]
    return f"{verb if job['kind'] == 'optimization' else 'Fit'} {what.strip()[:120]}"


def amendments(result: Result) -> Iterator[Section]:
    rows = [
        (f"{moment(each['time']):%Y-%m-%d %H:%M}", f"{each['nfev']:,}", "\n".join(each["changes"]))
        for each in result.amendments
    ]
    if rows:
        text = "Every evaluation is scored by the job as it is now."
        if outside := np.count_nonzero(~result.history._is_inside):
            text += f" {outside:,} of them lie outside its bounds, and cannot be the best."
        head = ("time (UTC)", "evaluations before", "change")
        yield Section("Amendments", text, None, [head, *rows], True)


def of_front(result: Result, front: Front) -> Iterator[Section]:
    """With the title, since the page leads with the front."""
    hint = "Point at a design to see its settings." * bool(len(front.rows))
    yield Section(title_of(result), hint, "front" if result._has_point else None)
    yield Section("", rows=summary_of(result, lists_front=False))
    if size := len(front.rows):
        listed = spread_points(front, _MOST_DESIGNS)
        text = f"{len(listed)} of its {size:,} points. The export has all." * (len(listed) < size)
        yield Section("The front", text, None, front_table(front, listed, _MOST_COLUMNS), True)
        yield Section("Parallel coordinates", view="parallel")
        yield Section("Progress", view="progress")


def of_search(result: Result, model: Sensitivity) -> Iterator[Section]:
    yield from (Section(_TITLES[view], view=view) for view in views_of_search(result))
    if np.count_nonzero(~result._space.is_label) > 1 and result.status != "unbounded":
        yield Section("Which variables matter", model.doubt, None if model.doubt else "importance")
        yield _leeway(result.history, model)
        yield Section("Parallel coordinates", view="parallel")
    yield _best(result)


def of_proposers(result: Result) -> Iterator[Section]:
    history, views = result.history, views_of_proposers(result)
    if "gains" in views:
        gains = np.nan_to_num(gains_of(history, result.sense))
        rows = [
            (name, f"{len(own):,}", f"{np.count_nonzero(gains[own]):,}", f"{share:.1%}")
            for name, own in proposers_of(history).items()
            for share in [gains[own].sum() / gains.sum()]
        ]
        head = ("proposer", "evaluations", "gains", "share of all that was gained")
        text = "With noise, a gain may be a lucky draw." * bool(result.fun_stderr)
        yield Section("Which proposer found each gain", text, "gains", [head, *rows], True)
    elif history.front is not None and history._has_origins:
        counts = [
            (name, f"{len(own):,}", f"{np.count_nonzero(history.front[own]):,}")
            for name, own in proposers_of(history).items()
        ]
        table = [("proposer", "evaluations", "on the front"), *counts]
        yield Section("Which proposer found the front", rows=table, is_headed=True)
    if "timeline" in views:
        yield Section("The workers", view="timeline")


def failures(result: Result) -> Iterator[Section]:
    """Causes that differ only in their numbers are counted together."""
    history, causes = result.history, dict[str, list[int]]()
    notes = {
        row: history.notes.get(row) or _cause(history.fun[row])
        for row in np.flatnonzero(history._has_failed).tolist()
    }
    for row, note in notes.items():
        causes.setdefault(re.sub(r"\d*\.\d+(e[-+]\d+)?", "", note), []).append(row)
    rows = [
        (f"{len(each):,}", notes[each[0]], _point(result, each[0]))
        for each in sorted(causes.values(), key=len, reverse=True)[:_MOST_CAUSES]
    ]
    if rows:
        text = (
            f"{len(notes):,} of {len(history):,} failed. Resume with --retry-failed to ask again."
        )
        yield Section("Failures", text, None, [("count", "cause", "first at"), *rows], True)


def _cause(value: Any) -> str:
    return "a constraint had no value" if np.isfinite(value).all() else f"the value was {value}"


def _leeway(history: History, model: Sensitivity) -> Section:
    title = "How far each may stray"
    if model.doubt:
        return Section(title, view="slices")
    rows = [("variable", "best", "importance", "nearly as good", "not ruled out")]
    for index in np.argsort(-model.importances, kind="stable").tolist():
        variable, along = model.frame.variables[axis := model.free[index]], model.slice(index)
        share = f"{model.importances[index]:.0%}" if model.is_varied[index] else "too little varied"
        if along is None:
            rows.append((variable.name, "does not apply", share, "", ""))
            continue
        near, possible = (
            _ranges(variable, along.places, e) for e in (along.is_near, along.is_open)
        )
        best = shown(variable.value(model.best[axis]), 6)
        rows.append((variable.name, best, share, near * bool(model.is_varied[index]), possible))
    others = (
        "the other components making up for it"
        if model.is_mixture
        else "the others at the best point"
    )
    text = (
        f"Each variable is moved alone, with {others}. Nearly as good: predicted to be worse by at "
        f"most {model.leeway:.2g}. Not ruled out: that may be so, within two standard deviations."
    )
    breaks_equality = history.equalities.any() and not model.is_mixture
    if breaks_equality or not model.checks_all:
        text += " These ranges may break some of the constraints."
    elif not history.equalities.all():
        text += " Both ranges leave out what is predicted to break a constraint."
    if model.explained < _RELIABLE:
        text += (
            f" The model explains only {model.explained:.0%} of the variance, so they are rough."
        )
    return Section(title, text, "slices", rows, True)


def _ranges(variable: Variable, places: Array, is_chosen: Array) -> str:
    stretches = np.arange(len(places)) if variable.unordered else np.cumsum(~is_chosen)
    ends = (
        places[is_chosen & (stretches == each)][[0, -1]] for each in np.unique(stretches[is_chosen])
    )
    texts = (dict.fromkeys(shown(variable.value(at), 4) for at in pair.tolist()) for pair in ends)
    return listed(map(" to ".join, texts), ", ")


def _best(result: Result) -> Section:
    history = result.history
    scores = scores_of(history.fun, result.sense)
    excess = history._excesses
    valid = np.flatnonzero(history._is_eligible)
    names = result.variables[:_MOST_COLUMNS]
    columns = {value_name(history): history.fun} | (
        {"violation": history.violation} if len(history.equalities) else {}
    )
    others = [*columns.items(), *list(other_outputs(history).items())[:_MOST_COLUMNS]]
    rows = [["evaluation", *names, *(name for name, _ in others), "near it"]]
    for row, count in _distinct(result, valid[ranking(scores[valid], excess[valid])]):
        params = result._space.params(history._points[row])
        cells = [
            *(params.get(name, "") for name in names),
            *(float(each[row]) for _, each in others),
        ]
        rows.append([f"{row + 1:,}", *(shown(cell, 7) for cell in cells), f"{count:,}"])
    text = (
        f"Each design differs from those above it in a choice, or by {_APART:.0%} "
        "of a range. The last column counts the worse evaluations that are nearer to it than that."
    )
    if result.fun_stderr:
        text += " With noise, these are lucky draws."
    return Section("The best evaluations", text, None, rows, True)


def _distinct(result: Result, ranked: Array) -> Iterator[tuple[int, int]]:
    """The best rows that lie apart, each with the count of those that it stands for."""
    frame, points = frame_of(result), result.history._points[ranked]
    # With no bounds, the samples set the range, and may all be copies of one point.
    places = np.where(frame.unordered, points, frame.fractions(points))
    is_open, sizes = result._space.is_open, np.abs(points[:1]) + (frame.upper - frame.lower)
    places = np.where(is_open, points / np.where(sizes > 0, sizes, 1.0), places)
    for _ in range(_BEST):
        if len(ranked):
            is_apart = (np.abs(places - places[0]) >= _APART).any(axis=1)
            yield int(ranked[0]), int(np.count_nonzero(~is_apart)) - 1
            ranked, places = ranked[is_apart], places[is_apart]


def _point(result: Result, row: int) -> str:
    params = result._space.params(result.history._points[row])
    return assignments(params.items(), 6, _MOST_COLUMNS)
