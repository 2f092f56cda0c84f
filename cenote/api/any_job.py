"""The kinds of job, and the functions that serve them all."""

from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from cenote.api.optimize import FilePath, Objective
from cenote.checks import as_path
from cenote.errors import InputError, brief
from cenote.fitting.job import LeastSquares
from cenote.forecasting.job import Forecast
from cenote.jobs.job import Job, kind_of, understood
from cenote.jobs.running import run
from cenote.jobs.workers import checked_workers
from cenote.optimization.job import Optimization
from cenote.optimization.result import Result
from cenote.report.interface import Report
from cenote.report.page import drawn
from cenote.store import reader

KINDS: tuple[type[Job], ...] = (LeastSquares, Optimization, Forecast)


def resume(
    path: FilePath,
    fun: Objective | None = None,
    *,
    max_evals: int | None = None,
    max_time: float | str | None = None,
    workers: int | Executor = 1,
    callback: Callable[[Result], Any] | None = None,
    retry_failed: bool = False,
    accept_changes: bool = False,
    progress: bool = True,
) -> Any:
    """Go on with the job in a file. Returns its `Result`, or what `forecast` would.

    `fun` is needed only for a function that cannot be imported. Limits that are left out
    stay as they were. `retry_failed` asks again at each point that has failed. `accept_changes`
    goes on although the objective's code or data have changed, and notes that in the record.

    Examples:
        >>> import cenote
        >>> _ = cenote.minimize("branin", method="direct", max_evals=50, checkpoint="branin.cenote")
        >>> resume("branin.cenote", max_evals=80).nfev
        80
    """
    capacity = checked_workers(workers)
    changes: dict[str, Any] = {
        "fun": fun,
        "max_evals": max_evals,
        "max_time": max_time,
        "callback": callback,
    }
    changes |= {"retry_failed": retry_failed, "accept_changes": accept_changes}
    job = resumed(as_path("checkpoint", path), locally=isinstance(capacity, int), **changes)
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


def plot(outcome: Any, file: FilePath | None = None, *, view: str | None = None) -> Any:
    """Draw a `Result`, a `Fit` or a dict of fits. Returns matplotlib's `Figure`.

    A notebook shows it. `file` may end in .png, .svg or .pdf; or in .html, for a page with the
    answer and every view. A result's `view` is "progress", "line" (one variable), "plane" (two),
    "cluster" or "fit", by default the last of these that applies; or "parallel", "slices" or
    "importance".

    Examples:
        >>> import cenote
        >>> figure = plot(cenote.minimize("branin", method="direct", max_evals=150), "branin.png")
    """
    figure = drawn(report_of(outcome), None if file is None else as_path("file", file), view)
    if file is None:
        figure.show_in_notebook()
    return figure


def resumed(path: Path, **changes: Any) -> Job:
    record = reader.read(path)
    return kind_of(record, path, KINDS).resumed(record, path, **changes)


def report_of(outcome: Any) -> Report[Any]:
    for kind in KINDS:
        if isinstance(outcome, kind.report.types):
            return kind.report(outcome)
    raise InputError(f"cannot draw {brief(outcome)}. Give a Result or a Fit, as load returns.")
