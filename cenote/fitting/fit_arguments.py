"""From what `least_squares` and `curve_fit` are given to the keywords of their job."""

import math
from collections.abc import Mapping, Sequence, Sized
from functools import partial
from typing import Any

import numpy as np

from cenote.checks import finite, flag, one_of
from cenote.errors import InputError, brief, suggest
from cenote.fitting.calibration import Simulation, read_calibration
from cenote.fitting.groups.grouped_model import grouped
from cenote.fitting.groups.reading import read_groups, require_one_table
from cenote.fitting.measurements import Data, complete_rows, read_data, wanted_by
from cenote.fitting.models import (
    CurveResiduals,
    FormulaModel,
    FunctionModel,
    as_inputs,
    parameter_names,
)
from cenote.fitting.sources import Source, as_numbers
from cenote.problems.constraints import listed
from cenote.problems.losses import LOSSES
from cenote.problems.points import points_from
from cenote.problems.programs import Command
from cenote.problems.references import is_reference
from cenote.problems.space import Space, parse_bounds
from cenote.problems.variables import is_real
from cenote.tables.hints import Hints

_OF_FUNCTIONS = ("args", "vectorized", "objective", "noisy")  # keywords that no model takes
_OPEN = (None, None)


def as_pairs(bounds: Any, x0: Any, *, count: int | None = None) -> Any:
    """SciPy's tuple (lower, upper) as a pair for each parameter. A curve has a `count` of them.

    Two tuples of two are taken for pairs, unless they are a curve's or only SciPy's hold `x0`.
    """
    if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        return bounds
    try:
        start = np.array(math.nan if x0 is None or isinstance(x0, Mapping) else x0, dtype=float)
        ends = [np.array(each, dtype=float) for each in bounds]
        lower, upper, start, _ = np.broadcast_arrays(*ends, start, np.zeros(count or ()))
    except (TypeError, ValueError):
        return bounds
    if lower.ndim != 1 or ((start < lower) | (start > upper) | (lower > upper)).any():
        return bounds
    if ends[0].shape == ends[1].shape == (2,):
        low, high = np.transpose(ends)
        is_scipys = isinstance(bounds, tuple) and (count or not isinstance(bounds[0], tuple))
        if not (is_scipys or ((start < low) | (start > high)).any()):
            return bounds
    return np.column_stack([np.fmax(lower, -np.inf), np.fmin(upper, np.inf)])


def curve_keywords(
    model: Any,
    xdata: Any,
    ydata: Any = None,
    *,
    x0: Any = None,
    sigma: Any = None,
    bounds: Any = None,
    loss: Any = "linear",
    absolute_sigma: Any = False,
    by: Any = None,
    shared: Any = None,
    on: Any = None,
    hints: Hints,
    **keywords: Any,
) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "loss": one_of("loss", loss, LOSSES),
        "absolute_sigma": flag("absolute_sigma", absolute_sigma),
    }
    if absolute_sigma and sigma is None:
        raise InputError("absolute_sigma needs sigma: each row's standard deviation.")
    if loss == "poisson" and sigma is not None:
        raise InputError(
            "with the loss poisson, the counts give their own errors. Leave out sigma."
        )
    if shared and by is None:
        raise InputError("shared needs groups. Give by (--by), with the column that names them.")
    if by is not None and not (isinstance(model, str) and on is None):
        raise InputError("by needs a formula as the model. Write one, or fit each group by itself.")
    if on is not None or isinstance(model, Command):
        simulation = _simulation(model, xdata, ydata, on, sigma, hints, settings, keywords)
        if isinstance(bounds, Mapping):
            bounds = {name: _fixed(side) or side for name, side in bounds.items()}
        return keywords | {"fun": simulation, "bounds": as_pairs(bounds, x0), "x0": x0}
    unfit = [*_OF_FUNCTIONS, *(() if callable(model) else ("jac", "batch"))]
    for name in unfit:
        if (given := keywords.pop(name, None)) and not (name == "batch" and given == 1):
            raise InputError(f"{name} does not go with this kind of model. Leave it out.")
    if callable(model):
        jac = keywords.pop("jac", None)
        fitted, x0 = _function_model(model, xdata, ydata, x0, sigma, bounds, settings)
        return keywords | {"fun": CurveResiduals(fitted, jac), "bounds": fitted.space, "x0": x0}
    if not isinstance(model, str):
        raise InputError(f"the model is {brief(model)}, but must be a formula or a function.")
    table = xdata if ydata is None else {"x": xdata, "y": ydata}
    named = [name for each in (bounds, x0) if isinstance(each, Mapping) for name in each]
    read = partial(read_data, model, sigma=sigma, parameters=named, loss=loss)
    if by is not None:
        equation, data, grouping = read_groups(table, by, wanted_by(model, sigma), hints, read)
    else:
        require_one_table(table)
        equation, data = read(Source(table, wanted_by(model, sigma), hints))
    space = _space(equation.parameters, bounds, x0, data)
    guess = _guess(space, x0)
    formula = FormulaModel(
        space=space, data=data, equation=equation, guess=guess, skipped=data.skipped, **settings
    )
    if by is not None:
        groups = grouped(formula, grouping, shared, listed(keywords.pop("constraints", ())))
        return keywords | {"fun": groups, "bounds": groups.space}
    return keywords | {
        "fun": formula,
        "bounds": space,
        "x0": guess if len(guess) == space.dimension else None,
    }


def _simulation(
    model: Any,
    table: Any,
    measured: Any,
    on: Any,
    sigma: Any,
    hints: Hints,
    settings: Mapping[str, Any],
    keywords: Mapping[str, Any],
) -> Simulation:
    if not (isinstance(model, Command) or callable(model) or is_reference(str(model))):
        raise InputError(
            "on goes with a simulator: a command, or a function that returns series. A formula "
            "needs none."
        )
    if on is None or measured is None:
        raise InputError(
            "a calibration needs the measured columns, and the one that they lie along: `cenote "
            "fit B measured.csv --on t`, or curve_fit(simulator, table, 'B', on='t')."
        )
    for name in filter(keywords.get, ("jac", "vectorized", "objective")):
        raise InputError(f"{name} does not go with a simulator's series. Leave it out.")
    return Simulation(model, read_calibration(table, measured, on, sigma, hints, settings))


def _function_model(
    function: Any,
    xdata: Any,
    ydata: Any,
    x0: Any,
    sigma: Any,
    bounds: Any,
    settings: dict[str, Any],
) -> tuple[FunctionModel, Any]:
    if ydata is None:
        raise InputError("a function is fitted to arrays: curve_fit(model, xdata, ydata).")
    observed, xdata = as_numbers("ydata", ydata).ravel(), as_inputs(xdata)
    columns = {"y": observed}
    is_by_row = (
        isinstance(xdata, np.ndarray) and xdata.ndim in (1, 2) and xdata.shape[-1] == len(observed)
    )
    if is_by_row:
        rows = np.atleast_2d(xdata)
        columns |= {"x" if len(rows) == 1 else f"x{n}": each for n, each in enumerate(rows, 1)}
    sigma = np.ravel(sigma) if np.ndim(sigma) and np.shape(sigma) == np.shape(ydata) else sigma
    data = complete_rows(columns, observed, sigma, settings["loss"])
    names = parameter_names(function)
    pairs = len(bounds) if isinstance(bounds, Sized) else 0
    count = len(x0) if np.ndim(x0) == 1 else len(names) or pairs
    if not count:
        raise InputError(
            "the model's parameters cannot be counted. Give x0, with a start for each."
        )
    names = names[:count] if count <= len(names) else [f"p{n}" for n in range(1, count + 1)]
    space = _space(names, bounds, x0, data)
    if guess := _guess(space, x0):
        x0 = {each.name: min(max(1.0, each.low), each.high) for each in space.variables} | guess
    xdata = xdata[..., data.is_whole] if is_by_row else xdata
    model = FunctionModel(
        space=space, data=data, function=function, xdata=xdata, skipped=data.skipped, **settings
    )
    return model, x0


def _space(names: Sequence[str], bounds: Any, x0: Any, data: Data) -> Space:
    if bounds is not None and not isinstance(bounds, Mapping):
        pairs = as_pairs(bounds, x0, count=len(names))
        sides = parse_bounds(
            pairs, x0=np.ones(len(names)) if hasattr(pairs, "lb") else None
        ).variables
        if len(sides) != len(names):
            raise InputError(
                f"there are bounds for {len(sides)} of {', '.join(names)}. Give them by name."
            )
        bounds = {name: each.stored() for name, each in zip(names, sides, strict=True)}
    _require_parameters("bounds", bounds or {}, names)
    given = [(bounds or {}).get(name, _OPEN) for name in names]
    space = Space(names, [_fixed(side) or side for side in given])
    for each in space.variables:
        if each.discrete:
            raise InputError(
                f"{each.name} has steps or choices, but a curve's parameters are real. Fit once "
                f"for each value, with {each.name} fixed by equal bounds."
            )
    if (free := int(space.is_free.sum())) > len(data.observed):
        raise InputError(
            f"there are {free} parameters and only {len(data.observed)} rows with values. Give "
            "more rows, or fix some parameters by equal bounds."
        )
    return space


def _fixed(side: Any) -> tuple[float, float] | None:
    try:
        return (float(side), float(side)) if isinstance(side, str) or is_real(side) else None
    except ValueError:
        return None


def _guess(space: Space, x0: Any) -> dict[str, float]:
    """Starting values for any of the parameters."""
    if x0 is None:
        return {}
    if not isinstance(x0, Mapping):
        first, *others = points_from(space, x0, "x0")
        if others:
            raise InputError(f"x0 has {1 + len(others)} points, but a fit takes one guess.")
        return space.params(first)
    _require_parameters("x0", x0, space.names)
    inside = space.params(np.clip(np.zeros(space.dimension), space.lower, space.upper))
    point = space.params(points_from(space, inside | dict(x0), "x0")[0])
    return {name: finite(f"x0 of {name}", point[name]) for name in x0}


def _require_parameters(what: str, given: Mapping[Any, Any], names: Sequence[str]) -> None:
    for name in given:
        if name not in names:
            raise InputError(
                f"{what} names {brief(name)}, which is no parameter. {suggest(str(name), names)}"
            )
