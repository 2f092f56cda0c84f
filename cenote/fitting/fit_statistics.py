"""The statistics of a fit, and what must be said of it, from its record alone."""

import dataclasses
import math
from typing import Any

import numpy as np

from cenote.fitting.fit_result import LeastSquaresResult
from cenote.fitting.models import FormulaModel, FunctionModel
from cenote.fitting.uncertainty import Spread, spread_of
from cenote.optimization.result import Result
from cenote.report.text import listed, number
from cenote.solvers.protocol import Array
from cenote.solvers.squares.fit_archive import AS_GOOD
from cenote.store.outputs import Scatter

_CORRELATED = 0.95  # chosen: with such a correlation, a standard error over the estimate is of note
_VAGUE = 100.0  # chosen: times the estimate; such a standard error is of note in any case
_UNDETERMINED = 1e6  # chosen: and such a one says that the data do not determine it
_TINY = 1e-9  # chosen: of the largest estimate; one so small may simply be zero
_FAR_FROM_ZERO = 1e4  # chosen: times a column's range; its powers are then too alike for floats
_MOST_RIVALS = 10


def with_statistics(
    result: Result, model: FormulaModel | FunctionModel | None
) -> LeastSquaresResult:
    result, fit = _linearized(result)
    objective, space = result._record.header["job"]["objective"], result._space
    derived, scatter, names = objective.get("derived", {}), _scatter(result), np.array(space.names)
    x = np.ravel(result.x) if fit else np.full(space.dimension, np.nan)
    is_free = space.is_free
    is_at_bound = is_free & ((x <= space.lower) | (x >= space.upper))
    whole, is_undetermined, rank = _unit_spread(result, fit, is_free, is_at_bound)
    dof = max(int(scatter.rows) - rank, 0)
    variance = result.fun / dof if dof else math.nan
    variance = variance if math.isnan(scatter.robust_sd) else scatter.robust_sd**2
    with np.errstate(all="ignore"):
        whole *= scatter.inflation * (1.0 if objective.get("absolute_sigma") else variance)
        stderr, sizes = np.sqrt(np.diag(whole)), np.abs(x)
        is_undetermined |= (stderr > _UNDETERMINED * sizes) & (sizes > _TINY * np.max(sizes))
    is_unknown = is_at_bound | is_undetermined
    covariance = np.where(is_unknown | is_unknown[:, None], np.nan, whole)
    covariance[is_undetermined, is_undetermined] = np.inf
    covariance[~is_free] = covariance[:, ~is_free] = 0.0
    total = derived.get("total")
    fitted = LeastSquaresResult(
        **{each.name: getattr(result, each.name) for each in dataclasses.fields(Result)},
        covariance=covariance,
        residual_sd=math.sqrt(variance),
        r_squared=None if total is None else 1 - variance * dof / (total or math.nan),
        dof=dof,
        rows=int(scatter.rows),
        skipped=derived.get("skipped", 0),
        at_bound=names[is_at_bound].tolist(),
        undetermined=names[is_undetermined].tolist(),
        alternatives=_alternatives(result, fit, variance, is_undetermined, stderr) if fit else [],
        notes=[],
        _model=model,
        _covariance=whole,
    )
    warnings = _warnings(fitted, fit)
    if (fitted.undetermined or not fit) and model and (advice := _centring_advice(model)):
        warnings.append(advice)
        if fitted.success:
            fitted = dataclasses.replace(fitted, status="stalled", success=False)
    message, notes = "; ".join([result.message, *warnings]), [*derived.get("notes", []), *warnings]
    return dataclasses.replace(fitted, message=message, notes=notes)


def _centring_advice(model: FormulaModel | FunctionModel) -> str | None:
    for name, column in model.data.columns.items():
        is_input = not np.array_equal(column, model.data.observed)
        if is_input and 0 < _FAR_FROM_ZERO * np.ptp(column) < np.abs(column).min():
            return (
                f"{name} is so far from zero, for its range, that rounding may hide a better fit. "
                f"Centre it: write ({name} {-column[0]:+.15g}) in its place"
            )
    return None


def _linearized(result: Result) -> tuple[Result, dict[str, Any] | None]:
    """The search's model at the best fit, if any. Of fits that tie, it names the plainest."""
    details = dict(result.details)
    fit, result = details.pop("linearized", None), dataclasses.replace(result, details=details)
    if not (fit and abs(fit["fun"] - result.fun) <= fit["tolerance"]):
        return result, None
    if fit["roughness"]:
        return result, fit
    x, space = np.array(fit["x"]), result._space
    named = {"x": x.item() if space.scalar else x, "fun": fit["fun"], "params": space.params(x)}
    return dataclasses.replace(result, **named), fit


def _scatter(result: Result) -> Scatter:
    """At the best point; or only the count of rows, if a warm start gave that point."""
    found = Scatter(0, math.nan, 1.0)
    for block in result._record.in_order():
        if block.outputs.scatter is not None:
            for row in np.flatnonzero(block.outputs.values == result.fun)[:1]:
                return Scatter(*block.outputs.scatter[row].tolist())
            found = found._replace(rows=found.rows or block.outputs.residual_count)
    return found


def _unit_spread(
    result: Result, fit: dict[str, Any] | None, is_free: Array, is_at_bound: Array
) -> Spread:
    """Of all parameters, where the search has seen only the free ones."""
    count, size = int(is_free.sum()), len(is_free)
    covariance, is_undetermined = np.zeros((size, size)), np.zeros(size, bool)
    if not fit:
        return Spread(np.nan * covariance, is_undetermined, count)
    held = np.vstack([np.reshape(fit["normals"], (-1, count)), np.eye(count)[is_at_bound[is_free]]])
    spread = spread_of(np.reshape(fit["factor"], (-1, count)), held, is_exact=fit["is_exact"])
    covariance[np.ix_(is_free, is_free)], is_undetermined[is_free] = spread[:2]
    return Spread(covariance, is_undetermined, spread.rank)


def _alternatives(
    result: Result, fit: dict[str, Any], variance: float, is_undetermined: Array, stderr: Array
) -> list[dict[str, float]]:
    """Other minima that the data cannot tell from the best, and that its errors do not cover."""
    level = result.fun + max(fit["tolerance"], AS_GOOD * np.nan_to_num(variance))
    kept = [np.ravel(result.x)]
    reach = np.fmax(2 * stderr, 1e-3 * np.abs(kept[0])) + np.where(is_undetermined, np.inf, 0.0)
    for each in result.local_optima:
        x = np.ravel(each.x)
        if each.fun <= level and all((np.abs(x - other) > reach).any() for other in kept):
            kept.append(x)
    return [result._space.params(x) for x in kept[1 : 1 + _MOST_RIVALS]]


def _warnings(result: LeastSquaresResult, fit: dict[str, Any] | None) -> list[str]:
    if math.isnan(result.fun):
        return []
    if not fit:
        return [
            "there are no standard errors, as no descent by the residuals has ended at this point"
        ]
    said = [
        f"{name} is at its bound, {number(result.params[name])}, so it has no standard error and "
        "the others assume that it stays there"
        for name in result.at_bound
    ]
    if fit["normals"]:
        said.append("a constraint holds the fit, and the standard errors assume that it does")
    if names := listed(result.undetermined, ", "):
        said.append(
            f"{names} cannot be determined from these data: other values fit equally well. Fix a "
            "parameter by equal bounds, or simplify the model"
        )
    with np.errstate(all="ignore"):
        ratios = result.stderr / np.abs(np.ravel(result.x))
    others = np.abs(np.nan_to_num(result.correlation - np.eye(len(ratios)))).max(axis=1)
    is_vague = (ratios > np.where(others > _CORRELATED, 1.0, _VAGUE)) & np.isfinite(ratios)
    if names := listed(np.array(result.variables)[is_vague], ", "):
        said.append(
            f"{names} can only be poorly determined: the standard error exceeds the estimate"
        )
    if result.dof == 0:
        said.append(
            "there are no more rows than parameters, so nothing is left to judge the errors by"
        )
    if rivals := result.alternatives:
        changed = (
            f"{name} = {number(at, 6)}"
            for name, at in rivals[0].items()
            if not math.isclose(at, result.params[name], rel_tol=1e-3)
        )
        more = f", and {len(rivals) - 1} more" * (len(rivals) > 1)
        said.append(f"other parameters fit equally well: {listed(changed, ', ')}{more}")
    if fit["roughness"]:
        said.append("the residuals are rough, so the fit and its errors are approximate")
    return said
