"""Opening a job's file and taking the job through the engine."""

import dataclasses
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cenote.engine.inline import run_inline
from cenote.engine.interrupts import Interrupts
from cenote.engine.session import Limits, Plan, Session
from cenote.errors import InputError, brief
from cenote.jobs.identity import require_same_job
from cenote.jobs.optimization import Optimization
from cenote.jobs.warm_start import known_evaluations
from cenote.problems.functions import Function
from cenote.problems.problem import Manual
from cenote.problems.programs import Program
from cenote.result import Result, result_from
from cenote.store.journal import Journal, new_record
from cenote.store.record import Block
from cenote.store.writer import Writer

if TYPE_CHECKING:
    from cenote.engine.workers import Workers


SENSES = {"minimize": "min", "maximize": "max", "roots": "roots"}


def as_path(given: Any, what: str = "checkpoint") -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"{what} is {brief(given)}, but must be the path of a file.")
    try:
        os.fsencode(given)
    except UnicodeEncodeError:
        raise InputError(
            f"{what} is {brief(given)}, which this locale cannot spell. Set LC_ALL=C.UTF-8."
        ) from None
    return Path(os.path.expanduser(given))


class Launch(ABC):
    """A job with its file open and locked. Run it, or step its session, and then close it."""

    def __init__(
        self,
        description: Mapping[str, Any],
        plan: Plan,
        limits: Limits,
        checkpoint: Any,
        *,
        known: Callable[[], Iterable[Block]] = tuple,
        keeps_blocks: bool = True,
    ) -> None:
        self.path = None if checkpoint is None else as_path(checkpoint)
        is_new = not (self.path and os.path.isfile(self.path) and self.path.stat().st_size)
        # Read first, so that a bad source of evaluations leaves no empty job behind.
        blocks = list(known()) if is_new else None
        writer = Writer(self.path) if self.path else None
        try:
            amended = {}
            if writer and writer.record:
                record = writer.record
                amended = require_same_job(record, description, writer.path)
            else:
                record = new_record(dict(description), len(description.get("variables", ())))
                for block in known() if blocks is None else blocks:
                    record.add_block(block)
            stored = dataclasses.asdict(limits)
            # A job that has ended under these limits is only read, even by another release.
            self.has_ended = (
                record.stop is not None
                and record.stop["status"] in ("converged", "target", "budget")
                and record.launch.get("limits") == stored
            )
            journal = Journal(record, writer, keeps_blocks=keeps_blocks)
            self.session = Session(plan, journal, limits, Interrupts())
            if not self.has_ended:
                journal.add_event("launch", limits=stored, time=time.time(), amended=amended)
                journal.flush()
        except BaseException:
            if writer:
                writer.close()
            raise

    @abstractmethod
    def result(self) -> Any:
        """What the job has found so far."""

    def is_inline(self, workers: int | Executor) -> bool:
        """Whether evaluating in the calling thread is the right way, given these workers."""
        return True

    def run(self, workers: int | Executor = 1) -> None:
        """Go on until the job stops, then close it. An error is kept in `session.error`."""
        if not self.is_inline(workers):
            run_together([self], workers, self.session.interrupts)
            return
        try:
            if not self.has_ended:
                self._run_inline(breakable=True)
        except BaseException as error:
            self.session.fail(error)
        finally:
            self.close()

    async def run_async(self, workers: "Workers", *, inline: bool) -> None:
        try:
            if not self.has_ended:
                await self._run_off_thread(workers, inline=inline)
        except (Exception, SystemExit) as error:
            self.session.fail(error)
        except BaseException:
            self.session.interrupts.requested = True
            raise
        finally:
            self.close()

    def close(self) -> None:
        if self.has_ended:
            self.session.journal.close()
        else:
            self.has_ended = True
            self.session.close()

    def raise_any_error(self) -> None:
        if self.session.error:
            raise self.session.error
        if self.session.interrupts.requested:
            raise KeyboardInterrupt

    @abstractmethod
    def _run_inline(self, *, breakable: bool) -> None: ...

    async def _run_off_thread(self, workers: "Workers", *, inline: bool) -> None:
        from cenote.engine.scheduler import run_in_thread

        await run_in_thread(lambda: self._run_inline(breakable=False), self.session.interrupts)


class OptimizationLaunch(Launch):
    def __init__(
        self,
        job: Optimization,
        limits: Limits,
        checkpoint: Any,
        *,
        warm_start: Any = None,
        callback: Callable[[Result], Any] | None = None,
    ) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"callback is {brief(callback)}, but must be a function of a Result.")
        self.problem, self._callback = job.problem, callback
        self.problem.skips_errors = limits.on_error == "skip"

        def known() -> list[Block]:
            if warm_start is None:
                return []
            return known_evaluations(as_path(warm_start, "warm_start"), job.problem)

        super().__init__(job.describe(), job.plan(), limits, checkpoint, known=known)
        if callback:
            self.session.after_request = self._call_back

    def result(self) -> Result:
        session = self.session
        if self.has_ended:
            return result_from(session.journal.record, self.path, session.tally)
        live = session.tally, session.findings(), session.ending()
        return result_from(session.journal.record, self.path, *live)

    def is_inline(self, workers: int | Executor) -> bool:
        objective, limits = self.problem.objective, self.session.limits
        if isinstance(objective, Manual):
            return True
        if isinstance(workers, Executor) or isinstance(objective, Program):
            return False
        if isinstance(objective, Function):
            return workers == 1 and not (objective.is_async or limits.timeout or limits.retries)
        return True  # a formula is evaluated sooner than it is sent anywhere

    def _run_inline(self, *, breakable: bool) -> None:
        run_inline(self.session, self.problem, breakable=breakable)

    async def _run_off_thread(self, workers: "Workers", *, inline: bool) -> None:
        from cenote.engine.scheduler import run_concurrently

        if inline:
            await super()._run_off_thread(workers, inline=True)
        else:
            await run_concurrently(self.session, self.problem, workers)

    def _call_back(self) -> None:
        assert self._callback
        session = self.session
        running = {"status": "running", "message": "still running"}
        # Findings can be slow to gather, so a callback sees the best point and the counts.
        brief_record = dataclasses.replace(session.journal.record, findings={})
        try:
            stop = self._callback(result_from(brief_record, self.path, session.tally, {}, running))
        except StopIteration:
            stop = True
        if stop is True or stop is np.True_:
            session.halt("stopped", "stopped by the callback")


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
        first, *others = launches.values()
        if others:
            run_together([first, *others], workers, interrupts)
        else:
            first.run(workers)
    return launches


def run_together(
    launches: Sequence[Launch], workers: int | Executor, interrupts: Interrupts
) -> None:
    """Run jobs at once on shared workers, and close them."""
    from cenote.engine.scheduler import run_blocking

    try:
        run_blocking(lambda: run_together_async(launches, workers), interrupts)
    finally:
        for launch in launches:
            launch.close()


async def run_together_async(launches: Sequence[Launch], workers: int | Executor) -> None:
    import trio

    from cenote.engine.workers import Workers

    shared = Workers(workers)
    # With company, Python functions go to the pool: there they can be stopped at any time.
    capacity = workers if len(launches) == 1 or workers != 1 else 2
    try:
        async with trio.open_nursery() as nursery:
            for launch in launches:
                nursery.start_soon(
                    partial(launch.run_async, shared, inline=launch.is_inline(capacity))
                )
    finally:
        shared.close()
