"""Running jobs that are open: alone or together, blocking or in trio."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack, closing
from typing import Any

from cenote.engine.interrupts import Interrupts
from cenote.engine.session import Session
from cenote.jobs.job import Job
from cenote.jobs.launch import Launch
from cenote.jobs.workers import require_open_files


def run(job: Job, workers: int | Executor = 1) -> Any:
    """Run a job for a Python caller, and return its outcome."""
    _require_room([job], workers)
    launch = Launch(job.on(workers))
    with launch.session.interrupts.catching(termination=job.checkpoint is not None):
        run_together([launch], workers, launch.session.interrupts)
    launch.raise_any_error()
    return launch.outcome()


async def run_in_trio(job: Job, workers: int | Executor) -> Any:
    _require_room([job], workers)
    with closing(Launch(job)) as launch:
        await run_together_async([launch], workers)
    launch.raise_any_error()
    return launch.outcome()


def run_as_program(
    jobs: Mapping[str, Job],
    workers: int | Executor,
    watch: Callable[[Mapping[str, Session]], AbstractContextManager[None]],
) -> dict[str, Launch]:
    """Open jobs and run them, in a process that is ours: SIGINT and SIGTERM both save."""
    _require_room(list(jobs.values()), workers)
    interrupts = Interrupts()
    launches: dict[str, Launch] = {}
    with ExitStack() as stack:
        for name, job in jobs.items():
            launches[name] = Launch(job.on(workers))
            launches[name].session.interrupts = interrupts
            stack.callback(launches[name].close)
        stack.enter_context(interrupts.catching(exclusively=True))
        stack.enter_context(
            watch({name or str(jobs[name].checkpoint): launches[name].session for name in jobs})
        )
        run_together(list(launches.values()), workers, interrupts)
    return launches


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


async def run_together_async(launches: Sequence[Launch], workers: int | Executor) -> None:
    import trio

    from cenote.engine.backends.workers import Workers

    with closing(Workers(workers)) as shared:
        async with trio.open_nursery() as nursery:
            for launch in launches:
                nursery.start_soon(launch.run_async, workers, shared, len(launches) == 1)


def _require_room(jobs: Sequence[Job], workers: int | Executor) -> None:
    problems = filter(None, (job.problem_for(workers, alone=len(jobs) == 1) for job in jobs))
    if isinstance(workers, int) and not all(each.is_async for each in problems):
        require_open_files(workers, len(jobs))
