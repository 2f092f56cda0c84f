"""The picture of a fit: the data, the curves with their bands, and the residuals."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from cenote.errors import printable
from cenote.fitting.calibration import Calibration
from cenote.fitting.fit_result import LeastSquaresResult
from cenote.fitting.fit_tables import LOSS_NAMES
from cenote.fitting.fitted_curve import FittedCurve
from cenote.fitting.groups.group_result import GroupedResult
from cenote.fitting.measurements import Data
from cenote.fitting.models import Curve, FormulaModel
from cenote.report.figures import BLUE, GREY, RED, add_tooltips
from cenote.report.text import number
from cenote.solvers.protocol import Array

_MOST_DOTS, _MOST_BARS, _CURVE_POINTS = 20_000, 200, 600
_WIDE_RATIO, _SKEW = 100.0, 10.0  # of the largest x to the least and to the median, for a log axis
_MOST_LABELLED = 10  # groups, each with a colour of its own and a band
_MOST_TICKS = 24  # groups that are named on a colour bar
_MOST_PANELS = 8  # of measured columns


def can_draw(result: LeastSquaresResult) -> bool:
    return result._model is not None and not np.isnan(result.fun)


def draw(figure: Figure, result: LeastSquaresResult) -> None:
    if isinstance(result._model, Calibration):
        _calibration(figure, result, result._model)
    elif isinstance(result, GroupedResult):
        curves = {label: each.curve for label, each in result._groups.items() if each.curve}
        _curves(figure, result, curves)
    else:
        _curves(figure, result, {"": result._curve()})


def _curves(figure: Figure, result: LeastSquaresResult, curves: dict[str, FittedCurve]) -> None:
    model = result._model
    assert model
    is_formula, data = isinstance(model, FormulaModel), model.data
    names = model.equation.predictors if isinstance(model, FormulaModel) else list(data.columns)[1:]
    label = printable(model.equation.label) if isinstance(model, FormulaModel) else "y"
    figure.set_size_inches(8, 6)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    has_line = len(names) == 1 and np.ndim(getattr(model, "xdata", [])) == 1
    is_few, bands = len(curves) <= _MOST_LABELLED, []
    reach = np.ptp(data.observed) or np.inf
    for (name, curve), colour in zip(curves.items(), _colours(len(curves)), strict=True):
        own, fitted = curve.model.data, np.ravel(curve.predict(None, {}))
        fitted = (
            fitted[own.is_whole] if len(fitted) > len(own.observed) else fitted + 0 * own.observed
        )
        along = own.columns[names[0]] if has_line else fitted
        title = "data" if not name else _shortened(name, 24) * (is_few and not has_line)
        _points(top, along, own, colour, len(data.observed), title)
        _dots(bottom, along, _residuals(curve.model, fitted), colour, len(data.observed))
        if has_line:
            places, values, band = _line(curve, along, _places(top, data.columns[names[0]], along))
            title = _shortened(name, 24) * is_few if name else "fit"
            top.plot(
                places,
                values,
                color=colour if name else RED,
                label=title,
                lw=1.5 if is_few else 0.7,
            )
            # One that is wider than all the data would hide the other curves.
            hides_others = len(curves) > 1 and (band[1] - band[0] > 2 * reach).any()
            if is_few and np.isfinite(band).any() and not hides_others:
                bands.append((places, band, colour if name else RED))
    if not has_line:
        top.axline((along[0], along[0]), slope=1, color=RED, label="a perfect fit")
    low, high = top.get_ylim()  # a pole would flatten the data
    top.set(ylim=(max(low, data.observed.min() - reach), min(high, data.observed.max() + reach)))
    for places, band, colour in bands:
        title = "95% band" * (len(curves) == 1)
        top.fill_between(places, *band, color=colour, alpha=0.2, linewidth=0, label=title)
    text = result._misfit.objective["formula"].strip() if is_formula else "the fitted curve"
    if isinstance(result, GroupedResult):
        count = f"{len(curves):,} of " * (len(curves) < len(result._groups))
        count += f"{len(result._groups):,}"
        text = f"{_shortened(text, 48)}, {count} groups by {result._grouped.grouping.by}"
    top.set(title=_title(text, result), ylabel=label)
    _label_residuals(bottom, model, printable(names[0]) if has_line else f"fitted {label}")
    if is_few:
        figure.legend(loc="outside lower center", ncols=5)
    else:
        _colour_bar(figure, [top, bottom], list(curves))


def _colour_bar(figure: Figure, beside: list[Any], names: list[str]) -> None:
    scale = Normalize(-0.5, len(names) - 0.5)
    bar = figure.colorbar(ScalarMappable(scale, ListedColormap(_colours(len(names)))), ax=beside)
    named = range(0, len(names), -(-len(names) // _MOST_TICKS))
    bar.set_ticks(named, labels=[_shortened(names[each], 16) for each in named])
    bar.ax.invert_yaxis()


def _calibration(figure: Figure, result: LeastSquaresResult, model: Calibration) -> None:
    """From what the best evaluation has kept of its series."""
    parts, at = (
        list(zip(model.measured, model.parts, strict=True))[:_MOST_PANELS],
        model.data.columns["at"],
    )
    figure.set_size_inches(8, 3.5 + 2 * len(parts))
    *tops, bottom = figure.subplots(
        len(parts) + 1, sharex=True, height_ratios=[2] * len(parts) + [1]
    )
    rows = (
        block.loaded().outputs.rows(np.array([row]))
        for block in result._in_order()
        for row in np.flatnonzero(block.outputs.values == result.fun)
    )
    best = next(rows, None)
    traces, colours = best.by_name() if best else {}, _colours(len(parts))
    for part, (axes, (name, own), colour) in enumerate(zip(tops, parts, colours, strict=True)):
        data, is_first = model.data.take(own), axes is tops[0]
        _points(axes, at[own], data, colour, len(at), "measured" * is_first)
        trace = [traces.get(each, np.nan) for each in model.trace_names(part)]
        axes.plot(model.grid, trace, color=RED, label="the best run" * is_first)
        axes.set_ylabel(_shortened(name, 24))
        if best and best.residuals is not None and best.residuals.shape[1] == len(at):
            _dots(bottom, at[own], -best.residuals[0, own], colour, len(at))
    _places(bottom, at, at)
    more = f" ({len(parts)} of {len(model.parts)} columns)" * (len(parts) < len(model.parts))
    tops[0].set_title(_title(f"the simulator beside the measurements{more}", result))
    _label_residuals(bottom, model, printable(model.axis))
    figure.legend(loc="outside lower center", ncols=2)


def _colours(count: int) -> list[Any]:
    if count > _MOST_LABELLED:
        return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))
    return [BLUE, *matplotlib.colormaps["tab10"](range(1, count))]


def _shortened(text: str, most: int) -> str:
    """With a space before an underscore, which would hide it from a legend."""
    text = printable(text if len(text) <= most else text[: most - 3] + "...")
    return " " * text.startswith("_") + text


def _title(text: str, result: LeastSquaresResult) -> str:
    quality = f"residual s.d. {number(result.residual_sd, 3)}"
    if (loss := result._misfit.loss) == "poisson":
        quality = f"{LOSS_NAMES[loss]} {number(result.fun, 4)} on {result.dof:,} degrees of freedom"
    return f"{_shortened(text, 75)}\n{quality}, R-squared {result.r_squared:.4f}"


def _dots(axes: Any, x: Array, y: Array, colour: Any, count: int, label: str = "") -> None:
    """`count` is of the whole picture."""
    shown, is_many = slice(None, None, 1 + count // _MOST_DOTS), count > 10 * _MOST_BARS
    look = {"markersize": 1.5 if is_many else 5, "alpha": 0.4 if is_many else 0.8}
    axes.plot(x[shown], y[shown], ".", color=colour, label=label, rasterized=is_many, **look)
    add_tooltips(axes, x, y, lambda row: f"{x[row]:.7g}, {y[row]:.7g}")


def _points(axes: Any, x: Array, data: Data, colour: Any, count: int, label: str) -> None:
    _dots(axes, x, data.observed, colour, count, label)
    if data.sigma is not None and count <= _MOST_BARS:
        axes.errorbar(x, data.observed, data.sigma, fmt="none", color=colour, linewidth=0.8)


def _residuals(model: Curve, fitted: Array) -> Array:
    if model.loss != "poisson":
        return np.asarray((model.data.observed - fitted) * model.data.weights)
    with np.errstate(all="ignore"):
        return np.asarray((model.data.observed - fitted) / np.sqrt(fitted))


def _label_residuals(axes: Any, model: Curve, along: str) -> None:
    is_scaled = model.data.sigma is not None or model.loss == "poisson"
    axes.axhline(0, color=GREY, linewidth=1)
    axes.set(xlabel=along, ylabel="residual / sigma" if is_scaled else "residual")


def _places(axes: Any, every: Array, own: Array) -> Array:
    """Over a curve's own range. This sets the scale that suits `every` x of the picture."""
    least = every[every > 0].min(initial=np.inf)
    low, high = every.min(), every.max()
    if not (low >= 0 and high > _WIDE_RATIO * least and np.median(every) < high / _SKEW):
        return np.linspace(own.min(), own.max(), _CURVE_POINTS)
    if axes.get_xscale() == "linear":
        axes.set_xscale(**{"value": "log"} if low else {"value": "symlog", "linthresh": least})
    ends = np.maximum([own.min(), own.max()], least)
    near_zero = np.linspace(own.min(), ends[0], _CURVE_POINTS // 10)
    return np.unique([*near_zero, *np.geomspace(ends[0], ends[1], _CURVE_POINTS)])


def _line(curve: FittedCurve, x: Array, places: Array) -> tuple[Array, Array, Array]:
    """The places, the curve there, and its band."""
    try:
        values, band = curve.predict(places, {}), curve.band(places, {})
        if np.shape(values) == places.shape:
            return places, values, band
    except (ValueError, IndexError):  # a function that works only at its own data
        pass
    order = np.argsort(x)
    parts = [
        np.broadcast_to(e, x.shape)[order] for e in (curve.predict(None, {}), *curve.band(None, {}))
    ]
    return x[order], parts[0], np.array(parts[1:])
