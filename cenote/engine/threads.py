"""Crossing between trio and threads."""

import asyncio
import contextlib
import math
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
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

    async def interruptible() -> None:
        with trio.CancelScope() as scope:
            interrupts.wake = from_any_thread(lambda _: scope.cancel())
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
