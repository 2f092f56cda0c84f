"""From the user's arguments, or from a job file, to a launch that is ready to run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cenote.engine.session import Limits
from cenote.errors import InputError
from cenote.jobs.checks import as_path, checked_limits
from cenote.jobs.launch import Launch, OptimizationLaunch
from cenote.jobs.optimization import Optimization, build_optimization
from cenote.jobs.reopen import is_forecast, is_manual, stored_limits, stored_optimization
from cenote.problems.problem import Manual, build_problem
from cenote.problems.programs import Program
from cenote.result import Result
from cenote.store import reader

PROBLEM = ("constraints", "args", "jac", "vectorized", "folder")
SEARCH = ("method", "options", "x0", "starts", "seed")
LIMITS = tuple(Limits.__annotations__)


def prepare_launch(
    sense: str, fun: Any, bounds: Any, **settings: Any
) -> Callable[[], OptimizationLaunch]:
    """Check everything. Only calling what is returned touches the checkpoint."""

    def take(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: settings.pop(name) for name in names if name in settings}

    limits = checked_limits(**take(LIMITS))
    if isinstance(fun, Manual) and limits.max_time:
        raise InputError("a manual job has no clock. Limit it with max_evals in place of max_time.")
    job = build_optimization(build_problem(fun, bounds, **take(PROBLEM)), sense, **take(SEARCH))
    _require_program(job, settings.pop("locally", True))
    return partial(OptimizationLaunch, job, limits, settings.pop("checkpoint", None), **settings)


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
    if is_manual(record):
        raise InputError(
            f"{path} has no objective to run. Give it values with `cenote ask` and `cenote tell`, "
            "or make its Stepper again."
        )
    limits = stored_limits(record, path, **changes)
    job = stored_optimization(record, path, fun)
    _require_program(job, locally)
    return OptimizationLaunch(job, limits, path, callback=callback)


def manual_launch(path: Path, max_evals: int | None = None) -> OptimizationLaunch:
    record = reader.read(path)
    if not is_manual(record):
        raise InputError(f"{path} was not started with --manual. Go on with `cenote resume`.")
    limits = stored_limits(record, path, max_evals=max_evals)
    return OptimizationLaunch(stored_optimization(record, path), limits, path)


def _require_program(job: Optimization, locally: bool) -> None:
    if locally and isinstance(job.problem.objective, Program):
        job.problem.objective.require_executable()
