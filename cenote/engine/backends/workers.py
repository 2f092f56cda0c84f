"""Capacity that any number of jobs may share, and the choice of a back end for each evaluation."""

from asyncio import AbstractEventLoop
from concurrent.futures import Executor

from cenote.engine.backends.backend import Backend, Call, in_time
from cenote.engine.backends.cluster import Cluster, DaskExecutor
from cenote.engine.backends.executor import Bridge
from cenote.engine.backends.module_sync import LackingError
from cenote.engine.backends.pickled_problem import PickledProblem, Raised
from cenote.engine.backends.pool import Pool
from cenote.engine.backends.program import Programs
from cenote.engine.backends.tasks import Tasks
from cenote.problems.learning_curves import Cutoffs
from cenote.problems.problem import Problem
from cenote.problems.programs import Program
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs


class Workers:
    """Hold one of `slots` to call `evaluate`."""

    def __init__(self, workers: int | Executor, loop: AbstractEventLoop | None = None) -> None:
        self._shared: Pool | Bridge
        if isinstance(workers, DaskExecutor):
            self._shared = Cluster(workers)
        else:
            self._shared = Bridge(workers) if isinstance(workers, Executor) else Pool(workers)
        self.has_queue = isinstance(workers, Executor)
        self.slots, self._tasks = self._shared.slots, Tasks(loop)
        self._pickled_problems: dict[Problem, PickledProblem] = {}

    @property
    def count(self) -> int:
        """Zero if it is not known."""
        return self._shared.count

    @property
    def capacity(self) -> int:
        """How many evaluations keep every worker busy."""
        return self._shared.capacity

    async def evaluate(
        self,
        problem: Problem,
        point: Array,
        gradients: bool,
        timeout: float | None,
        cutoffs: Cutoffs | None,
    ) -> Outputs:
        backend: Backend = self._shared
        if problem.is_async:
            backend = self._tasks
        elif isinstance(problem.objective, Program) and isinstance(backend, Pool):
            backend = Programs()
        pickled = self._pickled(problem)
        while True:
            reply = await in_time(backend, Call(pickled, point, gradients, timeout, cutoffs))
            if not isinstance(reply, Raised):
                return reply
            if not isinstance(reply.error, LackingError):
                raise reply.error
            pickled = pickled.whole(reply.error.args)

    async def can_load(self, problem: Problem) -> bool:
        return isinstance(self._shared, Pool) and await self._shared.can_load(
            self._pickled(problem)
        )

    def recall(self, problem: Problem) -> None:
        """Make the problem's evaluations that have not begun raise `RecalledError`."""
        self._shared.recall(self._pickled(problem))

    def close(self) -> None:
        self._shared.close()
        self._tasks.close()

    def _pickled(self, problem: Problem) -> PickledProblem:
        if problem not in self._pickled_problems:
            self._pickled_problems[problem] = PickledProblem(problem)
        return self._pickled_problems[problem]
