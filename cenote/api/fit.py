"""The functions that fit a model."""

from collections.abc import Callable
from typing import Any, Literal, cast

from cenote.api.optimize import Objective, job_keywords
from cenote.fitting.fit_arguments import as_pairs
from cenote.fitting.fit_job import LeastSquares
from cenote.fitting.fit_result import LeastSquaresResult
from cenote.jobs.running import run

_READING = ("sheet", "encoding", "delimiter", "decimal")


def least_squares(
    residuals: Objective, bounds: Any = None, *, x0: Any = None, **settings: Any
) -> LeastSquaresResult:
    """Find the least sum of squared residuals. Takes what `minimize` takes.

    Args:
        residuals: a function that returns them, "model.py:residuals", or a `Command` that prints
            them. Its `jac` has a row for each.
        bounds: as in `minimize`. Equal bounds fix a parameter.
        x0: a starting point. With it, bounds may be left out.

    Examples:
        >>> result = least_squares(lambda p: [10 * (p[1] - p[0] ** 2), 1 - p[0]], x0=[-1.2, 1])
        >>> result.x.round(6).tolist()
        [1.0, 1.0]
    """
    keywords, workers, progress = job_keywords(settings)
    job = LeastSquares.checked(fun=residuals, bounds=as_pairs(bounds, x0), x0=x0, **keywords)
    return cast(LeastSquaresResult, run(job, workers, progress))


def curve_fit(
    model: str | Callable[..., Any],
    xdata: Any,
    ydata: Any = None,
    x0: Any = None,
    sigma: Any = None,
    *,
    bounds: Any = None,
    loss: Literal["linear", "huber"] = "linear",
    absolute_sigma: bool = False,
    **settings: Any,
) -> LeastSquaresResult:
    """Fit a formula to a table, or a function to arrays. Takes `minimize`'s keywords too.

    Args:
        model: a formula such as `"y = a*exp(-b*t) + c"`, in which the names that are columns are
            data and the rest are parameters; or a function `model(x, *parameters)`.
        xdata: for a formula, a file, a DataFrame or a mapping; for a function, its x.
        ydata: the measured values, for a function.
        x0: starting values; by name, for any of the parameters. A formula needs none.
        sigma: each row's standard deviation, or the name of that column.
        bounds: by name, for any of the parameters. One number fixes a parameter.
        loss: "huber" resists outliers.
        absolute_sigma: trust `sigma`, where by default the residuals set the scale of the errors.
        settings: also `sheet`, `encoding`, `delimiter` and `decimal`, for reading a file.

    Examples:
        >>> table = {"t": [0, 1, 2, 3, 4], "y": [9, 5, 3, 2, 1.5]}
        >>> curve_fit("y = a*exp(-b*t) + c", table).x.round(4).tolist()
        [8.0, 0.6931, 1.0]
    """
    if "p0" in settings:
        raise TypeError("unexpected keyword 'p0'. Did you mean 'x0'?")
    reading = {name: settings.pop(name) for name in _READING if name in settings}
    keywords, workers, progress = job_keywords(settings)
    stated = {"x0": x0, "sigma": sigma, "bounds": bounds, "loss": loss}
    job = LeastSquares.of_curve(
        model, xdata, ydata, absolute_sigma=absolute_sigma, **stated, **reading, **keywords
    )
    return cast(LeastSquaresResult, run(job, workers, progress))
