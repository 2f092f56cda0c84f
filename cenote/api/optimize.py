"""The functions that start an optimization."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal, ParamSpec, TypeAlias, cast

from cenote.errors import CenoteWarning, suggest
from cenote.jobs.running import run, run_awaited
from cenote.jobs.worker_options import checked_workers
from cenote.optimization.optimization_job import Optimization
from cenote.optimization.result import Result
from cenote.problems.programs import Command
from cenote.problems.space import likely_slip
from cenote.solvers.protocol import T

Goals: TypeAlias = str | Sequence[str] | Mapping[str, str]
Objective: TypeAlias = Callable[..., Any] | Goals | Command
FilePath: TypeAlias = str | os.PathLike[str]
_Keywords = ParamSpec("_Keywords")


def minimize(
    fun: Objective,
    bounds: Any = None,
    *,
    method: str | Callable[..., Any] = "auto",
    objective: Goals | None = None,
    x0: Any = None,
    args: Any = (),
    jac: Callable[..., Any] | bool | None = None,
    constraints: Any = (),
    allowed: str | Callable[..., bool] | None = None,
    candidates: Any = None,
    max_evals: int | None = None,
    max_time: float | str | None = None,
    target: float | None = None,
    seed: int | None = 0,
    workers: int | Executor = 1,
    asynchronous: bool = False,
    vectorized: bool = False,
    checkpoint: FilePath | None = None,
    callback: Callable[[Result], Any] | None = None,
    options: Mapping[str, Any] | None = None,
    starts: int | None = None,
    warm_start: Any = None,
    keep_feasible: bool = False,
    noisy: bool = False,
    prune: bool = False,
    batch: int = 1,
    on_error: Literal["raise", "skip"] = "raise",
    timeout: float | str | None = None,
    retries: int = 0,
    retry_failed: bool = False,
    accept_changes: bool = False,
    progress: bool = True,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    block: int | None = None,
    rows: str | tuple[int, int | None] | None = None,
    header_row: int | None = None,
) -> Result:
    """Find the lowest value of `fun`, within `bounds` or from `x0`.

    Args:
        fun: a function (sync or async), a formula, "model.py:loss", a catalogue name or a
            `Command`. A function takes the point, or each variable by its name. It returns a
            number, a mapping of named outputs, or a sequence with an item for each objective.
        bounds: pairs, an array, a mapping of names to pairs, or SciPy's `Bounds`. A pair may have
            None for no bound and a third item, "int", "log" or "E24", or be a `Range` or a
            `Choice`. With one bare pair, `fun` gets a float.
        method: a name from `cenote methods`, or your own generator function.
        objective: what to optimize, as a formula of the variables and of `fun`'s named outputs.
            For a trade-off, a list of two to six, or a mapping of them to "min" or "max".
        x0: a starting point, or one in each row for several runs. With it, bounds may be left out.
        args: further arguments for `fun` and `jac`.
        jac: the gradient's function, or True if `fun` returns the value and the gradient.
        constraints: strings such as "x + y >= 2", which may use named outputs, or SciPy's dicts
            or constraint objects.
        allowed: the combinations that may be run, as "solvent != 'THF' or temp <= 66" or a
            function that returns True or False. Any other is never proposed.
        candidates: in place of bounds, a table whose rows are the only points that may be run: a
            path, a mapping of columns or a DataFrame.
        max_evals: the most evaluations, counting those of earlier launches.
        max_time: the most seconds for this launch.
        target: a value that is good enough.
        seed: fixes everything random. None draws a seed, which the job then keeps.
        workers: how many evaluations may run at once (-1: one for each core), or an `Executor`.
        asynchronous: give each free worker a new point at once. The result then depends on the
            order in which evaluations end.
        vectorized: `fun` takes k points, shape (k, n), and returns k values.
        checkpoint: a file that keeps every evaluation. Calling again with it resumes.
        callback: gets the `Result` so far after each batch; returning True stops the job.
        options: the method's options.
        starts: how many runs, from `x0` and then from space-filling points.
        warm_start: evaluations to take as known: a job, a `Result`, a DataFrame or a table's file.
        sheet, encoding, delimiter, decimal, block, rows, header_row: how that file is read, or
            else that of the candidates.
        keep_feasible: never evaluate `fun` outside the constraints, which are checked first.
            An equality must be linear, as a mixture's sum is.
        noisy: the same point gives different values. `x` is then a recommended point, and `fun`
            an estimate there, with `fun_stderr`.
        prune: `fun` is a generator that yields its value after each step, or a program that prints
            it. A trial that is unlikely to win is stopped early.
        batch: how many points to ask for at once; as many as there are workers keeps them busy.
        on_error: "skip" counts an exception in `fun` as a failed evaluation.
        timeout: the most seconds for one evaluation.
        retries: further tries for an evaluation that crashed, timed out or was skipped.
        retry_failed: on resuming, ask again at each point that has failed.
        accept_changes: resume even though the objective's code or data have changed.
        progress: after two seconds, show how it is going in a terminal or a notebook.

    An interrupt or an exception has the result so far as its attribute `result`.

    Examples:
        >>> result = minimize("(x - 1)^2 + (y + 2)^2", {"x": (-5, 5), "y": (-5, 5)})
        >>> result.x.round(6).tolist()
        [1.0, -2.0]
    """
    return _optimize(
        "min",
        fun,
        bounds,
        method=method,
        objective=objective,
        x0=x0,
        args=args,
        jac=jac,
        constraints=constraints,
        allowed=allowed,
        candidates=candidates,
        max_evals=max_evals,
        max_time=max_time,
        target=target,
        seed=seed,
        workers=workers,
        asynchronous=asynchronous,
        vectorized=vectorized,
        checkpoint=checkpoint,
        callback=callback,
        options=options,
        starts=starts,
        warm_start=warm_start,
        keep_feasible=keep_feasible,
        noisy=noisy,
        prune=prune,
        batch=batch,
        on_error=on_error,
        timeout=timeout,
        retries=retries,
        retry_failed=retry_failed,
        accept_changes=accept_changes,
        progress=progress,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        block=block,
        rows=rows,
        header_row=header_row,
    )


KEYWORDS = list(inspect.signature(minimize).parameters)[2:]


def _like(_: Callable[_Keywords, Any]) -> Callable[[Callable[..., T]], Callable[_Keywords, T]]:
    """Tell type checkers and editors that a function takes what another takes."""
    return lambda function: function


@_like(minimize)
def maximize(fun: Objective, bounds: Any = None, **settings: Any) -> Result:
    """Find the highest value of `fun`. Takes what `minimize` takes; values keep their sign.

    Examples:
        >>> round(maximize("x * (4 - x)", (0, 10)).fun, 6)
        4.0
    """
    return _optimize("max", fun, bounds, **settings)


@_like(minimize)
def roots(fun: Objective, bounds: Any = None, **settings: Any) -> Result:
    """Find every zero of `fun` on an interval, also those that it only touches.

    Examples:
        >>> [round(root, 9) for root in roots("(x - 1)^2 * (x + 2)", (-5, 5)).roots]
        [-2.0, 1.0]
    """
    return _optimize("roots", fun, bounds, **settings)


@_like(minimize)
async def minimize_async(fun: Objective, bounds: Any = None, **settings: Any) -> Result:
    """`minimize` to await in asyncio, trio or a notebook. Cancelling it saves the job.

    Examples:
        >>> import asyncio
        >>> round(asyncio.run(minimize_async("(x - 3)^2", (0, 5))).x, 6)
        3.0
    """
    return cast(Result, await run_awaited(*_described("min", fun, bounds, **settings)))


@_like(minimize)
async def maximize_async(fun: Objective, bounds: Any = None, **settings: Any) -> Result:
    """`maximize` to await in asyncio, trio or a notebook.

    Examples:
        >>> import trio
        >>> round(trio.run(maximize_async, "-(x - 3)^2", (0, 5)).x, 6)
        3.0
    """
    return cast(Result, await run_awaited(*_described("max", fun, bounds, **settings)))


def job_keywords(
    settings: Mapping[str, Any], own: Iterable[str] = ()
) -> tuple[dict[str, Any], int | Executor, bool]:
    """From those of `minimize`; and the workers and `progress`, which are no part of a job.

    `own` are the caller's other keywords, which a misspelt one may have meant.
    """
    for name in settings.keys() - KEYWORDS:
        raise TypeError(f"unexpected keyword {name!r}. {suggest(name, [*own, *KEYWORDS])}")
    keywords = dict(settings)
    workers = checked_workers(keywords.pop("workers", 1))
    progress = keywords.pop("progress", True)
    return keywords | {"locally": isinstance(workers, int)}, workers, progress


def _described(
    sense: str, fun: Objective, bounds: Any, /, **settings: Any
) -> tuple[Optimization, int | Executor, bool]:
    keywords, workers, progress = job_keywords(settings)
    return Optimization.checked(sense=sense, fun=fun, bounds=bounds, **keywords), workers, progress


def _optimize(sense: str, fun: Objective, bounds: Any, /, **settings: Any) -> Result:
    job, workers, progress = _described(sense, fun, bounds, **settings)
    result = cast(Result, run(job, workers, progress))  # a function of an array has raised by now
    may_be_start = callable(fun) and sense != "roots" and not len(job.x0)
    if slip := likely_slip(bounds, job.problem.space, may_be_start=may_be_start):
        warnings.warn(slip, CenoteWarning, stacklevel=3)
    return result
