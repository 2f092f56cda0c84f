"""What must be said of a fit's estimates, in words."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cenote.fitting.estimates import Estimates, Misfit
from cenote.fitting.measurements import Data
from cenote.report.text import listed, number
from cenote.solvers.protocol import Array

NO_ERRORS = "there are no standard errors, as no descent by the residuals has ended at this point"
RIVALS = "other parameters fit equally well"
STOPPED_EARLY = "the search was stopped near a minimum, so the fit and its errors are approximate"
_PROFILE = "--profile (in Python, profile=True)"
# All chosen.
_CORRELATED = 0.95  # with such a correlation, a standard error over the estimate is of note
_VAGUE = 100.0  # times the estimate; such a standard error is of note in any case
_FAR_FROM_ZERO = 1e4  # times a column's range; its powers are then too alike for floats
_DISPERSED = 1.5  # deviance for each degree of freedom; counts with a mean near 2 give 1.15
_BY_CHANCE = 3.0  # standard deviations of that, which must be exceeded too
_WORSE = 3.0  # times the median group's scatter, which chance hardly gives
_LEAST_GROUPS = 3  # for a median that one poor group does not move


def of_parameters(estimates: Estimates, is_told: Array | bool = True) -> Iterator[str]:
    """Of those that `is_told` marks."""

    def names(marks: Array) -> str:
        return listed(estimates.named(marks & is_told), ", ")

    space, x, profile = estimates.space, estimates.x, estimates.profile
    for index in np.flatnonzero(estimates.is_at_bound & is_told):
        yield (
            f"{space.names[index]} is at its bound, {number(x[index])}, so it has no standard "
            "error and the others assume that it stays there"
        )
    if undetermined := names(estimates.is_undetermined):
        yield (
            f"{undetermined} cannot be determined from these data: other values fit equally well. "
            "Fix a parameter by equal bounds, or simplify the model"
        )
    with np.errstate(all="ignore"):
        ratios = estimates.stderr / np.abs(x)
    others = np.abs(np.nan_to_num(estimates.correlation - np.eye(len(x)))).max(axis=1)
    if vague := names((ratios > np.where(others > _CORRELATED, 1.0, _VAGUE)) & (ratios < np.inf)):
        yield f"{vague} can only be poorly determined: the standard error exceeds the estimate"
    sides = zip(("below", "above"), profile.T, (space.lower, space.upper), strict=True)
    for side, limits, bounds in sides:
        if unlimited := names(np.isinf(limits)):
            yield f"the interval of {unlimited} is open {side}: the data set no limit there"
        if bounded := names((limits == bounds) & np.isfinite(limits) & (x != bounds)):
            yield f"the interval of {bounded} is open {side} as far as its bound, where it ends"


def of_intervals(
    estimates: Estimates, *, is_bent: Array | bool = False, is_wide: Array | bool = False
) -> Iterator[str]:
    """Of those that come from the tangent."""
    is_plain: Array = np.asarray(np.isnan(estimates.profile).any(axis=1))
    if bent := listed(estimates.named(is_plain & is_bent), ", "):
        yield f"the model bends within the interval of {bent}. {_PROFILE} gives one that holds"
    if wide := listed(estimates.named(is_plain & is_wide), ", "):
        yield (
            f"the interval of {wide} is wide, and holds only if the model is nearly linear there. "
            f"{_PROFILE} does not assume that"
        )


def of_unfinished_profile(estimates: Estimates) -> Iterator[str]:
    is_lacking = np.isnan(estimates.profile).any(axis=1) & estimates.space.is_free
    if names := listed(estimates.named(is_lacking), ", "):
        yield (
            f"the profile of {names} is not finished, so the interval is the tangent's. If the "
            "budget ended it, resume with a larger one; rough residuals can end it too"
        )


def of_misfit(misfit: Misfit) -> Iterator[str]:
    if misfit.dof == 0:
        yield "there are no more rows than parameters, so nothing is left to judge the errors by"
    elif misfit.loss == "poisson" and misfit.variance > max(
        _DISPERSED, 1 + _BY_CHANCE * math.sqrt(2 / misfit.dof)
    ):
        yield (
            f"the counts scatter {math.sqrt(misfit.variance):.2g} times as much as Poisson's "
            "would, so the errors are too small, or the model lacks something"
        )


def of_expected_counts(means: Array) -> Iterator[str]:
    """At 0 the information has no limit, so the tangent's errors shrink to nothing."""
    if (means < 0).any():
        yield (
            "the model is held at 0 in some rows, as counts cannot be negative, so the standard "
            "error of what sets it there is far too small. Give that parameter a bound, or use the "
            f"intervals of {_PROFILE}"
        )


def of_derived(names: Sequence[str]) -> Iterator[str]:
    """Of those with several parameters, in a fit with a profile."""
    if names:
        yield (
            f"the interval of {listed(names, ', ')} is symmetric, by the delta method, and no "
            "profile. To get one, write the model with that quantity as a parameter"
        )


def of_group(own: Misfit, groups: Collection[Misfit]) -> Iterator[str]:
    """Of one among groups that share parameters."""
    typical = float(np.median([each.fun / each.rows for each in groups]))
    if len(groups) >= _LEAST_GROUPS and own.fun / own.rows > _WORSE**2 * typical > 0:
        yield (
            f"the residuals are over {_WORSE:g} times those of a typical group, and may bias the "
            "shared parameters. Check these rows, or leave them out"
        )


def of_rivals(params: Mapping[str, float], rivals: Sequence[Mapping[str, float]]) -> Iterator[str]:
    for first in rivals[:1]:
        changed = (
            f"{name} = {number(at, 6)}"
            for name, at in first.items()
            if not math.isclose(at, params[name], rel_tol=1e-3)
        )
        more = f", and {len(rivals) - 1} more" * (len(rivals) > 1)
        yield f"{RIVALS}: {listed(changed, ', ')}{more}"


def of_search(fit: Mapping[str, Any]) -> Iterator[str]:
    if fit["normals"]:
        yield "a constraint holds the fit, and the standard errors assume that it does"
    if fit.get("is_early"):
        yield STOPPED_EARLY
    elif fit["roughness"]:
        yield "the residuals are rough, so the fit and its errors are approximate"


def centring_advice(data: Data) -> str | None:
    for name, column in data.columns.items():
        is_input = not np.array_equal(column, data.observed)
        if is_input and 0 < _FAR_FROM_ZERO * np.ptp(column) < np.abs(column).min():
            return (
                f"{name} is so far from zero, for its range, that rounding may hide a better fit. "
                f"Centre it: write ({name} {-column[0]:+.15g}) in its place"
            )
    return None
