"""Which of two fits of the same rows the data prefer.

Two formulas are nested if the one with more parameters can be fitted to the other's curve without
error. Their test is then the F-test of the extra sum of squares, or, where the size of the errors
is known, the likelihood ratio.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.errors import InputError
from cenote.fitting.fit_job import LeastSquares
from cenote.fitting.fit_notes import NO_ERRORS, STOPPED_EARLY
from cenote.fitting.fit_result import LeastSquaresResult
from cenote.fitting.fit_tables import LOSS_NAMES
from cenote.fitting.groups.group_result import GroupedResult
from cenote.fitting.models import FormulaModel
from cenote.jobs.running import run
from cenote.report.text import aligned, listed, number

_REPRODUCED = 1e-6  # chosen: of the smaller model's sum of squares; a smaller misfit is none
_LEVEL = 0.05  # usual: for the verdict of a test in words
_TIE = 1e-9  # chosen: of a value
_NAMES = "AB"


def compared(first: Any, second: Any, *, is_nested: bool) -> dict[str, Any]:
    fits = [_checked(each, name) for each, name in zip((first, second), _NAMES, strict=True)]
    notes = _require_same_rows(*fits)
    key = "aicc" if all(math.isfinite(each.aicc) for each in fits) else "aic"
    scores = [getattr(each, key) for each in fits]
    small, large = sorted(fits, key=lambda each: each._misfit.parameters)
    test = None
    if small._misfit.parameters == large._misfit.parameters:
        notes.append("there is no test, as they have equally many parameters")
    elif is_nested or _is_nested(small, large):
        test = _test(small, large)
        if large.fun > small.fun * (1 + _TIE):
            notes.append("the larger model fits worse, so its search has missed its best fit")
    elif isinstance(large._model, FormulaModel) and isinstance(small._model, FormulaModel):
        notes.append("there is no test, as neither model is a special case of the other")
    else:
        notes.append("there is no test; if one is a special case of the other, give --nested")
    for name, each in zip(_NAMES, fits, strict=True):
        if {NO_ERRORS, STOPPED_EARLY} & {*each.notes}:
            notes.append(f"the search of {name} has not converged")
        if each.at_bound:
            names = listed(each.at_bound, ", ")
            notes.append(f"{name} ended at a bound of {names}, so the comparison is approximate")
    return {
        "fits": list(map(_figures, fits)),
        "preferred": int(scores[1] < scores[0]),
        "criterion": key,
        "weight": 1 / (1 + math.exp(-abs(scores[1] - scores[0]) / 2)),
        "test": test,
        "notes": notes,
    }


def _checked(fit: Any, name: str) -> LeastSquaresResult:
    if not isinstance(fit, LeastSquaresResult):
        raise InputError(f"{name} is no fit. Give the results or the jobs of two fits.")
    if math.isnan(fit.fun):
        raise InputError(f"{name} has found no fit yet. Resume it first.")
    if fit._misfit.loss == "huber":
        raise InputError(f"{name} has Huber's loss, which gives no likelihood. Fit without it.")
    return fit


def _require_same_rows(first: LeastSquaresResult, second: LeastSquaresResult) -> list[str]:
    """With a note if that cannot be told."""
    if first.rows != second.rows:
        raise InputError(
            f"A has {first.rows:,} rows and B has {second.rows:,}, but only fits of the same rows "
            "can be compared. Leave out of both any row or group that one of them lacks."
        )
    if len({(each._misfit.loss, each._misfit.is_absolute) for each in (first, second)}) > 1:
        raise InputError("A and B differ in loss or in absolute_sigma. Fit both in one way.")
    digests = {
        (each._model.facts() if each._model else each._misfit.objective)
        .get("derived", {})
        .get("rows")
        for each in (first, second)
    }
    if None in digests:
        return ["only the residuals are on record, so it is assumed that the rows are the same"]
    if len(digests) > 1:
        raise InputError(
            "A and B differ in their measured values or in sigma, so they cannot be compared. Fit "
            "both to the same rows, with the same left side."
        )
    return []


def _is_nested(small: LeastSquaresResult, large: LeastSquaresResult) -> bool:
    own, model = small._model, large._model
    if not (isinstance(own, FormulaModel) and isinstance(model, FormulaModel)):
        return False
    # The same rows may stand in another order, as where they are read by block.
    theirs, ours = (np.lexsort([*e.data.columns.values()][::-1]) for e in (own, model))
    curve = np.broadcast_to(small.predict(), own.data.observed.shape)
    if not np.array_equal(own.data.observed, model.data.observed):
        curve = curve[theirs][np.argsort(ours)]
    data = replace(
        model.data, observed=curve, sigma=np.broadcast_to(1 / model.weights, curve.shape)
    )
    fun: Any = replace(model, data=data, loss="linear")
    if isinstance(large, GroupedResult):
        fun = replace(large._grouped, pooled=fun)
    rules = large._record.header["job"]["constraints"]
    job = LeastSquares.checked(
        fun=fun, bounds=fun.space, constraints=[e for e in rules if isinstance(e, str)]
    )
    return bool(run(job, 1, False).fun <= _REPRODUCED * small.fun)


def _test(small: LeastSquaresResult, large: LeastSquaresResult) -> dict[str, Any]:
    from scipy.special import chdtrc, fdtrc

    # Here a parameter at a bound takes a degree of freedom too.
    misfit = replace(large._misfit, rank=large._misfit.parameters, at_bounds=0)
    extra, gain = misfit.parameters - small._misfit.parameters, max(small.fun - large.fun, 0.0)
    if misfit.is_absolute:
        return {
            "name": "chi-squared",
            "statistic": gain,
            "dof": [extra],
            "p": float(chdtrc(extra, gain)),
        }
    with np.errstate(all="ignore"):
        ratio = float(np.float64(gain / extra) / misfit.variance)
    p = float(fdtrc(extra, misfit.dof, ratio))
    return {"name": "F", "statistic": ratio, "dof": [extra, misfit.dof], "p": p}


def _figures(fit: LeastSquaresResult) -> dict[str, Any]:
    objective = fit._misfit.objective
    model = next(objective[key] for key in ("formula", "command", "name") if key in objective)
    sharing = f", sharing {', '.join(objective['shared'])}" if objective.get("shared") else ""
    return {
        "model": model.strip() + (f", by {objective['by']}{sharing}" if "by" in objective else ""),
        "loss": fit._misfit.loss,
        "parameters": fit._misfit.parameters,
        **{key: getattr(fit, key) for key in ("rows", "fun", "dof", "aic", "aicc", "bic")},
    }


def as_text(found: Mapping[str, Any]) -> str:
    fits, test = found["fits"], found["test"]
    figures = [["", "parameters", LOSS_NAMES[fits[0]["loss"]], "AIC", "AICc", "BIC"]] + [
        [
            name,
            str(each["parameters"]),
            number(each["fun"], 7),
            *(f"{each[key]:.2f}" for key in ("aic", "aicc", "bic")),
        ]
        for name, each in zip(_NAMES, fits, strict=True)
    ]
    criterion = {"aic": "AIC", "aicc": "AICc"}[found["criterion"]]
    rows = [
        (criterion, f"prefers {_NAMES[found['preferred']]}, with a weight of {found['weight']:.3f}")
    ]
    if test:
        larger = _NAMES[fits[1]["parameters"] > fits[0]["parameters"]]
        verdict = "fits" if test["p"] < _LEVEL else "does not fit"
        freedom = " and ".join(map(str, test["dof"]))
        said = (
            f"{number(test['statistic'], 4)}, on {freedom} degrees of freedom; p = {test['p']:.3g}"
        )
        rows.append((f"{test['name']} test", f"{said}, so {larger} {verdict} significantly better"))
    rows += [("note", note) for note in found["notes"]]
    models = [(name, each["model"]) for name, each in zip(_NAMES, fits, strict=True)]
    return "\n\n".join([aligned(models), aligned(figures, right=range(1, 6)), aligned(rows)])
