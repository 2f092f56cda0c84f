"""From the user's arguments, or from a job file, to a launch that is ready to run."""

from collections.abc import Callable
from typing import Any

from cenote.jobs.checks import checked_limits
from cenote.jobs.launch import Launch, OptimizationLaunch, as_path
from cenote.jobs.optimization import Optimization, build_optimization
from cenote.jobs.reopen import is_forecast, stored_limits, stored_optimization
from cenote.problems.problem import build_problem
from cenote.problems.programs import Program
from cenote.result import Result
from cenote.store import reader

_PROBLEM = ("constraints", "args", "jac", "vectorized", "folder")
_SEARCH = ("method", "options", "x0", "starts", "seed")
_LIMITS = ("max_evals", "max_time", "target", "on_error", "timeout", "retries")


def new_launch(sense: str, fun: Any, bounds: Any, **settings: Any) -> OptimizationLaunch:
    """Check everything, and only then touch the checkpoint."""

    def take(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: settings.pop(name) for name in names if name in settings}

    limits = checked_limits(**take(_LIMITS))
    job = build_optimization(build_problem(fun, bounds, **take(_PROBLEM)), sense, **take(_SEARCH))
    _require_program(job, settings.pop("locally", True))
    return OptimizationLaunch(job, limits, settings.pop("checkpoint", None), **settings)


def resumed_launch(
    checkpoint: Any,
    fun: Any = None,
    *,
    callback: Callable[[Result], Any] | None = None,
    locally: bool = True,
    **changes: Any,
) -> Launch:
    path = as_path(checkpoint)
    record = reader.read(path)
    if is_forecast(record):
        from cenote.jobs.forecast import ForecastLaunch, stored_forecast

        return ForecastLaunch(stored_forecast(record, path), path)
    limits = stored_limits(record, path, **changes)
    job = stored_optimization(record, path, fun)
    _require_program(job, locally)
    return OptimizationLaunch(job, limits, path, callback=callback)


def _require_program(job: Optimization, locally: bool) -> None:
    if locally and isinstance(job.problem.objective, Program):
        job.problem.objective.require_executable()
