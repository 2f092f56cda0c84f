"""Evaluating many points at once, as trio tasks. No run waits for another."""

import asyncio
import contextlib
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable

import trio

from cenote.engine.interrupts import Interrupts
from cenote.engine.run import Run
from cenote.engine.session import SLOW, Session
from cenote.engine.workers import Workers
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


async def run_in_thread(function: Callable[[], None], interrupts: Interrupts) -> None:
    """Run an inline driver off the event loop. Cancelling stops it after its evaluation."""
    outcome: list[BaseException] = []

    async def stop_when_cancelled() -> None:
        try:
            await trio.sleep_forever()
        finally:
            interrupts.requested |= not finished

    finished = False
    async with trio.open_nursery() as nursery:
        nursery.start_soon(stop_when_cancelled)
        try:
            await trio.to_thread.run_sync(function)
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            outcome.append(error)  # raised below, so that it is not wrapped in a group
        finished = True
        nursery.cancel_scope.cancel()
    if outcome:
        raise outcome[0]


def run_blocking(main: Callable[[], Awaitable[None]], interrupts: Interrupts) -> None:
    """Run `main` to its end or to an interrupt, whatever event loop the caller is in."""

    async def interruptible() -> None:
        token = trio.lowlevel.current_trio_token()
        with trio.CancelScope() as scope:

            def wake() -> None:
                with contextlib.suppress(trio.RunFinishedError):
                    token.run_sync_soon(scope.cancel)

            interrupts.wake = wake
            if not interrupts.requested:
                await main()

    if not _inside_event_loop():
        trio.run(interruptible)
        return
    errors: list[BaseException] = []
    done = threading.Event()

    def in_own_thread() -> None:
        try:
            trio.run(interruptible)
        except BaseException as error:
            errors.append(error)
        finally:
            done.set()

    threading.Thread(target=in_own_thread, daemon=True).start()
    try:
        done.wait()
    except BaseException:
        interrupts.request()
        done.wait()
        raise
    if errors:
        raise errors[0]


def _inside_event_loop() -> bool:
    for current in (asyncio.get_running_loop, trio.lowlevel.current_task):
        with contextlib.suppress(RuntimeError):
            current()
            return True
    return False
