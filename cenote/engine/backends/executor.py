"""Evaluating through an `Executor` that the user gave."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future

import trio

from cenote.engine.backends.interface import Call, Reply
from cenote.engine.backends.program import execute
from cenote.engine.threads import completion, from_any_thread
from cenote.errors import InputError, WorkersLostError
from cenote.problems.programs import Program
from cenote.store.outputs import failure

_UNKNOWN_CAPACITY = 64


class Bridge:
    """One submission for each evaluation."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self.count: int = getattr(executor, "_max_workers", 0)  # of workers; 0 if unknown
        self.slots = trio.CapacityLimiter(self.count or _UNKNOWN_CAPACITY)
        self._free = trio.Semaphore(int(self.slots.total_tokens))

    async def evaluate(self, call: Call, begin: Callable[[], None]) -> Reply:
        try:
            if is_timed_by_driver(call):
                future = await self.start(call)
                begin()
            else:
                future = self.executor.submit(execute, call)
            try:
                return await completion(future)
            finally:
                future.cancel()
                call.abandon()  # this reaches a program that runs in a thread
        except InputError:
            raise
        except (Exception, CancelledError) as error:
            if type(error).__name__ == "KilledWorker":  # Dask, after trying other workers
                return failure("it killed every worker that tried it")
            raise WorkersLostError(
                f"the workers can no longer be reached ({type(error).__name__}: {error}). "
                "Restart them, then resume."
            ) from None

    async def start(self, call: Call) -> Future[Reply]:
        """Submit a call, and return once it runs.

        A call that has timed out cannot be ended, and holds its worker until it returns.
        """
        await self._free.acquire()
        future = self.executor.submit(execute, call)
        future.add_done_callback(from_any_thread(lambda _: self._free.release()))
        return future

    def close(self) -> None:
        """The executor is the user's, and stays open."""


def is_timed_by_driver(call: Call) -> bool:
    """A program is timed by the worker that runs it, which alone can end it."""
    return bool(call.timeout) and not isinstance(call.parcel.open().objective, Program)
