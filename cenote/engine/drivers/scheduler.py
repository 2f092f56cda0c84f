"""Evaluating many points at once, as trio tasks. No run waits for another."""

import time
from collections import deque

import trio

from cenote.engine.backends.workers import Workers
from cenote.engine.run import Run
from cenote.engine.session import SLOW, Session
from cenote.problems.problem import Problem


async def run_concurrently(session: Session, problem: Problem, workers: Workers) -> None:
    """Keep the workers supplied. On a stop other than an interrupt, let those in flight end."""
    queue: deque[tuple[Run, int]] = deque()
    in_flight: dict[int, int] = {}  # by run, counting those in the queue
    busy = 0
    progress = trio.Event()

    def enqueue(run: Run) -> None:
        numbers = [number for gap in run.gaps() for number in gap]
        queue.extend((run, number) for number in numbers)
        in_flight[run.number] = len(numbers)

    async def work(run: Run, number: int, slot: object) -> None:
        nonlocal busy
        try:
            began = time.perf_counter()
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
