"""Where concurrent evaluations run: trio tasks, programs, a process pool, or an executor."""

import contextlib
import itertools
import math
import os
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, TypeVar

import trio

from cenote.engine import remote
from cenote.engine.remote import Parcel, Raised
from cenote.errors import InputError
from cenote.problems.functions import Function
from cenote.problems.problem import Outcome, Problem, failure
from cenote.problems.programs import Program
from cenote.problems.reaper import kill_group
from cenote.solvers.protocol import Array

T = TypeVar("T")

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")
_UNKNOWN_CAPACITY = 64


class Workers:
    """Capacity that any number of jobs may share. Hold one of `slots` to call `evaluate`."""

    def __init__(self, workers: int | Executor) -> None:
        self._executor = workers if isinstance(workers, Executor) else None
        self._count = _capacity(workers) if isinstance(workers, Executor) else workers
        self.slots = trio.Semaphore(self._count)
        self._threads = trio.CapacityLimiter(math.inf)
        self._parcels: dict[Problem, Parcel] = {}
        self._idle: list[_Process] = []
        # An executor that takes equal calls for one, as Dask's may, must not merge ours.
        self._nonces = itertools.count()

    async def evaluate(
        self, problem: Problem, point: Array, gradients: bool, timeout: float | None
    ) -> Outcome:
        objective = problem.objective
        if isinstance(objective, Function) and objective.is_async:
            with trio.move_on_after(timeout or math.inf):
                try:
                    return problem.complete(point, await objective.read_async(point, gradients))
                except Exception as error:
                    return problem.excuse(error)
            return _timed_out(timeout)
        if isinstance(objective, Program):
            objective.timeout, timeout = timeout, None  # it keeps its own time, wherever it runs
            if not self._executor:
                return await self._run_program(problem, objective, point)
        if problem not in self._parcels:
            self._parcels[problem] = Parcel(problem)
        through = self._through_executor if self._executor else self._through_pool
        outcome = await through(self._parcels[problem], point, gradients, timeout)
        if isinstance(outcome, Raised):
            raise outcome.error
        return outcome

    def close(self) -> None:
        while self._idle:
            self._idle.pop().kill()

    async def _run_program(self, problem: Problem, program: Program, point: Array) -> Outcome:
        outcome: Outcome | Raised | None = None

        async def halt_when_cancelled() -> None:
            try:
                await trio.sleep_forever()
            finally:
                if outcome is None:
                    program.halt()

        async with trio.open_nursery() as nursery:
            nursery.start_soon(halt_when_cancelled)
            outcome = await trio.to_thread.run_sync(
                remote.evaluate, Parcel(problem), point, False, limiter=self._threads
            )
            nursery.cancel_scope.cancel()
        if isinstance(outcome, Raised):
            raise outcome.error
        return outcome

    async def _through_pool(
        self, parcel: Parcel, point: Array, gradients: bool, timeout: float | None
    ) -> Outcome | Raised:
        parcel.pack()
        while self._idle and self._idle[-1].died():
            self._idle.pop().kill()
        process = self._idle.pop() if self._idle else _Process(self._count)
        reusable = False
        try:
            if trouble := await process.prepare(parcel):
                return trouble
            with trio.move_on_after(timeout or math.inf):
                ticket = Parcel(None, parcel.key)
                outcome = await completion(
                    process.executor.submit(remote.evaluate, ticket, point, gradients)
                )
                reusable = True
                return outcome
            return _timed_out(timeout)
        except BrokenExecutor:
            return failure(1, "the worker process crashed or was killed")
        finally:
            if reusable:
                self._idle.append(process)
            else:
                process.kill()

    async def _through_executor(
        self, parcel: Parcel, point: Array, gradients: bool, timeout: float | None
    ) -> Outcome | Raised:
        assert self._executor
        try:
            nonce = next(self._nonces)
            future = self._executor.submit(remote.evaluate, parcel, point, gradients, nonce)
            try:
                with trio.move_on_after(timeout or math.inf):
                    return await completion(future)
                return _timed_out(timeout)
            finally:
                future.cancel()
        except InputError:
            raise
        except (Exception, CancelledError) as error:
            if type(error).__name__ == "KilledWorker":  # Dask, after trying other workers
                return failure(1, "it killed every worker that tried it")
            raise InputError(
                f"the workers can no longer be reached ({type(error).__name__}: {error}). "
                "Restart them, then resume."
            ) from None


class _Process:
    """A pool of one, because a crash breaks every evaluation in the pool that it hits."""

    def __init__(self, siblings: int) -> None:
        import loky

        threads = str(max(1, loky.cpu_count() // siblings))
        names = [*(f"{name}_NUM_THREADS" for name in _THREAD_LIMITS), "VECLIB_MAXIMUM_THREADS"]
        self.executor: Executor = loky.ProcessPoolExecutor(
            max_workers=1,
            initializer=remote.become_pool_worker,
            initargs=(os.getpid(),),
            env={name: os.environ.get(name, threads) for name in names},
        )
        self._pid = 0
        self._loaded: set[str] = set()

    async def prepare(self, parcel: Parcel) -> Raised | None:
        """Start up and load the problem, which is not counted against a timeout."""
        if parcel.key in self._loaded:
            return None
        self._pid = self._pid or await completion(self.executor.submit(os.getpid))
        self._loaded.add(parcel.key)
        return await completion(self.executor.submit(remote.load, parcel))

    def died(self) -> bool:
        try:
            os.kill(self._pid, 0)
        except ProcessLookupError:
            return True
        return False

    def kill(self) -> None:
        if self._pid:
            kill_group(self._pid)
        self.executor.shutdown(wait=True, kill_workers=True)  # type: ignore[call-arg]


async def completion(future: Future[T]) -> T:
    """Wait for a future through its callback, since executors know nothing of trio."""
    done, token = trio.Event(), trio.lowlevel.current_trio_token()

    def notify(_: Any) -> None:
        with contextlib.suppress(trio.RunFinishedError):
            token.run_sync_soon(done.set)

    future.add_done_callback(notify)
    await done.wait()
    return future.result()


def _capacity(executor: Executor) -> int:
    """How many calls to keep in an executor: enough for its workers, if it tells their number."""
    if client := getattr(executor, "_client", None):
        return max(_UNKNOWN_CAPACITY, 2 * sum(client.nthreads().values()))
    return int(getattr(executor, "_max_workers", _UNKNOWN_CAPACITY))


def _timed_out(timeout: float | None) -> Outcome:
    return failure(1, f"the evaluation timed out after {timeout:g} s")
