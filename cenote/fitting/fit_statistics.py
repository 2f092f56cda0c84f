"""The statistics of a fit, from its record alone."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cenote.fitting import fit_notes, nonlinearity
from cenote.fitting.derived import quantities
from cenote.fitting.estimates import Estimates, Misfit, at_bound
from cenote.fitting.fit_result import LeastSquaresResult
from cenote.fitting.fitted_curve import FittedCurve
from cenote.fitting.models import Curve, FormulaModel, FunctionModel
from cenote.fitting.uncertainty import Spread, spread_of
from cenote.optimization.result import Result
from cenote.problems.space import Space
from cenote.solvers.protocol import Array
from cenote.solvers.squares.fit_archive import AS_GOOD, NEAR
from cenote.store.outputs import Scatter

_MOST_RIVALS = 10


class Found(NamedTuple):
    """What a search has found of one set of parameters."""

    x: Array
    fun: float
    fit: Mapping[str, Any] | None  # the linear model there, as `FitArchive` gives it
    scatter: Scatter
    minima: Sequence[tuple[Array, float]]


class Statistics(NamedTuple):
    estimates: Estimates
    misfit: Misfit
    alternatives: list[dict[str, float]]
    warnings: list[str]


def with_statistics(result: Result, model: Curve | None) -> LeastSquaresResult:
    job, (result, fit) = result._record.header["job"], _linearized(result)
    minima = [(np.ravel(each.x), each.fun) for each in result.local_optima]
    found = Found(result._point, result.fun, fit, _scatter(result), minima)
    statistics = statistics_of(result._space, found, job, model)
    statistics.warnings.extend(fit_notes.of_rivals(result.params, statistics.alternatives))
    is_lost = statistics.estimates.is_undetermined.any() or not fit
    curve = model if isinstance(model, FormulaModel | FunctionModel) else None
    if is_lost and curve and (advice := fit_notes.centring_advice(curve.data)):
        statistics.warnings.append(advice)
        if result.success:
            result = dataclasses.replace(result, status="stalled", success=False)
    fitted = FittedCurve(curve, statistics.estimates, statistics.misfit) if curve else None
    return LeastSquaresResult(**fields_of(result, statistics), _model=model, _fitted=fitted)


def fields_of(result: Result, statistics: Statistics, groups: Sequence[str] = ()) -> dict[str, Any]:
    """Of a `LeastSquaresResult`, but for its model."""
    (estimates, misfit, alternatives, warnings), job = statistics, result._record.header["job"]
    read = job["objective"].get("derived", {})
    derived = quantities(job.get("derived") or {}, estimates.space.names, groups)
    if not np.isnan(estimates.profile).all():
        mixed = (name for name, each in derived.items() if each.count_in(estimates.space) > 1)
        warnings += fit_notes.of_derived(list(dict.fromkeys(e.partition("[")[0] for e in mixed)))
    return {
        **{each.name: getattr(result, each.name) for each in dataclasses.fields(Result)},
        "message": "; ".join([result.message, *warnings]),
        "covariance": estimates.covariance,
        "residual_sd": math.sqrt(misfit.variance),
        "r_squared": misfit.r_squared,
        "dof": misfit.dof,
        "rows": misfit.rows,
        "skipped": read.get("skipped", 0),
        **misfit.criteria(),
        "derived": {name: each.of(estimates) for name, each in derived.items()},
        "at_bound": estimates.named(estimates.is_at_bound),
        "undetermined": estimates.named(estimates.is_undetermined),
        "alternatives": alternatives,
        "notes": [*read.get("notes", []), *warnings],
        "_estimates": estimates,
        "_misfit": misfit,
    }


def statistics_of(
    space: Space, found: Found, job: Mapping[str, Any], model: Curve | None
) -> Statistics:
    fit, spread = found.fit, _unit_spread(space, found)
    at_bounds = int(at_bound(space, found.x).sum()) if fit else 0
    misfit = Misfit(found.fun, found.scatter, spread.rank, job["objective"], at_bounds)
    estimates = Estimates.of(space, found.x, spread, misfit, fit and fit.get("limits"))
    if not fit:
        return Statistics(estimates, misfit, [], [fit_notes.NO_ERRORS] * (found.fun >= 0))
    level = found.fun + max(fit["tolerance"], AS_GOOD * np.nan_to_num(misfit.variance))
    rivals = _alternatives(estimates, (x for x, fun in found.minima if fun <= level))
    warnings = [*fit_notes.of_parameters(estimates), *fit_notes.of_misfit(misfit)]
    warnings += fit_notes.of_search(fit)
    if misfit.loss == "poisson" and isinstance(model, FormulaModel):
        warnings += fit_notes.of_expected_counts(model.predict(found.x, model.data.columns))
    if job.get("profile") and misfit.rise >= 0:
        warnings += fit_notes.of_unfinished_profile(estimates)
    elif misfit.loss != "huber" and not fit["normals"]:
        if isinstance(model, FormulaModel):
            is_bent = nonlinearity.is_bent(model, estimates, misfit.rise)
            warnings += fit_notes.of_intervals(estimates, is_bent=is_bent)
        else:
            warnings += fit_notes.of_intervals(estimates, is_wide=nonlinearity.is_wide(estimates))
    return Statistics(estimates, misfit, rivals, warnings)


def _linearized(result: Result) -> tuple[Result, dict[str, Any] | None]:
    """The search's model at the best fit, if any. Of fits that tie, it names the plainest."""
    details = dict(result.details)
    fit, result = details.pop("linearized", None), dataclasses.replace(result, details=details)
    if not fit or fit.get("is_far"):
        return result, None
    x, space = np.array(fit["x"]), result._space
    if fit.get("is_early") or not abs(fit["fun"] - result.fun) <= fit["tolerance"]:
        sizes = np.zeros(space.dimension)
        sizes[space.is_free] = fit.get("sizes", 0.0)
        is_near = (np.abs(result._point - x) <= NEAR * sizes).all()
        return result, fit | {"is_early": True} if is_near else None
    if fit["roughness"]:
        return result, fit
    named = {"x": x.item() if space.scalar else x, "fun": fit["fun"], "params": space.params(x)}
    return dataclasses.replace(result, **named, _point=x), fit


def _scatter(result: Result) -> Scatter:
    """At the best point; or only the count of rows, if a warm start gave that point."""
    found = Scatter(0, math.nan, 1.0)
    for block in result._record.in_order():
        if block.outputs.scatter is not None:
            for row in np.flatnonzero(block.outputs.values == result.fun)[:1]:
                return Scatter(*block.outputs.scatter[row].tolist())
            found = found._replace(rows=found.rows or block.outputs.residual_count)
    return found


def _unit_spread(space: Space, found: Found) -> Spread:
    """Of all parameters, where the search has seen only the free ones."""
    is_free, fit = space.is_free, found.fit
    count, size = int(is_free.sum()), len(is_free)
    covariance, is_undetermined = np.zeros((size, size)), np.zeros(size, bool)
    if not fit:
        return Spread(np.nan * covariance, is_undetermined, count)
    bounds = np.eye(count)[at_bound(space, found.x)[is_free]]
    held = np.vstack([np.reshape(fit["normals"], (-1, count)), bounds])
    spread = spread_of(np.reshape(fit["factor"], (-1, count)), held, is_exact=fit["is_exact"])
    covariance[np.ix_(is_free, is_free)], is_undetermined[is_free] = spread[:2]
    return Spread(covariance, is_undetermined, spread.rank)


def _alternatives(estimates: Estimates, minima: Iterable[Array]) -> list[dict[str, float]]:
    """Of minima that the data cannot tell from the best, those that its errors do not cover."""
    with np.errstate(all="ignore"):
        kept, stderr = [estimates.x], np.sqrt(np.diag(estimates.whole))
    reach = np.fmax(2 * stderr, 1e-3 * np.abs(kept[0]))
    reach[estimates.is_undetermined] = np.inf
    for x in minima:
        if all((np.abs(x - other) > reach).any() for other in kept):
            kept.append(x)
    return [estimates.space.params(x) for x in kept[1 : 1 + _MOST_RIVALS]]
