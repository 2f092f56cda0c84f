"""Evaluating many points at once, as trio tasks. No run waits for another."""

import time
from collections import deque

import trio

from cenote.engine.backends.workers import Workers
from cenote.engine.run import Run
from cenote.engine.session import SLOW, Session
from cenote.problems.problem import Problem

# Chosen: workers count as idle if, over at least so long and so many evaluations, so few are busy.
_IDLE_SECONDS, _IDLE_EVALUATIONS, _IDLE_SHARE = 1.0, 15, 0.4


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
    queue: deque[tuple[Run, int]] = deque()
    in_flight: dict[int, int] = {}  # by run, counting those in the queue
    busy, usage = 0, _Usage()
    progress = trio.Event()

    def enqueue(run: Run) -> None:
        numbers = [number for gap in run.gaps() for number in gap]
        queue.extend((run, number) for number in numbers)
        in_flight[run.number] = len(numbers)

    async def work(run: Run, number: int, slot: object) -> None:
        nonlocal busy
        try:
            began, started = time.perf_counter(), trio.current_time()
            point = run.between(number, number + 1)
            gradients = run.request.gradients and problem.has_gradient
            for _ in range(1 + session.limits.retries):
                outputs = await workers.evaluate(problem, point, gradients, session.limits.timeout)
                if not outputs.note:
                    break
                await trio.lowlevel.checkpoint_if_cancelled()
            if outputs.note and session.interrupts.requested:
                return  # the signal may be what made it fail
            session.deliver(run, number, outputs, slow=time.perf_counter() - began > SLOW)
            if session.when_idle and usage.is_low_after(started, workers.count):
                say, session.when_idle = session.when_idle, None
                say(workers.count)
            in_flight[run.number] -= 1
            if not in_flight[run.number] and session.advance(run):
                enqueue(run)
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            session.fail(error)
        finally:
            busy -= 1
            workers.slots.release_on_behalf_of(slot)
            progress.set()

    for run in session.open_runs():
        enqueue(run)
    session.start_clock()
    async with trio.open_nursery() as nursery:
        while (queue or busy) and not session.halted:
            if queue and not session.hopeless:
                await workers.slots.acquire_on_behalf_of(slot := object())
                if session.halted or session.hopeless:
                    workers.slots.release_on_behalf_of(slot)
                    continue
                busy += 1
                nursery.start_soon(work, *queue.popleft(), slot)
            elif busy:
                progress = trio.Event()
                await progress.wait()
            else:
                session.give_up()
