"""Running jobs that are open: alone or together, blocking or awaited."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any

from cenote.checks import flag
from cenote.engine.interrupts import Interrupts
from cenote.jobs.job import Job
from cenote.jobs.launch import Launch
from cenote.jobs.partial_result import rescuing
from cenote.jobs.progress import PATIENCE, showing
from cenote.jobs.worker_options import require_open_files

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop


def run(job: Job, workers: int | Executor = 1, progress: bool = True) -> Any:
    """Run a job for a Python caller, and return its outcome."""
    with (
        _launched(job, workers, progress) as launch,
        launch.session.interrupts.catching(termination=job.checkpoint is not None),
    ):
        run_together([launch], workers, launch.session.interrupts)
    return launch.outcome()


async def run_awaited(job: Job, workers: int | Executor, progress: bool) -> Any:
    """The same, in trio or in asyncio."""
    from cenote.engine.threads import asyncio_loop, beside_asyncio

    with _launched(job, workers, progress) as launch:
        if loop := asyncio_loop():
            main = partial(run_together_async, [launch], workers, loop)
            await beside_asyncio(main, launch.session.interrupts)
        else:
            await run_together_async([launch], workers)
    return launch.outcome()


def run_as_program(
    jobs: Mapping[str, Job], workers: int | Executor, opened: Callable[[], None]
) -> dict[str, Launch]:
    """Open jobs and run them, in a process that is ours: SIGINT and SIGTERM both save."""
    _require_room(list(jobs.values()), workers)
    interrupts = Interrupts()
    launches: dict[str, Launch] = {}
    with ExitStack() as stack:
        for name, job in jobs.items():
            launches[name] = Launch(job.for_workers(workers))
            launches[name].session.interrupts = interrupts
            stack.callback(launches[name].close)
        stack.enter_context(interrupts.catching(exclusively=True))
        opened()
        stack.enter_context(showing(launches))
        run_together(list(launches.values()), workers, interrupts)
    return launches


@contextlib.contextmanager
def _launched(job: Job, workers: int | Executor, progress: bool) -> Iterator[Launch]:
    is_shown = flag("progress", progress)
    _require_room([job], workers)
    launch = Launch(job.for_workers(workers))
    with rescuing(launch):
        with (
            showing({"": launch}, PATIENCE) if is_shown else contextlib.nullcontext(),
            closing(launch),
        ):
            yield launch
        launch.raise_any_error()


def run_together(
    launches: Sequence[Launch], workers: int | Executor, interrupts: Interrupts
) -> None:
    """Run jobs on shared workers, and close them. An error is kept in its job's session."""
    try:
        if len(launches) == 1 and not launches[0].job.problem_for(workers, alone=True):
            launches[0].run_here()
        else:
            from cenote.engine.threads import run_blocking

            run_blocking(lambda: run_together_async(launches, workers), interrupts)
    finally:
        for launch in launches:
            launch.close()


async def run_together_async(
    launches: Sequence[Launch], workers: int | Executor, loop: "AbstractEventLoop | None" = None
) -> None:
    import trio

    from cenote.engine.backends.workers import Workers

    with closing(Workers(workers, loop)) as shared:
        async with trio.open_nursery() as nursery:
            for launch in launches:
                nursery.start_soon(launch.run_async, workers, shared, len(launches) == 1)


def _require_room(jobs: Sequence[Job], workers: int | Executor) -> None:
    problems = filter(None, (job.problem_for(workers, alone=len(jobs) == 1) for job in jobs))
    if isinstance(workers, int) and not all(each.is_async for each in problems):
        require_open_files(workers, len(jobs))
