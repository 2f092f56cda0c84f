"""What only the evaluations can tell of a problem. When they tell it, the search begins anew.

A program may turn out to give constraints or a gradient. And a repeat may give its value again to
the last of many digits. That shows that there is no noise, so `auto` can use finite differences.
"""

import math
from dataclasses import replace

import numpy as np

from cenote.optimization.description import Description
from cenote.problems.programs import Program
from cenote.solvers.common.cache import keys_of
from cenote.solvers.common.compose import relay, until
from cenote.solvers.common.roughness import could_tie_by_chance
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, Task, scores_in


class ObservedTraits:
    """`task` is the one that was given, with what its known evaluations show."""

    def __init__(self, job: Description, task: Task) -> None:
        self.task, self._is_program = task, isinstance(job.problem.objective, Program)
        self._may_be_exact = task.noisy and job.method.name == "auto"
        self._outputs: dict[bytes, list[float]] = {}
        if task.known:
            self._learn(*task.known)
        self._at_first = self.state()

    def state(self) -> list[bool]:
        return [self.task.constrained, self.task.has_gradient, self.task.noisy]

    @property
    def have_changed(self) -> bool:
        return self.state() != self._at_first

    def watching(self, search: Search[Findings]) -> Search[Findings]:
        """End an episode whose task proves wrong, with an empty handover."""
        if not (self._is_program or self._may_be_exact):
            return (yield from search)

        def respond(request: Request) -> Search[Answer]:
            answer = yield request
            self._learn(request.points, answer)
            return answer

        findings = yield from relay(until(search, lambda _: "changed" * self.have_changed), respond)
        return Findings(handover={}) if self.have_changed else findings

    def _learn(self, points: Array, answer: Answer) -> None:
        task = self.task
        if self._is_program and answer.constraints is not None and not task.constrained:
            self.task = task = replace(task, constrained=True)
        if self._is_program and answer.gradients is not None and not task.has_gradient:
            is_given = np.isfinite(answer.gradients).any()
            self.task = task = replace(task, has_gradient=bool(is_given and not task.noisy))
        if self._may_be_exact and task.noisy and self._has_exact_repeat(points, answer):
            self.task = replace(task, noisy=False)

    def _has_exact_repeat(self, points: Array, answer: Answer) -> bool:
        scores = scores_in(answer, self.task)
        parts = [part for part in (scores, answer.constraints) if part is not None]
        for key, outputs in zip(keys_of(points), np.column_stack(parts).tolist(), strict=True):
            is_repeat = self._outputs.get(key) == outputs and outputs[0] < math.inf
            if is_repeat and not any(map(could_tie_by_chance, outputs[: scores.shape[1]])):
                return True
            self._outputs[key] = outputs
        return False
