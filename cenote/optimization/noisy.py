"""A solver in a noisy job: its points are rounded, and it begins anew if the task proves other.

A program may turn out to give constraints. And a repeat may give its value again to the last of
many digits, which shows that there is no noise, so that `auto` can use finite differences.
"""

import math
from dataclasses import replace

import numpy as np

from cenote.jobs.methods import is_custom
from cenote.optimization.description import Description
from cenote.optimization.rounding import Rounding
from cenote.solvers.cache import as_known, keys_of
from cenote.solvers.compose import relay, until
from cenote.solvers.protocol import Answer, Findings, Request, Search, Solver, Task
from cenote.solvers.roughness import could_tie_by_chance


class NoisySearch:
    def __init__(self, job: Description, solver: Solver, task: Task) -> None:
        self._solver, self._task, self._may_be_exact = solver, task, job.method.name == "auto"
        self._seen = [task.known] if task.known else []
        self._outputs: dict[bytes, list[float]] = {}
        given = [x for points, _ in self._seen for x in points]
        rounding = Rounding(
            job.problem, task, given if task.start is None else [task.start, *given]
        )
        self._rounding = rounding if rounding.is_possible and not is_custom(job.method) else None

    def run(self) -> Search[Findings]:
        while (task := self._task).noisy:
            search = until(self._solver(task), lambda _: "" if self._task is task else "changed")
            findings = yield from relay(search, self._respond)
            if self._task is task:
                return findings
        return (yield from self._solver(task))

    def _respond(self, request: Request) -> Search[Answer]:
        if self._rounding:
            request = replace(request, points=self._rounding(request.points))
        answer = yield request
        self._seen.append((request.points, answer))
        is_exact, parts = False, (answer.values, answer.constraints)
        table = np.column_stack([part for part in parts if part is not None]).tolist()
        for key, outputs in zip(keys_of(request.points), table, strict=True):
            is_repeat = self._outputs.get(key) == outputs and outputs[0] < math.inf
            is_exact |= is_repeat and not could_tie_by_chance(outputs[0])
            self._outputs[key] = outputs
        if answer.constraints is not None and not self._task.constrained:
            self._rounding = None  # it cannot tell whether it would break them
            self._inform(constrained=True, noisy=True)
        elif self._may_be_exact and is_exact:
            self._inform(constrained=self._task.constrained, noisy=False)
        return answer

    def _inform(self, *, constrained: bool, noisy: bool) -> None:
        known = as_known(self._seen)
        start = self._task.start if noisy else known[0][known[1].values.argmin()]
        self._task = replace(
            self._task, known=known, start=start, constrained=constrained, noisy=noisy
        )
