"""Evaluating through an `Executor` that the user gave."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future
from typing import ClassVar

import trio

from cenote.engine.backends.backend import Call, RecalledError, Reply
from cenote.engine.backends.pickled_problem import PickledProblem
from cenote.engine.backends.program import execute
from cenote.engine.threads import completion, from_any_thread
from cenote.errors import InputError, SurroundingsError
from cenote.store.outputs import failure

_MOST_SUBMITTED = 1024


class Bridge:
    """One submission for each evaluation."""

    tells_start: ClassVar[bool] = False

    def __init__(self, executor: Executor) -> None:
        self.executor, self.slots = executor, trio.CapacityLimiter(_MOST_SUBMITTED)
        # Of workers, or zero. No public name gives it, but most executors keep it under this one.
        self.count: int = getattr(executor, "_max_workers", None) or 0
        self._futures: dict[Call, Future[Reply]] = {}

    @property
    def capacity(self) -> int:
        """With an unknown number of workers, one call more than have started."""
        return self.count or 1 + sum(future.running() for future in self._futures.values())

    async def evaluate(self, call: Call, begin: Callable[[], None]) -> Reply:
        try:
            future = self._futures[call] = self.submit(call, begin)
            try:
                return await self.reply(call, future)
            finally:
                self._futures.pop(call).cancel()
                call.abandon()  # this reaches a program that runs in a thread
        except InputError:
            raise
        except (Exception, CancelledError) as error:
            if call.is_recalled:
                raise RecalledError from None
            if type(error).__name__ == "KilledWorker":  # Dask, after trying other workers
                return failure("it killed every worker that tried it")
            if type(error).__name__ == "BrokenProcessPool":
                raise SurroundingsError(
                    "a worker of the ProcessPoolExecutor died, which ends the whole pool. Resume "
                    "with a number, as in workers=4: a crash is then one failed evaluation."
                ) from None
            raise SurroundingsError(
                f"the workers can no longer be reached ({type(error).__name__}: {error}). "
                "Restart them, then resume."
            ) from None

    def submit(self, call: Call, begin: Callable[[], None]) -> Future[Reply]:
        call.announce = from_any_thread(lambda _: begin()) if call.timeout else None
        return self.executor.submit(execute, call)

    async def reply(self, call: Call, future: Future[Reply]) -> Reply:
        return await completion(future)

    def recall(self, pickled: PickledProblem) -> None:
        """Take back those of a problem's calls that have not begun."""
        for call, future in self._futures.items():
            if call.pickled.key == pickled.key:
                call.is_recalled = future.cancel()

    def close(self) -> None:
        """The executor is the user's, and stays open."""
