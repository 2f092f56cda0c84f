"""Evaluating many points at once, as trio tasks. No run waits for another.

By default a run goes on only when its whole request is answered, so the order of completion
cannot matter. In an asynchronous launch it goes on after each evaluation, and a worker that finds
no point waiting gets one from a side episode.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator

import trio

from cenote.engine.backends.backend import RecalledError
from cenote.engine.backends.workers import Workers
from cenote.engine.check_evaluations import CheckRequest, pause_after
from cenote.engine.dispatch import Dispatcher, Point
from cenote.engine.session import SLOW, Session
from cenote.problems.learning_curves import Cutoffs
from cenote.problems.problem import Problem
from cenote.problems.programs import Program
from cenote.solvers.protocol import Array
from cenote.store.blocks import Block
from cenote.store.outputs import Cause, Outputs

_IDLE_SHARE = 0.4  # chosen: of the workers; if fewer are busy, the user gets advice
_IDLE_SECONDS = 1.0  # chosen: of work, before that is judged
_IDLE_EVALUATIONS = 15  # chosen: likewise
_ISOLATION_SECONDS = 1.0  # derived: more than the cheap evaluations that a crash can lose
_POLL_SECONDS = 0.1
_START_POLL_SECONDS = 0.01


class _Usage:
    """How much of the workers' time goes into evaluations."""

    def __init__(self) -> None:
        self._began, self._worked, self._count = trio.current_time(), 0.0, 0

    def is_low_after(self, began: float, workers: int) -> bool:
        """Count an evaluation that has just ended."""
        self._worked, self._count = self._worked + trio.current_time() - began, self._count + 1
        elapsed = trio.current_time() - self._began
        is_known = self._worked >= _IDLE_SECONDS and self._count >= _IDLE_EVALUATIONS
        return is_known and workers > 1 and self._worked < _IDLE_SHARE * workers * elapsed


async def run_concurrently(session: Session, problem: Problem, workers: Workers) -> None:
    """Keep the workers supplied. On a stop other than an interrupt, let those in flight end."""
    session.allows_sides = session.limits.asynchronous
    await _Scheduler(session, problem, workers, session.limits.retries).run(lambda: False)


async def run_isolated(session: Session, problem: Problem, workers: Workers) -> None:
    """Evaluate in a worker whatever may have killed the last driver, and go on there if it has.

    A crash counts only if it happens again, since it may also have been a kill.
    """
    record, scheduler = session.journal.record, _Scheduler(session, problem, workers, 0)
    scheduler.repeated = ("signal", "crash")
    least, ends = session.counters.evaluations + session.plan.count, math.inf

    def has_passed() -> bool:
        nonlocal ends
        if session.counters.evaluations >= least:
            ends = min(ends, trio.current_time() + _ISOLATION_SECONDS)
        if trio.current_time() > ends and record.has_crashed:
            ends = trio.current_time() + _ISOLATION_SECONDS
        return trio.current_time() > ends

    if await workers.can_load(problem):
        await scheduler.run(has_passed)


class _Scheduler:
    def __init__(self, session: Session, problem: Problem, workers: Workers, retries: int) -> None:
        self._session, self._problem, self._workers = session, problem, workers
        self._retries = retries
        self.repeated: tuple[Cause, ...] = ("signal",)  # failures that get one more try
        self._is_asynchronous = session.allows_sides
        self._runs: dict[int, Dispatcher] = {}
        self._queue: dict[int, Dispatcher] = {}  # those that may have a point waiting, in turn
        self._busy, self._usage, self._progress = 0, _Usage(), trio.Event()
        self._checking = trio.Lock()

    async def run(self, is_enough: Callable[[], bool]) -> None:
        session = self._session
        async with trio.open_nursery() as watching:
            if self._workers.has_queue:
                watching.start_soon(self._recall_on_halt)
            with self._reporting():
                await self._run_checks(has_slot=False)
                for run in () if session.checks else session.open_runs():
                    dispatcher = Dispatcher(session, run, issues=self._is_asynchronous)
                    self._runs[run.number] = self._queue[run.number] = dispatcher
                session.start_clock()
                await self._dispatch(is_enough)
                if not self._queue:
                    session.check_last_failures()
                    await self._run_checks(has_slot=False)
            watching.cancel_scope.cancel()
        if session.reopened and not (session.halted or self._queue):
            await self.run(is_enough)

    async def _dispatch(self, is_enough: Callable[[], bool]) -> None:
        session, slots = self._session, self._workers.slots

        def may_begin() -> bool:
            return not (session.halted or session.is_broken or session.checks or is_enough())

        async with trio.open_nursery() as nursery:
            while not session.halted:
                point, self._progress = None, trio.Event()
                if may_begin() and (self._queue or self._is_asynchronous):
                    await slots.acquire_on_behalf_of(slot := object())
                    with self._reporting():
                        point = self._next_point() if may_begin() else None
                    if point:
                        self._busy += 1
                        nursery.start_soon(self._work, point, slot)
                        continue
                    slots.release_on_behalf_of(slot)
                if self._busy:
                    with trio.move_on_after(self._longest_wait()):
                        await self._progress.wait()
                elif session.is_broken:
                    session.give_up()
                else:
                    break

    def _longest_wait(self) -> float:
        """An executor does not say when it starts a call, or gains a worker."""
        if not (self._is_asynchronous and self._workers.has_queue):
            return math.inf
        return _POLL_SECONDS if self._workers.count else _START_POLL_SECONDS

    def _next_point(self) -> Point | None:
        # A point that waits in an executor's queue is chosen too early to be chosen well.
        if self._is_asynchronous and self._busy >= self._workers.capacity:
            return None
        while self._queue:
            number, dispatcher = next(iter(self._queue.items()))
            if point := dispatcher.from_open_episodes():
                return self._issued(point)
            del self._queue[number]
        if self._is_asynchronous:
            for dispatcher in sorted(self._runs.values(), key=lambda d: len(d.run.under_way)):
                if point := dispatcher.from_new_episode():
                    return self._issued(point)
        return None

    def _issued(self, point: Point) -> Point:
        if self._is_asynchronous:
            self._runs[point.run].issue([point])
            self._session.journal.flush()
        return point

    async def _work(self, point: Point, slot: object) -> None:
        try:
            with self._reporting():
                await self._answer(point)
        finally:
            self._busy -= 1
            self._workers.slots.release_on_behalf_of(slot)
            self._progress.set()

    async def _answer(self, point: Point) -> None:
        session, count = self._session, self._workers.count
        began, started, since = (
            time.perf_counter(),
            trio.current_time(),
            session.counters.evaluations,
        )
        gradients = point.gradients and self._problem.has_gradient
        outputs = await self._evaluate(
            point.x[None], gradients, session.cutoffs(point.run, point.place)
        )
        if session.before_delivery:
            session.before_delivery()
        if session.is_in_doubt:
            await self._run_checks(has_slot=True)
        if not session.can_keep(outputs):
            return
        slow = time.perf_counter() - began > SLOW or isinstance(self._problem.objective, Program)
        session.deliver(
            Block(point.run, point.place, point.x[None], outputs), slow=slow, since=since
        )
        if session.when_idle and self._usage.is_low_after(started, count):
            say, session.when_idle = session.when_idle, None
            say(count)
        if session.checks:
            await self._run_checks(has_slot=True)
        self._queue.pop(point.run, None)
        if session.advance(self._runs[point.run].run):
            self._queue[point.run] = self._runs[point.run]

    async def _evaluate(
        self, point: Array, gradients: bool, cutoffs: Cutoffs | None = None
    ) -> Outputs:
        session, failures = self._session, 0
        while True:
            outputs = await self._workers.evaluate(
                self._problem, point, gradients, session.limits.timeout, cutoffs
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

    async def _run_checks(self, *, has_slot: bool) -> None:
        session, slots = self._session, self._workers.slots

        async def answering(request: CheckRequest, slot: object = None) -> None:
            try:
                with self._reporting():
                    await self._pause(request.pause)
                    request.take(await self._evaluate(request.point, False))
            finally:
                if slot:
                    slots.release_on_behalf_of(slot)

        async with self._checking:
            while session.checks and not session.halted:
                for requests in session.checks[0]:
                    async with trio.open_nursery() as nursery:
                        for request in requests:
                            if has_slot:
                                await answering(request)
                            else:
                                await slots.acquire_on_behalf_of(slot := object())
                                nursery.start_soon(answering, request, slot)
                    if session.halted:
                        return
                session.checks.popleft()

    async def _recall_on_halt(self) -> None:
        while True:
            await trio.sleep(_POLL_SECONDS)
            if self._session.is_broken:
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
