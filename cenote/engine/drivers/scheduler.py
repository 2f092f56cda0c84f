"""Evaluating many points at once, as trio tasks. No run waits for another."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterator

import trio

from cenote.engine.backends.interface import RecalledError
from cenote.engine.backends.workers import Workers
from cenote.engine.errands import Probe, pause_after
from cenote.engine.run import Run
from cenote.engine.session import SLOW, Session
from cenote.problems.problem import Problem
from cenote.problems.programs import Program
from cenote.solvers.protocol import Array
from cenote.store.outputs import Cause, Outputs

# Chosen: workers count as idle if, over at least so long and so many evaluations, so few are busy.
_IDLE_SECONDS, _IDLE_EVALUATIONS, _IDLE_SHARE = 1.0, 15, 0.4
_PROBATION_SECONDS = 1.0  # derived: more than the cheap evaluations that a crash can lose
_POLL_SECONDS = 0.1


class _Usage:
    """How much of the workers' time goes into evaluations."""

    def __init__(self) -> None:
        self._began, self._worked, self._count = trio.current_time(), 0.0, 0

    def is_low_after(self, began: float, workers: int) -> bool:
        """Count an evaluation that has just ended."""
        self._worked, self._count = self._worked + trio.current_time() - began, self._count + 1
        elapsed = trio.current_time() - self._began
        is_known = self._worked >= _IDLE_SECONDS and self._count >= _IDLE_EVALUATIONS
        return is_known and self._worked < _IDLE_SHARE * workers * elapsed


async def run_concurrently(session: Session, problem: Problem, workers: Workers) -> None:
    """Keep the workers supplied. On a stop other than an interrupt, let those in flight end."""
    await _Scheduler(session, problem, workers, session.limits.retries).run(lambda: False)


async def run_on_probation(session: Session, problem: Problem, workers: Workers) -> None:
    """Evaluate in a worker whatever may have killed the last driver, and go on there if it has.

    A crash counts only if it happens again, since it may also have been a kill.
    """
    record, scheduler = session.journal.record, _Scheduler(session, problem, workers, 0)
    scheduler.repeated = ("signal", "crash")
    least, ends = session.tally.evaluations + session.plan.count, math.inf

    def has_passed() -> bool:
        nonlocal ends
        if session.tally.evaluations >= least:
            ends = min(ends, trio.current_time() + _PROBATION_SECONDS)
        if trio.current_time() > ends and record.has_crashed:
            ends = trio.current_time() + _PROBATION_SECONDS
        return trio.current_time() > ends

    if await workers.can_load(problem):
        await scheduler.run(has_passed)


class _Scheduler:
    def __init__(self, session: Session, problem: Problem, workers: Workers, retries: int) -> None:
        self._session, self._problem, self._workers = session, problem, workers
        self._retries = retries
        self.repeated: tuple[Cause, ...] = ("signal",)  # failures that get one more try
        self._queue: deque[tuple[Run, int]] = deque()
        self._in_flight: dict[int, int] = {}  # by run, counting those in the queue
        self._busy, self._usage, self._progress = 0, _Usage(), trio.Event()
        self._on_errand = trio.Lock()

    async def run(self, is_enough: Callable[[], bool]) -> None:
        session = self._session
        async with trio.open_nursery() as watching:
            if self._workers.has_queue:
                watching.start_soon(self._recall_on_halt)
            with self._reporting():
                await self._run_errands(has_slot=False)
                for run in () if session.errands else session.open_runs():
                    self._enqueue(run)
                session.start_clock()
                await self._dispatch(is_enough)
                if not self._queue:
                    session.check_last_failures()
                    await self._run_errands(has_slot=False)
            watching.cancel_scope.cancel()
        if session.reopened and not (session.halted or self._queue):
            await self.run(is_enough)

    async def _dispatch(self, is_enough: Callable[[], bool]) -> None:
        session, slots = self._session, self._workers.slots

        def may_begin() -> bool:
            return not (session.halted or session.hopeless or session.errands or is_enough())

        async with trio.open_nursery() as nursery:
            while (self._queue or self._busy) and not session.halted:
                if self._queue and may_begin():
                    await slots.acquire_on_behalf_of(slot := object())
                    if may_begin():
                        self._busy += 1
                        nursery.start_soon(self._work, *self._queue.popleft(), slot)
                    else:
                        slots.release_on_behalf_of(slot)
                elif self._busy:
                    self._progress = trio.Event()
                    await self._progress.wait()
                elif session.hopeless:
                    session.give_up()
                else:
                    break

    def _enqueue(self, run: Run) -> None:
        numbers = [number for gap in run.gaps() for number in gap]
        self._queue.extend((run, number) for number in numbers)
        self._in_flight[run.number] = len(numbers)

    async def _work(self, run: Run, number: int, slot: object) -> None:
        try:
            with self._reporting():
                await self._answer(run, number)
        finally:
            self._busy -= 1
            self._workers.slots.release_on_behalf_of(slot)
            self._progress.set()

    async def _answer(self, run: Run, number: int) -> None:
        session, count = self._session, self._workers.count
        began, started, since = time.perf_counter(), trio.current_time(), session.tally.evaluations
        gradients = run.request.gradients and self._problem.has_gradient
        outputs = await self._evaluate(run.between(number, number + 1), gradients)
        if session.before_delivery:
            session.before_delivery()
        if session.is_in_doubt:
            await self._run_errands(has_slot=True)
        if not session.can_keep(outputs):
            return
        slow = time.perf_counter() - began > SLOW or isinstance(self._problem.objective, Program)
        session.deliver(run, number, outputs, slow=slow, since=since)
        if session.when_idle and self._usage.is_low_after(started, count):
            say, session.when_idle = session.when_idle, None
            say(count)
        if session.errands:
            await self._run_errands(has_slot=True)
        self._in_flight[run.number] -= 1
        if not self._in_flight[run.number] and session.advance(run):
            self._enqueue(run)

    async def _evaluate(self, point: Array, gradients: bool) -> Outputs:
        session, failures = self._session, 0
        while True:
            outputs = await self._workers.evaluate(
                self._problem, point, gradients, session.limits.timeout
            )
            failures += 1
            if not outputs.note or failures > self._retries + (outputs.cause in self.repeated):
                return outputs
            await self._pause(0.0 if outputs.cause == "timeout" else pause_after(failures))

    async def _pause(self, seconds: float) -> None:
        ends = trio.current_time() + seconds
        while trio.current_time() < ends and not self._session.halted:
            await trio.sleep_until(min(ends, trio.current_time() + _POLL_SECONDS))
        await trio.lowlevel.checkpoint_if_cancelled()
        if self._session.halted:
            raise RecalledError

    async def _run_errands(self, *, has_slot: bool) -> None:
        session, slots = self._session, self._workers.slots

        async def probing(probe: Probe, slot: object = None) -> None:
            try:
                with self._reporting():
                    await self._pause(probe.pause)
                    probe.take(await self._evaluate(probe.point, False))
            finally:
                if slot:
                    slots.release_on_behalf_of(slot)

        async with self._on_errand:
            while session.errands and not session.halted:
                for probes in session.errands[0]:
                    async with trio.open_nursery() as nursery:
                        for probe in probes:
                            if has_slot:
                                await probing(probe)
                            else:
                                await slots.acquire_on_behalf_of(slot := object())
                                nursery.start_soon(probing, probe, slot)
                    if session.halted:
                        return
                session.errands.popleft()

    async def _recall_on_halt(self) -> None:
        while True:
            await trio.sleep(_POLL_SECONDS)
            if self._session.hopeless:
                self._session.give_up()
            if self._session.halted:
                self._workers.recall(self._problem)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """An exception stops the job, and is not wrapped in a group."""
        try:
            yield
        except RecalledError:
            pass
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            self._session.fail(error)
