"""The picture of a fit: the data, the curve with its band, and the residuals."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cenote.errors import printable
from cenote.fitting.fit_result import LeastSquaresResult
from cenote.fitting.models import FormulaModel
from cenote.report.figures import BLUE, GREY, RED
from cenote.report.text import number
from cenote.solvers.protocol import Array

_MOST_DOTS, _MOST_BARS, _CURVE_POINTS = 20_000, 200, 600
_WIDE_RATIO, _SKEW = 100.0, 10.0  # of the largest x to the least and to the median, for a log axis


def can_draw(result: LeastSquaresResult) -> bool:
    return result._model is not None and not np.isnan(result.fun)


def draw(figure: Figure, result: LeastSquaresResult) -> None:
    model = result._curve()
    data = model.data
    names = model.equation.predictors if isinstance(model, FormulaModel) else list(data.columns)[1:]
    label = printable(model.equation.label) if isinstance(model, FormulaModel) else "y"
    fitted = np.ravel(result.predict())
    fitted = (
        fitted[data.is_whole] if len(fitted) > len(data.observed) else fitted + 0 * data.observed
    )
    shown = slice(None, None, 1 + len(fitted) // _MOST_DOTS)
    figure.set_size_inches(8, 6)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    has_line = len(names) == 1 and np.ndim(getattr(model, "xdata", [])) == 1
    along = data.columns[names[0]] if has_line else fitted
    is_many = len(fitted) > 10 * _MOST_BARS
    dots = {
        "color": BLUE,
        "markersize": 1.5 if is_many else 5,
        "rasterized": is_many,
        "alpha": 0.4 if is_many else 0.8,
    }
    top.plot(along[shown], data.observed[shown], ".", label="data", **dots)
    if data.sigma is not None and len(fitted) <= _MOST_BARS:
        top.errorbar(along, data.observed, data.sigma, fmt="none", color=BLUE, linewidth=0.8)
    if has_line:
        _curve(top, result, along)
    else:
        top.axline((along[0], along[0]), slope=1, color=RED, label="a perfect fit")
    bottom.axhline(0, color=GREY, linewidth=1)
    bottom.plot(along[shown], ((data.observed - fitted) * data.weights)[shown], ".", **dots)
    text = model.equation.text.strip() if isinstance(model, FormulaModel) else "the fitted curve"
    quality = f"residual s.d. {number(result.residual_sd, 3)}, R-squared {result.r_squared:.4f}"
    top.set_title(printable(f"{text if len(text) < 75 else text[:72] + '...'}\n{quality}"))
    top.set_ylabel(label)
    bottom.set_ylabel("residual" if data.sigma is None else "residual / sigma")
    bottom.set_xlabel(printable(names[0]) if has_line else f"fitted {label}")
    figure.legend(loc="outside lower center", ncols=3)


def _curve(axes: Any, result: LeastSquaresResult, x: Array) -> None:
    low, high, least = x.min(), x.max(), x[x > 0].min(initial=np.inf)
    places = np.linspace(low, high, _CURVE_POINTS)
    if low >= 0 and high > _WIDE_RATIO * least and np.median(x) < high / _SKEW:
        places = np.unique([low, *np.geomspace(least, high, _CURVE_POINTS)])
        axes.set_xscale(**{"value": "log"} if low else {"value": "symlog", "linthresh": least})
    try:
        curve, band = result.predict(places), result.band(places)
        if np.shape(curve) != places.shape:
            raise ValueError
    except (ValueError, IndexError):  # a function that works only at its own data
        order = np.argsort(x)
        curve, lower, upper = (
            np.broadcast_to(each, x.shape)[order] for each in (result.predict(), *result.band())
        )
        places, band = x[order], (lower, upper)
    axes.plot(places, curve, color=RED, label="fit")
    axes.set(ylim=axes.get_ylim())
    if np.isfinite(band).any():
        axes.fill_between(places, *band, color=RED, alpha=0.2, linewidth=0, label="95% band")
