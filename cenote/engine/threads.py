"""Crossing between trio, threads and asyncio."""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import trio

from cenote.engine.interrupts import Interrupts
from cenote.solvers.protocol import T


def from_any_thread(function: Callable[[Any], Any]) -> Callable[..., None]:
    """A callback that other threads may call, and that runs `function` in this event loop."""
    token = trio.lowlevel.current_trio_token()

    def callback(argument: Any = None) -> None:
        with contextlib.suppress(trio.RunFinishedError):
            token.run_sync_soon(function, argument)

    return callback


async def completion(future: Future[T]) -> T:
    """Wait for a future through its callback, since executors know nothing of trio."""
    done = trio.Event()
    future.add_done_callback(from_any_thread(lambda _: done.set()))
    await done.wait()
    return future.result()


async def in_thread(function: Callable[[], None], on_cancel: Callable[[], None]) -> None:
    """Run blocking code. Cancelling calls `on_cancel`, which must make it end, and waits."""
    errors: list[BaseException] = []
    ended = False

    async def watch() -> None:
        try:
            await trio.sleep_forever()
        finally:
            if not ended:
                on_cancel()

    async with trio.open_nursery() as nursery:
        nursery.start_soon(watch)
        try:
            await trio.to_thread.run_sync(function, limiter=trio.CapacityLimiter(math.inf))
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            errors.append(error)  # raised below, so that it is not wrapped in a group
        ended = True
        nursery.cancel_scope.cancel()
    if errors:
        raise errors[0]


def run_blocking(main: Callable[[], Awaitable[None]], interrupts: Interrupts) -> None:
    """Run `main` to its end or to an interrupt, whatever event loop the caller is in."""
    if not (asyncio_loop() or _is_in_trio()):
        trio.run(_interruptible, main, interrupts)
        return
    with ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(trio.run, _interruptible, main, interrupts).result()
        except BaseException:
            interrupts.request()
            raise


async def beside_asyncio(main: Callable[[], Awaitable[None]], interrupts: Interrupts) -> None:
    """Await trio's `main`, which has a thread of its own. Cancelling interrupts it, and waits."""
    with ThreadPoolExecutor(1) as thread:
        ending = asyncio.wrap_future(thread.submit(trio.run, _interruptible, main, interrupts))
        try:
            await asyncio.shield(ending)
        except BaseException:
            interrupts.request()
            await asyncio.wait([ending])
            raise


def asyncio_loop() -> asyncio.AbstractEventLoop | None:
    """The one that runs the caller."""
    with contextlib.suppress(RuntimeError):
        return None if _is_in_trio() else asyncio.get_running_loop()
    return None


async def _interruptible(main: Callable[[], Awaitable[None]], interrupts: Interrupts) -> None:
    with trio.CancelScope() as scope:
        interrupts.wake = from_any_thread(lambda _: scope.cancel())
        if not interrupts.requested:
            await main()


def _is_in_trio() -> bool:
    with contextlib.suppress(RuntimeError):
        trio.lowlevel.current_task()
        return True
    return False
