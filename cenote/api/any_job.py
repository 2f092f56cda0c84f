"""The kinds of job, and the functions that serve them all."""

import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from cenote.api.optimize import FilePath, Goals, Objective
from cenote.checks import as_path, flag
from cenote.errors import CenoteWarning, InputError, brief
from cenote.fitting.comparison import compared
from cenote.fitting.fit_job import LeastSquares
from cenote.fitting.fit_result import LeastSquaresResult
from cenote.forecasting.forecast_job import Forecast
from cenote.jobs.job import Job, kind_of, understood
from cenote.jobs.running import run
from cenote.jobs.worker_options import checked_workers
from cenote.optimization.amending import Changes
from cenote.optimization.manual import amended
from cenote.optimization.optimization_job import Optimization
from cenote.optimization.predictions import predictions
from cenote.optimization.result import Result
from cenote.report.page import drawn
from cenote.report.report import Report
from cenote.store import reader

KINDS: tuple[type[Job], ...] = (LeastSquares, Optimization, Forecast)


def resume(
    path: FilePath,
    fun: Objective | None = None,
    *,
    max_evals: int | None = None,
    max_time: float | str | None = None,
    workers: int | Executor = 1,
    asynchronous: bool | None = None,
    bounds: Any = None,
    was: Mapping[str, Any] | None = None,
    constraints: Any = None,
    allowed: str | Callable[..., bool] | None = None,
    objective: Goals | None = None,
    method: str | Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    batch: int | None = None,
    profile: bool | None = None,
    derived: Mapping[str, str] | None = None,
    callback: Callable[[Result], Any] | None = None,
    retry_failed: bool = False,
    accept_changes: bool = False,
    progress: bool = True,
) -> Any:
    """Go on with the job in a file, and amend it if asked. Returns its `Result`, or its forecasts.

    What is left out stays as it was. After an amendment, the recorded evaluations are scored again
    and serve the new search. A job by hand is only amended.

    Args:
        fun: needed only for a function that cannot be imported.
        bounds: by name, of the variables to change or add. One value holds a variable fixed.
        was: for each new variable, the value that it has had so far.
        constraints: in place of the job's.
        allowed: in place of the job's; "" allows everything.
        objective: in place of the job's: one formula or several, as in `minimize`.
        method: another method, with its `options`.
        batch: another number of points to ask for at once.
        profile: for a fit, whether its intervals come from the profile likelihood.
        derived: for a fit, in place of its derived quantities.
        retry_failed: ask again at each point that has failed.
        accept_changes: go on although the objective's code or data have changed.

    Examples:
        >>> import cenote
        >>> _ = cenote.minimize("branin", method="direct", max_evals=50, checkpoint="branin.cenote")
        >>> resume("branin.cenote", max_evals=80).nfev
        80
        >>> resume("branin.cenote", max_evals=150, bounds={"x1": (5, 10)}).x.round(1).tolist()
        [9.4, 2.5]
    """
    capacity = checked_workers(workers)
    changes: dict[str, Any] = {
        "fun": fun,
        "max_evals": max_evals,
        "max_time": max_time,
        "callback": callback,
    }
    changes |= {"retry_failed": retry_failed, "accept_changes": accept_changes}
    changes |= {"asynchronous": asynchronous, "profile": profile, "derived": derived}
    changes["amendment"] = Changes(
        bounds=bounds,
        was=was,
        constraints=constraints,
        allowed=allowed,
        objective=objective,
        method=method,
        options=options,
        batch=batch,
    )
    job = resumed(as_path("checkpoint", path), locally=isinstance(capacity, int), **changes)
    if isinstance(job, Optimization) and job.is_by_hand:
        (manual := amended(job)).close()
        return manual.launch.outcome()
    return run(job, capacity, progress)


def load(path: FilePath) -> Any:
    """Read a job's `Result` so far, or its forecasts, without running any of its code.

    Examples:
        >>> import cenote
        >>> _ = cenote.minimize("branin", method="direct", max_evals=50, checkpoint="branin.cenote")
        >>> load("branin.cenote").history.x.shape
        (50, 2)
    """
    record = reader.read(file := as_path("path", path))
    with understood(file):
        return kind_of(record, file, KINDS).read(record, file)


def predict(result: Result | FilePath, points: Any) -> list[dict[str, float]]:
    """Estimate a job's outputs at settings that were not run, from its record alone.

    Each point gets `"fun"` and its standard deviation `"fun_sd"`, and the same pair for each named
    output or objective. A `CenoteWarning` says when the record is too thin to tell.

    Args:
        result: a `Result`, or a job's file.
        points: mappings of the variables to their values, or a DataFrame.

    Examples:
        >>> import cenote
        >>> result = cenote.minimize("(x - 3)^2", (0, 9), method="direct", max_evals=30)
        >>> round(predict(result, [{"x": 5}])[0]["fun"], 1)
        4.0
    """
    rows, notes = predictions(optimization_result(result), points)
    for note in notes:
        warnings.warn(note, CenoteWarning, stacklevel=2)
    return rows


def compare(
    first: LeastSquaresResult | FilePath,
    second: LeastSquaresResult | FilePath,
    *,
    nested: bool = False,
) -> dict[str, Any]:
    """Compare two fits of the same rows by AIC, AICc and BIC, and by a test if they are nested.

    The keys are `fits`, with the figures of each; `preferred`, which is 0 or 1; `weight`, the
    Akaike weight of that one; `test`, with its `name`, `statistic`, `dof` and `p`, or None; and
    `notes`.

    Args:
        first: a fit's result, or its file.
        second: likewise.
        nested: say that one model is a special case of the other. Of formulas, that is found out.

    Examples:
        >>> import cenote
        >>> table = {"x": [0, 1, 2, 3, 4, 5, 6], "y": [0.1, 0.9, 4.2, 8.8, 16.1, 25.2, 35.9]}
        >>> line = cenote.curve_fit("y = a*x + b", table)
        >>> parabola = cenote.curve_fit("y = c*x^2 + a*x + b", table)
        >>> found = compare(line, parabola)
        >>> found["preferred"], found["test"]["name"], found["test"]["p"] < 0.001
        (1, 'F', True)
    """
    fits = [load(each) if isinstance(each, str | os.PathLike) else each for each in (first, second)]
    return compared(*fits, is_nested=flag("nested", nested))


def optimization_result(given: Any) -> Result:
    result = load(given) if isinstance(given, str | os.PathLike) else given
    if type(result) is not Result:
        raise InputError(
            "predict takes the result or the file of an optimization. For a fitted curve, use its "
            "own predict, or `cenote fit --predict`."
        )
    return result


def plot(outcome: Any, file: FilePath | None = None, *, view: str | None = None) -> Any:
    """Draw a `Result`, a `Fit` or a dict of fits. Returns matplotlib's `Figure`.

    A notebook shows it. `file` may end in .png, .svg or .pdf; or in .html, for a page with the
    answer and every view. A result's `view` is "progress", "line" (one variable), "plane" (two),
    "cluster", "curves" or "fit", by default the last of these that applies; or "parallel", "slices"
    or "importance". With several objectives it is "front", "parallel" or "progress".

    Examples:
        >>> import cenote
        >>> figure = plot(cenote.minimize("branin", method="direct", max_evals=150), "branin.png")
    """
    figure = drawn(report_of(outcome), None if file is None else as_path("file", file), view)
    if file is None:
        figure.show_in_notebook()
    return figure


def resumed(path: Path, **changes: Any) -> Job:
    kind = kind_of(record := reader.read(path), path, KINDS)
    for name in () if kind is LeastSquares else ("profile", "derived"):
        if changes.pop(name, None) is not None:
            raise InputError(f"{name} goes with a fit, and {path} holds none. Leave it out.")
    return kind.resumed(record, path, **changes)


def report_of(outcome: Any) -> Report[Any]:
    for kind in KINDS:
        if isinstance(outcome, kind.report.types):
            return kind.report(outcome)
    raise InputError(f"cannot draw {brief(outcome)}. Give a Result or a Fit, as load returns.")
