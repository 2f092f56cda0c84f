"""Taking single points to the front with a local method, by turning the objectives into one.

A subproblem minimizes one objective, with a little of the others so that no point dominates its
answer. For an end of the front that is all. For a point within it, the other objectives must stay
below limits: the epsilon-constraint method of Haimes, Lasdon and Wismer (1971).
"""

from dataclasses import replace

import numpy as np

from cenote.solvers.common.compose import relay, until
from cenote.solvers.common.oracle import Oracle
from cenote.solvers.common.subspace import Subspace
from cenote.solvers.constrained.sqp import sqp
from cenote.solvers.models.model_methods import trust_region
from cenote.solvers.protocol import (
    Answer,
    Array,
    Findings,
    Request,
    Search,
    Task,
    integers_of,
    scores_in,
)

_OTHERS = 1e-3  # chosen: their weight, which moves a smooth end by about its square
MOST_MODELLED = 10  # chosen: variables; with more, a step by quadratic models takes too long
_XTOL = 1e-3  # chosen: of the box; where the trust region ends, so that its points stay distinct
_EVALUATIONS = 10  # chosen: at most, for each variable and two more


class Subproblem:
    """Scores count from `origin`, in `ranges`. With `is_limited`, the origin is the limit."""

    def __init__(
        self, task: Task, minimized: int, origin: Array, ranges: Array, *, is_limited: bool
    ) -> None:
        self._task, self._origin, self._ranges = task, origin, ranges
        is_other = np.arange(task.objectives) != minimized
        self._weights, self._is_limited = np.where(is_other, _OTHERS, 1.0), is_other & is_limited

    def answer(self, given: Answer) -> Answer:
        shares = (scores_in(given, self._task) - self._origin) / self._ranges
        values = np.where(given.values < np.inf, shares @ self._weights, np.inf)
        own = self._task.known[1].equalities if self._task.known else None
        own = np.empty(0, bool) if own is None else own
        limits = (
            np.zeros((len(values), len(own))) if given.constraints is None else given.constraints
        )
        equalities = np.append(own, np.zeros(self._is_limited.sum(), bool))
        if not len(equalities):
            return Answer(values)
        constraints = np.hstack([limits, shares[:, self._is_limited]])
        return Answer(values, constraints=constraints, equalities=equalities)

    def solved_from(self, start: Array) -> Search[int]:
        """Only the real variables move. The task has known points. Returns the evaluations."""
        task, count = self._task, 0
        assert task.known
        known = task.known[0], self.answer(task.known[1])
        equalities = known[1].equalities
        single = replace(
            task, objectives=1, start=start, known=known, constrained=equalities is not None
        )
        subspace = Subspace(single, start, ~integers_of(task))
        size = subspace.task.dimension

        def respond(request: Request) -> Search[Answer]:
            nonlocal count
            count += len(request.points)
            return self.answer((yield request))

        def descend(part: Task) -> Search[Findings]:
            part = replace(part, integers=None, unordered=None, stepping=None)
            # Only SQP meets an equality in a few steps.
            if size <= MOST_MODELLED and (equalities is None or not equalities.any()):
                return (yield from trust_region(part, xtol=_XTOL))
            point = yield from (oracle := Oracle(part)).at(start[~integers_of(task)])
            if point.value < np.inf:
                yield from sqp(oracle, point)
            return Findings()

        most = _EVALUATIONS * (size + 2) * max(1, task.batch // (size + 1))
        yield from relay(until(subspace.run(descend), lambda _: "spent" * (count >= most)), respond)
        return count
