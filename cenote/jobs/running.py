"""Running jobs that are open: alone or together, blocking or in trio."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack
from functools import partial

from cenote.engine.interrupts import Interrupts
from cenote.engine.session import Session
from cenote.jobs.launch import Launch


def run_as_program(
    openers: Mapping[str, Callable[[], Launch]],
    workers: int | Executor,
    watch: Callable[[Mapping[str, Session]], AbstractContextManager[None]],
) -> dict[str, Launch]:
    """Open jobs and run them, in a process that is ours: SIGINT and SIGTERM both save."""
    interrupts = Interrupts()
    launches: dict[str, Launch] = {}
    with ExitStack() as stack:
        for name, opener in openers.items():
            launches[name] = opener()
            launches[name].session.interrupts = interrupts
            stack.callback(launches[name].close)
        stack.enter_context(interrupts.catching(exclusively=True))
        stack.enter_context(
            watch({name or str(each.path): each.session for name, each in launches.items()})
        )
        run_together(list(launches.values()), workers, interrupts)
    return launches


def run_together(
    launches: Sequence[Launch], workers: int | Executor, interrupts: Interrupts
) -> None:
    """Run jobs on shared workers, and close them. An error is kept in its job's session."""
    try:
        if len(launches) == 1 and launches[0].is_inline(workers, alone=True):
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

    shared = Workers(workers)
    try:
        async with trio.open_nursery() as nursery:
            for launch in launches:
                inline = launch.is_inline(workers, alone=len(launches) == 1)
                nursery.start_soon(partial(launch.run_async, shared, inline=inline))
    finally:
        shared.close()
