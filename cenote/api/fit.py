"""The functions that fit a model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, cast

from cenote.api.optimize import Objective, job_keywords
from cenote.fitting.fit_arguments import as_pairs
from cenote.fitting.fit_job import LeastSquares
from cenote.fitting.fit_result import LeastSquaresResult
from cenote.jobs.running import run
from cenote.problems.programs import Command

_SCIPYS = {"p0": "x0", "maxfev": "max_evals"}


def least_squares(
    residuals: Objective,
    bounds: Any = None,
    *,
    x0: Any = None,
    absolute_sigma: bool = False,
    profile: bool = False,
    derived: Mapping[str, str] | None = None,
    **settings: Any,
) -> LeastSquaresResult:
    """Find the least sum of squared residuals. Takes what `minimize` takes.

    Args:
        residuals: a function that returns them, "model.py:residuals", or a `Command` that prints
            them. Its `jac` has a row for each.
        bounds: as in `minimize`. Equal bounds fix a parameter.
        x0: a starting point. With it, bounds may be left out.
        absolute_sigma: trust that each residual is divided by its standard deviation.
        profile: as in `curve_fit`.
        derived: as in `curve_fit`.

    Examples:
        >>> result = least_squares(lambda p: [10 * (p[1] - p[0] ** 2), 1 - p[0]], x0=[-1.2, 1])
        >>> result.x.round(6).tolist()
        [1.0, 1.0]
    """
    own = {"absolute_sigma": absolute_sigma, "profile": profile, "derived": derived}
    keywords, workers, progress = job_keywords(settings, own)
    keywords |= own
    job = LeastSquares.checked(fun=residuals, bounds=as_pairs(bounds, x0), x0=x0, **keywords)
    return cast(LeastSquaresResult, run(job, workers, progress))


def curve_fit(
    model: str | Callable[..., Any] | Command,
    xdata: Any,
    ydata: Any = None,
    x0: Any = None,
    sigma: Any = None,
    *,
    bounds: Any = None,
    loss: Literal["linear", "huber", "poisson"] = "linear",
    absolute_sigma: bool = False,
    by: str | None = None,
    shared: str | Sequence[str] | None = None,
    profile: bool = False,
    derived: Mapping[str, str] | None = None,
    on: str | None = None,
    **settings: Any,
) -> LeastSquaresResult:
    """Fit a formula or a simulator to a table, or a function to arrays.

    Takes `minimize`'s keywords too.

    Args:
        model: a formula such as `"y = a*exp(-b*t) + c"`, in which the names that are columns are
            data and the rest are parameters; or a function `model(x, *parameters)`. With `on`, a
            simulator: a `Command`, or a function of the parameters that returns series by name.
        xdata: the table, as a file, a DataFrame or a mapping; for a function, its x.
        ydata: the measured values, for a function; for a simulator, the names of their columns.
        x0: starting values; by name, for any of the parameters. A formula needs none.
        sigma: each row's standard deviation, as numbers, a column or a formula of columns; or a
            covariance matrix.
        bounds: by name, for any of the parameters. One number fixes a parameter.
        loss: "huber" resists outliers, and "poisson" is for counts.
        absolute_sigma: trust `sigma`, where by default the residuals set the scale of the errors.
        by: fit a curve for each value of this column, each "block" of a file, or each "file".
        shared: the parameters that all those groups have in common.
        profile: give intervals by the profile likelihood, which takes further evaluations.
        derived: formulas of the parameters by name, each of which gets an error and an interval.
        on: the column along which a simulator's series are interpolated, such as the time.
        settings: `block`, `rows`, `header_row` and the like say how a file is read. SciPy's
            `p0` and `maxfev` stand for `x0` and `max_evals`.

    Examples:
        >>> table = {"t": [0, 1, 2, 3, 4], "y": [9, 5, 3, 2, 1.5]}
        >>> curve_fit("y = a*exp(-b*t) + c", table).x.round(4).tolist()
        [8.0, 0.6931, 1.0]
    """
    settings["x0"] = x0
    for theirs, ours in _SCIPYS.items():
        if theirs in settings and settings.get(ours) is not None:
            raise TypeError(f"{theirs} is another name for {ours}. Give only one.")
        settings[ours] = settings.pop(theirs, settings.get(ours))
    stated = {"sigma": sigma, "bounds": bounds, "loss": loss, "by": by, "shared": shared, "on": on}
    stated |= {"absolute_sigma": absolute_sigma, "profile": profile, "derived": derived}
    keywords, workers, progress = job_keywords(settings, stated)
    job = LeastSquares.of_curve(model, xdata, ydata, **stated, **keywords)
    return cast(LeastSquaresResult, run(job, workers, progress))
