"""The functions that start, resume and read optimization jobs."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, Literal, TypeAlias, TypedDict, Unpack

from cenote.errors import suggest
from cenote.jobs.checks import as_path
from cenote.jobs.launch import Launch, OptimizationLaunch
from cenote.jobs.prepare import prepare_launch, resumed_launch
from cenote.jobs.reopen import is_forecast, stored_result, understood
from cenote.jobs.running import run_together, run_together_async
from cenote.jobs.workers import checked_workers
from cenote.problems.programs import Command
from cenote.result import Result
from cenote.store import reader

Objective: TypeAlias = Callable[..., Any] | str | Command
FilePath: TypeAlias = str | os.PathLike[str]


class Settings(TypedDict, total=False):
    """The keywords of `minimize`, for the functions that take the same."""

    method: str | Callable[..., Any]
    x0: Any
    args: Any
    jac: Callable[..., Any] | bool | None
    constraints: Any
    max_evals: int | None
    max_time: float | str | None
    target: float | None
    seed: int
    workers: int | Executor
    vectorized: bool
    checkpoint: FilePath | None
    callback: Callable[[Result], Any] | None
    options: Mapping[str, Any] | None
    starts: int | None
    warm_start: FilePath | None
    on_error: Literal["raise", "skip"]
    timeout: float | str | None
    retries: int


def minimize(
    fun: Objective,
    bounds: Any = None,
    *,
    method: str | Callable[..., Any] = "auto",
    x0: Any = None,
    args: Any = (),
    jac: Callable[..., Any] | bool | None = None,
    constraints: Any = (),
    max_evals: int | None = None,
    max_time: float | str | None = None,
    target: float | None = None,
    seed: int = 0,
    workers: int | Executor = 1,
    vectorized: bool = False,
    checkpoint: FilePath | None = None,
    callback: Callable[[Result], Any] | None = None,
    options: Mapping[str, Any] | None = None,
    starts: int | None = None,
    warm_start: FilePath | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    timeout: float | str | None = None,
    retries: int = 0,
) -> Result:
    """Find the lowest value of `fun` within `bounds`.

    Args:
        fun: a function (sync or async), a formula, "model.py:loss", a catalogue name or a
            `Command`.
        bounds: pairs, an array, a mapping of names to pairs, or SciPy's `Bounds`. A pair may
            have a third item, "int" or "log". With one bare pair, `fun` gets a float.
        method: a name from `cenote methods`, or your own generator function.
        x0: a starting point, or one in each row for several runs.
        args: further arguments for `fun` and `jac`.
        jac: the gradient's function, or True if `fun` returns the value and the gradient.
        constraints: strings such as "x + y >= 2", or SciPy's dicts or constraint objects.
        max_evals: the most evaluations, counting those of earlier launches.
        max_time: the most seconds for this launch.
        target: a value that is good enough.
        workers: how many evaluations may run at once, or an `Executor` to run them.
        vectorized: `fun` takes k points, shape (k, n), and returns k values.
        checkpoint: a file that keeps every evaluation. Calling again with it resumes.
        callback: gets the `Result` so far after each batch; returning True stops the job.
        options: the method's options.
        starts: how many runs, from `x0` and then from space-filling points.
        warm_start: an earlier job, or a CSV file, whose evaluations are taken as known.
        on_error: "skip" counts an exception in `fun` as a failed evaluation.
        timeout: the most seconds for one evaluation.
        retries: further tries for an evaluation that crashed, timed out or was skipped.

    >>> result = minimize("(x - 1)^2 + (y + 2)^2", {"x": (-5, 5), "y": (-5, 5)})
    >>> result.x.round(6).tolist()
    [1.0, -2.0]
    """
    return _optimize("min", **locals())


def maximize(fun: Objective, bounds: Any = None, **settings: Unpack[Settings]) -> Result:
    """Find the highest value of `fun`. Takes what `minimize` takes; values keep their sign.

    >>> round(maximize("x * (4 - x)", (0, 10)).fun, 6)
    4.0
    """
    return _optimize("max", fun, bounds, **settings)


def roots(fun: Objective, bounds: Any = None, **settings: Unpack[Settings]) -> Result:
    """Find every zero of `fun` on an interval, also those that it only touches.

    >>> [round(root, 9) for root in roots("(x - 1)^2 * (x + 2)", (-5, 5)).roots]
    [-2.0, 1.0]
    """
    return _optimize("roots", fun, bounds, **settings)


async def minimize_async(
    fun: Objective, bounds: Any = None, **settings: Unpack[Settings]
) -> Result:
    """`minimize` for code that runs in trio. Cancelling it saves the job.

    >>> import trio
    >>> round(trio.run(minimize_async, "(x - 3)^2", (0, 5)).x, 6)
    3.0
    """
    return await _optimize_async("min", fun, bounds, **settings)


async def maximize_async(
    fun: Objective, bounds: Any = None, **settings: Unpack[Settings]
) -> Result:
    """`maximize` for code that runs in trio.

    >>> import trio
    >>> round(trio.run(maximize_async, "-(x - 3)^2", (0, 5)).x, 6)
    3.0
    """
    return await _optimize_async("max", fun, bounds, **settings)


def resume(
    path: FilePath,
    fun: Objective | None = None,
    *,
    max_evals: int | None = None,
    max_time: float | str | None = None,
    workers: int | Executor = 1,
    callback: Callable[[Result], Any] | None = None,
) -> Any:
    """Go on with the job in a file. Returns its `Result`, or what `forecast` would.

    `fun` is needed only for a function that cannot be imported. Limits that are left out
    stay as they were.

    >>> _ = minimize("branin", method="direct", max_evals=50, checkpoint="branin.cenote")
    >>> resume("branin.cenote", max_evals=80).nfev
    80
    """
    capacity = checked_workers(workers)
    launch = resumed_launch(
        path,
        fun,
        callback=callback,
        locally=isinstance(capacity, int),
        max_evals=max_evals,
        max_time=max_time,
    )
    return run_to_result(launch, capacity)


def load(path: FilePath) -> Any:
    """Read a job's `Result` so far, or its forecasts, without running any of its code.

    >>> _ = minimize("branin", method="direct", max_evals=50, checkpoint="branin.cenote")
    >>> load("branin.cenote").history.x.shape
    (50, 2)
    """
    file = as_path(path, "path")
    record = reader.read(file)
    if is_forecast(record):
        from cenote.jobs.forecast import stored_forecast

        with understood(file):
            return stored_forecast(record, file).outcome(record)
    return stored_result(record, file)


def run_to_result(launch: Launch, workers: int | Executor = 1) -> Any:
    with launch.session.interrupts.catching():
        run_together([launch], workers, launch.session.interrupts)
    launch.raise_any_error()
    return launch.result()


def _prepared(
    sense: str, fun: Objective, bounds: Any, workers: Any = 1, **settings: Any
) -> tuple[OptimizationLaunch, int | Executor]:
    for name in settings:
        if name not in Settings.__annotations__:
            raise TypeError(
                f"unexpected keyword {name!r}. {suggest(name, Settings.__annotations__)}"
            )
    capacity = checked_workers(workers)
    opener = prepare_launch(sense, fun, bounds, locally=isinstance(capacity, int), **settings)
    return opener(), capacity


def _optimize(sense: str, fun: Objective, bounds: Any, **settings: Any) -> Result:
    result: Result = run_to_result(*_prepared(sense, fun, bounds, **settings))
    return result


async def _optimize_async(sense: str, fun: Objective, bounds: Any, **settings: Any) -> Result:
    launch, workers = _prepared(sense, fun, bounds, **settings)
    try:
        await run_together_async([launch], workers)
    finally:
        launch.close()
    launch.raise_any_error()
    return launch.result()
