"""Evaluating through an `Executor` that the user gave."""

import contextlib
import itertools
import math
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future
from typing import Any, TypeVar

import trio

from cenote.engine import remote
from cenote.engine.remote import Parcel, Raised
from cenote.errors import InputError, WorkersLostError
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs, failure

T = TypeVar("T")
_UNKNOWN_CAPACITY = 64


class Bridge:
    """One call for each evaluation."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self.slots = trio.CapacityLimiter(getattr(executor, "_max_workers", _UNKNOWN_CAPACITY))
        self._free = trio.Semaphore(int(self.slots.total_tokens))
        # An executor that takes equal calls for one, as Dask's may, must not merge ours.
        self._nonces = itertools.count()

    async def evaluate(
        self, parcel: Parcel, point: Array, gradients: bool, timeout: float | None
    ) -> Outputs | Raised:
        call: tuple[Any, ...] = (remote.evaluate, parcel, point, gradients, next(self._nonces))
        try:
            future = await self.begin(*call) if timeout else self.executor.submit(*call)
            try:
                with trio.move_on_after(timeout or math.inf):
                    outcome: Outputs | Raised = await completion(future)
                    return outcome
                return timed_out(timeout)
            finally:
                future.cancel()
        except InputError:
            raise
        except (Exception, CancelledError) as error:
            if type(error).__name__ == "KilledWorker":  # Dask, after trying other workers
                return failure("it killed every worker that tried it")
            raise WorkersLostError(
                f"the workers can no longer be reached ({type(error).__name__}: {error}). "
                "Restart them, then resume."
            ) from None

    async def begin(self, *call: Any) -> Future[Any]:
        """Submit a call, and return once it runs: its wait must not count against a timeout.

        A call that has timed out cannot be ended, and holds its worker until it returns.
        """
        await self._free.acquire()
        future = self.executor.submit(*call)
        future.add_done_callback(from_any_thread(lambda _: self._free.release()))
        return future

    def close(self) -> None:
        """The executor is the user's, and stays open."""


def from_any_thread(function: Callable[[T], Any]) -> Callable[[T], None]:
    """A callback that other threads may call, and that runs `function` in this event loop."""
    token = trio.lowlevel.current_trio_token()

    def callback(argument: T) -> None:
        with contextlib.suppress(trio.RunFinishedError):
            token.run_sync_soon(function, argument)

    return callback


async def completion(future: Future[T]) -> T:
    """Wait for a future through its callback, since executors know nothing of trio."""
    done = trio.Event()
    future.add_done_callback(from_any_thread(lambda _: done.set()))
    await done.wait()
    return future.result()


def timed_out(timeout: float | None) -> Outputs:
    return failure(f"the evaluation timed out after {timeout:g} s")
