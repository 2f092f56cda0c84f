"""Where concurrent evaluations run: trio tasks, programs, a process pool, or an executor."""

import math
from concurrent.futures import Executor

import trio

from cenote.engine import remote
from cenote.engine.cluster import Cluster
from cenote.engine.executors import Bridge, timed_out
from cenote.engine.pool import Pool
from cenote.engine.remote import Parcel, Raised
from cenote.problems.functions import Function
from cenote.problems.problem import Problem
from cenote.problems.programs import Program
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs


class Workers:
    """Capacity that any number of jobs may share. Hold one of `slots` to call `evaluate`."""

    def __init__(self, workers: int | Executor) -> None:
        self._way: Pool | Bridge
        if isinstance(workers, Executor):
            client = getattr(workers, "_client", None)
            is_dask = hasattr(client, "subscribe_topic")
            self._way = Cluster(workers, client) if is_dask else Bridge(workers)
        else:
            self._way = Pool(workers)
        self.slots = self._way.slots
        self._threads = trio.CapacityLimiter(math.inf)
        self._parcels: dict[Problem, Parcel] = {}

    async def evaluate(
        self, problem: Problem, point: Array, gradients: bool, timeout: float | None
    ) -> Outputs:
        objective = problem.objective
        if isinstance(objective, Function) and objective.is_async:
            with trio.move_on_after(timeout or math.inf):
                try:
                    return problem.complete(point, await objective.read_async(point, gradients))
                except Exception as error:
                    return problem.excuse(error)
            return timed_out(timeout)
        if isinstance(objective, Program):
            objective.timeout, timeout = timeout, None  # it keeps its own time, wherever it runs
            if isinstance(self._way, Pool):
                return await self._run_program(problem, objective, point)
        if problem not in self._parcels:
            self._parcels[problem] = Parcel(problem)
        try:
            outcome = await self._way.evaluate(self._parcels[problem], point, gradients, timeout)
        except trio.Cancelled:
            if isinstance(objective, Program):  # this reaches those that run in threads
                objective.halt()
            raise
        if isinstance(outcome, Raised):
            raise outcome.error
        return outcome

    def close(self) -> None:
        self._way.close()

    async def _run_program(self, problem: Problem, program: Program, point: Array) -> Outputs:
        outcome: Outputs | Raised | None = None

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
