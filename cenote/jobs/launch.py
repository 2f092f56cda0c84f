"""Opening a job's file and taking the job through the engine."""

import dataclasses
import os
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from cenote.engine.drivers.inline import run_inline
from cenote.engine.interrupts import Interrupts
from cenote.engine.session import Limits, Plan, Session
from cenote.errors import CenoteWarning, InputError, brief
from cenote.jobs.checks import as_path
from cenote.jobs.identity import require_same_job
from cenote.jobs.optimization import Optimization
from cenote.jobs.warm_start import known_evaluations
from cenote.problems.functions import Function
from cenote.problems.problem import Manual
from cenote.problems.programs import Program
from cenote.result import Result, result_from
from cenote.store.journal import Journal, new_record
from cenote.store.record import WARM, Block
from cenote.store.writer import Writer

if TYPE_CHECKING:
    from cenote.engine.backends.workers import Workers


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
            self.has_ended = record.is_finished and record.launch.get("limits") == stored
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

    def is_inline(self, workers: int | Executor, *, alone: bool) -> bool:
        """Whether evaluating in the calling thread is the right way, given these workers."""
        return True

    def run_here(self) -> None:
        """Go on in the calling thread until the job stops."""
        try:
            if not self.has_ended:
                self._run_inline(breakable=True)
        except BaseException as error:
            self.session.fail(error)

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
        from cenote.engine.threads import in_thread

        await in_thread(lambda: self._run_inline(breakable=False), self.session.interrupts.request)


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

        description = job.describe()
        self._data = description["data"]
        super().__init__(description, job.plan(), limits, checkpoint, known=known)
        record = self.session.journal.record
        if warm_start is not None and WARM not in record.blocks and self.session.tally.evaluations:
            message = f"{self.path} has already begun without a warm start, so that is ignored."
            warnings.warn(message, CenoteWarning, stacklevel=2)
        if callback:
            self.session.after_request = self._call_back

    def close(self) -> None:
        try:
            if self.path and not self.has_ended:
                self._note_volatile()
        finally:
            super().close()

    def _note_volatile(self) -> None:
        """What changes as the job runs is a log or a buffer, and no reason to refuse it later."""
        data = self.problem.data()
        if names := [name for name in self._data | data if data.get(name) != self._data.get(name)]:
            self.session.journal.add_event("volatile", names=names)

    def result(self) -> Result:
        session = self.session
        if self.has_ended:
            return result_from(session.journal.record, self.path, session.tally)
        live = session.tally, session.findings(), session.ending()
        return result_from(session.journal.record, self.path, *live)

    def is_inline(self, workers: int | Executor, *, alone: bool) -> bool:
        objective, limits = self.problem.objective, self.session.limits
        if isinstance(objective, Manual):
            return True
        if isinstance(workers, Executor) or isinstance(objective, Program):
            return False
        if isinstance(objective, Function):
            # Among other jobs, a function goes to the pool: there it can be stopped at any time.
            supervised = objective.is_async or limits.timeout or limits.retries
            return alone and workers == 1 and not supervised
        return True  # a formula is evaluated sooner than it is sent anywhere

    def _run_inline(self, *, breakable: bool) -> None:
        run_inline(self.session, self.problem, breakable=breakable)

    async def _run_off_thread(self, workers: "Workers", *, inline: bool) -> None:
        from cenote.engine.drivers.scheduler import run_concurrently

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
        except Exception as error:
            session.fail(error, by_objective=False)
            return
        if stop is True or stop is np.True_:
            session.halt("stopped", "stopped by the callback")
