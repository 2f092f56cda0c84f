"""The statistics of a fit in groups, from its findings and its data.

With no shared parameter, each group is a fit of its own, with its own variance. With some, all
rows have one variance.
"""

import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from cenote.fitting import fit_notes, nonlinearity
from cenote.fitting.estimates import Estimates, Misfit, at_bound
from cenote.fitting.fit_statistics import Found, Statistics, fields_of, statistics_of
from cenote.fitting.fitted_curve import FittedCurve
from cenote.fitting.groups import group_search, shared_search
from cenote.fitting.groups.blocks import block_of, joint_spread
from cenote.fitting.groups.group_result import Group, GroupedResult
from cenote.fitting.groups.grouped_model import GroupedModel, outputs_at
from cenote.fitting.models import FormulaModel
from cenote.fitting.uncertainty import Spread
from cenote.optimization.result import Result
from cenote.problems.return_values import EvaluationError
from cenote.report.text import listed
from cenote.solvers.protocol import Reason
from cenote.store.outputs import Scatter

_MOST_NAMED = 8  # groups, in a note
_Groups = dict[int, Group]


def with_group_statistics(result: Result, model: GroupedModel) -> GroupedResult:
    job, labels, space = result._record.header["job"], model.grouping.labels, model.space
    if model.is_shared.any():
        statistics, fitted = _together(model, result.details.get(shared_search.KEY, {}), job)
    else:
        statistics, fitted = _apart(model, result.details.get(group_search.KEY, []), job)
    groups = {label: fitted.get(n) or _unfitted(model, n) for n, label in enumerate(labels)}
    by_note: dict[str, list[str]] = {}
    for label, group in groups.items():
        for note in group.notes:
            by_note.setdefault(note, []).append(label)
    for note, names in by_note.items():
        statistics.warnings.append(f"in {listed(names, ', ', _MOST_NAMED)}: {note}")
    x, fun = statistics.estimates.x, statistics.misfit.fun
    result = dataclasses.replace(
        result, x=x, fun=fun, params=space.params(x), optima=x[None], details={}, _point=x
    )
    if math.isnan(fun) and result.success:
        status = "failed" if result.status == Reason.CONVERGED else result.status
        result = dataclasses.replace(result, status=status, success=False)
    fields = fields_of(result, statistics, labels)
    return GroupedResult(
        **fields, _model=model.pooled, _fitted=None, _grouped=model, _groups=groups
    )


def _unfitted(model: GroupedModel, group: int) -> Group:
    if group in model.members:
        return Group("waiting", ["the search ended before a fit was found"])
    return Group("failed", ["there are fewer rows than parameters, so no fit was made"])


def _own_objective(job: Mapping[str, Any], member: FormulaModel) -> dict[str, Any]:
    return {**job["objective"], "derived": member.facts()["derived"]}


def _all_rows(
    job: Mapping[str, Any], misfits: Collection[Misfit], rank: int, at_bounds: int
) -> Misfit:
    derived = {
        key: sum(each.objective["derived"].get(key, 0.0) for each in misfits)
        for key in ("total", "saturated")
    }
    fun = sum(each.fun for each in misfits) if misfits else math.nan
    scatter = Scatter(sum(each.rows for each in misfits), math.nan, 1.0)
    objective = job["objective"] | {"derived": job["objective"]["derived"] | derived}
    return Misfit(fun, scatter, rank, objective, at_bounds)


def _apart(
    model: GroupedModel, fits: list[dict[str, Any]], job: Mapping[str, Any]
) -> tuple[Statistics, _Groups]:
    space, groups = model.space, dict[int, Group]()
    x, whole = (
        np.where(space.is_free, np.nan, space.lower),
        np.diag(np.where(space.is_free, np.nan, 0)),
    )
    is_undetermined, freedom = np.zeros(len(x), bool), np.full(len(x), np.inf)
    profile, is_own = np.full((len(x), 2), np.nan), ~model.is_common
    for each in fits:
        member, own = model.members[each["group"]], model.indices[each["group"], is_own]
        outputs: Any = each["at"] and outputs_at(member, np.array(each["at"]), True)
        if not outputs:
            groups[each["group"]] = Group("failed", [_cause(member)])
            continue
        fit = None if each["fit"].get("is_far") else each["fit"]
        minima = [(np.array(at), value) for at, value in each["minima"]]
        found = Found(
            np.array(each["at"]), outputs.values[0], fit, Scatter(*outputs.scatter[0]), minima
        )
        stated = {**job, "objective": _own_objective(job, member)}
        part, misfit, rivals, notes = statistics_of(member.space, found, stated, member)
        notes += [fit_notes.RIVALS] * bool(rivals)
        notes += [each["message"]] * (each["status"] == Reason.STALLED)
        groups[each["group"]] = Group(
            each["status"], notes, FittedCurve(member, part, misfit), misfit
        )
        x[own], whole[np.ix_(own, own)] = part.x[is_own], part.whole[np.ix_(is_own, is_own)]
        is_undetermined[own], freedom[own] = part.is_undetermined[is_own], misfit.freedom
        profile[own] = part.profile[is_own]
    estimates = Estimates(space, x, whole, is_undetermined, freedom, profile)
    misfits = [each.misfit for each in groups.values() if each.misfit]
    rank, at_bounds = sum(e.rank for e in misfits), sum(e.at_bounds for e in misfits)
    return Statistics(estimates, _all_rows(job, misfits, rank, at_bounds), [], []), groups


def _cause(member: FormulaModel) -> str:
    try:
        member.read(np.clip(np.ones(1), member.space.lower, member.space.upper)[None], False)
    except EvaluationError as error:
        return f"no fit was found: {error}"
    return "no fit was found"


def _together(
    model: GroupedModel, found: Mapping[str, Any], job: Mapping[str, Any]
) -> tuple[Statistics, _Groups]:
    space, size, is_done = model.space, model.space.dimension, bool(found.get("is_done"))
    x = np.array(found.get("at", [np.nan] * size))
    points = {group: x[model.indices[group]] for group in model.members}
    outputs: Any = {
        group: outputs_at(model.members[group], at, True) for group, at in points.items()
    }
    spread = Spread(np.full((size, size), np.nan), np.zeros(size, bool), int(space.is_free.sum()))
    if not all(outputs.values()):
        x, outputs, is_done = np.full(size, np.nan), {}, False
    elif is_done:
        blocks = {
            group: block_of(model, at, outputs[group].factors[0]) for group, at in points.items()
        }
        spread = joint_spread(model, x, blocks)
    misfits = {
        group: Misfit(
            each.values[0], Scatter(*each.scatter[0]), 0, _own_objective(job, model.members[group])
        )
        for group, each in outputs.items()
    }
    at_bounds = int(at_bound(space, x).sum()) if is_done else 0
    misfit, groups = _all_rows(job, misfits.values(), spread.rank, at_bounds), dict[int, Group]()
    estimates = Estimates.of(space, x, spread, misfit, found.get("limits"))
    warnings = [fit_notes.NO_ERRORS] * bool(outputs and not is_done)
    for group, own in misfits.items():
        member = model.members[group]
        curve = FittedCurve(
            member, part := estimates.part(model.indices[group], member.space), misfit
        )
        is_bent = nonlinearity.is_bent(member, part, misfit.rise, is_held=model.is_common)
        notes = [
            *fit_notes.of_parameters(part, ~model.is_common),
            *fit_notes.of_intervals(part, is_bent=is_bent),
            *fit_notes.of_group(own, misfits.values()),
        ]
        if is_done and not groups:
            warnings += _shared_notes(model, part, misfit, wants_profile=bool(job.get("profile")))
        groups[group] = Group("converged" if is_done else "waiting", notes, curve, own)
    return Statistics(estimates, misfit, [], warnings), groups


def _shared_notes(
    model: GroupedModel, part: Estimates, misfit: Misfit, *, wants_profile: bool
) -> Iterator[str]:
    """From any one group's estimates."""
    yield from fit_notes.of_parameters(part, model.is_shared)
    yield from fit_notes.of_misfit(misfit)
    if wants_profile and misfit.rise >= 0:
        yield from fit_notes.of_unfinished_profile(part)
    else:
        is_linear = np.isin(part.space.names, model.pooled.equation.linear_among(model.shared))
        is_wide = nonlinearity.is_wide(part) & model.is_shared & ~is_linear
        yield from fit_notes.of_intervals(part, is_wide=is_wide)
